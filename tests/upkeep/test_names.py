import os
import shutil
from pathlib import Path

import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.store.model_names import NameEntry, append, history_of
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from tests.upkeep.contents import files, traces
from tests.upkeep.flat_line import adapted, flat_line


def in_use(lake, name="clinic"):
    return kinelake.load_model(name, lake=lake.path).model_id


def test_a_name_moves_only_when_told_and_goes_back_one_model_at_a_time(lake, capsys):
    first, second = lake.models()["model_id"]
    for model in (first, "pretrained", second, "clinic"):
        lake.name("clinic", model)
    assert in_use(lake) == second
    assert dict(lake.models().select("model_id", "names").rows()) == {first: [], second: ["clinic"]}
    assert main(["name", "clinic", "--back", "--lake", lake.path]) == 0
    assert capsys.readouterr().out.endswith(f"The name clinic points at {in_use(lake)}.\n")
    shipped = kinelake.load_model("pretrained").model_id
    assert lake.name("clinic", back=True).select("action", "model_id").rows() == [
        *[("set", first), ("set", shipped), ("set", second)],
        *[("back", shipped), ("back", first)],
    ]
    with pytest.raises(kinelake.UsageError, match="no earlier model"):
        lake.name("clinic", back=True)
    lake.name("clinic", remove=True)
    with pytest.raises(kinelake.UsageError, match="it was removed"):
        in_use(lake)
    assert lake.name("clinic", back=True)["model_id"][-1] == first


@pytest.mark.parametrize(
    "name", ["pretrained", "Pretrained-7", "ridge", "ridge-0123456789", "a/b", "a\\b", "..", "~", "s3:x", "-x", ""]
)
def test_a_name_cannot_be_taken_for_anything_else(original_lake, name):
    with pytest.raises(kinelake.UsageError, match="cannot be named"):
        original_lake.name(name, "pretrained")


def test_an_export_that_is_called_after_a_name_does_not_hide_that_the_name_has_moved(lake, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = lake.models()["model_id"]
    lake.name("clinic", first)
    lake.export("clinic", "clinic")
    assert lake.name("copy", "./clinic")["model_id"].item() == in_use(lake) == first
    lake.name("clinic", second)
    with pytest.raises(kinelake.UsageError, match="both a folder here"):
        in_use(lake)
    assert in_use(lake, "./clinic") == first


def test_of_two_changes_that_were_decided_on_one_history_the_second_is_refused(lake):
    first, second = lake.models()["model_id"]
    with Writer(root := locate(lake.path)) as writer:
        history = history_of(Snapshot(root), "clinic")
        append(writer, history, NameEntry("set", first))
        with pytest.raises(kinelake.KinelakeError, match="meanwhile"):
            append(writer, history, NameEntry("set", second))
    assert in_use(lake) == first


@pytest.mark.slow
def test_a_repair_never_leaves_a_name_at_an_earlier_model(lake):
    first, second = lake.models()["model_id"]
    lake.name("clinic", first)
    before = files(lake, "model_names/*.parquet")
    lake.name("clinic", second)
    (newest,) = set(files(lake, "model_names/*.parquet")) - set(before)
    newest.unlink()
    assert [each.touches for each in lake.verify(repair=True).damage] == [("the name clinic",)]
    with pytest.raises(kinelake.UsageError, match="no model with the id or name"):
        in_use(lake)

    lake.name("clinic", second)
    shutil.rmtree(Path(lake.path, "models", second))
    lake.verify(repair=True)
    with pytest.raises(kinelake.UsageError, match="no longer has its model"):
        in_use(lake)
    assert lake.verify().ok


@pytest.fixture(scope="module")
def original_line(original_site, tmp_path_factory):
    """`clinic` is a model of person 4, and then of person 3, whose parent saw person 2 and whose grandparent 1."""
    lake = kinelake.open(tmp_path_factory.mktemp("line"))
    lake.ingest(original_site)
    for cohort, person in zip(("first", "second", "third", "fourth"), range(1, 5), strict=True):
        lake.cohort(cohort, f"subject = 'bulk-S000{person}'", "none")
    lake.name("clinic", unrelated := flat_line(lake.path, "fourth"))
    parent = adapted(lake.path, grandparent := flat_line(lake.path, "first"), "second", "patient-S0002")
    return lake, (unrelated, grandparent, parent, adapted(lake.path, "patient-S0002", "third", "clinic"))


@pytest.mark.slow
def test_forget_follows_the_line_of_parents_and_moves_no_name(original_line, copy_of, capsys):
    lake, (unrelated, grandparent, parent, child) = copy_of(original_line[0]), original_line[1]
    assert lake.sql("SELECT parent, names FROM models WHERE model_id = ?", [child]).row(0) == (parent, ["clinic"])
    assert main(["forget", "bulk-S0001", "--lake", lake.path]) == 2
    listed = capsys.readouterr().out
    assert f"{grandparent}\n" in listed
    assert all(f"{each}, which started from such a model" in listed for each in (parent, child))
    assert ("The name clinic is left with no model" in listed, in_use(lake)) == (True, child)

    lake.forget("bulk-S0001")
    assert {unrelated, grandparent, parent, child} & set(os.listdir(Path(lake.path, "models"))) == {unrelated}
    with pytest.raises(kinelake.UsageError, match="has been forgotten"):
        in_use(lake)
    assert lake.name("clinic", back=True)["action"].to_list() == ["set", "set", "erased", "back"]
    assert in_use(lake) == unrelated


@pytest.mark.slow
def test_a_name_that_holds_the_persons_id_goes_with_them(original_line, copy_of):
    lake = copy_of(original_line[0])
    lake.evaluate("patient-S0002", cohort="fourth")
    lake.name("earlier-S0002", "clinic")
    lake.name("earlier-S0002", remove=True)
    lake.cohort("visit-S0002", "subject = 'bulk-S0002'", "none")
    adapted(lake.path, original_line[1][0], "visit-S0002", "other")
    erased = lake.forget("bulk-S0002")
    assert (erased.names, erased.erased_names) == (("clinic", "other"), ("earlier-S0002", "patient-S0002"))
    assert (erased.remains, traces(lake, "S0002"), lake.verify().ok) == ((), set(), True)


@pytest.mark.slow
def test_retention_keeps_what_a_name_needs_and_forget_follows_a_parent_that_was_dropped(original_line, copy_of):
    lake, (_, grandparent, parent, child) = copy_of(original_line[0]), original_line[1]
    lake.name("patient-S0002", remove=True)
    for cohort in ("first", "fourth"):
        lake.cohort(cohort, "subject IN ('bulk-S0001', 'bulk-S0004')", "none")
        flat_line(lake.path, cohort)
    assert lake.vacuum(keep_versions=1, dry_run=True).versions == ()
    for cohort, reason in {"first": "keeps a descendant of", "fourth": "would go back to"}.items():
        with pytest.raises(kinelake.UsageError, match=f"the name clinic {reason}"):
            lake.drop(cohort, 1)

    lake.export(grandparent, exported := Path(lake.path).with_name("exported"))
    lake.name("clinic", remove=True)
    assert lake.vacuum(keep_versions=1).versions == (("first", 1), ("fourth", 1))
    with pytest.raises(kinelake.UsageError, match="a model from outside"):
        lake.name("clinic", exported)
    assert lake.forget("bulk-S0001", dry_run=True).descendants == tuple(sorted([parent, child]))
