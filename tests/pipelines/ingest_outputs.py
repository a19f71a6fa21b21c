"""What ingest makes of the files in the releases' archives. `python -m tests.pipelines.ingest_outputs` records it.

It refuses to record other outputs under the same `INGEST_VERSION`. Add `--unreleased` if no release has had that one.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import kinelake
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.tables import TABLES
from kinelake.pipelines.ingest.task import INGEST_VERSION, IngestTask, ingest_recording
from tests.compatibility.release import RELEASES

RECORDED = Path(__file__).with_suffix(".json")
_SITES = {"0.1.0": ["bulk"], "0.1.0-every-method": ["runlab", "gaitlab"]}
_INCIDENTAL = ("revision", "ingested_at", "found_at", "message")


def outputs(folder):
    """For one recording of each site, each stored column in brief."""
    with Writer(root := locate(folder / "lake")) as writer:
        for release, sites in _SITES.items():
            shutil.unpack_archive(RELEASES / f"{release}.tar.gz", folder / release, filter="data")
            plans = (discover(load_site(folder / release / f"{site}.toml")).plans[0] for site in sites)
            writer.publish([ingest_recording(IngestTask(root, plan, None)) for plan in plans])
    lake, found = kinelake.open(root.url), {}
    for table in (table for table in TABLES.values() if "recording" in table.kinds):
        order = ", ".join(name for name in table.key if name != "revision")
        for (recording,), rows in lake.sql(f"FROM published.{table.name} ORDER BY {order}").group_by("recording"):
            for column in rows.drop(_INCIDENTAL, strict=False):
                if column.null_count() < len(column):
                    found[f"{recording} {table.name}.{column.name}"] = _brief(column)
    return dict(sorted(found.items()))


def _brief(column):
    if column.dtype.is_nested() and getattr(column.dtype, "inner", column.dtype).is_float():
        column = column.explode()
    if not column.dtype.is_float():
        return sorted(set(map(str, column.to_list())))
    values = column.fill_nan(None).drop_nulls().to_numpy().astype(float)
    # The last figure changes when values only move in time.
    figures = (len(values), values.mean(), values.std(), np.mean(values * np.cos(np.arange(len(values)) / 10)))
    return [float(f"{figure:.7g}") for figure in figures]


def differences(found, recorded):
    def is_same(name):
        now, then = found.get(name, ["absent"]), recorded.get(name, ["absent"])
        are_figures = isinstance(now[0], float) and isinstance(then[0], float)
        return np.allclose(now, then, rtol=1e-4, atol=1e-4, equal_nan=True) if are_figures else now == then

    return [name for name in sorted({*found, *recorded}) if not is_same(name)]


def main():
    with tempfile.TemporaryDirectory() as folder:
        found = outputs(Path(folder))
    before = json.loads(RECORDED.read_text())
    if before["version"] == INGEST_VERSION and differences(found, before["outputs"]) and "--unreleased" not in sys.argv:
        sys.exit("The outputs have changed. Raise INGEST_VERSION in pipelines/ingest/task.py first.")
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(brief)}" for name, brief in found.items())
    RECORDED.write_text(f'{{"version": {INGEST_VERSION}, "outputs": {{\n{lines}\n}}}}\n')


if __name__ == "__main__":
    main()
