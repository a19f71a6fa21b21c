"""Small sites on disk, whose every value is known."""

import numpy as np

from kinelake.lake.sites.conform.conform import capture
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site

G = 9.80665
T = np.arange(100) / 100
SUBJECTS = '[subjects]\nfile = "subjects.csv"\n'
SOURCE = '[[source]]\nname = "imu"\npath = "{subject}_{task}.csv"\n'
SHANK = '[[source.imu]]\nplacement = "shank_left"\n'
SITE = SUBJECTS + SOURCE + SHANK


def table(columns):
    """CSV text. A number stands for a constant column, and NaN for an empty cell."""
    rows = np.column_stack(np.broadcast_arrays(*columns.values())).tolist()
    return "\n".join([",".join(columns), *(",".join(map(repr, row)).replace("nan", "") for row in rows)]) + "\n"


def imu(t_s=T, x=0.0, y=0.0, z=1.0):
    """A table whose headings state quantity and unit."""
    return table({"Time (s)": t_s, "Acc X (g)": x, "Acc Y (g)": y, "Acc Z (g)": z})


def write(folder, files):
    for path, content in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content if isinstance(content, bytes) else content.encode())


def site_in(folder, toml, files=()):
    write(folder, {"lab.toml": toml, "subjects.csv": "subject,mass_kg\nP01,70\nP02,80\n", **dict(files)})
    return load_site(folder / "lab.toml")


def plans_in(folder, toml, files=()):
    return {plan.recording.removeprefix("lab-"): plan for plan in discover(site_in(folder, toml, files)).plans}


def captured(plan):
    return capture(plan, {file.path: (plan.root / file.path).read() for file in plan.files})


def only_capture(folder, toml, files):
    (plan,) = plans_in(folder, toml, files).values()
    return captured(plan)


def messages(capture, code):
    return " ".join(finding.message for finding in capture.findings if finding.code == code)
