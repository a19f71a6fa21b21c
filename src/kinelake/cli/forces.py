"""`predict` and `export`."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import polars as pl

import kinelake
from kinelake.cli.output import opened, outside, plain, print_table, replacing
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.spreadsheets import text_as_text
from kinelake.lake.store.root import locate
from kinelake.pipelines.progress import say

_WARNINGS_SHOWN = 10
_SUMMARY = ("contact_time_s", "peak_v_bw", "loading_rate_bwps", "impulse_bws")


def predict(arguments: Namespace) -> None:
    if bool(arguments.cohort) == bool(arguments.files):
        raise UsageError("Give either files and --mass, or --cohort.")
    root = locate(arguments.lake)
    out, plot = (outside(root, path) if path else None for path in (arguments.out, arguments.plot))
    if out and out.suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(f"{out}: --out writes .csv or .parquet. Give the name one of these endings.")
    taken = [Path(file).resolve() for file in (*arguments.files, arguments.site) if file]
    for flag, path in (("--out", out), ("--out", out and _steps_file(out)), ("--plot", plot)):
        if path and path.resolve() in taken:
            raise UsageError(f"{path} is one of the inputs, or would be written twice. Give {flag} another name.")
        taken += [path.resolve()] if path else []
    if arguments.cohort:
        _cohort(arguments, out)
    else:
        _files(arguments, out, plot)


def export(arguments: Namespace) -> None:
    out = outside(locate(arguments.lake), arguments.out)
    lake = kinelake.open(arguments.lake)
    print(*lake.export(arguments.model_id, out, sensors=arguments.sensors, target=arguments.target), sep="\n")


def _cohort(arguments: Namespace, out: Path | None) -> None:
    if given := [flag for flag in ("mass", "height", "site", "placement", "plot") if getattr(arguments, flag)]:
        raise UsageError(f"--{given[0]} is for files, not for --cohort. Leave it out.")
    lake = kinelake.open(arguments.lake)
    estimated = lake.predict_cohort(
        arguments.model_id, arguments.cohort, sensors=arguments.sensors, target=arguments.target
    )
    _warn(estimated.warnings)
    print(estimated)
    if out:
        # The view also keeps what earlier calls gave, from other sensors or an older state of a recording.
        query = """SELECT * FROM estimates WHERE model_id = ? AND recording IN (
                       SELECT recording FROM cohorts WHERE cohort = ?
                       QUALIFY cohort_version = max(cohort_version) OVER ()
                       EXCEPT SELECT unnest(?::VARCHAR[]))
                   QUALIFY estimated_at = max(estimated_at) OVER (PARTITION BY recording)
                   ORDER BY recording, side, axis, t_s"""
        _write({out: lake.sql(query, [arguments.model_id, arguments.cohort, list(estimated.lacking_sensors)])})


def _files(arguments: Namespace, out: Path | None, plot: Path | None) -> None:
    if arguments.mass is None:
        raise UsageError("Forces in newtons need the person's mass. Add --mass KG.")
    prediction = kinelake.open(arguments.lake).predict(
        arguments.model_id,
        *arguments.files,
        mass_kg=arguments.mass,
        height_m=arguments.height,
        site=arguments.site,
        placements=arguments.placement,
        sensors=arguments.sensors,
        target=arguments.target,
    )
    say("\n".join(map(plain, prediction.used)))
    _warn(prediction.warnings)
    # Not means: the stand before a walk may count as one long contact.
    medians = (pl.col(name).median().round(3) for name in _SUMMARY)
    named = prediction.forces.select("recording", "side").iter_slices()
    feet = pl.concat(rows.unique(maintain_order=True) for rows in named).unique(maintain_order=True)
    by_foot = prediction.steps.group_by(feet.columns).agg(pl.len().alias("steps"), *medians)
    summary = feet.join(by_foot, feet.columns, "left", maintain_order="left").with_columns(pl.col("steps").fill_null(0))
    print_table(summary.columns, summary.rows())
    if out:
        _write({out: prediction.forces, _steps_file(out): prediction.steps.with_columns(pl.col(pl.Float64).round(6))})
    else:
        say("These are medians over the steps. Add --out FILE.csv for the forces and each step.")
    if plot:
        from kinelake.dashboards.html.force_plot import force_plot

        with opened(plot) as file:
            file.write(force_plot(prediction.forces))
        say(f"Wrote {plot}")


def _steps_file(out: Path) -> Path:
    return out.with_stem(f"{out.stem}_steps")


def _warn(warnings: tuple[str, ...]) -> None:
    for warning in warnings[:_WARNINGS_SHOWN]:
        say(f"Warning: {plain(warning)}")
    if len(warnings) > _WARNINGS_SHOWN:
        say(f"There are {len(warnings) - _WARNINGS_SHOWN:,} more warnings; the Python API returns them all.")


def _write(frames: dict[Path, pl.DataFrame]) -> None:
    """No file is replaced until all are whole, so that new forces never lie beside old steps."""
    with ExitStack() as stack:
        for path, frame in frames.items():
            with stack.enter_context(replacing(path)).open("wb") as file:
                (_parquet if path.suffix.lower() == ".parquet" else _csv)(frame, file)
    for path in frames:
        say(f"Wrote {path}")


def _parquet(frame: pl.DataFrame, file: BinaryIO) -> None:
    try:
        frame.write_parquet(file)
    except pl.exceptions.ComputeError as error:  # How Polars reports a write that failed.
        raise OSError("the disk may be full") from error


def _csv(frame: pl.DataFrame, file: BinaryIO) -> None:
    text_as_text(frame).write_csv(file)
