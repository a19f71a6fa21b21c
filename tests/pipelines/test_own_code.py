import sys
from importlib import reload

import pytest

import kinelake
from kinelake.lake.base.errors import UsageError
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.store.root import locate
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.experiments import code_version, model_of
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.task import run_fit
from tests.lakes import train_here

OWN = """
import edited_helper
from kinelake.models.methods.baselines.ridge import Ridge
from kinelake.models.methods.lima.method import TCN, Lima

class Mine(Ridge): ...

INSTANCE = Lima("tcn", TCN.quick, cost=1)
"""
TRAINING = {"cohorts": "all", "models": "edited_model:Mine", "sensors": "shank", "targets": "insole"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "edited_model.py").write_text(OWN)
    (tmp_path / "edited_helper.py").write_text("GAIN = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    del sys.modules["edited_model"], sys.modules["edited_helper"]


@pytest.fixture
def lake(folder):
    lake = kinelake.open(folder / "lake")
    lake.ingest(write_bulk_site(folder, recordings=2, people=2, duration_s=4))
    lake.cohort("all")
    return lake


def edit(folder, module):
    file = folder / f"{module}.py"
    file.write_text(file.read_text() + "GAIN = 2\n")


@pytest.mark.parametrize("name", ["edited_model:Mine", "edited_model:INSTANCE"])
@pytest.mark.parametrize("edited", ["edited_model", "edited_helper"])
def test_an_edited_model_is_refused_until_it_is_reloaded_and_then_reuses_no_fold(folder, name, edited):
    before = code_version(model_of(study_of({}), name, None))
    assert code_version(model_of(study_of({}), name, None)) == before
    edit(folder, edited)
    with pytest.raises(UsageError, match=f"{edited}.py has been edited.*Restart Python"):
        model_of(study_of({}), name, None)
    reload(sys.modules[edited])
    assert code_version(model_of(study_of({}), name, None)) != before


def test_an_edit_to_a_base_class_in_another_folder_is_noticed(folder, tmp_path_factory, monkeypatch):
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    (elsewhere / "edited_base.py").write_text("class Base: ...\n")
    (folder / "edited_model.py").write_text(OWN + "from edited_base import Base\nclass Derived(Base, Ridge): ...\n")
    monkeypatch.syspath_prepend(elsewhere)
    before = code_version(model_of(study_of({}), "edited_model:Derived", None))
    edit(elsewhere, "edited_base")
    reload(sys.modules["edited_base"])
    assert code_version(model_of(study_of({}), "edited_model:Derived", None)) != before
    del sys.modules["edited_base"]


def test_a_worker_with_other_code_fails_its_folds(folder, lake):
    def engine(data, fits):
        edit(folder, "edited_helper")
        reload(sys.modules["edited_helper"])
        yield [run_fit(data, fit) for fit in fits]

    failures = train(locate(lake.path), study_of({"train": [TRAINING]}), engine).failures
    assert len(failures) == 3
    assert all("other code for edited_model:Mine" in failure for failure in failures)


def test_a_fit_warns_once_its_code_has_changed_but_not_for_a_script_beside_it(folder, lake):
    train_here(lake.path, TRAINING)
    model_id = lake.sql("SELECT model_id FROM runs WHERE model LIKE 'edited%' AND fold IS NULL").item()

    def warnings():
        found = lake.predict(model_id, folder / "bulk/S0001/walk_0001.csv", mass_kg=70, site=folder / "bulk.toml")
        return " ".join(found.warnings)

    (folder / "script.py").write_text("import edited_model\n")
    assert "has changed" not in warnings()
    edit(folder, "edited_helper")
    reload(sys.modules["edited_helper"])
    assert "The code of edited_model:Mine has changed" in warnings()
