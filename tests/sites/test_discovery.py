import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from kinelake.lake.base.errors import InputError, KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.capture import Sync
from kinelake.lake.sites.discovery.discover import Earlier, discover
from kinelake.lake.sites.site import load_site
from kinelake.pipelines.ingest.task import stamp
from tests.sites.folders import (
    SHANK,
    SITE,
    SOURCE,
    SUBJECTS,
    G,
    T,
    captured,
    imu,
    messages,
    only_capture,
    plans_in,
    site_in,
    table,
    write,
)

TWO = {"P01_walk.csv": imu(), "P02_run.csv": imu()}


def digests(*args):
    return {name: plan.settings_digest for name, plan in plans_in(*args).items()}


def test_files_become_plans_and_litter_is_passed_over(tmp_path):
    litter = dict.fromkeys(["._P01_walk.csv", "~$P01_walk.csv", "P01_run.csv.part", ".git/x", "Thumbs.db"], "")
    found = discover(site_in(tmp_path, SITE, {**TWO, **litter, "notes.txt": ""}))
    assert [(p.recording, p.subject) for p in found.plans] == [("lab-P01_walk", "lab-P01"), ("lab-P02_run", "lab-P02")]
    assert found.unmatched == ("notes.txt",)
    assert captured(pickle.loads(pickle.dumps(found.plans[1]))).body.mass_kg == 80


def test_discovery_loads_no_heavy_library(tmp_path):
    site_in(tmp_path, SITE, TWO)
    code = (
        "import sys; from kinelake.lake.sites.discovery.discover import discover;"
        "from kinelake.lake.sites.site import load_site; discover(load_site(sys.argv[1]));"
        "print(sorted({'polars', 'scipy', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "lab.toml"], text=True).strip() == "[]"


def test_a_missing_folder_is_an_error_not_an_empty_site(tmp_path):
    with pytest.raises(KinelakeError, match="cannot be listed"):
        discover(site_in(tmp_path, 'root = "unmounted"\n' + SITE))
    with pytest.raises(UsageError, match="cannot be listed"):
        discover(load_site(tmp_path / "lab.toml", str(tmp_path / "misspelt")))


@pytest.mark.parametrize(
    ("pattern", "path", "name"),
    [
        ("{subject}/{visit}/{task}_{trial}_imu.csv", "P01/V2/walk_1_imu.csv", "P01_V2_walk_1"),
        ("{subject}/Run_{trial}.csv", "P01/Run_3.csv", "P01_Run_3"),
        ("{subject}/{task}/{trial}/imu.csv", "P01/walk/2/imu.csv", "P01_walk_2"),
        ("{subject}/{recording}.csv", "P01/P01_a.csv", "P01_a"),
        ("{subject}/{recording}.csv", "P01/P010_a.csv", "P01_P010_a"),
        ("{subject}_{task}.csv", "p01_walk.CSV", "P01_walk"),
    ],
)
def test_a_recording_is_named_after_its_trial_and_person(tmp_path, pattern, path, name):
    assert list(plans_in(tmp_path, SITE.replace("{subject}_{task}.csv", pattern), {path: imu()})) == [name]


@pytest.mark.parametrize(
    ("pattern", "paths"),
    [
        ("**/{subject}_{task}.csv", ["old/P01_walk.csv", "new/P01_walk.csv"]),
        ("{subject}/{visit}/{task}.csv", ["P01/a_b/walk.csv", "P01/a/b_walk.csv"]),
    ],
)
def test_two_trials_with_one_id_are_an_error_that_names_both(tmp_path, pattern, paths):
    with pytest.raises(InputError, match="two trials with one id") as raised:
        only_capture(tmp_path, SITE.replace("{subject}_{task}.csv", pattern), dict.fromkeys(paths, imu()))
    assert all(path in str(raised.value) for path in paths)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("", "no row for subject P02"),
        ("P02,NA", "no mass for P02"),
        ("P02,heavy", '"heavy" is not a number'),
        ("P02,785", "no likely mass_kg"),
        ("P02,80\nP02,81", "disagree"),
    ],
)
def test_one_persons_bad_row_costs_only_their_recordings(tmp_path, rows, said):
    plans = plans_in(tmp_path, SITE, {**TWO, "subjects.csv": f"subject,mass_kg\nP01,70\n{rows}\n"})
    assert captured(plans["P01_walk"]).body.mass_kg == 70
    with pytest.raises(InputError, match=f"subjects.csv.*{said}"):
        captured(plans["P02_run"])


