import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import mean_absolute_error, r2_score, root_mean_squared_error

import kinelake
from kinelake.lake.recording import Clock
from kinelake.lake.store.people import new_links
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.views import VIEWS
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.steps import freeze_cohorts
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train import examples, testing
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.planning import plan
from kinelake.pipelines.train.task import crashed, run_fit, training_examples
from tests.lakes import simulated, store, train_here

SPY, SHARED_SPY = "tests.pipelines.spies:Spy", "tests.pipelines.spies:SharedSpy"
# Only an ingest, `predict` or `name` fills these.
NOT_FROM_TRAINING = ("quality", "arrivals", "former_ids", "estimates", "steps", "model_names", "protocols", "missing")
ESTIMATES = (
    "SELECT recording, side, axis, t_s, estimate_bw FROM predictions WHERE model = ? AND subject = ? ORDER BY ALL"
)


def training(models="ridge", sensors="shank", targets="plate", **more):
    return {"cohorts": "all", "models": models, "sensors": sensors, "targets": targets, "whole_cohort": False} | more


@pytest.fixture(scope="module")
def recordings():
    return simulated(3, tasks=[("walk", 1.0), ("run", 3.0)], duration_s=4)


def lake_of(path, recordings):
    store(path, recordings)
    lake = kinelake.open(path)
    lake.cohort("all")
    return lake


@pytest.fixture
def lake(tmp_path, recordings):
    return lake_of(tmp_path / "lake", recordings)


@pytest.fixture(scope="module")
def trained(tmp_path_factory, recordings):
    lake = lake_of(tmp_path_factory.mktemp("lake"), recordings)
    train_here(lake.path, training([SPY, SHARED_SPY], ["shank", "feet"], whole_cohort=True))
    return lake


def test_no_fit_is_given_a_test_subject(trained):
    everyone = {"sim-P01", "sim-P02", "sim-P03"}
    fits = trained.sql("SELECT fold, notes, trained_on FROM runs WHERE model LIKE '%Spy'")
    assert fits.height == 16
    for fold, given, stated in fits.rows():
        tested = set(trained.sql("SELECT subject FROM cohorts WHERE fold = ? AND role = 'test'", [fold])["subject"])
        assert set(given) == set(stated) == everyone - tested
        assert len(tested) == (fold is not None)


def test_a_shared_fit_serves_all_sensor_sets_and_the_baselines_join(trained):
    fits = dict(trained.sql("SELECT model, count(DISTINCT model_id) FROM runs GROUP BY model").rows())
    assert fits == {SPY: 8, SHARED_SPY: 4, "ridge": 8, "mean-curve": 8}


def test_the_scores_equal_an_independent_calculation_from_the_predictions(trained):
    samples = trained.sql("FROM predictions")
    scores = trained.sql("FROM subject_scores WHERE sensors = 'shank'").to_dicts()
    assert len(scores) == 3 * 2 * (3 + 3 + 1 + 1)
    for score in scores:
        own = samples.filter(experiment=score["experiment"], subject=score["subject"], axis=score["axis"])
        own = own.filter("in_stance") if score["span"] == "stance" else own
        reference, estimate = own.select("reference_bw", "estimate_bw").drop_nulls().to_numpy().astype(float).T
        assert (score["n"], score["n_abstained"]) == (len(estimate), own.height - len(estimate))
        assert score["rmse_bw"] == pytest.approx(root_mean_squared_error(reference, estimate))
        assert score["mae_bw"] == pytest.approx(mean_absolute_error(reference, estimate))
        assert score["r2"] == pytest.approx(r2_score(reference, estimate))
        assert score["nrmse_pct"] == pytest.approx(100 * score["rmse_bw"] / np.ptp(reference))
        assert score["r"] == (pytest.approx(np.corrcoef(reference, estimate)[0, 1]) if np.ptp(estimate) else None)


def test_the_reference_fixes_the_samples_whatever_a_model_does(trained):
    counts = trained.sql(
        "SELECT sum(n + n_abstained), sum(n_abstained) FROM scores "
        "WHERE axis = 'v' AND span = 'all' GROUP BY experiment"
    )
    plate_samples = trained.sql("SELECT count(f_v_n) FROM force").item()
    assert set(counts.rows()) == {(plate_samples, 0), (plate_samples, 6 * 2 * 100)}


