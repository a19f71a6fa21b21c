from dataclasses import replace

import polars as pl
import pytest

import kinelake
from kinelake.lake.cohorts import freeze, locked_subjects
from kinelake.lake.store.people import new_links
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from tests.lakes import simulated, store


@pytest.fixture(scope="module")
def trial():
    """A small recording under any names."""
    (model,) = simulated(1, tasks=[("walk", 1.2)], duration_s=4)

    def make(site, person, number=1, subject=None, **fields):
        names = {"site": site, "subject": subject or f"{site}-{person}", "recording": f"{site}-{person}_{number}"}
        return replace(model, trial=replace(model.trial, **names, **fields), imus=(), insoles=())

    return make


@pytest.fixture
def lake(tmp_path, trial):
    store(tmp_path, [trial(site, person, n) for site in "ab" for person in "PQR" for n in range(4)])
    return kinelake.open(tmp_path)


def folds(cohort):
    return {member.subject: member.test_fold for member in cohort.members}


@pytest.mark.parametrize(("split", "count"), [("loso", 6), ("kfold:3", 3), ("site", 2)])
def test_each_recording_is_tested_once_and_nobody_is_on_both_sides(lake, split, count):
    lake.cohort("c", split=split)
    rows = lake.sql("FROM cohorts")
    assert rows.height == 24 * count
    assert rows.filter(role="test")["recording"].value_counts()["count"].to_list() == [1] * 24
    assert rows.group_by("fold", "subject").agg(pl.col("role").n_unique())["role"].max() == 1


def test_k_folds_get_their_share_of_each_site(lake):
    dealt = folds(lake.cohort("c", split="kfold:3"))
    assert {(subject[0], fold) for subject, fold in dealt.items()} == {
        (site, fold) for site in "ab" for fold in (1, 2, 3)
    }


def test_within_tests_on_a_share_of_each_persons_recordings(lake):
    cohort = lake.cohort("c", split="within:0.25")
    assert "within-subject" in str(cohort)
    counts = lake.sql("SELECT DISTINCT role, count(*) FROM cohorts GROUP BY role, subject ORDER BY role")
    assert counts.rows() == [("test", 1), ("train", 3)]


def test_sites_that_share_a_person_are_left_out_together(lake, trial):
    store(lake.path, [trial("c", "X"), trial("c", "Y", subject="a-P")])
    dealt = folds(lake.cohort("c", split="site"))
    assert dealt["c-X"] == dealt["a-P"] == dealt["a-Q"] != dealt["b-P"]


@pytest.mark.parametrize("split", ["loso", "kfold:3"])
def test_a_new_version_comes_only_with_a_change_and_people_keep_their_folds(lake, trial, split):
    first = lake.cohort("c", split=split)
    assert lake.cohort("c", "mass_kg > 0", split) == first
    store(lake.path, [trial("a", "A"), trial("b", "R", 9)])
    second = lake.cohort("c", split=split)
    assert (first.version, second.version) == (1, 2)
    assert folds(first).items() < folds(second).items()
    assert len(second.folds) == (7 if split == "loso" else 3)


def test_a_fold_whose_people_have_left_is_filled_by_one_other(lake):
    first = folds(lake.cohort("c", split="kfold:3"))
    gone = tuple(subject for subject, fold in first.items() if fold == 2)
    second = lake.cohort("c", f"subject NOT IN {gone}", "kfold:3")
    assert second.folds == [1, 2, 3]
    assert len(folds(second).items() - first.items()) == 1
    assert lake.cohort("c", f"subject NOT IN {gone}", "kfold:3") == second


def test_a_frozen_cohort_keeps_the_revision_that_it_pinned(lake, trial):
    lake.cohort("c")
    query = "SELECT DISTINCT revision FROM {} WHERE recording = 'a-P_0'"
    pinned = lake.sql(query.format("recordings")).item()
    store(lake.path, [trial("a", "P", 0)])
    assert lake.sql(query.format("cohorts")).item() == pinned != lake.sql(query.format("recordings")).item()


def test_a_condition_can_name_the_trial_and_the_person(lake, trial):
    store(lake.path, [trial("c", person, attributes={"shoe": "bare"}) for person in "XY"])
    assert lake.cohort("c", "attributes['shoe'] = 'bare' AND height_m > 1 AND sex IS NOT NULL").subjects == [
        "c-X",
        "c-Y",
    ]


@pytest.mark.parametrize(
    ("where", "split", "message"),
    [
        ("movment = 'walk'", "loso", "movment"),
        ("movement = 'run'", "loso", "no usable recording"),
        ("subject = 'a-P'", "loso", "within:0.3"),
        ("true", "kfold:7", "needs 7 people"),
        ("site = 'a'", "site", "needs 2 sites"),
        ("true", "random", "loso, kfold:K"),
        ("true; COPY (SELECT 1) TO 'x'", "loso", "read-only"),
    ],
)
def test_a_cohort_that_cannot_be_made_says_why(lake, where, split, message):
    with pytest.raises(kinelake.UsageError, match=message):
        lake.cohort("c", where, split)
    assert lake.sql("FROM cohorts").is_empty()


