"""The `[lab]` of a draft: a treadmill, the way that people face, and the markers of each segment."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from kinelake.lake.recording import Side, placement_name
from kinelake.lake.sites.draft import clusters
from kinelake.lake.sites.draft.lines import line, listing
from kinelake.lake.sites.draft.marker_names import named_cluster, named_landmark, side_of
from kinelake.lake.sites.draft.movement import forward_push
from kinelake.lake.sites.draft.posture import Posture, posture
from kinelake.lake.sites.draft.source import DraftSource, skin_markers, vertical_axis, vertical_forces

_SIDES: tuple[Side, ...] = ("left", "right")
_PLACES: tuple[tuple[str, Side], ...] = (
    *((segment, side) for segment in ("foot", "shank", "thigh") for side in _SIDES),
    ("sacrum", "unknown"),
)


def lab_lines(sources: Sequence[DraftSource], tracked: DraftSource | None) -> Iterator[str]:
    """`tracked` is the source whose markers are read."""
    if not tracked and not any("plate" in source.kinds for source in sources):
        return
    treadmill, why = _treadmill([tracked, *sources] if tracked else sources)
    yield from ("", "[lab]", line("treadmill", treadmill, why))
    if tracked:
        yield from _marker_lines(tracked)
    elif treadmill and (forward := _forward(sources)):
        yield line("forward", forward, "each foot brakes, and then pushes this way")
    else:
        yield '# forward = "+x"  # The way that people face. Without it or markers, only vertical force is kept.'


def _treadmill(sources: Sequence[DraftSource]) -> tuple[bool, str]:
    for source in sources:
        if votes := [each.activity.treadmill for each in source.evidence if each.activity.treadmill is not None]:
            if 0 < sum(votes) < len(votes):
                mixed = f"only {sum(votes)} of {len(votes)} sampled trials are on one"
                if "markers" in source.kinds:
                    return False, f"{mixed}, and an ingest tells those by their markers"
                return 2 * sum(votes) > len(votes), f"{mixed}. Give each kind a site of its own"
            return votes[0], "people step on the spot" if votes[0] else "people travel over the floor"
    named = any(re.search("(?i)tread|belt", path) for source in sources for path in source.files.paths)
    return named, "from the files' names" if named else "no sampled trial shows one"


def _forward(sources: Sequence[DraftSource]) -> str | None:
    """The horizontal axis along which the plates are braked and pushed, if one clearly is."""
    push = np.zeros(3)
    for trial in (trial for source in sources for trial in source.trials):
        plates = [each for each in trial.of("plate", "force") if len(each.channels) == 3]
        axis = vertical_axis(plates)
        for plate, vertical in zip(plates, vertical_forces(plates), strict=True):
            on_body = plate.values * np.sign(np.nansum(plate.values[:, axis] * vertical))
            push += forward_push(on_body, vertical) * (np.arange(3) != axis)
    axis = int(np.abs(push).argmax())
    return f"{'+' if push[axis] > 0 else '-'}{'xyz'[axis]}" if 1.4 * abs(push[axis]) > np.abs(push).sum() else None


def _marker_lines(source: DraftSource) -> Iterator[str]:
    skin = list(dict.fromkeys(marker.label for trial in source.trials for marker in skin_markers(trial)))
    motions = [each.motion for each in source.evidence if each.motion]
    # Gait moves every joint, and so tells the segments apart best.
    postures = [found for motion in [each for each in motions if each.in_gait] or motions if (found := posture(motion))]
    segments = dict(_clusters(postures, skin))
    ends = dict(_landmarks(postures, skin))
    yield from ("", "[lab.clusters]", *(line(place, *found) for place, found in segments.items()))
    yield from listing(
        "No cluster was found for", (p for each in _PLACES if (p := placement_name(*each)) not in segments)
    )
    yield from ("", "[lab.landmarks]", *(line(end, *found) for end, found in ends.items()))
    wanted = (f"{part}_{side}" for side in _SIDES for part in ("heel", "toe"))
    yield from listing("No marker was found for", (end for end in wanted if end not in ends))
    used = {name for found, _ in segments.values() for name in found} | {name for name, _ in ends.values()}
    yield from listing("Markers not used", (name for name in skin if name not in used))
    points = source.by_label("markers", "position")
    yield from listing("Model outputs and unlabelled points, not used", (name for name in points if name not in skin))


def _clusters(postures: Sequence[Posture], skin: Sequence[str]) -> Iterator[tuple[str, tuple[list[str], str]]]:
    for segment, side in _PLACES:
        if found := clusters.cluster(postures, segment, side):
            hip = ", and the hip is the third point" * (len(found) == 2)
            yield placement_name(segment, side), (found, f"they keep their distances{hip}")
        elif len(named := named_cluster(skin, segment, side)) >= (2 if segment == "thigh" else 3):
            yield placement_name(segment, side), (named, "from their names")


def _landmarks(postures: Sequence[Posture], skin: Sequence[str]) -> Iterator[tuple[str, tuple[str, str]]]:
    for side in _SIDES:
        found = clusters.landmarks(postures, side)
        for part in ("heel", "toe"):
            if name := found.get(part) or named_landmark([each for each in skin if side_of(each) == side], part):
                yield f"{part}_{side}", (name, "")
