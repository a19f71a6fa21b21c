import csv
import io
import json
import shutil
from dataclasses import replace
from unittest.mock import patch

import polars as pl
import pytest

import kinelake
from kinelake._models import as_text
from kinelake.cli import main
from kinelake.cli.parser import parse
from tests.lakes import simulated, store, train_here

FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    first, *others = simulated(3, duration_s=4)
    root = store(tmp_path_factory.mktemp("lake"), [replace(first, trial=replace(first.trial, task=FORMULA)), *others])
    kinelake.open(root.url).cohort("all")
    train_here(root.url, {"cohorts": "all", "models": "ridge", "sensors": ["shank", "feet"], "targets": "plate"})
    return root.url


@pytest.fixture
def run(lake, capsys, monkeypatch):
    monkeypatch.setenv("KINELAKE_LAKE", lake)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


def test_json_is_an_array_of_objects_that_any_parser_takes(run):
    query = "SELECT 0.1::FLOAT AS a, 'nan'::DOUBLE AS b, 1.5 AS a, MAP {'k': 'é'} AS m, [1] AS l FROM range(2)"
    status, out, _ = run("sql", query, "--format", "json")
    assert (status, json.loads(out)) == (0, [{"a": 0.1, "b": None, "a_1": 1.5, "m": {"k": "é"}, "l": [1]}] * 2)
    assert json.loads(run("sql", "FROM quality", "--format", "json")[1]) == []


def test_csv_keeps_text_as_text_and_numbers_as_numbers(run, tmp_path):
    run("sql", "SELECT min(task) AS task, -1.5 AS x, NULL AS y FROM recordings", "--out", tmp_path / "out.csv")
    assert list(csv.reader(io.StringIO((tmp_path / "out.csv").read_text()))) == [
        ["task", "x", "y"],
        [f"'{FORMULA}", "-1.5", ""],
    ]


def test_csv_on_standard_output_escapes_headers_and_holds_lists_as_json(run):
    query = """SELECT 0.1::FLOAT AS "=a", true AS b, ['-x'] AS l, [0.1::FLOAT, 'nan'] AS f, 'a,"b' AS "=a" """
    assert list(csv.reader(io.StringIO(run("sql", query, "--format", "csv")[1]))) == [
        ["'=a", "b", "l", "f", "'=a_1"],
        ["0.1", "True", '["-x"]', "[0.1, null]", 'a,"b'],
    ]


@pytest.mark.parametrize(
    ("columns", "as_csv", "as_json"),
    [
        ("[{'r': 'nan'::DOUBLE}] AS a", 'a\n"[{""r"": null}]"\n', {"a": [{"r": None}]}),
        ("{'x': [['inf'::DOUBLE]]} AS a", 'a\n"{""x"": [[null]]}"\n', {"a": {"x": [[None]]}}),
        ("'[1]'::JSON AS a", "a\n[1]\n", {"a": "[1]"}),
        ("INTERVAL 90 SECOND AS a", "a\n0:01:30\n", {"a": "0:01:30"}),
        ("TIMESTAMP '2026-01-02 3:04:05.5' a", "a\n2026-01-02 03:04:05.500000\n", {"a": "2026-01-02 03:04:05.500000"}),
        ('1 AS a, 2 AS "A", 3 AS a', "a,A,a_1\n1,2,3\n", {"a": 1, "A": 2, "a_1": 3}),
        ("NULL AS a", 'a\n""\n', {"a": None}),
    ],
)
def test_csv_and_json_spell_values_as_the_first_release_did(run, tmp_path, columns, as_csv, as_json):
    for format, text in (("csv", as_csv), ("json", json.dumps([as_json]) + "\n")):
        assert run("sql", f"SELECT {columns}", "--format", format)[:2] == (0, text)
        run("sql", f"SELECT {columns}", "--out", path := tmp_path / f"out.{format}")
        assert path.read_text() == text


def test_a_parquet_file_is_parquet(run, lake, tmp_path):
    query = "SELECT recording, task, mass_kg FROM recordings ORDER BY ALL"
    assert run("sql", query, "--out", tmp_path / "out.parquet")[0] == 0
    assert pl.read_parquet(tmp_path / "out.parquet").equals(kinelake.open(lake).sql(query))


def test_a_hint_keeps_the_lake_that_was_given(run, lake):
    assert f"`kinelake models --lake {lake}`" in run("export", "nobody", "--out", "x", "--lake", lake)[2]


def test_a_reports_hint_keeps_it_too(run, tmp_path):
    store(tmp_path, simulated(1, duration_s=4))
    assert "`kinelake train --lake " in " ".join(run("report", "--lake", tmp_path)[1].split())


