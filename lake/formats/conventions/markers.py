"""Marker trajectories, with the conventions that all motion-capture formats share."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.formats.document import AXES, Channel
from kinelake.lake.formats.text.lines import distinct


def marker_channels(
    labels: Sequence[str], positions: Sequence[Array], unit: str | None, modelled: Collection[str] = ()
) -> tuple[Channel, ...]:
    """Channels such as `LHEE_x` from (n, 3) positions. A marker at 0,0,0 was not seen."""
    tracks: dict[str, list[Array]] = defaultdict(list)
    for label, position in zip(labels, positions, strict=True):
        unseen = (position == 0).all(axis=1) | ~np.isfinite(position).all(axis=1)
        _add(tracks[label], np.where(unseen[:, None], np.nan, position))
    short = _without_subject(list(tracks))
    names = distinct([name for name, parts in zip(short, tracks.values(), strict=True) for _ in parts])
    found = [(label, track) for label, parts in tracks.items() for track in parts]
    return tuple(
        Channel(f"{name}_{axis}", np.ascontiguousarray(track[:, i]), unit, "position", axis, name, label in modelled)
        for name, (label, track) in zip(names, found, strict=True)
        for i, axis in enumerate(AXES)
    )


def _add(tracks: list[Array], track: Array) -> None:
    """Parts of one trajectory share a label. They are joined, unless they put the marker in two places at once."""
    for other in tracks:
        both = ~np.isnan(other) & ~np.isnan(track)
        if np.array_equal(other[both], track[both]):
            np.copyto(other, track, where=np.isnan(other))
            return
    tracks.append(track)


def _without_subject(labels: Sequence[str]) -> list[str]:
    """`Anna:LHEE` is `LHEE`, unless somebody else in the file has one too."""
    short = [label.rpartition(":")[2].strip() or label for label in labels]
    counts = Counter(short)
    return [name if counts[name] == 1 else label for name, label in zip(short, labels, strict=True)]
