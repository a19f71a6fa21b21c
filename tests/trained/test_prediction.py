"""With a stand-in whose force follows the clock alone, so that each expected value is known."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import polars as pl
import pytest

from kinelake import UsageError
from kinelake.lake.recording import Clock, Source, Wear
from kinelake.models.contract import Estimate, HeldBackError
from kinelake.models.inputs.examples import labelled
from kinelake.models.sensors import SensorSet
from kinelake.models.trained import inference
from kinelake.models.trained.accuracy import Accuracy, OutcomeError
from kinelake.models.trained.card import card
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.manifest import Manifest
from kinelake.models.trained.out_of_distribution import judge, seen_in, unfamiliar
from kinelake.models.trained.prediction import predict
from tests.kinenet.fits import everything, recordings
from tests.trained.models import seen

STANDING = np.array([0, 0, 9.81])


class HalfSines:
    """A contact of 0.6 s each second, which peaks at 1.1 BW on the left and 0.9 on the right. Standing is 0.5 BW."""

    def predict(self, example):
        peak_bw, start_s = (1.1, 0.2) if example.side == "left" else (0.9, 0.7)
        force_bw = np.zeros((len(example.t_s), 3))
        force_bw[:, 2] = peak_bw * np.sin(np.pi * np.minimum((example.t_s - start_s) % 1 / 0.6, 1))
        force_bw[np.isclose(next(iter(example.inputs.values())), STANDING).all(1), 2] = 0.5
        force_bw[:3] = 0
        return Estimate(force_bw)


@cache
def walking_only():
    return seen_in(everything(recordings(0, 9)[::2]))


def model(uses=(("shank:acc", "plate"),), accuracy=None, **changes):
    fields = {"model_id": "m", "model": "m", "method": "kinenet", "own_code": None, "events": "none", "files": {}}
    made = TrainedModel(Manifest(**fields | {"uses": list(uses), "seen": walking_only()} | changes), {}, accuracy)
    vars(made)["fitted"] = HalfSines()
    return made


def wearing(*placements, movement="walk", **changes):
    recording = recordings(9, 15)[movement == "run"]
    imus = [replace(imu, **changes) for imu in recording.imus if imu.name in placements]
    return replace(recording, trial=replace(recording.trial, movement="other"), imus=tuple(imus), insoles=(), forces=())


def in_turn(*parts):
    """Five seconds of each, on both shanks' accelerometers."""
    base, imus = wearing("shank_left", "shank_right"), []
    for index, imu in enumerate(base.imus):
        moving = {
            each: wearing("shank_left", "shank_right", movement=each).imus[index].acc_mps2 for each in ("walk", "run")
        }
        still = {"stand": STANDING, "off": np.full(3, np.nan)}
        acc = np.concatenate([moving[p] if p in moving else np.tile(still[p], (len(imu.t_s), 1)) for p in parts])
        imus.append(replace(imu, t_s=np.arange(len(acc)) / imu.rate_hz, acc_mps2=acc, gyr_radps=None))
    return replace(base, imus=tuple(imus))


def example(sensors, movement):
    return labelled(recordings(9, 15)[movement == "run"], SensorSet.parse(sensors), "plate", "none")[0].example


def test_each_stretch_is_named_and_only_known_steps_are_summarised():
    found = predict(model(), [in_turn("stand", "walk", "walk", "run", "run")], None, None)
    left = found.stretches.filter(side="left")
    assert left["activity"].to_list() == ["rest", "walk", "unfamiliar"]
    assert left["start_s"].to_list() == pytest.approx([0, 5, 15], abs=1.1)
    known = found.steps.filter(~pl.col("unfamiliar"), side="left")
    assert known["end_s"].max() < 16.1
    assert found.steps.filter("unfamiliar", side="left").height >= 8
    assert found.summary.filter(side="left", outcome="peak_v_bw").select("movement", "steps").rows() == [
        ("walk", known.height)
    ]
    load_bws = found.steps.filter(side="left")["accumulated_load_bws"].max()
    assert load_bws == pytest.approx(known.height * 1.1 * 1.2 / np.pi, rel=0.01)
    assert any("is unlike the training data of shank_left (walk)" in warning for warning in found.warnings)


