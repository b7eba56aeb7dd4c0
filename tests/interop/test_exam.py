"""Whole exams on a console that really runs, between DCMTK's worklist and Orthanc.

What only real processes can show of the listener is checked on the same console.
"""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pydicom import dcmread

from modality.sandbox.ris import Ris
from tests.support.clinic import SMALL, listed_in, worklist_item
from tests.support.descriptors import open_files
from tests.support.frames import FILM_PIXEL_MM, deliver, film_case, wait_until_armed
from tests.support.objects import encoded, image, saved, storescu, storing, without_meta
from tests.support.peers import Orthanc, Wlmscpfs, dcmtk
from tests.support.ports import free_port
from tests.support.validators import dcentvfy, dciodvfy
from tests.support.waiting import wait_until

VIEWS = [("R", "CC"), ("L", "CC"), ("R", "MLO"), ("L", "MLO")]
NAMES = {1: "Prüfling^Änne", 2: "Тестова^Анна", 3: "Outage^Olga", 4: "Restart^Rhea"}


class Site:
    def __init__(self, console, folder, worklist, orthanc):
        self.console, self.folder, self.orthanc = console, folder, orthanc
        self.ris_port = free_port()
        self.node("Schedule", worklist.ae_title, worklist.port, services=["worklist"])
        self.node("RIS", Ris.ae_title, self.ris_port, services=["mpps"])
        self.node("Sender", "SENDER", 104)
        self.archive = self.node(
            "PACS", orthanc.ae_title, orthanc.port, services=["store", "commit"], archive=True
        )
        objects = ["presentation", "processing"]
        self.rule = self.post("/rules", node=self.archive, when="complete", objects=objects)
        console.api.patch("/devices/1", json={"settings": SMALL}).raise_for_status()
        assert console.wait_job(self.post("/worklist/refresh"))["state"] == "succeeded"

    def get(self, path, **params):
        return self.console.api.get(path, params=params).raise_for_status().json()

    def post(self, path, /, **body):
        return self.console.api.post(path, json=body).raise_for_status().json()

    def node(self, name, ae_title, port, **settings):
        address = {"ae_title": ae_title, "host": "127.0.0.1", "port": port}
        return self.post("/nodes", name=name, retry_interval_s=0.5, **address, **settings)["id"]

    def start(self, number, **body):
        (item,) = self.get("/worklist", patient_id=f"T-{number}")["items"]
        assert item["patient"]["name"] == NAMES[number]
        return self.post("/exams", worklist_item=item["id"], **body)

    def arm(self, exam, laterality="R", view="CC"):
        return self.post(f"/exams/{exam['id']}/exposures", laterality=laterality, view=view)

    def instances(self, job):
        job = self.console.wait_job(job)
        assert job["state"] == "succeeded", job["error"]
        return job["result"]["instances"]

    def wait_for(self, exam, state):
        def reached():
            study = self.get(f"/studies/{exam['study_uid']}")
            return [destination["state"] for destination in study["destinations"]] == [state]

        wait_until(reached)

    def check(self, exam, uids, ris):
        """Returns the objects as the console holds them."""
        self.wait_for(exam, "committed")
        paths = [self.folder / f"{uid}.dcm" for uid in uids]
        for uid, path in zip(uids, paths, strict=True):
            path.write_bytes(self.console.api.get(f"/instances/{uid}/file").content)
            dciodvfy(path)
        dcentvfy(paths)
        objects = [dcmread(path) for path in paths]
        for ours in objects:
            theirs = self.orthanc.instance(ours.SOPInstanceUID)
            assert theirs.PixelData == ours.PixelData
            assert theirs.PatientName == exam["patient"]["name"]

        def is_completed():
            step = ris.steps.get(exam["step_uid"])
            return step and step.PerformedProcedureStepStatus == "COMPLETED"

        wait_until(is_completed)
        assert ris.refusals == []
        assert ris.steps[exam["step_uid"]].PatientName == exam["patient"]["name"]
        (report,) = self.get(f"/exams/{exam['id']}")["dose_reports"]
        assert listed_in(ris.steps[exam["step_uid"]]) == {*uids, report}
        return objects


