import pytest

from modality.studies.models import Instance, Patient, Study
from tests.studies.taking import files_in, take
from tests.support.clinic import POSITIONING, ok
from tests.support.objects import image

STUDY = "/studies/2.25.100"
CONFIRMED = "?confirm_unarchived=true"


def refusal(clinic, path):
    response = clinic.api.delete(path)
    assert response.status_code == 409
    return response.json()["detail"]


def test_an_archived_study_goes_with_its_files_previews_and_patient(
    clinic, django_capture_on_commit_callbacks
):
    archive, uid = clinic.archive(), take(image()).uid
    other = take(image(StudyInstanceUID="2.25.8", SeriesInstanceUID="2.25.9", PatientID="T-2"))
    assert clinic.api.get(f"/instances/{uid}/thumbnail").status_code == 200
    assert files_in("previews")
    clinic.post("/send", {"node": archive.node, "instances": [uid]})
    with django_capture_on_commit_callbacks(execute=True):
        ok(clinic.api.delete(STUDY))
    assert (files_in("store"), files_in("previews")) == ([other.instance.path], [])
    assert Patient.objects.get().patient_id == "T-2"


def test_protection_and_a_transfer_outrank_any_confirmation(clinic):
    archive, uid = clinic.archive(), take(image()).uid
    assert "1 object is in no archive" in refusal(clinic, STUDY)
    assert clinic.post(f"{STUDY}/protect")["protected"]
    assert "protected" in refusal(clinic, STUDY + CONFIRMED)
    assert not clinic.post(f"{STUDY}/unprotect")["protected"]
    job = ok(clinic.api.post("/send", {"node": archive.node, "instances": [uid]}))
    assert "on its way" in refusal(clinic, STUDY + CONFIRMED)
    clinic.post(f"/jobs/{job['id']}/cancel")
    assert Instance.objects.get().path.is_file()
    ok(clinic.api.delete(STUDY + CONFIRMED))
    assert not Study.objects.exists()


def test_an_exam_keeps_its_study_while_open_and_outlives_it(clinic, client):
    clinic.archive(when="complete")
    exam = clinic.start()
    path = f"/studies/{exam['study_uid']}"
    clinic.post(f"/instances/{clinic.expose(exam)[-1]}/reject", {"reason": POSITIONING})
    clinic.expose(exam)
    assert "open exam" in refusal(clinic, path + CONFIRMED)
    clinic.complete(exam)
    assert "3 objects are in no archive" in refusal(clinic, path)
    ok(clinic.api.delete(path + CONFIRMED))
    assert clinic.exam(exam)["state"] == "completed"
    client.force_login(clinic.api.user)
    assert client.get(f"/exams/{exam['id']}").status_code == 200


@pytest.mark.django_db
def test_the_dialog_needs_its_tick_and_a_technologist(client, technologist, viewer):
    study = take(image()).instance.series.study
    address = f"/transfer/delete?study={study.pk}"
    client.force_login(viewer)
    assert client.post(address, {"confirm_unarchived": "on"}).status_code == 403
    client.force_login(technologist)
    assert b"1 object is in no archive" in client.post(address).content
    client.post("/transfer/protect", {"study": study.pk})
    assert b"protected" in client.post(address, {"confirm_unarchived": "on"}).content
    client.post("/transfer/unprotect", {"study": study.pk})
    assert Study.objects.exists()
    assert client.post(address, {"confirm_unarchived": "on"}).status_code == 204
    assert not Study.objects.exists()