def test_ids_keep_their_leading_zeros(tmp_path):
    files = {"007_walk.csv": imu(), "08_walk.csv": imu(), "subjects.csv": "subject,mass_kg\n007,70\n7,90\n8,50\n"}
    plans = plans_in(tmp_path, SITE, files)
    assert captured(plans["007_walk"]).body.mass_kg == 70
    with pytest.raises(InputError, match="leading zeros"):
        captured(plans["08_walk"])


def test_a_subject_table_reads_as_a_european_spreadsheet_saves_it(tmp_path):
    text = (
        "Study 12;;;;\r\n;;;;\r\nSubject;Gender;Mass (lb);Height [cm];Group\r\n ZOÉ ;W;150,5;170;contrôle\r\n;;;;\r\n"
    )
    capture = only_capture(tmp_path, SITE, {"Zoe\u0301_walk.csv": imu(), "subjects.csv": text.encode("cp1252")})
    assert capture.trial.subject == "lab-ZOÉ"
    assert capture.body.mass_kg == pytest.approx(68.2657, abs=1e-4)
    assert (capture.body.height_m, capture.body.sex, capture.body.attributes) == (1.7, "female", {"group": "contrôle"})


def test_a_column_in_pounds_cannot_be_called_kilograms(tmp_path):
    toml = SUBJECTS + 'columns = { mass_kg = "Weight (lb)" }\n' + SOURCE
    with pytest.raises(UsageError, match="Use mass_lb"):
        plans_in(tmp_path, toml, {"subjects.csv": "subject,Weight (lb)\nP01,150\n"})


def test_mass_is_that_of_the_visit(tmp_path):
    files = {"P01_01.csv": imu(), "P01_02.csv": imu(), "subjects.csv": "subject,visit,mass_kg\nP01,,70\nP01,2,74\n"}
    plans = plans_in(tmp_path, SITE.replace("{task}", "{visit}"), files)
    assert [captured(plan).body.mass_kg for plan in plans.values()] == [70, 74]


def test_the_digest_changes_only_with_what_decides_the_result(tmp_path):
    before = digests(tmp_path / "a", SITE, TWO)
    assert digests(tmp_path / "b", "# A comment\n" + SITE + '[tasks]\nhop = "hop"', TWO) == before
    heavier = digests(tmp_path / "c", SITE, {**TWO, "subjects.csv": "mass_kg,subject\n60,P03\n81,P02\n70,P01\n"})
    retasked = digests(tmp_path / "d", SITE + '[tasks]\nrun = { movement = "run", speed_mps = 3 }', TWO)
    for after in (heavier, retasked):
        assert [after[name] == before[name] for name in before] == [True, False]
    assert not set(digests(tmp_path / "e", SITE + 'up = "z"', TWO).values()) & set(before.values())


def test_the_trials_table_supplies_what_a_path_lacks_and_beats_the_tasks(tmp_path):
    toml = SITE.replace("{subject}_{task}", "{recording}") + '[trials]\nfile = "t.csv"\n'
    toml += '[tasks]\n"j*" = { task = "run_easy", movement = "run", speed_mps = 2 }'
    rows = "recording,subject,task,speed_kmh,Shoe\nf1,P02,jog,9,trail\nf2,P01,jog,,\n"
    plans = plans_in(tmp_path, toml, {"f1.csv": imu(), "f2.csv": imu(), "t.csv": rows})
    trial = captured(plans["P02_f1"]).trial
    assert (trial.task, trial.movement, trial.speed_mps, trial.attributes) == (
        "run_easy",
        "run",
        2.5,
        {"shoe": "trail"},
    )
    assert captured(plans["P01_f2"]).trial.speed_mps == 2