def test_the_reference_in_predictions_is_the_plate_in_body_weights(trained):
    largest = trained.sql(
        """SELECT max(abs(reference_bw - f_v_n / mass_kg / 9.80665)), count(*) FROM predictions p
           JOIN force f ON (p.recording, p.side, round(p.t_s, 2)) = (f.recording, f.side, round(f.t_s, 2))
           JOIN recordings r ON r.recording = p.recording WHERE axis = 'v'"""
    ).row(0)
    assert largest[0] < 1e-5
    assert largest[1] > 10_000


@pytest.mark.parametrize("view", [name for name in VIEWS if name not in NOT_FROM_TRAINING])
def test_each_view_keeps_its_key_and_its_nulls(trained, view):
    rows = trained.sql(f'FROM "{view}"')
    assert rows.height == rows.select(VIEWS[view].key).n_unique() > 0
    assert [c.name for c in VIEWS[view].columns if not c.nullable and rows[c.name].null_count()] == []


def test_changing_a_test_subjects_reference_changes_none_of_their_predictions(tmp_path, recordings, trained):
    def spoiled(recording):
        forces = tuple(replace(force, force_n=3 * force.force_n[::-1]) for force in recording.forces)
        return replace(recording, forces=forces, stances=()) if recording.trial.subject == "sim-P02" else recording

    lake = lake_of(tmp_path, [spoiled(recording) for recording in recordings])
    train_here(lake.path, training())
    query = ESTIMATES.replace("WHERE", "WHERE sensors = 'shank' AND")
    assert lake.sql(query, ["ridge", "sim-P02"]).equals(trained.sql(query, ["ridge", "sim-P02"]))
    assert not lake.sql(query, ["ridge", "sim-P01"]).equals(trained.sql(query, ["ridge", "sim-P01"]))


def test_a_repeated_run_reuses_its_folds_and_owns_them(lake):
    first = train_here(lake.path, training())
    second = train_here(lake.path, training(sensors=["shank", "foot"]))
    assert [(each.fitted, each.reused) for each in (first, second)] == [(6, 0), (6, 6)]
    assert lake.sql("SELECT count(*) FROM runs WHERE run = ?", [second.run]).item() == 12
    assert lake.sql("SELECT count(*) FROM run_experiments WHERE run = ?", [first.run]).item() == 2


def test_another_seed_or_cohort_version_is_another_experiment(lake, recordings):
    train_here(lake.path, training("mean-curve"))
    assert train_here(lake.path, training("mean-curve"), seed=1).reused == 0
    store(lake.path, recordings[:1])
    lake.cohort("all")
    assert lake.sql("SELECT seed, outdated FROM experiments WHERE newest").rows() == [(1, True)] * 2
    assert train_here(lake.path, training("mean-curve")).reused == 0
    assert lake.sql("SELECT cohort_version, outdated FROM experiments WHERE newest").rows() == [(2, False)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "reused"),
    [("methods.baselines.ridge.Ridge.version", 3), ("scoring.VERSION", 0), ("inputs.examples.VERSION", 0)],
)
def test_a_new_version_makes_again_only_the_folds_that_rest_on_it(lake, monkeypatch, version, reused):
    train_here(lake.path, training())
    monkeypatch.setattr(f"kinelake.models.{version}", 1000)
    assert train_here(lake.path, training()).reused == reused


def test_the_total_is_scored_for_both_feet_together_beside_mass_times_acceleration(lake):
    train_here(lake.path, training(sensors="shanks", targets="total", events="reference"))
    assert lake.sql("SELECT DISTINCT model, sensors, events, side FROM scores ORDER BY ALL").rows() == [
        ("mass-acceleration", "sacrum:acc", "none", "both"),
        ("mean-curve", "shanks", "none", "both"),
        ("ridge", "shanks", "none", "both"),
    ]
    means = lake.sql("SELECT avg(reference_bw) FROM predictions WHERE axis = 'v' GROUP BY experiment, recording")
    assert means.to_series().to_list() == pytest.approx([1] * 18, abs=0.06)
    errors = dict(lake.sql("SELECT model, avg(rmse_bw) FROM scores WHERE axis = 'v' GROUP BY ALL").rows())
    assert errors["mass-acceleration"] < errors["mean-curve"] / 2


