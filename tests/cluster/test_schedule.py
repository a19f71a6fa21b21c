"""What goes wrong while nobody is watching, on a real Prefect server. One scheduler, slow to start, meets it all."""

import json
import re
import shutil
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import kinelake
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.store import jobs
from kinelake.lake.store.root import locate
from tests.cluster.servers import LOOPBACK, until
from tests.cluster.studies import Prefect, processes_of
from tests.lakes import train_here
from tests.upkeep.contents import files, shorten

pytestmark = pytest.mark.slow

TRAINING = {"cohorts": "all", "models": "mean-curve", "sensors": "shank", "targets": "insole"}
STUDY = """
sites = ["bulk.toml", "broken.toml"]
[cohorts.all]
[[train]]
cohorts = "all"
models = "mean-curve"
sensors = "shank"
targets = "insole"

[retention]
keep_versions = 1

[schedule]
retrain = "0 3 29 2 *"
upkeep = "0 4 29 2 *"
settle_s = 0
notify = "custom-webhook/lab"
"""


@pytest.fixture
def inbox():
    """A web server on loopback: its address, and the messages that it has been sent."""
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://{LOOPBACK}:{server.server_port}/", messages
        server.shutdown()


def add_webhook(prefect, url):
    """As the form under Blocks does."""
    (kind,) = prefect.post("block_types/filter", {"block_types": {"slug": {"any_": ["custom-webhook"]}}})
    (schema,) = prefect.post("block_schemas/filter", {"block_schemas": {"block_type_id": {"any_": [kind["id"]]}}})
    data = {"name": "lab", "url": url, "json_data": {"subject": "{{subject}}", "text": "{{body}}"}}
    prefect.post(
        "block_documents/", {"name": "lab", "data": data, "block_schema_id": schema["id"], "block_type_id": kind["id"]}
    )


def test_a_scheduler_that_was_down_catches_up_once_mends_what_it_can_and_tells_the_rest(tmp_path, start, inbox):
    site = write_bulk_site(tmp_path, recordings=3, people=3, duration_s=4)
    lake, root, (url, messages) = kinelake.open(tmp_path / "lake"), locate(tmp_path / "lake"), inbox
    for _ in range(2):
        shorten(tmp_path / "bulk/S0001/walk_0001.csv")
        lake.ingest(site)
        lake.cohort("all")
        train_here(lake.path, TRAINING)
    model_id = lake.sql("SELECT model_id FROM runs WHERE cohort_version = 2 AND model = 'ridge' AND fold = 1").item()
    shutil.rmtree(Path(lake.path, "models", model_id))
    lake.verify(repair=True)
    (tmp_path / "broken.toml").write_text("root = ")
    (tmp_path / "study.toml").write_text(STUDY)
    table = tmp_path / "bulk/subjects.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:2]))
    # The last scheduler stopped several of the retraining's times ago.
    long_ago = datetime.now(UTC) - timedelta(days=10 * 365)
    jobs.update(root, "study", "retrain", cron="0 3 29 2 *", scheduled_since=long_ago)
    assert "retrain of study is overdue" in lake.status().problems[0]

    scheduler = start(tmp_path, "schedule", "study.toml")
    until(lambda: "Waiting for the first run" in scheduler.log.read_text(), scheduler)
    assert all(note in scheduler.log.read_text() for note in ("broken.toml", "no notification block"))
    address, file = re.search(r"runs at (\S+)\. Its password is in (\S+)\.", scheduler.log.read_text()).groups()
    add_webhook(prefect := Prefect(address, Path(file).read_text().strip()), url)
    (caught_up,) = until(lambda: prefect.runs("FAILED"), scheduler)

    assert caught_up["name"].startswith("catch-up")
    (message,) = messages
    assert message["subject"] == "Kinelake: the retrain of study failed"
    assert all(each in message["text"] for each in ("waits for a person", "1 fit made", "Failed: ingest broken"))
    assert "S000" not in json.dumps(message)
    assert lake.sql("SELECT max(cohort_version), count(DISTINCT subject) FROM cohorts").row(0) == (2, 3)
    failed, waits = lake.status().problems
    assert ("failed at: ingest broken" in failed, waits.startswith("bulk waits for a person")) == (True, True)

    prefect.trigger("kinelake-scheduled-upkeep")
    (upkeep,) = until(lambda: prefect.runs("COMPLETED"), scheduler)
    assert "Dropped all, version 1" in prefect.summary(upkeep["id"])
    assert len(messages) == len(prefect.runs("FAILED")) == 1

    prefect.trigger("kinelake-scheduled-ingest")
    (claim,) = until(lambda: files(lake, "jobs/locks/*.claim"), scheduler)
    next(each for each in processes_of(tmp_path) if str(each.pid) == claim.name.split(",")[3]).kill()
    until(lambda: len(messages) == 2, scheduler, patience_s=120)
    assert messages[1]["subject"].endswith("crashed")
