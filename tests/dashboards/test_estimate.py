"""The Estimate page, with no lake."""

import shutil
import subprocess
from types import SimpleNamespace

import polars as pl
import pytest
from playwright.sync_api import expect
from polars.testing import assert_frame_equal

import kinelake
from kinelake.dashboards.app import estimate
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.models.trained import folder
from kinelake.pipelines.predict.files import predict_files
from tests.dashboards.driving import CHROMIUM, PATIENCE_MS, browser_tab, dashboard, drawn, turn_to
from tests.lakes import simulated


def upload(name, content=b"", size=1):
    return SimpleNamespace(name=name, size=size, getvalue=lambda: content)


@pytest.mark.parametrize(
    ("uploads", "message"),
    [
        ([upload("a.csv", size=60 << 20), upload("b.csv", size=60 << 20)], "120.0 MB. They may have 100 MB in all"),
        ([upload("a.csv"), upload("a.csv")], "Several files are called a.csv"),
        ([upload("a.toml"), upload("b.TOML")], "Keep one"),
    ],
)
def test_too_much_or_ambiguous_is_refused(uploads, message):
    with pytest.raises(kinelake.UsageError, match=message):
        estimate._unpacked(uploads)


def test_a_table_with_its_site_file_gives_what_it_does_from_disk(tmp_path):
    site_file = write_bulk_site(tmp_path, recordings=1, people=1, duration_s=4)
    (file,) = tmp_path.glob("bulk/*/*.csv")
    on_disk = kinelake.predict("pretrained", file, mass_kg=70, site=site_file, sensors="shank")
    contents, site = estimate._unpacked([upload(path.name, path.read_bytes()) for path in (site_file, file)])
    model = folder.find("pretrained")
    dropped = predict_files(model, list(contents), mass_kg=70, site=site, sensors="shank", contents=contents)
    assert dropped.forces.equals(on_disk.forces)


def shanks(folder):
    """One file's name spells out its placement, and the other's tries to be markup."""
    names = {"shank_left": "LTibia.csv", "shank_right": "[b](x) `2`.csv"}
    for imu in (imu for imu in simulated(1, [("walk", 1.3)], 8)[0].imus if imu.placement in names):
        signals = (("acc", "m/s2", imu.acc_mps2), ("gyr", "rad/s", imu.gyr_radps))
        columns = {f"{s}_{axis} ({unit})": v[:, i] for s, unit, v in signals for i, axis in enumerate("xyz")}
        pl.DataFrame({"time (s)": imu.t_s, **columns}).write_csv(folder / names[imu.placement])
    return [folder / name for name in names.values()]


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH, nor named by KINELAKE_CHROMIUM")
def test_dropped_files_give_the_report_and_the_forces_of_predict_and_leave_nothing(tmp_path, monkeypatch):
    files, empty = shanks(tmp_path), tmp_path / "empty"
    empty.mkdir()
    expected = kinelake.predict(
        "pretrained", *files, mass_kg=72, placements=["shank_left", "shank_right"], out=tmp_path / "forces.csv"
    )
    expect.set_options(timeout=PATIENCE_MS)
    with browser_tab() as tab, monkeypatch.context() as patch:
        patch.chdir(empty)
        patch.setenv("TMPDIR", str(empty))
        with dashboard("kinelake-data") as server:
            tab.goto(server.url)
            turn_to(tab, "estimate")
            tab.set_input_files("input[type=file]", files)
            expect(tab.locator(".more")).to_have_text([file.name for file in files])
            tab.get_by_label("Mass (kg)").fill("72")
            tab.get_by_role("button", name="Estimate").click()
            expect(tab.locator(".notice")).to_have_text("Say where each sensor was worn.")
            tab.get_by_label("Placement of sensor 2").fill("Right shank")
            tab.get_by_role("option", name="Right shank", exact=True).click()
            expect(tab.locator(".notice")).to_have_count(0)
            tab.get_by_role("button", name="Estimate").click()
            left_bw = expected.summary.filter(outcome="peak_v_bw", side="left")["median"].item()
            expect(tab.locator(".answer").first).to_contain_text(f"{left_bw:.2f} BW under the left foot")
            drawn(tab, "estimate")
            for label in ("Forces", "Report, to print"):
                with tab.expect_download() as download:
                    tab.get_by_role("button", name=label).click()
                download.value.save_as(tmp_path / f"downloaded-{download.value.suggested_filename}")
            if shutil.which("pdftotext"):
                tab.pdf(path=tmp_path / "page.pdf", format="A4")
                paper = subprocess.check_output(["pdftotext", tmp_path / "page.pdf", "-"], encoding="utf-8")
                assert "100" in paper.partition("the mean step")[2].partition("LOAD OVER TIME")[0].split()
                assert "Waveforms" not in paper

            tab.get_by_label("Mass (kg)").fill("80")
            tab.get_by_label("Mass (kg)").press("Enter")
            expect(tab.locator(".answer")).to_have_count(0)
            tab.set_input_files("input[type=file]", {"name": "notes.csv", "mimeType": "text/csv", "buffer": b"\0\1"})
            expect(tab.locator(".notice")).to_contain_text("notes.csv")
            assert tab.locator('a[href="x"], [data-testid="stException"]').count() == 0
            server.terminate()
            assert server.communicate()[1] == ""
    assert [path for path in empty.rglob("*") if path.is_file()] == []
    assert not (empty / "kinelake-data").exists()
    downloaded, written = (pl.read_csv(tmp_path / name) for name in ("downloaded-forces.csv", "forces.csv"))
    assert_frame_equal(downloaded, written, abs_tol=0.5)
    assert "706 N at 72 kg" in (tmp_path / "downloaded-report.html").read_text(encoding="utf-8")
