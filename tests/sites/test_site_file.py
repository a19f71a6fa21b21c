import re
from pathlib import Path

import pytest

from kinelake.lake.base.errors import UsageError
from kinelake.lake.sites import schema
from kinelake.lake.sites.patterns import PathPattern
from kinelake.lake.sites.site import load_site
from tests.sites.folders import SITE, SOURCE, site_in

DOCS = (Path(__file__).parents[2] / "docs" / "sites.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        (SITE + 'acc_units = "g"', ["source[1].imu[1]", 'Did you mean "acc_unit"', "gyr_unit"]),
        (SITE + 'acc_unit = "N"', ["source[1].imu[1].acc_unit", "m/s2, g"]),
        (SOURCE + '[[source.imu]]\nplacement = { A = "knee" }', ["source[1].imu[1].placement.A", "shank_left"]),
        (SOURCE + 'sync = "magic"', ["source[1].sync", "angular_velocity"]),
        (SOURCE + 'format = "csv"', ["source[1].format", "delimited"]),
        (SOURCE + 'rate_hz = "fast"', ["source[1].rate_hz", "without quotes"]),
        (SOURCE + "rate_hz = -1", ["source[1].rate_hz", "greater than 0"]),
        (SOURCE + "offset_s = 1", ["stated"]),
        (SOURCE + '[source.imu]\nplacement = "foot"', ["[[source.imu]]"]),
        (SITE + 'gyr = ["a", "b"]', ["source[1].imu[1].gyr", "too short"]),
        (SITE + 'up = "x"\nforward = "-x"', ["different axes"]),
        (SOURCE + '[tasks]\na = "walking"', ["tasks.a", 'Did you mean "walk"']),
        (SOURCE + SOURCE, ["Two sources"]),
        (SOURCE + '[[source]]\nname = "b"\npath = "{subject}.c3d"', ["subject, task"]),
        ('[[source]]\nname = "a"', ["source[1]", "path is missing"]),
        ('root = "C:\\Users"', ["not valid TOML", "line 1"]),
    ],
)
def test_a_mistake_is_named_with_its_file_key_and_remedy(tmp_path, toml, said):
    with pytest.raises(UsageError) as raised:
        site_in(tmp_path, toml)
    for text in ("lab.toml", *said):
        assert text in str(raised.value)


@pytest.mark.parametrize("path", ["../x.csv", "a/../../x.csv", "/x.csv", "..\\x.csv", "C:/x.csv", "s3://b/x", "~/x"])
@pytest.mark.parametrize("toml", [SOURCE + "[subjects]\nfile = '%s'", "[[source]]\nname = 'a'\npath = '%s'"])
def test_no_path_leads_out_of_the_root(tmp_path, toml, path):
    with pytest.raises(UsageError, match="does not lie in the site's folder"):
        site_in(tmp_path, toml % path)


def test_root_is_relative_to_the_site_file_and_a_variable_to_the_working_folder(tmp_path, monkeypatch):
    assert site_in(tmp_path, 'root = "data"\n' + SITE).root.url == str(tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAB_DATA", "mounts/lab")
    assert site_in(tmp_path / "etc", 'root = "${LAB_DATA}/a"\n' + SITE).root.url == str(tmp_path / "mounts/lab/a")
    monkeypatch.setenv("LAB_DATA", "s3://bucket")
    assert load_site(tmp_path / "etc/lab.toml").root.url == "s3://bucket/a"


def test_an_unset_variable_is_an_error_unless_the_root_is_replaced(tmp_path, monkeypatch):
    monkeypatch.delenv("LAB_DATA", raising=False)
    site = site_in(tmp_path, 'root = "${LAB_DATA}"\n' + SITE)
    with pytest.raises(UsageError, match=r"LAB_DATA.*not set"):
        _ = site.root
    assert load_site(tmp_path / "lab.toml", root=str(tmp_path)).root.url == str(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_file_reads_the_same_as_windows_saves_it(tmp_path, encoding):
    toml = (SITE + '[tasks]\n"marché" = "walk"\n').replace("\n", "\r\n").encode(encoding)
    assert list(site_in(tmp_path, toml).settings.tasks) == ["marché"]


@pytest.mark.parametrize(
    ("pattern", "path", "fields"),
    [
        ("{subject}_{task}_{trial}.csv", "P1_walk_slow_02.CSV", {"subject": "P1", "task": "walk_slow", "trial": "02"}),
        ("{task}{trial:digits}.trc", "DJ12.trc", {"task": "DJ", "trial": "12"}),
        ("{subject}/{subject}_*.c3d", "A/a_1.c3d", {"subject": "A"}),
        ("{subject}/{subject}_*.c3d", "A/B_1.c3d", None),
        ("**/{task}{side:L|R}.txt", "a/b/runl.txt", {"task": "run", "side": "l"}),
        ("été (1)/{task}.csv", "e\u0301te\u0301 (1)/a.csv", {"task": "a"}),
        ("{task}.csv", "folder/a.csv", None),
    ],
)
def test_patterns_split_paths_into_fields(pattern, path, fields):
    assert PathPattern(pattern).match(path) == fields


def test_the_manual_has_every_key_and_its_example_loads(tmp_path):
    sections = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Validated)]
    code = " ".join(re.findall(r"`([^`\n]+)`", DOCS))
    assert [key for each in sections for key in each.model_fields if not re.search(rf"\b{key}\b", code)] == []
    assert len(site_in(tmp_path, re.search(r"```toml\n(.*?)```", DOCS, re.DOTALL)[1]).settings.source) == 2
