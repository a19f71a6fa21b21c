import itertools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import kinelake
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import MARKER, locate, require
from kinelake.lake.store.tables import TABLES
from tests.compatibility import release
from tests.upkeep.contents import traces
from tests.upkeep.mishaps import killed_at, started, status

# Written by release 0.1.0, with no vacuum: S0002 was ingested, frozen and renamed Zq03; S0003 was joined to S0001;
# and a copy of Zq03's walk was rejected as S0004's.
HISTORY = Path(__file__).with_name("format-1-with-history.tar.gz")
_LATER_RELEASE = """
import sys
from kinelake.lake.store import schema

class Later(schema.Table):
    def __init__(self, name, row, key, columns, **more):
        if name in ("imu", "stances"):
            columns += (schema.Column("later", "DOUBLE", "", True),)
        super().__init__(name, row, key, columns, **more)

schema.Table = Later
import kinelake
lake = kinelake.open(sys.argv[1])
assert lake.sql("SELECT count(later), count(*) > 0 FROM (FROM imu UNION ALL BY NAME FROM stances)").row(0) == (0, True)
lake.vacuum()
"""


def upgrade(path):
    with Writer(locate(path)):
        pass


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    shutil.unpack_archive(HISTORY, folder := tmp_path_factory.mktemp("format-1"), filter="data")
    return folder / "lake"


@pytest.fixture
def lake(original, tmp_path):
    return kinelake.open(shutil.copytree(original, tmp_path / "lake"))


def learnt(lake):
    findings = lake.sql("SELECT subjects FROM quality WHERE code = 'duplicate_file'").rows()
    return lake.sql("FROM former_ids ORDER BY ALL").rows(), findings


LEARNT = (
    [("bulk-S0001", "bulk-S0003", "joined"), ("bulk-Zq03", "bulk-S0002", "renamed")],
    [(["bulk-S0004", "bulk-Zq03"],)],
)


def test_reading_leaves_a_lake_of_format_1_as_it_is(lake):
    before = sorted(locate(lake.path).files())
    assert lake.sql("FROM arrivals").is_empty()
    assert lake.sql("SELECT count(position), count(*) > 0 FROM streams").row(0) == (0, True)
    assert lake.verify().ok
    assert lake.forget("bulk-Zq03", dry_run=True).ids == ("bulk-Zq03", "bulk-S0002")
    assert sorted(locate(lake.path).files()) == before


def test_the_first_write_upgrades_it_and_learns_from_its_history(lake):
    lake.cohort("another")
    assert (require(locate(lake.path)).format_version, learnt(lake)) == (2, LEARNT)
    for name in ("quality", "streams", "arrivals"):  # As another Delta reader sees them.
        assert set(pl.read_delta(f"{lake.path}/{name}").columns) == {column.name for column in TABLES[name].columns}
    shutil.rmtree(Path(lake.path, "arrivals"))
    assert not lake.verify().ok


@pytest.mark.slow
def test_a_forget_as_the_first_write_finds_the_id_from_before_the_upgrade(lake):
    assert lake.forget("bulk-Zq03").remains == ()
    assert traces(lake, "Zq03", "S0002") == set()


@pytest.mark.slow
def test_an_upgrade_killed_at_any_step_changes_no_row_and_the_next_writer_ends_it(original, tmp_path):
    columns = {"recordings": ["subject", "revision"], "quality": ["message"], "cohorts": ["revision"], "imu": ["t_s"]}
    before = release.contents(kinelake.open(original), columns)
    for step in itertools.count(2):
        lake = kinelake.open(shutil.copytree(original, tmp_path / str(step)))
        if not killed_at(step, upgrade, lake.path):
            break
        assert release.contents(lake, columns) == before, step
        assert lake.verify().ok, step
        upgrade(lake.path)
        assert (release.contents(lake, columns), learnt(lake)) == (before, LEARNT), step
    assert step > 10


@pytest.mark.slow
def test_two_jobs_may_upgrade_at_once(lake):
    rivals = [started(upgrade, lake.path) for _ in range(2)]
    assert [status(rival) for rival in rivals] == [0, 0]
    assert (learnt(lake), lake.verify().ok) == (LEARNT, True)


@pytest.mark.slow
def test_a_column_or_a_table_that_is_added_later_needs_no_migration(lake):
    upgrade(lake.path)
    marker = json.loads(Path(lake.path, MARKER).read_text())
    marker["tables"].remove("arrivals")
    Path(lake.path, MARKER).write_text(json.dumps(marker))
    shutil.rmtree(Path(lake.path, "arrivals"))
    subprocess.run([sys.executable, "-c", _LATER_RELEASE, lake.path], check=True)
    assert "later" in pl.read_delta(f"{lake.path}/stances").columns
    assert pl.read_delta(f"{lake.path}/arrivals").is_empty()