def test_a_failed_fold_is_recorded_not_ranked_and_tried_again(lake):
    models = {"picky": {"method": SPY, "settings": {"needs_subject": "sim-P02"}}}
    result = train_here(lake.path, training("picky"), models=models)
    assert result.failures == ("picky on shank → plate in all, fold 2: ZeroDivisionError('no luck')",)
    assert lake.sql("SELECT folds_done, folds_failed, complete FROM experiments WHERE model = 'picky'").row(0) == (
        2,
        1,
        False,
    )
    assert train_here(lake.path, training("picky"), models=models).reused == 8
    assert lake.sql("SELECT count(*) FROM runs WHERE model = 'picky'").item() == 3


def test_a_doubtful_clock_keeps_its_streams_out(tmp_path, recordings):
    def doubtful(recording):
        clock = Clock("lab", "angular_velocity", confidence=0.1, trusted=False)
        return replace(recording, forces=tuple(replace(force, clock=clock) for force in recording.forces))

    lake = lake_of(tmp_path, [doubtful(recordings[0]), *recordings[1:]])
    train_here(lake.path, training(targets=["plate", "insole"]))
    counts = lake.sql("SELECT target, count(DISTINCT recording) FROM scores GROUP BY ALL ORDER BY ALL")
    assert counts.rows() == [("insole", 6), ("plate", 5)]


def test_a_model_that_is_told_whole_stances_is_not_scored_on_a_cut_one(tmp_path, recordings):
    cut = replace(recordings[0].stances[0], reason="cut_off")
    lake = lake_of(tmp_path, [replace(recordings[0], stances=(cut, *recordings[0].stances[1:])), *recordings[1:]])
    train_here(lake.path, training(targets=cut.source, events="reference"), training(targets=cut.source))
    query = """SELECT events, bool_and(in_stance), count(estimate_bw) / count(*) FROM predictions
               WHERE recording = ? AND side = ? AND t_s BETWEEN ? AND ? GROUP BY ALL ORDER BY ALL"""
    shares = lake.sql(query, [recordings[0].trial.recording, cut.side, *cut.span])
    assert shares.rows() == [("none", True, 1.0), ("reference", True, 0.0)]


def test_a_sensor_whose_axes_are_unknown_is_not_trained_or_scored_on(tmp_path, recordings):
    raw = tuple(replace(imu, frame="sensor", to_segment=None) for imu in recordings[0].imus)
    lake = lake_of(tmp_path, [replace(recordings[0], imus=raw), *recordings[1:]])
    train_here(lake.path, training("mean-curve"))
    assert set(lake.sql("FROM scores")["recording"]) == {recording.trial.recording for recording in recordings[1:]}


@pytest.mark.slow
def test_a_recording_that_lacks_an_axis_has_no_estimate_and_its_fold_says_why(tmp_path, recordings):
    flat = tuple(replace(imu, acc_mps2=imu.acc_mps2 * [1, np.nan, 1]) for imu in recordings[0].imus)
    lake = lake_of(tmp_path, [replace(recordings[0], imus=flat), *recordings[1:]])
    assert train_here(lake.path, training()).failures == ()
    unscored = lake.sql("SELECT recording, any_value(fold) FROM scores WHERE n = 0 GROUP BY ALL").rows()
    assert unscored == [(recordings[0].trial.recording, 1)]
    notes = lake.sql("SELECT unnest(notes) FROM runs WHERE model = 'ridge' AND fold = 1").to_series()
    assert "shank_left.acc does not measure y" in notes[0]


@pytest.mark.slow
def test_a_cohort_without_folds_trains_one_model_on_everyone(lake):
    lake.cohort("all", split="none")
    train_here(lake.path, training(whole_cohort=True))
    assert lake.sql("SELECT fold, len(trained_on) FROM runs WHERE model = 'ridge'").rows() == [(None, 3)]
    with pytest.raises(kinelake.UsageError, match=r"has no folds.*whole_cohort"):
        train_here(lake.path, training())