def test_a_failed_query_leaves_an_earlier_file_as_it_was(run, tmp_path):
    (tmp_path / "out.csv").write_text("kept")
    assert run("sql", "SELECT task::INT FROM recordings", "--out", tmp_path / "out.csv")[0] == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "kept")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sql", "FROM recording"), "The views are subjects, recordings"),
        (("sql", "SELEC 1"), "syntax error"),
        (("sql", "FROM subjects", "--out", "{lake}/imu/x.csv"), "inside the lake"),
        (("sql", "FROM subjects", "--lake", "{lake}-nothing"), "holds no lake"),
        (("sql", "FROM subjects", "--format", "parquet"), "needs a file"),
        (("train", "--cohort=all", "--model=ridge", "--sensors=feet", "--target=plate", "--set=tap=3"), "no setting"),
        (("report", "no-such-run"), "no-such-run"),
        (("run", "no-such-study.toml"), "no-such-study.toml: No such file"),
        (("ingest", "no-such-site.toml"), "no-such-site.toml"),
        (("inspect", "no-such-file.csv"), "no-such-file.csv: No such file"),
        (("predict", "nobody", "a.csv", "--mass", "70"), "`kinelake models` lists them"),
        (("predict", "nobody", "a.csv"), "--mass KG"),
        (("predict", "nobody"), "either files"),
        (("predict", "pretrained", "a.csv", "--mass", "70", "--plot", "a.PNG"), "End the name with .html"),
        (("report", "--html", "report.pdf"), "End the name with .html"),
        (("export", "../x", "--out", "x"), "no model with the id"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(run, lake, arguments, message):
    status, out, err = run(*(argument.format(lake=lake) for argument in arguments))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_debug_gives_the_traceback(run, monkeypatch):
    monkeypatch.setenv("KINELAKE_DEBUG", "")
    with pytest.raises(kinelake.UsageError):
        run("--debug", "sql", "SELEC 1")


@pytest.mark.parametrize("by", ["speed", "movement", "sensors", "site", "subject"])
def test_a_report_is_broken_down_and_marked_synthetic(run, by):
    status, out, _ = run("report", "--by", by)
    assert (status, "synthetic" in out) == (0, True)
    assert {"speed": "1.5", "movement": "walk", "sensors": "feet", "site": "sim", "subject": "sim-P03"}[by] in out


def test_the_report_prints_the_mean_of_the_subjects_scores(run, lake):
    query = """SELECT avg(rmse_bw) FROM subject_scores
               WHERE model = 'ridge' AND sensors = 'feet' AND span = 'stance' AND axis = 'v'"""
    line = next(line for line in run("report")[1].splitlines() if line.split()[:2] == ["ridge", "feet"])
    assert line.split()[2] == f"{kinelake.open(lake).sql(query).item():.3f}"


def test_a_model_is_evaluated_from_its_exported_folder_and_shows_its_card(run, lake, tmp_path):
    copy = shutil.copytree(lake, tmp_path / "lake")
    model_id = kinelake.open(lake).sql("FROM runs WHERE model = 'ridge' AND sensors = 'feet' AND fold = 1")["model_id"]
    assert run("export", model_id.item(), "--out", tmp_path / "model")[0] == 0
    assert "| sim (synthetic) | 2 | 4 |" in run("models", tmp_path / "model")[1]
    with patch("kinelake.pipelines.engines.ray_engine.as_finished", in_turn):
        status, out, _ = run("evaluate", tmp_path / "model", "--cohort", "all", "--lake", copy)
    assert (status, "RMSE" in out) == (0, True)


def test_a_loaded_model_stands_wherever_one_is_asked_for_and_outlasts_its_name(lake, tmp_path):
    copy = kinelake.open(shutil.copytree(lake, tmp_path / "lake"))
    first, second = copy.models()["model_id"][:2]
    copy.name("clinic", first)
    loaded = kinelake.load_model("clinic", lake=copy)
    copy.name("clinic", second)
    assert copy.name("kept", loaded)["model_id"].to_list() == [first]
    foreign = kinelake.load_model(shutil.copytree(tmp_path / "lake/models" / first, tmp_path / "model"))
    assert as_text(foreign) == str(tmp_path / "model")


def in_turn(function, shared, items, **_):
    yield [function(shared, item) for item in items]


def test_models_lists_the_methods_and_the_fits_on_everyone(run, lake):
    out = run("models")[1]
    ids = kinelake.open(lake).sql("SELECT model_id FROM runs WHERE fold IS NULL")["model_id"]
    assert len(ids) == 4
    assert all(word in out for word in ("park-gru", *ids))


def test_files_may_stand_between_the_flags():
    words = ["predict", "m", "--mass", "70", "a.csv", "--placement", "foot", "b.csv", "--placement", "shank"]
    assert (parse(words).files, parse(words).placement) == (["a.csv", "b.csv"], ["foot", "shank"])
    for wrong in ([*words, "--mas"], ["status", "a.csv"]):
        with pytest.raises(SystemExit, match="2"):
            parse(wrong)


def test_a_training_without_folds_prints_its_models_and_what_tuning_chose(run, lake, tmp_path):
    copy = kinelake.open(shutil.copytree(lake, tmp_path / "lake"))
    copy.cohort("whole", split="none")
    asked = "--cohort=whole", "--model=ridge", "--sensors=shank", "--target=plate", "--set=taps=[0,1]"
    with patch("kinelake.pipelines.engines.ray_engine.as_finished", in_turn):
        status, out, err = run("train", *asked, "--lake", copy.path)
    model_id, chosen = copy.sql("SELECT model_id, chosen FROM runs WHERE cohort = 'whole' AND model = 'ridge'").row(0)
    assert (status, out.splitlines()[-1].split()) == (0, [model_id, "whole", "shank", "plate"])
    assert f"ridge chose {chosen} in 1 fit on whole" in err