def test_two_ids_can_be_one_person_also_across_sites(tmp_path):
    plans = plans_in(tmp_path, SITE + '[same_person]\np02 = "P01"\nP01 = { site = "lyon", subject = "12" }', TWO)
    assert {plan.subject for plan in plans.values()} == {"lyon-12"}
    with pytest.raises(UsageError, match="back to itself"):
        plans_in(tmp_path, SITE + '[same_person]\nP02 = "P01"\nP01 = "P02"', TWO)


MANY = """
[trials]
file = "t.csv"
person = ["sex", "mass_kg"]
[defaults]
task = "{Kind}"
height_cm = "{Tall}"
[[source]]
name = "all"
path = "all.mat"
many_trials = true
rate_hz = "{Rate}"
[[source.imu]]
placement = "shank"
acc = ["A[1]", "A[2]", "A[3]"]
acc_unit = "g"
"""


def test_many_trials_in_a_file_belong_to_people_told_by_equal_columns(tmp_path):
    trials = [(np.full((50, 3), n), kind, 50.0, 170.0) for n, kind in ((1.0, "walk"), (2.0, "run"), (3.0, "run"))]
    savemat(
        tmp_path / "all.mat", {"data": np.array(trials, dtype=[(name, "O") for name in ("A", "Kind", "Rate", "Tall")])}
    )
    (unlisted,) = plans_in(tmp_path, MANY, {"t.csv": "trial,sex,mass_kg\n"}).values()
    with pytest.raises(InputError, match="lists none of its trials"):
        captured(unlisted)
    early, last = plans_in(tmp_path, MANY, {"t.csv": "trial,sex,mass_kg\n2,M,81.5\n3,M,81.5\n"}).values()
    assert [messages(captured(plan), "trial_unlisted")[-12:] for plan in (early, last)] == ["", "left out: 1."]
    plans = plans_in(tmp_path, MANY, {"t.csv": "trial,sex,mass_kg\n1,F,60\n2,M,81.5\n3,m,81.50\n4,F,60\n"})
    one, two, three, four = sorted(plans.values(), key=lambda plan: plan.recording[-1])
    assert one.subject != two.subject == three.subject == early.subject
    assert two.settings_digest == early.settings_digest
    assert three.settings_digest != last.settings_digest  # So that the warning goes.
    capture = captured(two)
    assert (capture.trial.movement, capture.body.height_m, capture.imus[0].t_s[1]) == ("run", 1.7, 0.02)
    assert [captured(plan).imus[0].acc_mps2[0, 0] / G for plan in (one, two, three)] == pytest.approx([1, 2, 3])
    with pytest.raises(InputError, match="holds trials 1 to 3"):
        captured(four)


def test_a_recording_waits_for_its_other_file_unless_that_is_optional(tmp_path):
    toml = SITE + '[[source]]\nname = "other"\npath = "{subject}_{task}_b.csv"\n'
    found = discover(site_in(tmp_path, toml, {**TWO, "P01_walk_b.csv": imu()}))
    assert [[file.path for file in plan.files] for plan in found.plans] == [["P01_walk.csv", "P01_walk_b.csv"]]
    assert [(name, finding.code) for name, finding in found.waiting] == [("lab-P02_run", "waiting")]
    assert len(plans_in(tmp_path, toml + "optional = true")) == 2


BY_SERIAL = SUBJECTS + '[devices]\nfile = "d.csv"\n[[source]]\nname = "imu"\npath = "{subject}/{visit}/{serial}.csv"\n'
DEVICES = "serial,subject,visit,placement,up\n0A1,,,shank_left,\n0B2,,,shank_right,\n"


