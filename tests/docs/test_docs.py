import os
import re
import shlex
import subprocess
import sys
import tomllib
from itertools import takewhile
from pathlib import Path

import polars as pl
import pytest
import yaml

import kinelake
from kinelake.cli.parser import build_parser
from kinelake.lake.simulator.sites import write_sites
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
    commands = re.findall(r"(?m)^(?:\w+=\S+ )*(?:\.venv/bin/)?kinelake (.*)", "\n".join(shown))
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
    studies = [load_study(path) for folder in ("examples", "benchmarks") for path in (ROOT / folder).glob("*.toml")]
    for study in [*studies, study_of(tomllib.loads(blocks("docs/studies.md", "toml")[0]))]:
        assert {wish.experiment.cohort for wish in requested_experiments(study)} == study.cohorts.keys()
    assert all(file.exists() for study in studies for file in study.site_files)


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    write_sites(tmp_path / "kinelake-demo/sites", sites=["clinic"])
    env = {name: value for name, value in os.environ.items() if not name.startswith("KINELAKE")}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    script = "\n".join(blocks("docs/tutorial.md", "sh"))
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    # Over whole strides each foot bears half of the body's weight.
    assert pl.read_csv(tmp_path / "forces.csv")["f_v_bw"].mean() == pytest.approx(0.5, abs=0.1)
    assert pl.read_csv(tmp_path / "forces_steps.csv").height >= 5
    assert "f_ap_n" in pl.read_csv(tmp_path / "forces.csv").columns
