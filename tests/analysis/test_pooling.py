import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from sklearn.metrics import r2_score

from kinelake.models.analysis import Filter, accuracy, select, subject_accuracy, training, worst_recordings
from tests.analysis.lakes import Foot, Result, build


def test_errors_are_pooled_within_a_subject_before_subjects_are_averaged(tmp_path):
    feet = [Foot(0, strides=1), Foot(0, "walk_long", strides=3), Foot(1)]
    result = Result("ridge", "foot", lambda foot: 0.4 if foot.strides == 1 else 0.1)
    (group,) = select(build(tmp_path, feet, [result])).groups
    row = accuracy(group).row(0, named=True)
    assert row["rmse_bw"] == pytest.approx((np.sqrt((0.4**2 + 3 * 0.1**2) / 4) + 0.1) / 2)
    assert (row["subjects"], row["rmse_bw_low"]) == (2, None)
    assert worst_recordings(group, limit=1).select("recording", "rmse_bw").row(0) == ("lab-P0-walk", pytest.approx(0.4))


def test_the_interval_is_students_over_subjects(study):
    rmse = [0.050, 0.060, 0.040, 0.070, 0.055]
    expected = stats.t.interval(0.95, 4, np.mean(rmse), stats.sem(rmse))
    assert accuracy(select(study).groups[0]).select("rmse_bw_low", "rmse_bw_high").row(0) == pytest.approx(
        expected, rel=1e-5
    )


def test_an_interval_stays_within_what_its_measure_can_be(tmp_path):
    result = Result("net", "foot", lambda foot: [0.001, 0.002, 0.3][foot.person] * np.sin(40 * foot.t_s))
    (group,) = select(build(tmp_path, [*map(Foot, range(3))], [result])).groups
    assert accuracy(group).select("rmse_bw_low", "r_high", "r2_high").row(0) == (0, 1, 1)


def test_every_measure_follows_from_the_samples(uneven):
    samples = uneven.sql(
        "SELECT * FROM predictions WHERE subject = 'lab-P3' AND model = 'ridge' AND sensors = 'foot' AND in_stance"
    )
    reference, estimate = (samples[name].to_numpy().astype(float) for name in ("reference_bw", "estimate_bw"))
    rmse, mae = np.sqrt(np.mean((estimate - reference) ** 2)), np.mean(np.abs(estimate - reference))
    expected = {
        "rmse_bw": rmse,
        "mae_bw": mae,
        "nrmse_pct": 100 * rmse / np.ptp(reference),
        "nmae_pct": 100 * mae / np.ptp(reference),
        "rmse_z": rmse / reference.std(),
        "r": stats.pearsonr(reference, estimate).statistic,
        "r2": r2_score(reference, estimate),
    }
    group = select(uneven, where=Filter(models=("ridge",), sensors=("foot",))).groups[0]
    assert subject_accuracy(group).filter(subject="lab-P3").select(*expected).row(0, named=True) == pytest.approx(
        expected
    )


def test_sums_from_the_samples_equal_the_stored_ones_where_nothing_is_dropped(uneven):
    group = select(uneven).groups[0]
    again, stored = (rows.filter(experiment=group.best.experiment) for rows in (group.scores, group.own_scores))
    assert_frame_equal(again, stored, check_dtypes=False)


def test_unknown_speed_is_its_own_group_and_bins_name_their_sites(study):
    rows = accuracy(select(study).groups[0], "speed").filter(label="net on feet")
    assert rows.select("speed", "sites", "subjects", "rmse_bw").rows() == [
        ("1.0–1.5 m/s", "lab", 5, pytest.approx(0.055)),
        ("3.0–3.5 m/s", "lab", 4, pytest.approx(0.05625)),
        ("unknown", "lab", 1, pytest.approx(0.05)),
    ]


def test_a_speed_on_a_bins_edge_belongs_to_the_faster_bin(tmp_path):
    lake = build(
        tmp_path, [Foot(0, speed_mps=1.2)], [Result("a", "foot", lambda _: 0.1, columns={"speed_bin_mps": 0.2})]
    )
    assert accuracy(select(lake).groups[0], "speed")["speed"].item() == "1.2–1.4 m/s"


def test_coverage_and_width_are_given_by_subject(study):
    rows = accuracy(select(study).groups[0], "subject").filter(label="net on feet")
    assert rows["coverage_pct"].to_list() == [100, 0, 100, 0, 100]
    assert rows["width_bw"].to_list() == pytest.approx([0.116] * 5, rel=1e-5)


def test_training_gives_time_per_fold_and_the_folds_notes(study):
    rows = training(study, select(study).groups[0])
    assert rows.select("seconds_per_fold", "notes").row(0) == (12, ["A filter was skipped."])