@pytest.mark.slow
def test_a_large_fold_is_scored_in_parts_to_the_same_results_which_upkeep_keeps(tmp_path, recordings, monkeypatch):
    whole, parted = (lake_of(tmp_path / name, recordings) for name in ("whole", "parted"))
    for lake in (whole, parted):
        lake.cohort("all", split="kfold:2")
        train_here(lake.path, training("mean-curve"))
        monkeypatch.setattr("kinelake.pipelines.train.testing._SECONDS_A_TASK", 1)
    files = [len(list(Path(lake.path, "predictions").glob("*=*/**/*.parquet"))) for lake in (whole, parted)]
    assert files == [2 * 2, 2 * 3]
    parted.vacuum()
    assert parted.verify().ok
    for view in ("scores", "outcomes", "predictions"):
        query = f"SELECT * EXCLUDE (run, experiment) FROM {view} ORDER BY ALL"
        assert parted.sql(query).equals(whole.sql(query)), view


def run_fit_in_parts(data, fit):
    testing._SECONDS_A_TASK = 1
    return run_fit(data, fit)


@pytest.mark.slow
def test_on_ray_an_idle_worker_scores_a_part_of_a_large_fold(lake, monkeypatch):
    def only_the_spy(data, fits):
        spy = [fit for fit in fits if fit.first.model.name == SPY]
        return ray_engine.as_finished(run_fit_in_parts, data, spy, address=None, died=crashed)

    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("KINELAKE_WORKERS", "2")
    lake.cohort("all", split="within:0.5")
    study = study_of({"train": [training(SPY, pretrained=False)]})
    assert train(locate(lake.path), study, only_the_spy).failures == ()
    assert len(list(Path(lake.path, "predictions").glob("*=*/**/*.parquet"))) == 3
    tested = lake.sql("SELECT recording FROM cohorts WHERE role = 'test' AND cohort_version = 2 ORDER BY ALL")
    for view in ("scores", "outcomes", "predictions"):
        assert lake.sql(f"SELECT DISTINCT recording FROM {view} ORDER BY ALL").equals(tested), view


def test_a_task_is_sent_no_recording_and_looks_up_its_own(trained):
    planned = plan(Snapshot(locate(trained.path)), study_of({"train": [training(pretrained=False)]}))
    sent = pickle.dumps((planned.data, planned.fits[0]))
    assert b"sim-P0" not in sent
    listed = pickle.loads(pickle.dumps(training_examples(*pickle.loads(sent))))
    assert [(each.subject, each.movement) for each in listed[::2]] == [
        (subject, movement) for subject in ("sim-P02", "sim-P03") for movement in ("run", "walk")
    ]


@pytest.mark.parametrize(("room_kb", "kept"), [(1000, 8), (100, 0)])
def test_a_folds_examples_are_made_once_if_they_all_fit_and_else_take_no_room(trained, monkeypatch, room_kb, kept):
    monkeypatch.setattr(examples, "_KEPT_BYTES", 1000 * room_kb)
    monkeypatch.setattr(examples, "_EXAMPLES", cache := {})
    planned = plan(Snapshot(locate(trained.path)), study_of({"train": [training(pretrained=False)]}))
    first, second = (training_examples(planned.data, fit) for fit in planned.fits[:2])
    # Eight feet of 4 s take some 140 kB, and a block of two would fit in either room.
    made = [*first[:2], *first[2:]]
    assert len(cache) == kept
    assert (made[-1] is second[-1]) == bool(kept)


def test_leaving_each_of_very_many_people_out_is_refused_with_advice(lake, monkeypatch):
    monkeypatch.setattr("kinelake.pipelines.train.planning._MOST_PEOPLE_LEFT_OUT", 2)
    with pytest.raises(kinelake.UsageError, match=r"each of the 3 people of all.*kfold:10"):
        train_here(lake.path, training())


def spied(lake):
    return lake.sql("SELECT notes FROM runs WHERE model LIKE '%Spy' ORDER BY fold")["notes"].to_list()


@pytest.mark.slow
def test_folds_that_part_two_ids_of_one_person_are_refused_until_the_cohort_is_frozen_again(lake):
    study, root = study_of({"train": [training(pretrained=False)]}), locate(lake.path)
    with Writer(root) as writer:
        writer.publish(new_links(Snapshot(root), {"sim": {"sim-P01": "sim-P02"}}))
    for use in (lambda: plan(Snapshot(root), study), lambda: lake.dataset("all", "shank", "plate")):
        with pytest.raises(kinelake.UsageError, match=r"sim-P01 and sim-P02 .* one person.*Freeze the cohort again"):
            use()
    lake.cohort("all")
    planned = plan(Snapshot(root), study)
    trained_on = {frozenset(e.subject for e in training_examples(planned.data, fit).outlines) for fit in planned.fits}
    assert trained_on == {frozenset({"sim-P01", "sim-P02"}), frozenset({"sim-P03"})}