def test_sensors_swap_places_between_visits_and_a_spare_replaces_one(tmp_path):
    rows = DEVICES + "A1,P01,V2,Right shank,\nB2,P01,V2,shank_left,-z\nC3,P01,V3,shank_left,\nB2,P01,V3,none,\n"
    sizes = {"0A1": 1.0, "0B2": 2.0, "C3": 3.0}
    worn = {"V1": ("0A1", "0B2"), "V2": ("0A1", "0B2"), "V3": ("C3",), "V4": ("0A1",)}
    files = {f"P01/{visit}/{serial}.csv": imu(z=sizes[serial]) for visit in worn for serial in worn[visit]}
    found = discover(site_in(tmp_path, BY_SERIAL, {**files, "d.csv": rows}))
    assert [{each.name: round(each.acc_mps2[0, 2] / G) for each in captured(p).imus} for p in found.plans] == [
        {"shank_left": 1, "shank_right": 2},
        {"shank_right": 1, "shank_left": -2},
        {"shank_left": 3},
    ]
    assert [name for name, finding in found.waiting if "shank_right" in finding.message] == ["lab-P01_V4"]


def test_a_serial_that_the_devices_table_lacks_is_not_guessed(tmp_path):
    files = {f"P01/V1/{serial}.csv": imu() for serial in ("0A1", "0B2", "FF9")}
    with pytest.raises(InputError, match="where the sensor FF9"):
        only_capture(tmp_path, BY_SERIAL, {**files, "d.csv": DEVICES})


def test_files_are_grouped_by_overlapping_time(tmp_path):
    toml = 'group_by = "overlap"\n' + BY_SERIAL.replace("{visit}/{serial}", "{serial}_*")
    starts = {"0A1_a": 0, "0B2_x": 0.25, "0A1_b": 60.5, "0B2_w": 60, "0A1_c": 120}
    files = {f"P01/{name}.csv": imu(1_700_000_000 + start + T) for name, start in starts.items()}
    found = discover(site_in(tmp_path, toml, {**files, "d.csv": DEVICES}))
    assert [plan.recording for plan in found.plans] == ["lab-P01_20231114T221320", "lab-P01_20231114T221420"]
    assert [[each.t_s[0] for each in captured(plan).imus] for plan in found.plans] == [[0, 0.25], [0.5, 0]]
    assert len(found.waiting) == 1


def test_files_that_were_grouped_before_are_read_again_only_once_their_group_changes(tmp_path, monkeypatch):
    toml = 'group_by = "overlap"\n' + BY_SERIAL.replace("{visit}/{serial}", "{serial}_*")
    starts = {"0A1_a": 0, "0B2_x": 0.25, "0A1_b": 60.5, "0B2_w": 60}
    files = {f"P01/{name}.csv": imu(1_700_000_000 + start + T) for name, start in starts.items()}
    site = site_in(tmp_path, toml, {**files, "d.csv": DEVICES})
    before = discover(site).plans
    stamps = [stamp(plan) for plan in before]
    earlier = Earlier({file.path: p.recording for p in before for file in p.files}, lambda p: stamp(p) in stamps)
    opened, read = [], Location.read
    monkeypatch.setattr(Location, "read", lambda file: opened.append(Path(file.url).name) or read(file))
    assert [stamp(plan) for plan in discover(site, earlier).plans] == stamps
    assert opened == ["subjects.csv", "d.csv"]
    write(tmp_path, {"P01/0A1_a.csv": imu(1_700_000_030 + T)})
    found = discover(site, earlier)
    assert (found.plans, len(found.waiting)) == (before[1:], 2)


SESSION = SITE.replace("_{task}", "_imu") + '[segments]\nfile = "s.csv"\n'
LONG = np.arange(1000) / 100
SECOND = '[[source]]\nname = "b"\npath = "{subject}_b.csv"\n%s\n[[source.imu]]\nplacement = "sacrum"\n'


