"""A saved view reaches Orthanc with its image."""

from pydicom import dcmread

from tests.support.peers import Orthanc
from tests.support.ports import free_port


def test_orthanc_files_a_state_with_its_image_whichever_comes_first(clinic, tmp_path):
    orthanc = clinic.serve(Orthanc(tmp_path / "orthanc", free_port()))
    clinic.rule(clinic.node(orthanc, "store", archive=True), "complete", ["presentation"])
    exam = clinic.start()
    image = clinic.expose(exam)[1]
    route = f"/instances/{image}/presentation-states"
    early = clinic.post(route, {"invert": True})["uid"]
    assert orthanc.instance_uids() == set()
    clinic.complete(exam)
    assert orthanc.instance_uids() == {image, early}

    note = {"kind": "text", "points": [[5, 5]], "text": "Narbe"}
    late = clinic.post(route, {"annotations": [note]})["uid"]
    assert orthanc.instance_uids() == {image, early, late}
    counts = orthanc.http.get("/statistics").json()
    assert (counts["CountPatients"], counts["CountStudies"]) == (1, 1)
    for uid in (image, early, late):
        assert orthanc.instance(uid) == dcmread(clinic.path(uid))
