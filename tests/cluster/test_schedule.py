"""What goes wrong while nobody is watching, on a real Prefect server. One scheduler, slow to start, meets it all."""

import email.policy
import json
import re
import shutil
import threading
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from socketserver import StreamRequestHandler, TCPServer
from unittest.mock import patch

import pytest

import kinelake
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.store import jobs
from kinelake.lake.store.root import locate
from kinelake.models.methods.baselines.mean_curve import MeanCurve
from tests.cluster.servers import LOOPBACK, until
from tests.cluster.studies import Prefect, processes_of
from tests.lakes import train_here
from tests.upkeep.contents import files, shorten
from tests.upkeep.flat_line import flat_line

pytestmark = pytest.mark.slow

TRAINING = {"cohorts": "all", "models": "mean-curve", "sensors": "shank", "targets": "insole"}
STUDY = """
sites = ["bulk.toml", "broken.toml"]
[cohorts.all]
where = "subject <> 'bulk-S0004'"
[cohorts.check]
where = "subject = 'bulk-S0004'"
split = "none"

[[train]]
cohorts = "all"
models = "mean-curve"
sensors = "shank"
targets = "insole"

[names.clinic]
model = "mean-curve"
validation = "check"

[retention]
keep_versions = 1

[schedule]
retrain = "0 3 29 2 *"
upkeep = "0 4 29 2 *"
settle_s = 0
estimate = "clinic"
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


@pytest.fixture
def mailbox():
    """A mail server on loopback: its address for a block, and the mails that it has been sent."""
    mails = []

    class Handler(StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 Ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 Go on\r\n")
                    text = b"".join(iter(self.rfile.readline, b".\r\n"))
                    mails.append(email.message_from_bytes(text, policy=email.policy.default))
                self.wfile.write(b"250 OK\r\n")

    with TCPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"mailto://{LOOPBACK}:{server.server_address[1]}?from=lake@example.org&to=lab@example.org", mails
        server.shutdown()


def add_block(prefect, slug, **data):
    """As the form under Blocks does."""
    (kind,) = prefect.post("block_types/filter", {"block_types": {"slug": {"any_": [slug]}}})
    (schema,) = prefect.post("block_schemas/filter", {"block_schemas": {"block_type_id": {"any_": [kind["id"]]}}})
    prefect.post(
        "block_documents/", {"name": "lab", "data": data, "block_schema_id": schema["id"], "block_type_id": kind["id"]}
    )


def test_a_scheduler_that_was_down_catches_up_once_mends_what_it_can_and_tells_the_rest(
    tmp_path, start, inbox, mailbox
):
    site = write_bulk_site(tmp_path, recordings=4, people=4, duration_s=4)
    lake, root, (url, messages) = kinelake.open(tmp_path / "lake"), locate(tmp_path / "lake"), inbox
    for version in (1, 2):
        shorten(tmp_path / "bulk/S0001/walk_0001.csv")
        lake.ingest(site)
        lake.cohort("all", "subject <> 'bulk-S0004'")
        with patch.object(MeanCurve, "fit", side_effect=ValueError) if version == 2 else nullcontext():
            failed_fits = train_here(lake.path, TRAINING).failures
    assert len(failed_fits) == 4
    model_id = lake.sql("SELECT model_id FROM runs WHERE cohort_version = 2 AND model = 'ridge' AND fold = 1").item()
    shutil.rmtree(Path(lake.path, "models", model_id))
    lake.verify(repair=True)
    lake.cohort("first", "subject = 'bulk-S0001'", "none")
    lake.name("clinic", flat_line(lake.path, "first", force_bw=3.0))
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
    prefect = Prefect(address, Path(file).read_text().strip())
    add_block(prefect, "custom-webhook", name="lab", url=url, json_data={"subject": "{{subject}}", "text": "{{body}}"})
    (caught_up,) = until(lambda: prefect.runs("FAILED"), scheduler)

    assert caught_up["name"].startswith("catch-up")
    (message,) = messages
    assert message["subject"] == "Kinelake: the retrain of study failed"
    assert all(each in message["text"] for each in ("waits for a person", "5 fits made", "Failed: ingest broken"))
    assert "S000" not in json.dumps(message)
    assert lake.sql("SELECT max(cohort_version), count(DISTINCT subject) FROM cohorts").row(0) == (2, 4)
    retrained = lake.sql("SELECT model_id FROM models WHERE model = 'mean-curve' AND cohort_version = 2").item()
    assert f"The name clinic moved to {retrained}" in message["text"]
    assert lake.sql("SELECT model_id, count(DISTINCT recording) FROM estimates GROUP BY ALL").rows() == [(retrained, 4)]
    failed, waits = lake.status().problems
    assert ("failed at: ingest broken" in failed, waits.startswith("bulk waits for a person")) == (True, True)

    prefect.trigger("kinelake-scheduled-upkeep")
    (upkeep,) = until(lambda: prefect.runs("COMPLETED"), scheduler)
    assert "Dropped all, version 1" in prefect.summary(upkeep["id"])
    assert len(messages) == len(prefect.runs("FAILED")) == 1

    # The table is being copied again.
    (tmp_path / "study.toml").write_text(
        STUDY.replace("settle_s = 0", "settle_s = 3600").replace(', "broken.toml"', "")
    )
    table.touch()
    settling = prefect.trigger("kinelake-scheduled-ingest")
    until(lambda: settling in [run["id"] for run in prefect.runs("COMPLETED")], scheduler)
    assert ("3 waiting" in prefect.summary(settling), lake.sql("FROM recordings").height) == (True, 4)

    smtp, mails = mailbox
    add_block(prefect, "mail", url=smtp)
    ingest = prefect.deployment("kinelake-scheduled-ingest")["id"]
    prefect.post(f"deployments/{ingest}/create_flow_run", {"parameters": {"notify": "mail/lab"}})
    (claim,) = until(lambda: files(lake, "jobs/locks/*.claim"), scheduler)
    next(each for each in processes_of(tmp_path) if str(each.pid) == claim.name.split(",")[3]).kill()
    (mail,) = until(lambda: mails, scheduler, patience_s=120)
    assert (mail["To"], mail["Subject"].endswith("crashed")) == ("lab@example.org", True)
    assert "Its process died" in mail.get_body(["plain"]).get_content()