def test_a_long_file_is_cut_into_tasks_on_the_first_devices_clock(tmp_path):
    rows = "subject,task,start_s,end_s,speed_mps\nP01,walk,1,3,1.2\nP01,run,4,5,3\nP01,walk,6,9,\nP01,hop,20,21,\n"
    files = {
        "P01_imu.csv": imu(500 + LONG, x=LONG),
        "P01_b.csv": imu(LONG, x=LONG + 1.5),
        "P02_imu.csv": imu(),
        "P02_b.csv": imu(),
    }
    toml = SESSION + SECOND % 'sync = "stated"\noffset_s = 1.5'
    plans = plans_in(tmp_path, toml, {**files, "s.csv": rows})
    assert list(plans) == ["P01_hop", "P01_run", "P01_walk", "P01_walk_2"]
    for name, start_s, samples in (("P01_walk", 1, [200, 150]), ("P01_run", 4, [100, 100])):
        capture = captured(plans[name])
        assert [len(each.t_s) for each in capture.imus] == samples
        for each in capture.imus:  # Both sensors' x is the time since the session began.
            aligned_s = each.t_s + capture.syncs[each.clock.device].offset_s
            assert each.acc_mps2[:, 0] / G == pytest.approx(start_s + aligned_s, abs=1e-5)
    assert captured(plans["P01_run"]).trial.speed_mps == 3
    with pytest.raises(InputError, match="no samples from 20 to 21"):
        captured(plans["P01_hop"])
    with pytest.raises(InputError, match="offset of b must be known"):
        captured(plans_in(tmp_path, SESSION + SECOND % "")["P01_run"])


def test_overrides_exclude_swap_and_shift_and_a_misspelt_one_is_reported(tmp_path):
    toml = SITE + SECOND.replace("_b", "_{task}_b") % "" + '[overrides]\nfile = "o.csv"\n'
    rows = (
        "recording,subject,visit,exclude,swap,device,offset_s,reason\n"
        "lab-P02_run,,,yes,,,,tripped\n,P01,,,shanks,B,0.5,see notes\n"
        "P01_wlak,,,yes,,,,typo\n,P01,V9,yes,,,,no visits\n"
    )
    found = discover(site_in(tmp_path, toml, {**TWO, "P01_walk_b.csv": imu(), "o.csv": rows}))
    assert [plan.excluded for plan in found.plans] == [None, "tripped"]
    capture = captured(found.plans[0])
    assert [each.name for each in capture.imus] == ["shank_right", "sacrum"]
    assert (capture.syncs["b"].method, capture.syncs["b"].offset_s) == ("stated", 0.5)
    assert ["P01_wlak" in finding.message for finding in found.findings] == [True, False]


def test_another_root_brings_its_own_subject_table(tmp_path):
    site_in(tmp_path / "a", SUBJECTS + SOURCE + SHANK, TWO)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b/subjects.csv").write_text("subject,mass_kg\nP01,55\n")
    assert captured(discover(load_site(tmp_path / "a/lab.toml", str(tmp_path / "b"))).plans[0]).body.mass_kg == 55


@pytest.mark.parametrize(
    ("keys", "content"),
    [
        ('decimal = ","', "subject;height_mm;mass_kg\nP01;1.750;70\n"),
        ('decimal = "."', "subject;height_mm;mass_kg\nP01;1,750;70\n"),
        ('delimiter = ":"', "subject:height_mm:mass_kg\nP01:1750:70\n"),
        ("header = 2", "who,how tall,how heavy\nsubject,height_mm,mass_kg\nP01,1750,70\n"),
        ('header = false\ncolumns = { subject = "1", height_mm = "2", mass_kg = "3" }', "P01,1750,70\n"),
    ],
)
def test_a_tables_layout_can_be_stated(tmp_path, keys, content):
    toml = SITE.replace(SUBJECTS, f"{SUBJECTS}{keys}\n")
    body = only_capture(tmp_path, toml, {"P01_walk.csv": imu(), "subjects.csv": content}).body
    assert (body.mass_kg, body.height_m) == (70, 1.75)


def test_only_an_optional_table_may_be_absent(tmp_path):
    toml = SITE + '[trials]\nfile = "absent.csv"\n'
    with pytest.raises(UsageError, match="optional = true"):
        plans_in(tmp_path, toml, TWO)
    assert len(plans_in(tmp_path, toml + "optional = true", TWO)) == 2


