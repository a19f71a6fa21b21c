import json

from kinelake.pipelines.ingest.task import INGEST_VERSION
from tests.pipelines import ingest_outputs


def test_ingest_makes_the_same_of_the_same_files_until_its_version_rises(tmp_path):
    recorded = json.loads(ingest_outputs.RECORDED.read_text())
    remedy = "raise INGEST_VERSION, then run `python -m tests.pipelines.ingest_outputs`"
    assert recorded["version"] == INGEST_VERSION, remedy
    assert len(recorded["outputs"]) > 100
    assert ingest_outputs.differences(ingest_outputs.outputs(tmp_path), recorded["outputs"]) == [], remedy
