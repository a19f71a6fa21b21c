"""`demo`: a whole study on simulated sites, summed up in one table, and what to do next."""

import os
import shutil
import sys
import sysconfig
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import kinelake
from kinelake.cli.jobs import say_outcome
from kinelake.cli.output import as_typed, print_table, say

if TYPE_CHECKING:
    from kinelake.dashboards.text.sections import Section

_SHANKS = """
    SELECT source_files[1] AS file, placement, mass_kg FROM streams JOIN recordings USING (recording)
    WHERE site = 'clinic' AND task = 'walk' AND starts_with(placement, 'shank') ORDER BY recording, placement LIMIT 2"""


def demo(arguments: Namespace) -> int:
    folder = Path(arguments.folder)
    # Simulated people stay out of the default lake, where a real study would meet them in its cohorts.
    path = arguments.lake or str(folder / "lake")
    say(f"Simulating three sites in {folder}, with a few faults that real sites have.")
    study = kinelake.write_demo(folder)
    lake = kinelake.open(path)
    trained = lake.run(study).training
    assert trained is not None
    status = say_outcome(trained)
    # The vertical axis comes first. If every fit failed, there is no table.
    if vertical := next((section for section in lake.report(trained.run) if section.columns), None):
        show_errors(vertical)
    say("\nThese people are simulated: the figures show how Kinelake works, not how well. Next:")
    for purpose, command in next_steps(lake, path, folder / "sites/clinic").items():
        say(f"\n{purpose}:\n  {_program()} {as_typed(*command)}")
    return status


def show_errors(section: "Section") -> None:
    """A report's table as a row for each model and a column for each sensor set, the best first."""
    cells = {column.header: column.cells for column in section.columns}
    errors: dict[str, dict[str, str]] = defaultdict(dict)
    for model, sensors, rmse_bw in zip(cells["model"], cells["sensors"], cells["RMSE BW"], strict=True):
        errors[model][sensors] = rmse_bw
    sets = list(dict.fromkeys(cells["sensors"]))
    print()
    kinelake.show([replace(section, answer=section.answer[:1], columns=(), notes=())])
    print()
    print_table(["RMSE in body weights", *sets], [[model, *map(row.get, sets)] for model, row in errors.items()])
    sys.stdout.flush()


def next_steps(lake: kinelake.Lake, path: str, clinic: Path) -> dict[str, list[str]]:
    """Commands to paste, by what each is for."""
    shanks = lake.sql(_SHANKS).to_dicts()
    predict = ["predict", "pretrained", *(str(clinic / shank["file"]) for shank in shanks)]
    predict += [f"--placement={shank['placement']}" for shank in shanks] + [f"--mass={shanks[0]['mass_kg']:g}"]
    return {
        "See these results as charts": ["dashboard", "--lake", path],
        "Get forces and a report from two sensors' files, with no plate": [*predict, "--report=report.html"],
        "Draft a site file for your own folder of exports": ["init", "FOLDER"],
    }


def _program() -> str:
    """How the user can call this program, whose environment may not be active."""
    if (script := shutil.which("kinelake", path=sysconfig.get_path("scripts"))) is None:
        return as_typed(sys.executable, "-m", "kinelake")
    if shutil.which("kinelake") == script:
        return "kinelake"
    return as_typed(os.path.relpath(script) if Path(script).is_relative_to(Path.cwd()) else script)
