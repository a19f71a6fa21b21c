"""Behaviour does not change under one version."""

import numpy as np
import pytest

from kinelake.models.methods.baselines import mean_curve
from tests.models import record


@pytest.mark.parametrize("name", record.NAMES)
def test_the_outputs_are_those_recorded_for_this_version(name):
    (version, outputs), (recorded_version, recorded) = record.present(name), record.recorded(name)
    again = f"run `python -m tests.models.record {name}`"
    assert version == recorded_version, again
    assert record.changed(outputs, recorded) == [], f"if this is meant, raise the version of {name}, and {again}"
    assert max(np.nanstd(values) for values in outputs.values() if np.isfinite(values).any()) > 0.01


def test_a_change_cannot_be_recorded_until_the_version_rises(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "FOLDER", tmp_path)
    record.record("mean-curve")
    monkeypatch.setattr(mean_curve, "_POINTS", 21)
    with pytest.raises(SystemExit, match="Raise its version"):
        record.record("mean-curve")
    monkeypatch.setattr(mean_curve.MeanCurve, "version", 1000)
    record.record("mean-curve")
    assert record.recorded("mean-curve")[0] == 1000
