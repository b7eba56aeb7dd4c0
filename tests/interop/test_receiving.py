"""DCMTK and Orthanc sending to the listener."""

import pytest
from pydicom import dcmread, uid

from tests.support.archives import listening
from tests.support.jobs import run_jobs
from tests.support.objects import MAMMOGRAM, encoded, image, storescu
from tests.support.peers import Orthanc, Storescp
from tests.support.ports import HOST
from tests.support.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def port(transactional_db, clinic):
    clinic.post("/nodes", {"name": "Sender", "ae_title": "SENDER", "host": HOST, "port": 104})
    return listening(clinic).port


def test_storescu_stores_every_sample_in_its_own_syntax(clinic, port, test_data, tmp_path):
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
        sent = storescu(port, "-xf", tmp_path / "profile", "Only", *files)
        assert sent.returncode == 0, sent.stderr
        for ds in members:
            held = clinic.dataset(ds.SOPInstanceUID)
            assert held.file_meta.TransferSyntaxUID == syntax
            assert held.get("PixelData") == ds.get("PixelData")
            assert held.get("PatientName") == ds.get("PatientName")


def test_orthanc_stores_asks_for_commitment_and_the_object_is_routed_on(clinic, port, tmp_path):
    ds = image()
    with Orthanc(tmp_path / "o", port) as orthanc, Storescp(tmp_path / "s") as onward:
        sender = clinic.node(orthanc, "store", allowed=["store", "commit"])
        for node in (sender, clinic.node(onward, "store")):
            clinic.rule(node, "receive")
        held = orthanc.http.post("/instances", content=encoded(ds)).json()["ID"]
        orthanc.http.post("/modalities/console/store", content=held).raise_for_status()
        asked = {"DicomInstances": [[MAMMOGRAM, ds.SOPInstanceUID], [MAMMOGRAM, "2.25.404"]]}
        transaction = orthanc.http.post("/modalities/console/storage-commitment", json=asked).json()

        def report():
            run_jobs()
            found = orthanc.http.get(transaction["Path"]).json()
            return found["Status"] != "Pending" and found

        found = wait_until(report)
        assert [row["SOPInstanceUID"] for row in found["Success"]] == [ds.SOPInstanceUID]
        assert [row["FailureReason"] for row in found["Failures"]] == [0x0112]
        wait_until(lambda: ds.SOPInstanceUID in onward.files())
        assert len(clinic.deliveries(ds.SOPInstanceUID)) == 1
