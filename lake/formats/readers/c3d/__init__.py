"""C3D files: markers, force plates, IMUs and the remaining analog channels, on one clock."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats.conventions.markers import marker_channels
from kinelake.lake.formats.document import Block, Channel, ReadOptions, ReadWarning
from kinelake.lake.formats.readers.c3d.facts import facts_of
from kinelake.lake.formats.readers.c3d.layout import Layout
from kinelake.lake.formats.readers.c3d.parameters import Parameters, processor
from kinelake.lake.formats.readers.c3d.plates import with_plates
from kinelake.lake.formats.text.encoding import check_encoding
from kinelake.lake.formats.text.headings import spelling, with_imus
from kinelake.lake.formats.text.lines import distinct

_NO_POSITIONS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
"""A gait model stores its results as points, and lists their labels under these names."""
_UNSEEN = 9_999_999
"""Where Motion Analysis puts a hidden marker."""
_RATE_TOLERANCE = 0.002


def recognises(data: bytes) -> bool:
    return processor(data) is not None


def read(data: bytes, name: str, options: ReadOptions) -> list[Block]:
    if not recognises(data):
        raise InputError(f"{name}: the file does not begin as a C3D file does. Export or copy it again.")
    parameters = Parameters.of(data, check_encoding(options.encoding or "utf-8", name))
    layout = Layout.of(data, parameters, name)
    per_frame = layout.analog_values // layout.channels if layout.channels else 1
    frame_hz = parameters.number("POINT:RATE") or layout.header_hz or parameters.number("ANALOG:RATE") / per_frame
    if not frame_hz > 0:
        raise InputError(f"{name}: the file states no sampling rate. Export it again.")
    points, samples = layout.stored(data)
    start_s, analog_hz = (layout.first_frame - 1) / frame_hz, frame_hz * per_frame
    analog = Block(
        kind="other",
        name="analog",
        channels=_analogs(samples, layout.channels, parameters),
        t_s=start_s + np.arange(layout.frames * per_frame) / analog_hz,
        rate_hz=analog_hz,
        facts=facts_of(parameters),
        warnings=tuple(_contradictions(parameters, layout, frame_hz, per_frame)),
    )
    *plates, rest = with_plates(analog, parameters)
    markers = replace(
        rest,
        kind="markers",
        name="markers",
        channels=_markers(points, layout.scale, parameters),
        t_s=start_s + np.arange(layout.frames) / frame_hz,
        rate_hz=frame_hz,
        up=next((plate.up for plate in plates if plate.up), None),
    )
    return [markers, *plates, *with_imus(rest)]


def _contradictions(parameters: Parameters, layout: Layout, frame_hz: float, per_frame: int) -> Iterator[ReadWarning]:
    if layout.header_hz and abs(layout.header_hz / frame_hz - 1) > _RATE_TOLERANCE:
        cause = f"its header says {layout.header_hz:g} Hz, but POINT:RATE says {frame_hz:g} Hz."
        yield ReadWarning("rate_contradicted", f"{cause} {frame_hz:g} Hz is used.")
    stated_hz, laid_out_hz = parameters.number("ANALOG:RATE"), frame_hz * per_frame
    if layout.channels and stated_hz and abs(stated_hz / laid_out_hz - 1) > _RATE_TOLERANCE:
        cause = f"ANALOG:RATE says {stated_hz:g} Hz, but it holds {per_frame} samples a frame at {frame_hz:g} Hz."
        yield ReadWarning("rate_contradicted", f"{cause} {laid_out_hz:g} Hz is used.")


def _analogs(stored: NDArray[Any], count: int, parameters: Parameters) -> tuple[Channel, ...]:
    if not count:
        return ()
    offsets, scales = (
        np.r_[parameters.numbers(f"ANALOG:{key}"), np.full(count, usual)][:count]
        for key, usual in (("OFFSET", 0), ("SCALE", 1))
    )
    samples = np.ascontiguousarray(stored.reshape(-1, count).T, np.float64)
    # Older files do not state their format, but only an unsigned converter has its zero near 32,768.
    unsigned = parameters.word("ANALOG:FORMAT").upper() == "UNSIGNED" or np.abs(offsets).max() > 2**14
    if unsigned and stored.dtype.kind == "i":
        samples %= 2**16
    samples -= np.where(offsets < -(2**14), offsets + 2**16, offsets)[:, None]
    samples *= scales[:, None] * (parameters.number("ANALOG:GEN_SCALE") or 1)
    labels = distinct([label or str(i) for i, label in enumerate(parameters.words("ANALOG:LABELS", count), 1)])
    return tuple(map(Channel, labels, samples, map(spelling, parameters.words("ANALOG:UNITS", count))))


def _markers(stored: NDArray[Any], header_scale: float, parameters: Parameters) -> tuple[Channel, ...]:
    labels = [label or f"*{i}" for i, label in enumerate(parameters.words("POINT:LABELS", stored.shape[1]), 1)]
    results = {label for kind in _NO_POSITIONS for label in parameters.words(f"POINT:{kind}")}
    kept = [i for i, label in enumerate(labels) if label not in results]
    tracks = np.ascontiguousarray(stored[:, kept].transpose(1, 2, 0), np.float32)
    positions, residuals = tracks[:, :3], tracks[:, 3:]
    if header_scale >= 0:
        positions *= abs(parameters.number("POINT:SCALE")) or header_scale
    np.copyto(positions, np.nan, where=(residuals < 0) | (positions == _UNSEEN))
    # Some systems write the subject before each label with no colon, and list these prefixes.
    prefixes = [prefix for prefix in parameters.words("SUBJECTS:LABEL_PREFIXES") if prefix]
    prefix = prefixes[0] if len(prefixes) == 1 else ""
    return marker_channels(
        [labels[i].removeprefix(prefix) for i in kept],
        [position.T for position in positions],
        spelling(parameters.word("POINT:UNITS")),
        modelled={label.removeprefix(prefix) for label in _modelled(labels, parameters)},
    )


def _modelled(labels: Sequence[str], parameters: Parameters) -> set[str]:
    """Those that the file lists as a model's, and Plug-in Gait's bones, each of which is an origin and three axes."""
    kinds = {"MODELED_MARKERS", "VIRTUAL_MARKERS", *parameters.words("POINT:TYPE_GROUPS")[::2]} - {"MARKERS", "LABELS"}
    listed = {label for kind in kinds for label in parameters.words(f"POINT:{kind.upper()}")}
    bones = ({label[:-1] + end for end in "OALP"} for label in labels if label.endswith("O"))
    return listed.union(*(bone for bone in bones if bone.issubset(labels)))
