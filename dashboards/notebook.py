"""`lake.recording`: a stored recording that finds its streams by name, and plots itself."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted, listed
from kinelake.lake.recording import Finding, Force, Imu, Insole, Recording
from kinelake.lake.signals.resampling import resample
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import stored_recordings
from kinelake.models.contract import AXES
from kinelake.models.inputs.grid import grid_over

if TYPE_CHECKING:
    from kinelake.dashboards.charts.style import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RecordingView(Recording):
    """One trial: `imus`, `insoles` and `forces`, each at its own rate on one clock, with `stances` and `findings`.

    `recording["shank_left"]` is a stream, by its name in the view `streams`.
    """

    def __getitem__(self, name: str) -> Imu | Insole | Force:
        streams = {stream.name: stream for stream in self.streams}
        if name not in streams:
            raise KeyError(f"{self.trial.recording} has no stream {name!r}. It has {', '.join(streams)}.")
        return streams[name]

    def __iter__(self) -> Iterator[str]:
        return (stream.name for stream in self.streams)

    def __repr__(self) -> str:
        whole = sum(stance.valid for stance in self.stances)
        codes = sorted({each.code for each in self.findings if each.severity != "info" or each.code == "excluded"})
        lines = [
            f"{self._title}: {self.trial.movement} for {self.span.end_s - self.span.start_s:.1f} s",
            f"streams: {', '.join(self)}",
            f"stances: {len(self.stances):,}, of which {whole:,} whole",
        ]
        return "\n  ".join(lines + [f"warnings: {', '.join(codes)}"] * bool(codes))

    @property
    def usable(self) -> bool:
        """Whether it may join a cohort, as in the view `recordings`."""
        return all(each.code not in ("excluded", "nothing_usable") for each in self.findings)

    def frame(self) -> pl.DataFrame:
        """All streams side by side on the models' 100 Hz grid.

        Returns:
            `t_s`, then a column such as `shank_left.acc_x_mps2` or `force_left.f_v_n` a channel. Unknown is null.
        """
        t_s = grid_over(self.streams)
        columns = {"t_s": t_s}
        for stream in self.streams:
            for name, values in _channels(stream).items():
                # As in training: a gap in a measured force is never bridged.
                gap = {"max_gap_s": 0} if isinstance(stream, Force) else {}
                columns[f"{stream.name}.{name}"] = resample(stream.t_s, values, t_s, **gap)
        return pl.DataFrame(columns, nan_to_null=True)

    def plot(self, *imus: str) -> "Figure":
        """The vertical forces, some IMUs and the stances, on one time axis.

        Args:
            imus: The IMUs to draw, by name. By default the first, a worn one if there is any.

        Returns:
            A Plotly figure, which a notebook shows. Elsewhere, call its `show` or `write_html`.
        """
        from kinelake.dashboards.blocks import Chart
        from kinelake.dashboards.charts import signals, style
        from kinelake.dashboards.queries import traces

        own = {imu.name: imu for imu in sorted(self.imus, key=lambda imu: imu.origin)}
        if unknown := set(imus) - own.keys():
            raise UsageError(f"{self.trial.recording} has no IMU {min(unknown)!r}. It has {', '.join(own) or 'none'}.")
        panels = traces.force_panels(self._vertical_forces(), "", "vertical force")
        for imu in (own[name] for name in imus or [*own][:1]):
            samples = pl.DataFrame({"t_s": imu.t_s, **_channels(imu)}, nan_to_null=True)
            panels += traces.imu_panels(samples, imu.name, imu.frame)
        schema = {"side": str, "source": str, "start_s": float, "end_s": float, "reason": str}
        stances = traces.in_lanes(pl.DataFrame([vars(stance) for stance in self.stances], schema=schema))
        figure = signals.signals(panels, stances)
        return style.captioned(Chart("recording", figure, stances, self._title, _doubt(self) or ""))

    @property
    def _title(self) -> str:
        return self.trial.recording + " [synthetic]" * self.trial.synthetic

    def _vertical_forces(self) -> pl.DataFrame:
        measured = [("plate", force, force.force_n[:, 2]) for force in self.forces]
        measured += [("faulty", force, force.faulty_v_n) for force in self.forces if force.faulty_v_n is not None]
        curves: list[tuple[str, Force | Insole, Array]] = [*measured, *(("insole", s, s.force_n) for s in self.insoles)]
        schema = {"curve": str, "side": str, "t_s": float, "force_bw": float}
        parts = (
            {"curve": curve, "side": stream.side, "t_s": stream.t_s, "force_bw": force_n / self.body.weight_n}
            for curve, stream, force_n in curves
        )
        return pl.concat(pl.DataFrame(part, schema=schema, nan_to_null=True) for part in (None, *parts))


def recording(lake: Snapshot, name: str) -> RecordingView:
    findings = lake.rows("FROM quality WHERE recording = ? ORDER BY finding", [name])
    found = lake.rows("SELECT revision FROM recordings WHERE recording = ?", [name])
    if not found:
        raise UsageError(_why_absent(lake, name, findings))
    (stored,) = stored_recordings(lake, [found[0]["revision"]])
    said = (Finding(**{field.name: row[field.name] for field in fields(Finding)}) for row in findings)
    noted = tuple(replace(each, subjects=tuple(each.subjects or ())) for each in said)
    view = RecordingView(**vars(replace(stored.load(), findings=noted)))
    if doubt := _doubt(view):
        warnings.warn(f"{name}: {doubt} See its `findings`.", stacklevel=3)
    return view


def _doubt(recording: Recording) -> str | None:
    streams: tuple[Force | Insole | Imu, ...] = (*recording.forces, *recording.insoles, *recording.imus)
    apart = [stream.name for stream in streams if not stream.clock.trusted]
    return f"{counted(len(apart), 'stream')} may be out of step with the rest ({listed(apart, 3)})." if apart else None


def _why_absent(lake: Snapshot, name: str, findings: Sequence[dict[str, Any]]) -> str:
    if findings:
        cause = next((each for each in findings if each["severity"] == "error"), findings[0])
        return f"{name} is not in the lake. {cause['message']}"
    close = get_close_matches(str(name), lake.sql("SELECT recording FROM recordings")["recording"].to_list(), 1)
    hint = f"Did you mean {close[0]!r}?" if close else "The view `recordings` lists them."
    return f"{lake.root} has no recording {name!r}. {hint}"


def _channels(stream: Imu | Insole | Force) -> dict[str, Array]:
    """By their names in the views."""
    if isinstance(stream, Force):
        return {f"f_{axis}_n": values for axis, values in zip(AXES, stream.force_n.T, strict=True)}
    if isinstance(stream, Insole):
        centre = {} if stream.cop is None else {"cop_ap": stream.cop[:, 0], "cop_ml": stream.cop[:, 1]}
        return {"force_n": stream.force_n, **centre}
    vectors = {"acc_{}_mps2": stream.acc_mps2, "gyr_{}_radps": stream.gyr_radps}
    return {
        name.format(axis): values
        for name, vector in vectors.items()
        if vector is not None
        for axis, values in zip("xyz", vector.T, strict=True)
    }
