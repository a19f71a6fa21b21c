import re
import shlex
from pathlib import Path

import polars as pl
import pytest

from kinelake.cli import main
from kinelake.lake.simulator.sites import write_sites

PAGE = Path(__file__).parents[2] / "docs/adapt.md"


def without_figures(text):
    """They differ between processors, and ids between runs."""
    return re.sub(r"-[0-9a-f]{10}\b|-?\d+(\.\d+)?", "#", text).split()


@pytest.mark.slow
def test_the_page_on_adapting_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    write_sites(tmp_path / "kinelake-demo/sites", sites=["clinic"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KINELAKE_LAKE", raising=False)
    monkeypatch.setenv("KINELAKE_WORKERS", "1")
    steps, shown = PAGE.read_text("utf-8").partition("## What changes")[0], []
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", steps):
        if language == "text":
            shown.append((block, capsys.readouterr().out))
            continue
        capsys.readouterr()
        for command in re.split(r"(?m)^kinelake ", block.replace("\\\n", ""))[1:]:
            assert not main(shlex.split(command)), command
    assert len(shown) == 3
    for text, printed in shown:
        assert without_figures(printed) == without_figures(text), printed
    # Over whole strides each foot bears half of the body's weight.
    assert pl.read_csv("forces.csv")["f_v_bw"].mean() == pytest.approx(0.5, abs=0.05)
