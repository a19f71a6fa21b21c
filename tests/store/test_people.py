"""Which ids the ledger takes for one person's. A wrong link would make `forget` erase somebody else."""

import pytest

from kinelake.lake.store.people import current_ids, new_links, without_forgotten
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import State, locate
from kinelake.lake.store.snapshot import Snapshot


def entry(key, subject, file, status="done"):
    sources = {} if file is None else {f"{key}.csv": file}
    about = {"site": "x", "subject": f"x-{subject}", "fingerprint": f"{subject}{file}", "sources": sources}
    return Publication(kind="recording", key=key, status=status, **about)


def gone(key, subject):
    return entry(key, subject, None, "withdrawn")


HISTORIES = {
    "renamed twice": (
        [[entry("a1", "A", "f")], [gone("a1", "A"), entry("b1", "B", "f")], [gone("b1", "B"), entry("c1", "C", "f")]],
        {"x-A": "x-C", "x-B": "x-C"},
    ),
    "renamed and back": (
        [[entry("a1", "A", "f")], [gone("a1", "A"), entry("b1", "B", "f")], [gone("b1", "B"), entry("a1", "A", "f")]],
        {"x-B": "x-A"},
    ),
    "one trial was misfiled": (
        [[entry("1", "A", "f"), entry("2", "A", "g"), entry("3", "B", "h")], [entry("2", "B", "g")]],
        {},
    ),
    "misfiled, and the rest withdrawn": (
        [[entry("1", "A", "f"), entry("2", "A", "g")], [gone("1", "A"), entry("2", "B", "g")]],
        {},
    ),
    "one id was two people": (
        [[entry("1", "A", "f"), entry("2", "A", "g")], [entry("1", "B", "f"), entry("2", "C", "g")]],
        {},
    ),
    "left a file that two shared": ([[entry("1", "A", "f")], [entry("2", "B", "f")], [gone("1", "A")]], {}),
}


@pytest.mark.parametrize("history", HISTORIES)
def test_an_id_passes_to_another_only_with_all_that_is_left_of_its_recordings(tmp_path, history):
    batches, expected = HISTORIES[history]
    with Writer(root := locate(tmp_path)) as writer:
        for batch in batches:
            writer.publish(batch)
            writer.publish(new_links(Snapshot(root), {"x": {}}))
        snapshot = Snapshot(root)
        assert current_ids(snapshot) == expected
        assert {row["former_id"]: row["subject"] for row in snapshot.rows("FROM former_ids")} == expected


def test_a_stated_join_holds_until_the_site_file_drops_it_and_the_id_has_recordings(tmp_path):
    with Writer(root := locate(tmp_path)) as writer:

        def ids_after(stated):
            writer.publish(new_links(Snapshot(root), stated))
            return current_ids(Snapshot(root))

        writer.publish([entry("1", "A", "f"), entry("2", "B", "g")])
        assert ids_after({"x": {"x-a": "x-B"}}) == ids_after({"other": {}}) == {"x-A": "x-B"}
        assert ids_after({"x": {}}) == {}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("contains(subject, 'Zq03') -- not zq03", "contains(subject, '(forgotten)') -- not (forgotten)"),
        ("recording LIKE 'x-Zq03_walk%'", "recording LIKE '(forgotten)_walk%'"),
        ("subject IN ('y-Zq03', 'x-Zq031', 'x-Zq03')", "subject IN ('y-Zq03', 'x-Zq031', '(forgotten)')"),
        ("speed_mps < 7 AND subject NOT LIKE '%-7'", "speed_mps < 7 AND subject NOT LIKE '%-(forgotten)'"),
    ],
)
def test_a_condition_loses_a_forgotten_id_and_nothing_else(text, expected):
    state = State(forgotten=frozenset(map(State().mark, ["x-Zq03", "x-7"])))
    assert without_forgotten(text, state, ["x", "y"]) == expected
