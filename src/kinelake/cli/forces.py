"""`predict` and `export`."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import kinelake
from kinelake._models import steps_file
from kinelake.cli.output import plain, print_table, say

if TYPE_CHECKING:
    from kinelake.models.trained.prediction import Prediction

_WARNINGS_SHOWN = 10
_SUMMARY = ("contact_time_s", "peak_v_bw", "loading_rate_bwps", "impulse_bws")


def predict(arguments: Namespace) -> None:
    if bool(arguments.cohort) == bool(arguments.files):
        raise kinelake.UsageError("After the model, such as `pretrained`, give either files and --mass, or --cohort.")
    (_cohort if arguments.cohort else _files)(arguments)


def export(arguments: Namespace) -> None:
    model = kinelake.load_model(arguments.model_id, lake=arguments.lake)
    files = model.export(arguments.out, sensors=arguments.sensors, target=arguments.target)
    print(*files, sep="\n")
    if not any(file.suffix == ".onnx" for file in files):
        say("This model has no ONNX form, so its folder needs Kinelake. README.md says why.")


def _cohort(arguments: Namespace) -> None:
    if given := [
        flag for flag in ("mass", "height", "site", "placement", "plot", "report") if getattr(arguments, flag)
    ]:
        raise kinelake.UsageError(f"--{given[0]} is for files, not for --cohort. Leave it out.")
    estimated = kinelake.open(arguments.lake).predict_cohort(
        arguments.model_id, arguments.cohort, sensors=arguments.sensors, target=arguments.target, out=arguments.out
    )
    _warn(estimated.warnings)
    print(estimated)
    if arguments.out:
        say(f"Wrote {arguments.out}\nWrote {steps_file(arguments.out)}")


def _files(arguments: Namespace) -> None:
    if arguments.mass is None:
        raise kinelake.UsageError("Forces in newtons need the person's mass. Add --mass KG.")
    prediction = kinelake.load_model(arguments.model_id, lake=arguments.lake).predict(
        *arguments.files,
        mass_kg=arguments.mass,
        height_m=arguments.height,
        placements=arguments.placement,
        **{name: getattr(arguments, name) for name in ("site", "sensors", "target", "out", "plot", "report")},
    )
    say("\n".join(plain(f"{line}, by {prediction.model_id}") for line in prediction.used))
    _warn(prediction.warnings)
    print_table(("recording", "side", "steps", *_SUMMARY, "movement"), _medians(prediction))
    if prediction.synthetic:
        print("Synthetic: the model was trained on simulated data.")
    if not arguments.out:
        say("These are medians over the steps. Add --out FILE.csv for the forces and each step.")
    for path in filter(
        None, (arguments.out, arguments.out and steps_file(arguments.out), arguments.plot, arguments.report)
    ):
        say(f"Wrote {path}")


def _medians(prediction: "Prediction") -> list[Sequence[object]]:
    """A row for each foot and movement. A foot that has no step to rely on is listed too."""
    found: dict[tuple[str, str], dict[str, dict[str, tuple[int, float | None]]]] = {
        foot: defaultdict(dict) for foot in prediction.stretches.select("recording", "side").iter_rows()
    }
    for row in prediction.summary.iter_rows(named=True):
        median = None if row["median"] is None else round(row["median"], 3)
        found[row["recording"], row["side"]][row["movement"]][row["outcome"]] = row["steps"], median
    rows: list[Sequence[object]] = []
    for foot, movements in found.items():
        rows += [
            (*foot, each["peak_v_bw"][0], *(each[name][1] for name in _SUMMARY), movement)
            for movement, each in movements.items()
        ] or [(*foot, 0, *[None] * len(_SUMMARY), None)]
    return rows


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings[:_WARNINGS_SHOWN]:
        say(f"Warning: {plain(warning)}")
    if len(warnings) > _WARNINGS_SHOWN:
        say(f"There are {len(warnings) - _WARNINGS_SHOWN:,} more warnings; the Python API returns them all.")
