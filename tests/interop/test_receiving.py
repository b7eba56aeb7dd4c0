"""DCMTK and Orthanc sending to a console that really runs."""

import io
import os
import signal
from pathlib import Path

import pytest
from pydicom import dcmread, uid

from tests.support.objects import MAMMOGRAM, encoded, image, saved, storescu, storing, without_meta
from tests.support.peers import HOST, Orthanc, Storescp, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def register(console, title, port=104, **settings):
    node = {"name": title, "ae_title": title, "host": HOST, "port": port, **settings}
    return console.api.post("/nodes", json=node).raise_for_status().json()["id"]


def download(console, instance):
    return console.api.get(f"/instances/{instance}/file").raise_for_status().content


@pytest.fixture(scope="module", autouse=True)
def _sender(console):
    register(console, "SENDER")


def test_storescu_stores_every_sample_in_its_own_syntax(console, test_data, tmp_path):
    by_syntax = {}
    for path in sorted(test_data.glob("formats/*/*.dcm")):
        ds = dcmread(path, force=True)
        if "SOPClassUID" in ds and ds.preamble:
            ds.SOPInstanceUID = ds.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
            ds.save_as(tmp_path / ds.SOPInstanceUID)
            by_syntax.setdefault(ds.file_meta.TransferSyntaxUID, []).append(ds)
    assert len(by_syntax) == 15
    for syntax, members in by_syntax.items():
        classes = enumerate({ds.SOPClassUID for ds in members}, 1)
        contexts = "".join(f"PresentationContext{n} = {each}\\Own\n" for n, each in classes)
        (tmp_path / "profile").write_text(
            f"[[TransferSyntaxes]]\n[Own]\nTransferSyntax1 = {syntax}\n"
            f"[[PresentationContexts]]\n[All]\n{contexts}"
            "[[Profiles]]\n[Only]\nPresentationContexts = All\n"
        )
        files = [tmp_path / ds.SOPInstanceUID for ds in members]
        sent = storescu(console.dicom_port, "-xf", tmp_path / "profile", "Only", *files)
        assert sent.returncode == 0, sent.stderr
        for ds in members:
            held = dcmread(io.BytesIO(download(console, ds.SOPInstanceUID)))
            assert held.file_meta.TransferSyntaxUID == syntax
            assert held.get("PixelData") == ds.get("PixelData")
            assert held.get("PatientName") == ds.get("PatientName")


def test_storescu_learns_of_each_refusal_and_no_patient_reaches_the_log(console, tmp_path):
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
    assert console.api.get("/held").json()["items"][0]["patient_id"] == "MARKER-1"
    assert "marker" not in console.log.lower()


def test_orthanc_stores_asks_for_commitment_and_the_object_is_routed_on(console, tmp_path):
    ds = image()
    with Orthanc(tmp_path / "o", console.dicom_port) as orthanc, Storescp(tmp_path / "s") as onward:
        sender = register(console, "ORTHANC", orthanc.port, allowed=["store", "commit"])
        rules = [
            console.api.post("/rules", json={"node": node, "when": "receive"}).json()["id"]
            for node in (sender, register(console, onward.ae_title, onward.port))
        ]
        held = orthanc.http.post("/instances", content=encoded(ds)).json()["ID"]
        orthanc.http.post("/modalities/console/store", content=held).raise_for_status()
        asked = {"DicomInstances": [[MAMMOGRAM, ds.SOPInstanceUID], [MAMMOGRAM, "2.25.404"]]}
        transaction = orthanc.http.post("/modalities/console/storage-commitment", json=asked).json()

        def report():
            found = orthanc.http.get(transaction["Path"]).json()
            return found["Status"] != "Pending" and found

        found = wait_until(report, "the report")
        assert [row["SOPInstanceUID"] for row in found["Success"]] == [ds.SOPInstanceUID]
        assert [row["FailureReason"] for row in found["Failures"]] == [0x0112]
        wait_until(lambda: ds.SOPInstanceUID in onward.files(), "the routed object")
        deliveries = console.api.get(f"/instances/{ds.SOPInstanceUID}").json()["deliveries"]
        assert len(deliveries) == 1
        for rule in rules:
            console.api.delete(f"/rules/{rule}")


def test_many_associations_leave_no_thread_or_connection_behind(console):
    process = Path(f"/proc/{console.child_pid('listener')}")

    def open_things():
        return len(list((process / "fd").iterdir())) + len(list((process / "task").iterdir()))

    before = open_things()
    for _ in range(200):
        with storing(console.dicom_port) as send:
            assert send(image()).status == 0
    wait_until(lambda: open_things() <= before + 10, "the listener to let go")


def test_an_object_that_was_answered_survives_a_killed_listener(console):
    ds = image(rows=1500, columns=1000)
    with storing(console.dicom_port) as send:
        assert send(ds).status == 0
        os.kill(console.child_pid("listener"), signal.SIGKILL)
    assert without_meta(download(console, ds.SOPInstanceUID)) == without_meta(encoded(ds))
