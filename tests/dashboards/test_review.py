"""Each row that the Recording page offers is pasted into a site's overrides, and must do what the page says."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import kinelake
from kinelake.dashboards.blocks import Notes
from kinelake.lake.simulator import faults, gaitlab, sites
from kinelake.lake.simulator.design import PlantedFault, ProtocolTask
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from tests.dashboards.study import Shown

pytestmark = pytest.mark.slow

EVEN, SWAPPED, CUT = (f"gaitlab-P01_{task}" for task in ("walk_even", "walk", "walk_cut"))


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    """Strides that are all alike leave the lab's clock in doubt."""
    folder = tmp_path_factory.mktemp("review")
    planted = (PlantedFault(faults.swapped_feet(), 0, "walk"), PlantedFault(faults.CUT_FILE, 0, "walk_cut"))
    truths = {}
    for variability, tasks in ((0, ["walk_even"]), (0.035, ["walk", "walk_cut"])):
        tasks = tuple(ProtocolTask(name, "walk", 1.35) for name in tasks)
        design = replace(gaitlab.DESIGN, tasks=tasks, variability=variability, planted_faults=planted)
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(sites.DESIGNS, "gaitlab", design)
            truths |= sites.write_sites(folder, people_per_site=1, sites=["gaitlab"]).truths
    kinelake.open(folder / "lake").ingest(folder / "gaitlab.toml")
    return folder, truths


@pytest.fixture
def folder(ingested, tmp_path):
    return shutil.copytree(ingested[0], tmp_path / "copy")


def page(folder, recording, **query):
    return Shown(Snapshot(locate(folder / "lake")), "recording", recording=recording, **query)


def offered(shown):
    return dict(shown.tables["overrides"].rows.rows())


def paste(folder, shown, *rows):
    """As the page's own words say."""
    said = " ".join(sentence for block in shown.blocks if isinstance(block, Notes) for sentence in block.sentences)
    header = next(word for word in said.split() if word.startswith("recording,"))
    (folder / "gaitlab/overrides.csv").write_text("\n".join([header, *rows]).replace("WHY", "seen on the video"))
    site = folder / "gaitlab.toml"
    if "[overrides]" not in site.read_text():
        site.write_text(site.read_text() + '\n[overrides]\nfile = "overrides.csv"\n')
    lake = kinelake.open(folder / "lake")
    lake.ingest(site)
    return lake


def warnings_of(lake, recording):
    return set(lake.sql("SELECT code FROM quality WHERE recording = ? AND severity <> 'info'", [recording])["code"])


def test_a_doubtful_alignment_offers_its_rivals_a_stride_apart_and_a_pasted_one_is_trusted(folder, ingested):
    truth, shown = ingested[1][EVEN], page(folder, EVEN)
    rows = {float(row.split(",")[5]): row for words, row in offered(shown).items() if words.startswith("Trust")}
    assert len(rows) > 1
    said = re.findall(r"([-+][\d.]+) s", shown.tables["findings"].rows["message"][0])
    assert [*map(float, said)] == pytest.approx([*rows], abs=0.001)
    first, second, *_ = truth.stances["left"]
    strides = (np.array([*rows]) - truth.lab_offset_s) / (second.start_s - first.start_s)
    assert strides == pytest.approx(strides.round(), abs=0.01)
    rival_s, row = [*rows.items()][1]
    lake = paste(folder, shown, row)
    clocks = lake.sql("SELECT offset_s, trusted FROM streams WHERE recording = ? AND kind = 'force'", [EVEN])
    assert clocks.rows() == [(pytest.approx(rival_s), True)] * 2
    assert warnings_of(lake, EVEN) == set()
    assert not any(words.startswith("Trust") for words in offered(page(folder, EVEN)))


def test_the_rows_that_swap_accept_and_give_up_do_so(folder):
    rows = (
        offered(shown := page(folder, SWAPPED))["Swap the left and right foot sensors"],
        offered(page(folder, EVEN))["Accept the warning “alignment doubtful”"],
        *offered(page(folder, CUT)).values(),
    )
    lake = paste(folder, shown, *rows)
    assert lake.sql("FROM quality WHERE severity <> 'info'").is_empty()
    trusted = dict(lake.sql("SELECT recording, bool_and(trusted) FROM streams GROUP BY ALL").rows())
    assert trusted == {SWAPPED: True, EVEN: False}
    assert "seen on the video" in lake.sql("SELECT message FROM quality WHERE code = 'alignment_doubtful'").item()


def test_the_rows_for_contacts_and_for_a_whole_recording_change_those_alone(folder):
    query = "SELECT side, reason FROM stances WHERE recording = ? AND source = 'plate' ORDER BY start_s"
    before = kinelake.open(folder / "lake").sql(query, [SWAPPED]).rows()
    shown = page(folder, SWAPPED)
    (choice,) = (c for block in shown.blocks for c in getattr(block, "choices", ()) if c.key == "contact")
    assert len(choice.options) == len(before) > 2
    (give,) = (row for words, row in offered(shown).items() if words.startswith("Give"))
    last = offered(page(folder, SWAPPED, contact=[*choice.options][-1]))
    (leave,) = (row for words, row in last.items() if words.startswith("Leave out the contact"))
    lake = paste(folder, shown, leave, offered(page(folder, EVEN))["Leave the recording out"])
    assert lake.sql(query, [SWAPPED]).rows() == [*before[:-1], (before[-1][0], "excluded")]
    assert dict(lake.sql("SELECT recording, usable FROM recordings").rows()) == {SWAPPED: True, EVEN: False}
    assert {paste(folder, shown, give).sql(query, [SWAPPED])["side"][0], before[0][0]} == {"left", "right"}
    assert "unused_row" not in warnings_of(lake, SWAPPED)