@pytest.mark.parametrize("heading", ["excluded", "Trial no"])
def test_a_column_of_the_overrides_that_would_be_ignored_is_an_error(tmp_path, heading):
    toml = SITE + '[overrides]\nfile = "o.csv"\n'
    with pytest.raises(UsageError, match=f'"{heading}" of o.csv would be ignored'):
        plans_in(tmp_path, toml, {**TWO, "o.csv": f"subject,{heading},reason\nP01,2,fell\n"})
    (idle,) = discover(
        site_in(tmp_path, toml, {"o.csv": "subject,exclude,Noted by,Remarks,reason\nP01,,AB,x,fell\n"})
    ).findings
    assert "changes nothing" in idle.message


def test_a_misspelt_exception_to_a_general_row_is_reported_but_a_person_yet_to_come_is_not(tmp_path):
    files = {f"P01/V2/{serial}.csv": imu() for serial in ("0A1", "0B2")}
    files |= {
        "d.csv": DEVICES + "0A1,P01,2,shank_right,\n",
        "subjects.csv": "subject,visit,mass_kg\nP01,,70\nP01,2,80\nP09,,60\n",
        "t.csv": "subject,visit,speed_mps\n,V2,1.3\nP1,V2,0.9\nP09,V1,1.1\n",
    }
    found = discover(site_in(tmp_path, BY_SERIAL + '[trials]\nfile = "t.csv"\n', files))
    assert [each.message.partition(" applies to no")[0] for each in found.findings] == [
        "subjects.csv: the row for subject P01, visit 2",
        "t.csv: the row for subject P1, visit V2",
        "d.csv: the row for serial 0A1, subject P01, visit 2",
    ]


@pytest.mark.parametrize(("listed", "worn"), [("none", ["trunk"]), ("shank_left", ["shank_left", "trunk"])])
def test_the_devices_table_may_narrow_a_stated_placement_but_not_contradict_it(tmp_path, listed, worn):
    toml = SUBJECTS + '[devices]\nfile = "d.csv"\n' + SOURCE
    toml += '[[source.imu]]\nplacement = { A = "shank", B = "trunk" }\nacc = "{sensor}_{axis}"\nacc_unit = "g"\n'
    files = {"P01_walk.csv": table({"Time (s)": T, **{f"{sensor}_{axis}": 0.6 for sensor in "AB" for axis in "xyz"}})}
    capture = only_capture(tmp_path, toml, {**files, "d.csv": f"serial,placement\nA,{listed}\n"})
    assert [each.name for each in capture.imus] == worn
    with pytest.raises(InputError, match=r"A is placed at shank_right, but \[devices\] has shank_left"):
        only_capture(tmp_path, toml.replace('"shank"', '"shank_right"'), {"d.csv": "serial,placement\nA,shank_left\n"})


def test_a_segments_row_does_not_cut_a_file_of_another_task(tmp_path):
    toml, files = SITE + '[segments]\nfile = "s.csv"\n', {"P01_belt.csv": imu(LONG), "P01_stairs.csv": imu(LONG)}

    def windows(rows):
        plans = plans_in(tmp_path, toml, {**files, "s.csv": "recording,subject,task,start_s,end_s\n" + rows})
        return {name: plan.recipe.problem or plan.recipe.window_s for name, plan in plans.items()}

    assert windows("P01_belt,,walk,1,6\n") == {"P01_belt_walk": (1, 6), "P01_stairs": None}
    assert windows(",P01,stairs,2,4\n") == {"P01_belt": None, "P01_stairs_stairs": (2, 4)}
    assert ["in a column recording" in message for message, _ in windows(",P01,walk,1,6\n").values()] == [True, True]