def test_people_who_are_not_tested_always_train(lake):
    freeze_cohorts(locate(lake.path), study_of({"cohorts": {"all": {"test": "subject = 'sim-P02'"}}}))
    train_here(lake.path, training(SPY))
    assert spied(lake) == [["sim-P01", "sim-P03"]]
    assert set(lake.sql("FROM scores")["subject"]) == {"sim-P02"}


def test_a_locked_person_is_in_no_fit_and_no_score_though_the_cohort_was_frozen_earlier(lake):
    final = {"where": "subject = 'sim-P02' AND movement = 'run'", "split": "none", "locked": True}
    freeze_cohorts(locate(lake.path), study_of({"cohorts": {"final": final}}))
    result = train_here(lake.path, training(SHARED_SPY, whole_cohort=True))
    assert spied(lake) == [["sim-P03"], ["sim-P01"], ["sim-P01", "sim-P03"]]
    assert set(lake.sql("FROM scores")["subject"]) == {"sim-P01", "sim-P03"}
    assert result.left_out == ("Left out 1 person of all whom a locked test set holds.",)
    with pytest.raises(kinelake.UsageError, match="Everyone in final belongs to a locked test set"):
        train_here(lake.path, training(cohorts="final", whole_cohort=True))
    with pytest.raises(kinelake.UsageError, match=r"cohorts\.final is locked"):
        train_here(lake.path, training(cohorts="final"), cohorts={"final": final})


def test_all_runs_what_can_be_fed_and_says_what_it_left_out(lake, monkeypatch):
    monkeypatch.setattr("kinelake.models.registry.names", lambda: ["ridge", "park-gru", "leporace-mlp"])
    result = train_here(lake.path, training("all", "sacrum"))
    assert set(lake.sql("FROM experiments")["model"]) == {"ridge", "mean-curve"}
    assert [reason.split()[2] for reason in result.left_out] == ["park-gru", "leporace-mlp"]
    assert "needs total" in result.left_out[0]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (training(sensors="insole:cop", targets="insole"), "own cells"),
        (training(sensors="shank@virtual"), "no recording of the cohort"),
        (training(sensors="shin"), "no sensor is called 'shin'"),
        (training("rigde"), "Did you mean 'ridge'"),
        (training(cohorts="nobody"), "The cohorts are all"),
        (training(targets="belt"), r"train\[1\].targets.*'plate' or 'total'.*'belt'"),
        (training(modles="ridge"), r'train\[1\]: "modles" is no key.*cohorts, models'),
    ],
)
def test_what_cannot_be_trained_is_refused_before_any_work(trained, asked, message):
    runs = trained.sql("FROM run_experiments").height
    with pytest.raises(kinelake.UsageError, match=message):
        train_here(trained.path, asked)
    assert trained.sql("FROM run_experiments").height == runs


@pytest.mark.slow
def test_on_ray_the_same_seed_gives_the_same_scores_and_a_dying_fold_costs_only_itself(
    tmp_path, recordings, monkeypatch
):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("KINELAKE_WORKERS", "2")
    models = {
        "deadly": {"method": SPY, "settings": {"needs_subject": "sim-P02", "dies": True}},
        "one": {"method": "lima-tcn", "settings": {"steps": 10}},
        "two": {"method": "lima-tcn", "settings": {"steps": 10}},
    }
    lake = lake_of(tmp_path, recordings)
    result = train(locate(lake.path), study_of({"train": [training(list(models), "foot:acc")], "models": models}))
    (failure,) = result.failures
    assert failure.startswith("deadly on foot:acc → plate in all, fold 2: The worker died")
    assert result.fitted == 14
    assert lake.sql("SELECT complete FROM experiments WHERE model = 'pretrained'").item()
    scores = lake.sql("FROM scores ORDER BY recording, side, span").select(pl.col("model", "sum_sq_error"))
    assert scores.filter(model="one")["sum_sq_error"].equals(scores.filter(model="two")["sum_sq_error"])
