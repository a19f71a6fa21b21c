from kinelake.pipelines.predict.model_accuracy import best_first
from tests.analysis.lakes import Foot, Result, build


def test_a_sensor_set_does_not_win_by_having_been_worn_in_easier_trials(tmp_path):
    results = [
        Result("net", "foot", lambda foot: 0.10 if foot.task == "walk" else None),
        Result("net", "shank", lambda foot: 0.08 if foot.task == "walk" else 0.30),
        Result("net", "thigh", lambda foot: None if foot.task == "walk" else 0.40),
    ]
    lake = build(tmp_path, [Foot(0), Foot(0, "run")], results)
    uses = [(sensors, "plate") for sensors in ("sacrum", "thigh", "foot", "shank")]
    ordered = best_first(lake, tuple(lake.sql("FROM experiments")["experiment"]), uses)
    assert [sensors for sensors, _ in ordered] == ["shank", "foot", "thigh", "sacrum"]