def test_standing_is_no_step_and_makes_no_asymmetry():
    steps = predict(model(), [in_turn("stand", "walk", "stand", "walk")], None, None).steps
    assert steps["start_s"].min() > 5
    assert steps["contact_time_s"].max() < 0.6
    # The lighter foot has one sample fewer above the threshold at each end.
    assert steps["impulse_symmetry_pct"].drop_nulls().to_numpy() == pytest.approx(20, abs=0.5)
    assert steps["empty_because"].str.contains("ends in standing").any()


def test_every_empty_outcome_says_why():
    steps = predict(model(), [in_turn("walk", "stand", "run")], None, None).steps
    empty = steps.select(pl.any_horizontal(pl.col(pl.Float64).is_null())).to_series()
    assert empty.to_list() == steps["empty_because"].is_not_null().to_list()
    assert 0 < empty.sum() < len(empty)
    slow = predict(model(), [wearing("shank_left", rate_hz=60)], None, None).steps
    assert slow["empty_because"].str.contains("loading rate: a sensor was recorded at 60 Hz").all()


def test_there_is_no_force_while_a_sensor_is_off_the_body():
    recording = in_turn("walk", "off")
    imus = tuple(replace(imu, wear=(Wear(0, 5, np.eye(3)),)) for imu in recording.imus)
    forces = predict(model(), [replace(recording, imus=imus)], None, None).forces
    assert forces.filter(pl.col("t_s") > 5.1).select("activity", "f_v_bw").unique().rows() == [("non-wear", None)]


def test_a_set_that_saw_only_walking_knows_no_running_though_another_set_of_its_fit_does():
    shanks = [
        item for r in recordings(0, 9)[1::2] for item in labelled(r, SensorSet.parse("shank:acc"), "plate", "none")
    ]
    mixed = seen_in([*everything(recordings(0, 9)[::2]), *shanks])
    assert not unfamiliar(mixed, example("shank:acc", "run")).any()
    for sensors in ("feet", "shank"):
        assert unfamiliar(mixed, example(sensors, "run")).all()
        assert not unfamiliar(mixed, example(sensors, "walk")).any()


def test_a_stated_movement_that_was_never_seen_is_unfamiliar_however_it_looks():
    assert unfamiliar(seen(), example("shank", "walk"), "stairs").all()


@pytest.mark.parametrize("movement", ["walk", "run"])
def test_impacts_and_a_missing_axis_do_not_make_a_movement_unfamiliar(movement):
    given = example("shank:acc", movement)
    ((key, acc),) = given.inputs.items()
    # Rings at 25 Hz for a few hundredths of a second, twice a second, from 8 g.
    ringing = 80 * np.cos(50 * np.pi * given.t_s) * np.exp(-(given.t_s % 0.5) / 0.02) * (given.t_s % 0.5 > 0.005)
    for values in (acc + ringing[:, None], acc * [1, np.nan, 1]):
        assert judge(seen(), replace(given, inputs={key: values})).where(movement).all()


@pytest.mark.parametrize("change", [lambda acc, t: -acc, lambda acc, t: STANDING + 6 * np.sin(2 * np.pi * 0.4 * t)])
def test_a_sensor_upside_down_or_slowly_swung_is_unfamiliar(change):
    given = example("shank:acc", "walk")
    inputs = {key: change(acc, given.t_s[:, None]) for key, acc in given.inputs.items()}
    assert unfamiliar(seen(), replace(given, inputs=inputs)).all()


def test_the_summary_has_cadence_and_the_models_error_for_that_movement():
    errors = [
        OutcomeError(
            sensors=sensors, target="plate", movement=movement, outcome="peak_v_bw", people=9, bias=0, rmse=rmse
        )
        for sensors, movement, rmse in [("shank:acc", "walk", 0.07), ("shank:acc", "run", 0.2), ("feet", "walk", 0.3)]
    ]
    summary = predict(model(accuracy=Accuracy(outcomes=errors)), [in_turn("walk")], None, None).summary
    figures = {row["outcome"]: row for row in summary.filter(side="left").to_dicts()}
    assert figures["cadence_spm"]["median"] == pytest.approx(120)
    assert (figures["peak_v_bw"]["median"], figures["peak_v_bw"]["error"]) == pytest.approx((1.1, 0.07))
    assert figures["impulse_bws"]["error"] is None


