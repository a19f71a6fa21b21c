import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from kinelake.lake.base.errors import UsageError
from kinelake.models import registry
from kinelake.models.contract import Job
from kinelake.models.sensors import SensorSet
from tests.models.cases import made_up

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_planning_a_run_imports_nothing_heavy():
    script = """
import sys
from kinelake.models import registry, sensors
for name in set(registry.names()) - {"kinenet", "kinenet-adapted"}:
    method = registry.method(name)
    method.settings("quick"), registry.summary(name)
    registry.unfit(method, sensors.SensorSet.parse("feet"), "plate", "none")
print(sorted({"torch", "sklearn", "scipy"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lima-hybird", "Did you mean 'lima-hybrid'.*mean-curve, ridge"),
        ("no_such_module:Model", "cannot be imported.*PYTHONPATH"),
        ("fractions:Nothing", "cannot be imported"),
        ("fractions:Fraction", "has no needs, settings, fit, load"),
    ],
)
def test_a_wrong_name_gets_a_remedy(name, message):
    with pytest.raises(UsageError, match=message):
        registry.method(name)


@pytest.mark.parametrize(
    ("name", "sensors", "target", "events", "reason"),
    [
        ("ridge", "total+insoles:cells+sacrum", "plate", "none", None),
        ("ridge", "insole:cop", "insole", "none", "own cells"),
        ("lima-tcn", "sacrum:acc", "insole", "none", None),
        ("lima-tcn", "feet:acc", "insole", "none", "one accelerometer"),
        ("lima-tcn", "foot", "insole", "none", "one accelerometer"),
        ("leporace-mlp", "shank:acc@virtual", "plate", "estimated", None),
        ("leporace-mlp", "shank:acc", "plate", "none", "stance times"),
        ("li-ffnn", "shank_right:acc", "plate", "reference", "shank:acc"),
        ("olugbon-ann", "insoles:cops+feet", "plate", "reference", None),
        ("olugbon-ann", "foot", "plate", "reference", "one of feet, insoles:cops"),
        ("park-gru", "total+shank_right", "plate", "none", None),
        ("park-gru", "total+shank", "plate", "none", "same for both feet"),
        ("park-gru", "shanks", "plate", "none", "needs total"),
        ("sta", "total", "insole", "reference", "not of the insole"),
        ("sta", "total", "plate", "estimated", "reference's stance times"),
        ("sta", "total+insoles:cop", "plate", "reference", "not cop"),
    ],
)
def test_what_a_model_cannot_run_on_is_explained(name, sensors, target, events, reason):
    found = registry.unfit(registry.method(name), SensorSet.parse(sensors), target, events)
    assert found is None if reason is None else reason in found


@pytest.mark.parametrize(
    ("change", "message"),
    [({"batch": 0}, "batch: .*greater than 0"), ({"stepz": 5}, '"stepz" is no key. Did you mean "steps"')],
)
def test_a_wrong_setting_is_named(change, message):
    with pytest.raises(UsageError, match=message):
        registry.method("lima-tcn").check(change)


def test_an_installed_package_adds_its_model(tmp_path, monkeypatch):
    package = tmp_path / "mine-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[kinelake.models]\nnewton = own_model:Newton\nridge = own_model:Newton")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    assert registry.names()[-1] == "newton"
    assert registry.summary("newton").startswith("Vertical force as a polynomial")
    assert type(registry.method("ridge")).__name__ == "Ridge"


def test_the_example_model_finds_newtons_second_law(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    method, acc = registry.method("own_model:Newton"), np.outer(np.linspace(5, 25, 50), [0, 0, 1])
    foot = made_up({"sacrum.acc": acc}, acc / 9.80665)
    job = Job(sensors=(SensorSet.parse("sacrum:acc"),), targets=("plate",), settings=method.settings("quick"))
    method.fit([foot], job).save(tmp_path)
    assert method.load(tmp_path).predict(foot.example).force_bw[:, 2] == pytest.approx(foot.force_bw[:, 2], abs=1e-5)
