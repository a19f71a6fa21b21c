"""What a protocol misses, in the view, on the page and in the note for a site."""

import re
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import kinelake
from kinelake.cli import main
from kinelake.dashboards.html.site_requests import REQUESTS
from kinelake.lake.quality.codes import CODES
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from tests.dashboards.study import Shown
from tests.sites.folders import T, imu, write

EXAMPLES = Path(__file__).parents[2] / "examples/sites"
SITE = """root = "{name}"
[subjects]
file = "subjects.csv"
[tasks]
Gait = {{ task = "walk", movement = "other" }}
[[source]]
name = "imus"
path = "{{subject}}_{{visit}}_{{task}}_{{trial}}_{{placement}}.csv"
"""
PROTOCOL = """[protocol]
visits = [1, 2]
sensors = "sacrum + trunk"
tasks = { Gait = 2, "ho*" = { visits = 2, sensors = ["trunk"] } }
"""


def signal(seed):
    return imu(T, *np.random.default_rng(seed).normal([[0], [0], [1]], 0.1, (3, len(T))))


def write_site(folder, name, files, more=""):
    people = {"subjects.csv": "subject,mass_kg\nP01,70\nP02,80\n"}
    write(folder / name, people | {f"{path}.csv": signal(seed) for path, seed in files.items()})
    write(folder, {f"{name}.toml": SITE.format(name=name) + more})
    return folder / f"{name}.toml"


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protocol")
    names = ["01_Gait_1_sacrum", "01_Gait_1_trunk", "01_Gait_2_sacrum", "02_Gait_1_trunk", "02_hop_1_trunk"]
    site = write_site(folder, "lyon", {f"P01_{name}": seed for seed, name in enumerate(names)}, PROTOCOL)
    kinelake.open(folder / "lake").ingest(site)
    return folder


@pytest.fixture
def folder(ingested, tmp_path):
    return shutil.copytree(ingested, tmp_path / "copy")


def missing(folder):
    query = "SELECT subject[6:], visit, task, trials, sensors FROM missing ORDER BY ALL"
    return kinelake.open(folder / "lake").sql(query).rows()


def note(folder, site):
    assert main(["note", site, "--out", str(folder / "note.html"), "--lake", str(folder / "lake")]) == 0
    return unescape((folder / "note.html").read_text(encoding="utf-8"))


def test_the_view_lists_too_few_trials_absent_sensors_and_people_of_whom_nothing_has_come(ingested):
    assert missing(ingested) == [
        ("P01", "01", "walk", None, ["trunk"]),
        ("P01", "02", "walk", None, ["sacrum"]),
        ("P01", "2", "walk", 1, None),
        ("P02", "1", "walk", 2, None),
        ("P02", "2", "ho*", 1, None),
        ("P02", "2", "walk", 2, None),
    ]
    lake = Snapshot(locate(ingested / "lake"))
    said = "By the protocol of lyon, 6 trials are missing and 2 of 4 recordings lack a sensor. That concerns 2 people."
    assert Shown(lake, "protocol").answers == [said]
    assert said in Shown(lake, "overview").answers
    (one,) = Shown(lake, "protocol", subject="lyon-P01").answers
    assert one.startswith("Only lyon-P01: By the protocol of lyon, 1 trial is missing")


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        ("", []),
        ("[protocol]", [("P02", None, None, 1, None)]),
        ("[protocol]\nvisits = '3'", [("P01", "3", None, 1, None), ("P02", "3", None, 1, None)]),
    ],
)
def test_a_new_protocol_reads_no_recording_again(folder, protocol, expected):
    lake, site = kinelake.open(folder / "lake"), folder / "lyon.toml"
    lake.ingest(site)
    site.write_text(site.read_text().replace(PROTOCOL, protocol))
    assert lake.preview(site)[0].to_read == []
    assert str(lake.ingest(site)[0]) == "lyon: 0 added, 4 unchanged"
    assert missing(folder) == expected


def test_a_forgotten_person_is_not_missed(folder):
    lake = kinelake.open(folder / "lake")
    lake.forget("lyon-P02")
    assert {row[0] for row in missing(folder)} == {"P01"}
    lake.ingest(folder / "lyon.toml")
    assert {row[0] for row in missing(folder)} == {"P01"}


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        ('sensors = "feet+shanx"', 'protocol.sensors: "shanx" is no sensor. Did you mean "shank'),
        ('visits = ["V1"]\ntasks = { walk = { visits = "V2" } }', '"V2" is no visit of the protocol'),
        ("tasks = { walk = -1 }", "protocol.tasks.walk"),
        ("tasks = { Gait = 1, walk = 2 }", '"Gait" and "walk" are one task'),
    ],
)
def test_a_protocol_that_cannot_be_meant_is_refused(tmp_path, protocol, message):
    with pytest.raises(kinelake.UsageError, match=re.escape(message)):
        load_site(write_site(tmp_path, "lyon", {}, f"[protocol]\n{protocol}"))


def test_the_note_says_what_to_send_and_names_nobody_of_another_site(folder):
    """Its site shares a person with another, whose name it begins, and has a copy of one of that site's files."""
    files = {"P01_1_Gait_1_trunk": 0, "P02_1_Gait_1_trunk": 10, "P03_1_Gait_1_trunk": 11}
    more = '[same_person]\nP02 = { site = "lyon", subject = "P01" }\n[protocol]\nsensors = "trunk+feet"'
    kinelake.open(folder / "lake").ingest(write_site(folder, "ly", files, more))
    page = note(folder, "ly")
    assert not re.search("(?i)lyon|_01_|sacrum|kinelake|<script", page)
    for said in (
        "copies of files that we already have.*<td>P01</td><td>P01_1_Gait_1</td><td>P01_1_Gait_1_trunk.csv</td>",
        "<td>P02</td><td>P02_1_Gait_1</td><td>both feet</td>",
        "what the person weighs.*<td>P03</td><td>P03_1_Gait_1</td>",
    ):
        assert re.search(said, page, re.DOTALL)
    assert "P03" not in note(folder, "lyon")
    with pytest.raises(kinelake.UsageError, match="Its sites are ly, lyon"):
        kinelake.open(folder / "lake").write_note("nice", folder / "nice.html")


def test_every_fault_is_either_put_to_the_site_or_the_managers_own():
    faults = {name for name, code in CODES.items() if code.severity != "info"}
    assert REQUESTS.keys() <= CODES.keys()
    own = {"internal_error", "awaiting_review", "plates_unassigned", "axes_assumed", "sensor_lag"}
    assert faults - REQUESTS.keys() == own


@pytest.mark.slow
def test_a_public_sets_trials_without_imus_or_plate_are_those_in_one_of_its_two_folders(real_data, tmp_path):
    source, stems = real_data / "grouvel2023", {}
    for kind in ("mocap", "wearables"):
        shutil.copytree(source / kind, tmp_path / kind, ignore=lambda _, names: [n for n in names if "P03" not in n])
        stems[kind] = {path.stem for path in (tmp_path / kind).iterdir()}
    shutil.copy(source / "subjects.csv", tmp_path)
    lake = kinelake.open(tmp_path / "lake")
    lake.ingest(EXAMPLES / "grouvel2023.toml", root=tmp_path)
    lacking = dict(lake.sql("SELECT recording[13:], 'plate' IN sensors FROM missing WHERE sensors NOT NULL").rows())
    assert lacking == {stem: stem not in stems["mocap"] for stem in stems["mocap"] ^ stems["wearables"]}
    assert set(lacking.values()) == {True, False}
