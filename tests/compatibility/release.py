"""Writes what a user of this release would have stored: `python -m tests.compatibility.release`.

A site of four simulated people, its study, the lake with its tiny models, and what they all gave. One model is
adapted and has a name.
"""

import json
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import kinelake
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.store.views import VIEWS

RELEASES = Path(__file__).with_name("releases")
NEW_FILE = "bulk/S0001/walk_0001.csv"
STUDY = """\
sites = ["bulk.toml"]
seed = 3

[cohorts.everyone]
where = "movement = 'walk'"
split = "kfold:2"

[[train]]
cohorts = "everyone"
models = ["kinenet", "lima-tcn"]
sensors = "foot:acc"
targets = "insole"

[models.kinenet]
settings = { steps = 20, members = 2, width = 8 }

[models.lima-tcn]
settings = { steps = 5 }

[schedule]
ingest = "0 2 * * *"
timezone = "Europe/Lisbon"
"""


def contents(lake, columns):
    """For each view, its rows and a checksum of each of those columns."""
    return {
        view: lake.sql(f'SELECT count(*) AS rows, {", ".join(map(_checksum, names))} FROM "{view}"').row(0, named=True)
        for view, names in columns.items()
    }


def _checksum(column):
    return f"""md5(coalesce(string_agg("{column}"::VARCHAR, '|' ORDER BY "{column}"::VARCHAR), '')) AS "{column}" """


def estimates(lake, folder):
    site, file = folder / "bulk.toml", folder / NEW_FILE
    return {
        model_id: lake.predict(model_id, file, mass_kg=70, site=site).forces["f_v_bw"].gather_every(25).to_list()
        for model_id in lake.models()["model_id"]
    }


def archive(lake, folder, name, **expected):
    """Pack the folder, with what the lake's views hold and whatever else is expected of it."""
    assert not (RELEASES / f"{name}.tar.gz").exists(), "a release's archive is written once"
    lake.vacuum()
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)  # It holds the path of this folder.
    for commit in folder.glob("lake/*/_delta_log/*.json"):  # A table's first commit notes where it was made.
        commit.write_text(commit.read_text().replace(str(folder.parent), ""))
    columns = {view.name: [column.name for column in view.columns] for view in VIEWS.values()}
    (folder / "expected.json").write_text(json.dumps({"contents": contents(lake, columns), **expected}))
    shutil.make_archive(RELEASES / name, "gztar", folder)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "release")
        write_bulk_site(folder, recordings=4, people=4, duration_s=4)
        (folder / "study.toml").write_text(STUDY)
        lake = kinelake.open(folder / "lake")
        lake.run(folder / "study.toml")
        kinenet = lake.sql("SELECT model_id FROM runs WHERE model = 'kinenet' AND fold IS NULL").item()
        lake.predict_cohort(kinenet, "everyone")
        lake.cohort("patient", "subject = 'bulk-S0001'", "none")
        lake.adapt(kinenet, cohort="patient", sensors="foot:acc", target="insole", name="ward", settings={"steps": 40})
        lake.evaluate("ward", cohort="everyone")
        archive(lake, folder, version("kinelake"), estimates=estimates(lake, folder))


if __name__ == "__main__":
    main()
