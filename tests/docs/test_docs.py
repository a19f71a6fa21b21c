import re
import shlex
import tomllib
from itertools import takewhile
from pathlib import Path

import pytest
import yaml

import kinelake
from kinelake.cli.demo import show_errors
from kinelake.cli.parser import build_parser
from kinelake.models import analysis
from kinelake.pipelines.study import load_study, study_of
from kinelake.pipelines.train.experiments import requested_experiments
from tests.docs import schema_page
from tests.lakes import simulated, store, train_here

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    store(folder / "kinelake-data", simulated(3, site="runlab", duration_s=4))
    kinelake.open(folder / "kinelake-data").cohort("all")
    train_here(folder / "kinelake-data", {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "plate"})
    return folder


def test_the_schema_page_is_what_the_definitions_give():
    assert schema_page.PAGE.read_text(encoding="utf-8") == schema_page.page(), "run `make schema`"


def test_every_link_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)(.+?)\)", page.read_text("utf-8"))]
    assert len(links) > 50
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name}: {link}"
        assert not anchor or anchor in anchors(target), f"{page.name}: {link}"


def test_the_index_lists_every_page():
    index = (ROOT / "docs/README.md").read_text(encoding="utf-8") + (ROOT / "docs/models.md").read_text("utf-8")
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES if page.is_relative_to(ROOT / "docs")]
    assert [page for page in pages if f"]({page}" not in index] == ["README.md"]


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == version


def test_every_command_that_is_shown_parses():
    shown = [block.replace("\\\n", "") for page in PAGES for block in blocks(page, "sh")]
    commands = re.findall(r"(?m)^(?:\w+=\S+ )*(?:\.venv/bin/)?kinelake ((?:.|\n )*)", "\n".join(shown))
    assert len(commands) > 25
    for command in commands:
        words = takewhile(lambda word: word not in (">", "|", "&&"), shlex.split(command, comments=True))
        assert build_parser().parse_args(list(words))


@pytest.mark.parametrize("query", blocks("docs/schema.md", "sql"), ids=lambda query: query[7:30])
def test_the_worked_queries_give_rows(folder, query):
    assert kinelake.open(folder / "kinelake-data").sql(query).drop_nulls().height > 0


def test_the_python_examples_run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    exec("\n".join(blocks("docs/python.md", "python")), names := {})
    assert (names["people"].height, names["by_speed"].height) == (3, 4)


def test_the_example_studies_are_valid():
    studies = [
        load_study(path) for folder in ("examples", "benchmarks/results") for path in (ROOT / folder).glob("*.toml")
    ]
    for study in [*studies, study_of(tomllib.loads(blocks("docs/studies.md", "toml")[0]))]:
        assert {wish.experiment.cohort for wish in requested_experiments(study)} == study.cohorts.keys()
    assert all(file.exists() for study in studies for file in study.site_files)


def test_the_demo_sums_a_report_up_in_one_table(folder, capsys):
    lake = kinelake.open(folder / "kinelake-data")
    show_errors(lake.report()[0])
    *_, heading, _, first, second = (line.split() for line in capsys.readouterr().out.splitlines())
    rows = analysis.accuracy(analysis.select(lake).groups[0])
    assert heading[-1] == "shank"
    assert [first, second] == [[model, f"{rmse_bw:.3f}"] for model, rmse_bw in rows.select("model", "rmse_bw").rows()]
