import json
import shutil
import sys

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate, require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import FORMAT_VERSION
from kinelake.models.analysis import select
from kinelake.models.trained.prediction import Prediction
from kinelake.pipelines import saved_models
from kinelake.pipelines.study import load_study
from kinelake.pipelines.train.experiments import requested_experiments
from kinelake.pipelines.train.seen_people import seen_people
from tests.compatibility import every_method, release, surface


@pytest.fixture(scope="module", params=sorted(release.RELEASES.glob("*.tar.gz")), ids=lambda path: path.name)
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(request.param, folder, filter="data")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)  # For the user's own model.
        yield folder, kinelake.open(folder / "lake"), json.loads((folder / "expected.json").read_text())
    sys.modules.pop("own_model", None)


@pytest.fixture(scope="module", params=["as it is", pytest.param("upgraded", marks=pytest.mark.slow)])
def either(request, stored, tmp_path_factory):
    """As `stored`, before and after a write has upgraded the lake."""
    folder, lake, expected = stored
    format_version = require(locate(lake.path)).format_version
    if request.param == "upgraded":
        format_version = FORMAT_VERSION
        lake = kinelake.open(shutil.copytree(lake.path, tmp_path_factory.mktemp("upgraded") / "lake"))
        with Writer(locate(lake.path)):
            pass
    yield folder, lake, expected
    assert require(locate(lake.path)).format_version == format_version


def test_nothing_public_has_gone_or_changed():
    assert surface.promised() - surface.surface() == set()


def test_nothing_is_public_by_accident():
    assert surface.surface() - surface.promised() == set(), "if meant, run `python -m tests.compatibility.surface`"


def test_a_prediction_is_made_from_the_four_fields_of_the_first_release():
    forces = pl.DataFrame({"f_v_bw": [1.0]})
    made = Prediction(forces, pl.DataFrame(), ("used",), ())
    assert made.forces is forces
    assert (made.used, made.stretches.height, made.summary.height) == (("used",), 0, 0)
    with pytest.raises(AttributeError, match="has no model"):
        _ = made.card


def test_an_earlier_lake_opens_whole(either):
    _, lake, expected = either
    assert lake.verify().ok
    columns = {view: [name for name in found if name != "rows"] for view, found in expected["contents"].items()}
    assert release.contents(lake, columns) == expected["contents"]
    assert expected["contents"]["predictions"]["rows"] > 0


def test_new_columns_follow_those_of_an_earlier_release(either):
    _, lake, expected = either
    for view, recorded in expected["contents"].items():
        columns = [name for name in recorded if name != "rows"]
        assert lake.sql(f'FROM "{view}" LIMIT 0').columns[: len(columns)] == columns, view


def test_new_columns_of_a_groups_scores_come_last(stored):
    group = select(stored[1]).groups[0]
    for scores in (group.scores, group.own_scores):
        assert scores.columns[25:] == ["sum_width_bw", "speed_from_mps", "speed", "n_unfamiliar"]
        assert scores["speed"].null_count() == 0


def test_earlier_models_give_the_same_forces(either):
    folder, lake, expected = either
    if "forces" in expected:
        found, recorded = every_method.forces(lake, folder), expected["forces"]
    else:
        found, recorded = (
            {model_id: {"f_v_bw": force_bw} for model_id, force_bw in estimates.items()}
            for estimates in (release.estimates(lake, folder), expected["estimates"])
        )
    assert found.keys() == recorded.keys()
    assert len(found) >= 4
    for use, columns in recorded.items():
        assert found[use].keys() == columns.keys(), use
        for name, force_bw in columns.items():
            given, wanted = (np.array(values, float) for values in (found[use][name], force_bw))
            np.testing.assert_allclose(given, wanted, atol=1e-3, err_msg=f"{use}: {name}")


def test_earlier_site_and_study_files_mean_what_they_meant(stored, tmp_path):
    folder, lake, _ = stored
    study = load_study(folder / "study.toml")
    of_the_study = lake.sql("SELECT model FROM experiments QUALIFY run = min(run) OVER ()")["model"]
    trained = set(of_the_study) - {"mean-curve", "ridge", "pretrained"}
    assert {request.experiment.model.name for request in requested_experiments(study)} == trained
    fresh = kinelake.open(tmp_path)
    fresh.ingest(*study.site_files)
    query = """SELECT subject, recording, task, movement, round(speed_mps, 6), mass_kg, round(duration_s, 6)
               FROM recordings ORDER BY ALL"""
    assert fresh.sql(query).equals(lake.sql(query))


def test_an_earlier_lake_can_be_written_to(stored, tmp_path):
    folder, earlier, _ = stored
    recordings = len(earlier.sql("FROM recordings"))
    lake = kinelake.open(shutil.copytree(folder / "lake", tmp_path / "lake"))
    results = lake.ingest(*load_study(folder / "study.toml").site_files)
    assert [(result.added, result.rejected) for result in results] == [(0, ())] * len(results)
    assert sum(result.unchanged + result.replaced for result in results) == recordings
    # Only recordings with markers gain anything: the centre of pressure.
    assert [result.site for result in results if result.replaced] in ([], ["gaitlab"])
    assert len(lake.cohort("another").members) == recordings


def test_a_copy_of_an_earlier_models_folder_still_knows_the_lakes_people(stored, tmp_path):
    folder, lake, _ = stored
    model_id, people = lake.sql("SELECT model_id, trained_on FROM runs WHERE fold = 1 ORDER BY ALL").row(0)
    copy = shutil.copytree(folder / "lake/models" / model_id, tmp_path / "copy")
    model = saved_models.resolve(str(copy), lake.path)
    assert seen_people(Snapshot(locate(lake.path)), model.manifest) == set(people) != set()
    elsewhere = saved_models.resolve(str(copy), tmp_path / "none")
    is_unaware = any("its own people are scored as new" in warning for warning in elsewhere.warnings())
    assert is_unaware == (require(locate(lake.path)).format_version == 1)