@pytest.mark.parametrize(
    ("rows", "speeds_mps"),
    [("P01,run,3.5\n", [3.5, None]), (",run,3.5\n,walk,1.3\n", [3.5, 1.3]), ("P01,run,3\nP01,walk,1\n", [3, 1])],
)
def test_a_trials_row_about_a_task_is_for_that_segment_alone(tmp_path, rows, speeds_mps):
    files = {
        "P01_imu.csv": imu(LONG),
        "s.csv": "subject,task,start_s,end_s\nP01,walk,0,4\nP01,run,5,9\n",
        "t.csv": "subject,task,speed_mps\n" + rows,
    }
    plans = plans_in(tmp_path, SESSION + '[trials]\nfile = "t.csv"\n', files)
    assert [captured(plans[name]).trial.speed_mps for name in ("P01_run", "P01_walk")] == speeds_mps


def test_segments_keep_their_times_where_the_first_device_is_absent(tmp_path):
    toml = SESSION.replace('_imu.csv"', '_imu.csv"\noptional = true')
    files = {"P01_b.csv": imu(LONG, x=LONG + 3), "s.csv": "subject,task,start_s,end_s\nP01,walk,4,8\n"}
    (cut,) = only_capture(tmp_path, toml + SECOND % 'sync = "stated"\noffset_s = 3.0', files).imus
    assert cut.acc_mps2[[0, -1], 0] / G == pytest.approx([4, 7.99])
    with pytest.raises(InputError, match="count from the start of imu, which this recording lacks"):
        only_capture(tmp_path, toml + SECOND % 'sync = "timestamps"', files)


@pytest.mark.parametrize(
    ("keys", "row", "expected"),
    [
        ("", "lab-P01_walk,", Sync("stated", 5.0)),
        ('sync = "stated"\noffset_s = 3', "lab-P01_walk,", Sync("stated", 5.0)),
        ('sync = "stated"\noffset_s = 3', ",P01", Sync("stated", 2.0)),
        ("", ",P01", Sync("auto")),
    ],
)
def test_without_the_first_device_only_a_recordings_own_offset_counts_from_the_next(tmp_path, keys, row, expected):
    second = SECOND.replace("_b", "_{task}_b") % keys
    third = '[[source]]\nname = "c"\npath = "{subject}_{task}_c.csv"\n[[source.imu]]\nplacement = "trunk"\n'
    toml = SUBJECTS + SOURCE + "optional = true\n" + SHANK + second + third + '[overrides]\nfile = "o.csv"\n'
    rows = f"recording,subject,device,offset_s,reason\n{row},c,5,video\n"
    capture = only_capture(tmp_path, toml, {"P01_walk_b.csv": imu(), "P01_walk_c.csv": imu(), "o.csv": rows})
    assert capture.syncs["c"] == expected
    assert ("which this recording lacks" in messages(capture, "unused_row")) == (expected.method == "auto")


def test_findings_and_plans_list_the_people_whom_they_name(tmp_path):
    toml = SITE + '[overrides]\nfile = "overrides.csv"\n'
    overrides = "subject,recording,exclude,reason\nP01,P01_hop,yes,fell\n,P02_hop,yes,fell\n"
    subjects = "subject,mass_kg\nP01,70\nP02,80\n007,60\n"
    files = {"7_walk.csv": "", "P01_walk.csv": "", "overrides.csv": overrides, "subjects.csv": subjects}
    found = discover(site_in(tmp_path, toml, files))
    assert [each.subjects for each in found.findings] == [("lab-P01",), ("lab-P02",)]
    assert {plan.subject: plan.others for plan in found.plans} == {"lab-7": ("lab-007",), "lab-P01": ()}


def test_an_override_of_one_contact_or_one_warning_leaves_the_recording_and_its_sides_alone(tmp_path):
    rows = "subject,contact_s,exclude,side,accept,reason\nP01,3.4,yes,,,fell\nP01,5,,L,,video\nP01,,,,clipping,known\n"
    toml = SITE + '[overrides]\nfile = "overrides.csv"\n'
    (plan,) = discover(site_in(tmp_path, toml, {"P01_walk.csv": "", "overrides.csv": rows})).plans
    fixes = plan.recipe.fixes
    assert (plan.excluded, fixes.side) == (None, None)
    assert (fixes.contacts, fixes.accepted) == ({3.4: None, 5.0: "left"}, {"clipping": "known"})
