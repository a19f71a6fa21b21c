import io
import json
import sys

import numpy as np
import pytest

import kinelake
from kinelake.cli import main
from tests.formats.c3d_writer import c3d
from tests.lakes import store

TEXT = "Müller Łódź 步 🦶"


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    return store(tmp_path_factory.mktemp("lake"), []).url


def streams_in(encoding, monkeypatch):
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    return [stream.buffer for stream in streams]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "cp932"])
def test_json_reads_back_whole_under_any_encoding(lake, encoding, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    out, _ = streams_in(encoding, monkeypatch)
    assert main(["sql", f"SELECT '{TEXT}' AS name", "--format", "json", "--lake", lake]) == 0
    assert json.loads(out.getvalue().decode(encoding)) == [{"name": TEXT}]


def test_a_c3d_label_that_is_not_utf_8_is_shown_with_its_letter_marked(tmp_path, monkeypatch):
    file = tmp_path / "walk.c3d"
    file.write_bytes(c3d(np.ones((3, 1, 4)), ["Hufte"]).replace(b"Hufte", "Hüfte".encode("cp1252")))
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    out, _ = streams_in("cp1252", monkeypatch)
    assert main(["inspect", str(file), "--json"]) == 0
    (stream,) = json.loads(out.getvalue())["streams"]
    assert stream["channels"][0].startswith("H\N{REPLACEMENT CHARACTER}fte")


def test_a_pipe_gets_utf_8_whatever_the_code_page(lake, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    out, said = streams_in("cp1252", monkeypatch)
    assert main(["sql", f"SELECT '{TEXT}' AS name", "--format", "csv", "--lake", lake]) == 0
    assert out.getvalue().decode() == f"name\n{TEXT}\n"
    assert main(["inspect", f"{TEXT}.c3d"]) != 0
    assert TEXT in said.getvalue().decode()


def test_a_script_prints_signs_in_ascii_and_keeps_its_stream_as_it_was(lake, monkeypatch):
    out, _ = streams_in("cp1252", monkeypatch)
    kinelake.open(lake).write_sql("SELECT 'shank → plate ü' AS name", None, format="csv")
    assert out.getvalue().decode("cp1252") == "name\nshank -> plate ü\n"
    assert (sys.stdout.encoding, sys.stdout.errors) == ("cp1252", "strict")