def test_a_cohort_with_no_split_has_members_and_no_folds(lake):
    assert str(lake.cohort("c", "site = 'a'", "none")) == "c, version 1: 12 recordings of 3 people (none)"
    assert lake.sql("SELECT count(*), count(fold), count(role) FROM cohorts").row(0) == (12, 0, 0)


def test_only_the_people_who_meet_a_test_condition_get_a_fold_with_all_their_recordings(lake):
    with Writer(locate(lake.path)) as writer:
        cohort = freeze(writer, "c", test="recording = 'a-Q_2'")
        assert [(m.subject, m.test_fold) for m in cohort.members if m.test_fold] == [("a-Q", 1)] * 4
        with pytest.raises(kinelake.KinelakeError, match="Test whole sites"):
            freeze(writer, "c", split="site", test="subject = 'a-Q'")


def test_a_locked_cohort_stays_locked_and_holds_its_people_under_all_their_ids(lake):
    with Writer(root := locate(lake.path)) as writer:
        assert not freeze(writer, "c", "subject = 'a-P'", "none").locked
        assert freeze(writer, "c", "subject = 'a-P'", "none", locked=True).version == 2
        assert freeze(writer, "c", "subject = 'a-Q'", "none").locked
        writer.publish(new_links(Snapshot(root), {"a": {"a-P": "b-R"}}))
        assert locked_subjects(Snapshot(root)) == {"a-P", "a-Q", "b-R"}
    # Recordings that still bear the former id go into the same fold as the person's others.
    dealt = folds(lake.cohort("all"))
    assert (dealt["a-P"], len(set(dealt.values()))) == (dealt["b-R"], 5)


def test_a_lock_is_refused_where_it_would_take_in_people_who_are_not_tested(lake):
    lake.cohort("final", "subject = 'a-P'", "none", locked=True)
    for name, locked in (("new", True), ("final", False)):
        with pytest.raises(kinelake.UsageError, match="Choose the test people with --where"):
            lake.cohort(name, test="site = 'a'", locked=locked)
    assert locked_subjects(Snapshot(locate(lake.path))) == {"a-P"}


def personal(path, recordings, seconds):
    """By person, the seconds of each recording that calibrates, and the recordings that are tested."""
    store(path, recordings)
    cohort = kinelake.open(path).cohort("c", split=f"personal:{seconds}")
    parts = {subject: ({}, []) for subject in cohort.subjects}
    for member in cohort.members:
        number = int(member.recording.rpartition("_")[2])
        if member.test_fold:
            parts[member.subject][1].append(number)
        elif cohort.calibrations[member.recording].fold:
            parts[member.subject][0][number] = round(cohort.calibrations[member.recording].seconds, 1)
    return cohort, {subject: (first, sorted(rest)) for subject, (first, rest) in parts.items()}


def test_personal_takes_each_persons_first_seconds_and_tests_other_whole_recordings(tmp_path, trial):
    # Every recording lasts 4 s.
    recordings = [
        *(trial("a", "plain", n) for n in (2, 3, 10, 11)),
        *(trial("a", "visits", n, visit=visit) for n, visit in enumerate(["week10", "week2", "week2", "week2"])),
        *(
            trial("a", "mixed", n, movement=each)
            for n, each in enumerate(["stand", "walk", "walk", "run", "run", "jump"])
        ),
        *(trial("a", "short", n) for n in range(2)),
        trial("a", "single"),
    ]
    cohort, parts = personal(tmp_path, recordings, 6)
    assert parts == {
        "a-plain": ({2: 4, 3: 2}, [10, 11]),
        "a-visits": ({1: 4, 2: 2}, [0]),
        "a-mixed": ({1: 3, 3: 3}, [0, 2, 4, 5]),
        "a-short": ({0: 4}, [1]),
        "a-single": ({}, []),
    }
    assert str(cohort).endswith(
        "in 4 folds (personal:6, within-subject). Under 6 s to calibrate on: 1 person. Not tested, for want of a "
        "second recording: 1 person"
    )
    lake = kinelake.open(tmp_path)
    assert lake.cohort("c", split="personal:6.0") == cohort
    taking_part = lake.sql("SELECT count(DISTINCT subject) FROM cohorts WHERE role NOT NULL GROUP BY fold")
    assert taking_part.to_series().to_list() == [1] * 4


def test_personal_says_how_to_cut_single_recordings(tmp_path, trial):
    with pytest.raises(kinelake.UsageError, match=r"two recordings or more.*\[segments\]"):
        personal(tmp_path, [trial("a", "P"), trial("a", "Q")], 2)