@pytest.fixture(scope="module")
def site(console, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    items = [worklist_item(number, PatientName=name) for number, name in NAMES.items()]
    items[0].SpecificCharacterSet = "ISO_IR 100"
    with (
        Wlmscpfs(folder / "worklist", items) as worklist,
        Orthanc(folder / "orthanc", console.dicom_port) as orthanc,
    ):
        yield Site(console, folder, worklist, orthanc)


@pytest.fixture
def ris(site):
    with Ris(port=site.ris_port) as ris:
        yield ris


def test_real_mammograms_go_through_the_frame_folder_into_orthanc(site, ris, test_data, tmp_path):
    steps = {"RCC": 1, "LCC": 4, "RMLO": 4, "LMLO": 4}  # one at full size is enough
    films = {
        view: film[:: steps[view], :: steps[view]] for view, film in film_case(test_data).items()
    }
    device = site.post("/devices", name="Room 1", driver="folder", settings={"path": str(tmp_path)})
    exam = site.start(1, device=device["id"])
    uids = []
    for laterality, view in VIEWS:
        job = site.arm(exam, laterality, view)
        armed = wait_until_armed(tmp_path)
        assert (armed["laterality"], armed["view"], armed["mode"]) == (laterality, view, "2d")
        wait_until(lambda job=job: site.get(f"/jobs/{job['id']}")["state"] == "waiting")
        deliver(
            tmp_path, films[laterality + view], pixel_mm=FILM_PIXEL_MM * steps[laterality + view]
        )
        uids += site.instances(job)
    site.post(f"/exams/{exam['id']}/complete")

    objects = site.check(exam, uids, ris)
    for (laterality, view), source in zip(VIEWS, objects[::2], strict=True):
        delivered = films[laterality + view]
        stored = delivered[::-1, ::-1] if laterality == "R" else delivered
        assert np.array_equal(source.pixel_array, stored)


def test_a_simulated_exam_goes_into_orthanc(site, ris):
    exam = site.start(2)
    jobs = [site.arm(exam, *view) for view in VIEWS]
    site.post(f"/exams/{exam['id']}/complete")
    uids = [uid for job in jobs for uid in site.instances(job)]
    assert len(site.check(exam, uids, ris)) == 8


def test_an_exam_runs_with_ris_and_archive_down_and_is_delivered_after_a_crash(site):
    site.orthanc.stop()
    exam = site.start(3)
    uids = site.instances(site.arm(exam))
    assert site.post(f"/exams/{exam['id']}/complete")["state"] == "completed"
    site.wait_for(exam, "queued")

    site.console.kill()
    site.orthanc.start()
    with Ris(port=site.ris_port) as ris:
        site.console.start()
        site.check(exam, uids, ris)
    assert [message.kind for message in ris.messages] == ["N-CREATE", "N-SET", "N-SET"]


def test_shutdown_archives_and_a_missed_report_is_asked_for_after_the_restart(site, ris):
    api, modality = site.console.api, "/modalities/console"
    # The earlier exams' dose reports would go at shutdown too, and their reports be missed first.
    site.post("/archive")
    for study in site.get("/studies")["items"]:
        site.wait_for({"study_uid": study["uid"]}, "committed")
    api.delete(f"/rules/{site.rule['id']}").raise_for_status()
    api.patch("/station", json={"archive_at_shutdown": True, "shutdown_wait_s": 600})
    address = {"AET": "MAMMO", "Host": "127.0.0.1"}
    site.orthanc.http.put(modality, json=address | {"Port": free_port()}).raise_for_status()
    exam = site.start(4)
    uids = site.instances(site.arm(exam))
    site.post(f"/exams/{exam['id']}/complete")

    def missed_reports():
        jobs = site.orthanc.http.get("/jobs?expand").json()
        missed = ("StorageCommitmentScp", "Failure")
        return {job["ID"] for job in jobs if (job["Type"], job["State"]) == missed}

    before = missed_reports()
    site.console.process.send_signal(signal.SIGTERM)
    wait_until(lambda: missed_reports() - before)
    assert site.console.stop() == 0  # a second signal ends the wait
    assert set(uids) <= site.orthanc.instance_uids()
    site.orthanc.http.put(modality, json=address | {"Port": site.console.dicom_port})
    site.console.start()
    api.patch("/station", json={"archive_at_shutdown": False}).raise_for_status()
    site.check(exam, uids, ris)


def test_only_registered_nodes_may_call_and_connections_stay_flat(site):
    def echo(calling, called="MAMMO"):
        address = ["127.0.0.1", str(site.console.dicom_port)]
        command = [dcmtk("echoscu"), "-aet", calling, "-aec", called, *address]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0

    def open_databases():
        files = open_files(site.console.child_pid("listener"))
        return sum(file.suffix == ".sqlite3" for file in files)

    assert not echo("STRANGER")
    assert not echo("ORTHANC", "SOMEONE_ELSE")
    assert {row["calling_ae_title"] for row in site.get("/refusals")["items"]} >= {"STRANGER"}
    assert all(echo("ORTHANC") for _ in range(40))
    wait_until(lambda: open_databases() <= 2)


def test_many_associations_leave_no_thread_or_connection_behind(console, site):
    process = Path(f"/proc/{console.child_pid('listener')}")

    def open_things():
        return len(list((process / "fd").iterdir())) + len(list((process / "task").iterdir()))

    before = open_things()
    for _ in range(200):
        with storing(console.dicom_port) as send:
            assert send(image()).status == 0
    wait_until(lambda: open_things() <= before + 10)


def test_storescu_learns_of_each_refusal_and_no_patient_reaches_the_log(console, site, tmp_path):
    marked = {
        "PatientName": "Markername^X",
        "PatientID": "MARKER-1",
        "SeriesInstanceUID": "2.25.21",
    }
    first = saved(image(StudyInstanceUID="2.25.20", **marked), tmp_path)
    assert "Calling AE Title Not" in storescu(console.dicom_port, first, title="NOBODY").stderr
    assert storescu(console.dicom_port, first, first).returncode == 0
    second = saved(image(StudyInstanceUID="2.25.22", **marked), tmp_path)
    assert "CannotUnderstand" in storescu(console.dicom_port, "-v", second).stderr
    assert site.get("/held")["items"][0]["patient_id"] == "MARKER-1"
    assert "marker" not in console.log.lower()


def test_the_database_with_the_tls_key_is_private(console):
    files = list(console.folder.glob("*.sqlite3*"))
    assert files
    assert {file.stat().st_mode & 0o077 for file in files} == {0}


def test_no_patient_data_reaches_the_log(site, ris):
    patient = {"name": "Markername^Mona", "id": "MARKER-4711", "birth_date": "1961-11-23"}
    site.console.wait_job(site.post("/worklist/search", patient_name=patient["name"]))
    exam = site.post("/exams", patient=patient)
    uids = site.instances(site.arm(exam))
    site.post(f"/exams/{exam['id']}/complete")
    site.get("/studies", patient_id=patient["id"])
    site.post("/send", node=site.archive, instances=uids)
    site.check(exam, uids, ris)
    for marker in ("Markername", "MARKER-4711", "19611123", "1961-11-23", "Prüfling", "Outage"):
        assert marker not in site.console.log


def test_an_object_that_was_answered_survives_a_killed_listener(console, site):
    ds = image(rows=1500, columns=1000)
    with storing(console.dicom_port) as send:
        assert send(ds).status == 0
        os.kill(console.child_pid("listener"), signal.SIGKILL)
    held = console.api.get(f"/instances/{ds.SOPInstanceUID}/file").raise_for_status().content
    assert without_meta(held) == without_meta(encoded(ds))
    console.wait_healthy()
