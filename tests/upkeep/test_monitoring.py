import fcntl
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from modality.config import logs
from modality.nodes.models import Node
from tests.support.waiting import PATIENCE_S


@pytest.mark.django_db
def test_details_and_metrics_follow_an_exam(clinic, api_as):
    archive = clinic.archive(when="accept", objects=["presentation"], name='The "old" PACS')
    clinic.post(f"/instances/{clinic.expose(clinic.start())[1]}/accept")
    Node.objects.filter(pk=archive.node).update(contact_error="No answer.")

    details = clinic.get("/health/details")
    assert [details["store"][key] for key in ("studies", "objects", "unarchived")] == [1, 2, 1]
    assert details["nodes"] == [{"name": 'The "old" PACS', "up": False, "detail": "No answer."}]

    text = api_as("viewer").get("/metrics").content.decode()
    families = text_string_to_metric_families(text)
    found = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert found["modality_unarchived_objects",] == found["modality_open_exams",] == 1
    assert found["modality_deliveries", "committed"] == 1
    assert found["modality_node_up", 'The "old" PACS'] == 0
    assert found["modality_component_up", "database"] == 1
    assert found["modality_component_up", "listener"] == 0
    assert "Testpatient" not in text
    for path in ("/metrics", "/health/details"):
        assert api_as(None).get(path).status_code == 401


def write_lines(path, writer, count):
    handler = logs.SharedFile(path, size=1000)
    for number in range(count):
        handler.handle(logging.makeLogRecord({"msg": f"writer {writer} line {number:04}"}))


def test_writers_share_a_rotating_log_without_losing_a_line(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "LOCK_WAIT_S", PATIENCE_S)
    path = tmp_path / "logs" / "console.log"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write_lines, [path] * 4, range(4), [100] * 4))
    files = list(path.parent.glob("console.log*"))
    assert len({line for file in files for line in file.read_text().splitlines()}) == 400
    assert max(file.stat().st_size for file in files) <= 1000

    write_lines(path, 5, 1000)
    assert len(list(path.parent.glob("console.log*"))) == logs.OLD_FILES + 1


def test_a_writer_that_hangs_stops_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "LOCK_WAIT_S", 0.01)
    path = tmp_path / "console.log"
    with ThreadPoolExecutor(1) as other, (tmp_path / ".console.log.lock").open("a") as hanging:
        fcntl.flock(hanging, fcntl.LOCK_EX)
        other.submit(write_lines, path, 1, 1).result(PATIENCE_S)
    assert path.read_text() == "writer 1 line 0000\n"