ANY = {"uses": [("feet", "plate"), ("feet", "total")], "any_sensors": True}


@pytest.mark.parametrize(
    ("worn", "target", "used", "sides"),
    [
        (["shank_left"], None, "shank → plate", {"left"}),
        (["shank_left", "shank_right", "sacrum"], None, "sacrum+shanks → plate", {"left", "right"}),
        (["shank_left", "foot_right"], None, "shank_left+foot_right → plate", {"left", "right"}),
        (["sacrum", "foot_right"], None, "sacrum+foot → plate", {"right"}),
        (["sacrum", "foot_right"], "total", "sacrum+foot_right → total", {"both"}),
        (["sacrum"], None, "sacrum → total", {"both"}),
        (["sacrum"], "plate", "sacrum → plate", {"left", "right"}),
    ],
)
def test_a_model_of_any_sensors_takes_all_that_are_worn(worn, target, used, sides):
    found = predict(model(**ANY), [wearing(*worn)], None, target)
    assert (found.used[0].partition(": ")[2], set(found.forces["side"])) == (used, sides)
    assert any("can hardly tell which foot" in each for each in found.warnings) == (used == "sacrum → plate")
    assert not any("Not used" in each for each in found.warnings)


def test_legs_whose_clocks_disagree_each_serve_their_own_foot():
    recording = wearing("shank_left", "shank_right")
    imus = tuple(replace(imu, clock=Clock(imu.side, "none", trusted=False)) for imu in recording.imus)
    assert str(inference.choose(model(**ANY), replace(recording, imus=imus), None, None).sensors) == "shank"


@pytest.mark.parametrize(("split", "warned"), [("within:0.3", True), ("loso", False)])
def test_an_error_from_people_whom_the_model_knew_is_warned_of(split, warned):
    warnings = predict(model(accuracy=Accuracy(split=split)), [in_turn("walk")], None, None).warnings
    assert any("whom it had been trained on" in each for each in warnings) == warned


def test_a_model_that_was_not_cross_validated_says_so():
    unscored = model(accuracy=Accuracy(split="none"))
    assert any("not cross-validated" in each for each in predict(unscored, [in_turn("walk")], None, None).warnings)
    assert "has no folds" in card(unscored)


@pytest.mark.parametrize(
    ("sensors", "after_bw", "warned"), [("shank", 0.05, False), ("shank", 0.1, True), ("feet", 0.05, True)]
)
def test_the_warning_of_one_persons_model_goes_as_far_as_its_forces(sensors, after_bw, warned):
    error = partial(HeldBackError, target="plate", before_bw=0.1)
    own = error(sensors="shank", held_back="stances", people=1, after_bw=0.05)
    parent = model(model_id="patient", held_back_errors=[own]).manifest
    later = error(sensors=sensors, held_back="people", people=3, after_bw=after_bw)
    warnings = model(ancestors=parent.lineage, held_back_errors=[later]).warnings()
    assert any("gives forces of patient, which was adapted on one person" in each for each in warnings) == warned


@pytest.mark.parametrize(
    ("files", "warned"), [(["a1", "b1"], True), (["a1", "b2"], False), (["a1", "a1"], False)], ids=str
)
def test_one_sensors_file_under_two_names_is_warned_of(files, warned):
    recording = wearing("shank_left", "shank_right")
    imus = tuple(replace(imu, sources=(Source(*file),)) for imu, file in zip(recording.imus, files, strict=True))
    warnings = predict(model(**ANY), [replace(recording, imus=imus)], None, None).warnings
    assert any("are copies of each other" in each for each in warnings) == warned


@pytest.mark.parametrize(
    ("sensors", "target", "message"),
    [
        (None, "insole", "was trained for the target plate and total, not insole"),
        ("shank", "total", "cannot take shank: it has no one foot to go by"),
        (None, "total", "a leg's sensor needs its side"),
    ],
)
def test_a_request_that_no_set_serves_is_told_its_own_fault(sensors, target, message):
    with pytest.raises(UsageError, match=message):
        predict(model(**ANY), [wearing("shank_left", side="unknown")], sensors, target)
