"""The demo's input: three simulated sites and a study of them."""

import json
import re
from importlib.resources import files
from pathlib import Path

from kinelake.lake.base.errors import UsageError
from kinelake.lake.simulator.sites import write_sites

STUDY = "demo.toml"


def write_demo(folder: Path) -> Path:
    """The study file. The same files are written each time, so a second demo finds its work done."""
    if folder.exists() and any(folder.iterdir()) and not (folder / STUDY).exists():
        raise UsageError(f"{folder} holds other files. Give the demo a new or empty folder with --folder.")
    study = files("kinelake.pipelines").joinpath(STUDY).read_text(encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / STUDY).touch()
    sites = json.dumps([file.relative_to(folder).as_posix() for file in write_sites(folder / "sites").site_files])
    (folder / STUDY).write_text(re.sub(r"(?m)^sites = .*$", f"sites = {sites}", study), encoding="utf-8")
    return folder / STUDY
