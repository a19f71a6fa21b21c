"""A small study whose errors are known by formula, with names that try to be markup, SQL and formulas."""

from kinelake.dashboards.blocks import Answer, Chart, Notice, TableBlock
from kinelake.dashboards.pages import PAGES
from kinelake.dashboards.queries.state import CachedLake, PageState
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.contract import AXES
from tests.analysis.lakes import Foot, Result, build

SITE = "=<img src=x>*o'*"
MODEL = "@<a href='x'>`m`</a>"
MESSAGE = "</script><img src=x> **bold** [link](x)"


def error(base_bw):
    """Constant within a recording: it grows with the person's number, and doubles in running."""
    return lambda foot: (base_bw + 0.002 * foot.person * (1 + 10 * base_bw)) * (2 if foot.movement == "run" else 1)


def study(folder):
    feet = [Foot(person, task, speed) for person in range(4) for task, speed in (("walk", 1.2), ("run", 3.1))]
    feet += [Foot(person, "walk", speed, site=SITE) for person, speed in ((4, 1.2), (5, None))]
    results = [
        Result("net", "feet", error(0.03), AXES, half_width_bw=0.07),
        Result("net", "foot", error(0.06), half_width_bw=0.07),
        Result("ridge", "feet", error(0.10)),
        Result("ridge", "foot", error(0.15)),
        Result("mean-curve", "foot", error(0.30)),
        Result(MODEL, "foot", error(0.08)),
        Result("broken", "foot", error(0.0), failed=True),
    ]
    root = build(folder, feet, results).root
    finding = {"site": SITE, "recording": f"{SITE}-P9", "code": "unreadable", "severity": "error", "message": MESSAGE}
    rows = {"quality": [finding | {"finding": 1}]}
    with Writer(root) as writer:
        writer.publish([Publication(kind="recording", key=f"{SITE}-P9", fingerprint="", status="rejected", rows=rows)])
    return Snapshot(root)


def rmse_bw(lake, condition="true", model="net", sensors="feet"):
    """The mean over people of each one's RMSE, straight from the samples."""
    query = f"""SELECT avg(rmse) FROM (
                    SELECT sqrt(avg((estimate_bw - reference_bw) ** 2)) AS rmse
                    FROM predictions JOIN (SELECT DISTINCT recording, site, movement, speed_mps FROM scores)
                    USING (recording)
                    WHERE model = ? AND sensors = ? AND axis = 'v' AND in_stance AND {condition} GROUP BY subject)"""
    return lake.sql(query, [model, sensors]).item()


class Shown:
    """A page's blocks, without a browser."""

    def __init__(self, lake, name, **query):
        page = next(page for page in PAGES if page.name == name)
        self.blocks = list(page.blocks(PageState(CachedLake(lake), {key: [value] for key, value in query.items()})))
        self.answers = [
            " ".join([*[f"{b.scope}:"] * bool(b.scope), b.lead, *b.more]) for b in self.blocks if isinstance(b, Answer)
        ]
        self.notices = " ".join(b.text for b in self.blocks if isinstance(b, Notice))
        self.charts = {b.name: b for b in self.blocks if isinstance(b, Chart)}
        self.tables = {b.name: b for b in self.blocks if isinstance(b, TableBlock)}
