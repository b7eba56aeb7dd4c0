import pytest

from modality.exams.models import Protocol
from modality.studies import queries
from modality.studies.models import Patient, Study
from tests.support.clinic import PATIENT, code, ok, worklist_item
from tests.support.scripted import ScriptedPeer
from tests.support.validators import dciodvfy


def scheduled(clinic, *items):
    clinic.node(clinic.serve(ScriptedPeer(matches=items)), "worklist")
    return [item["id"] for item in clinic.worklist()]


def labels(exam):
    return [view["label"] for view in exam["views"]]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"name": " ^ "}, "patient.name"),
        ({"name": "Test\\Patient"}, "patient.name"),
        ({"name": "T" * 65}, "patient.name"),
        ({"id": ""}, "patient.id"),
        ({"id": "1\n2"}, "patient.id"),
        ({"sex": "W"}, "patient.sex"),
        ({"birth_date": "2999-01-01"}, "patient.birth_date"),
        ({"birth_date": "14.03.1968"}, "patient.birth_date"),
        ({"birth_date": "1968-02-30"}, "patient.birth_date"),
        ({"birth_date": 86400}, "patient.birth_date"),
    ],
)
def test_unusable_patient_data_is_refused_by_field(clinic, change, field):
    for path in ("/exams", "/worklist"):
        refused = clinic.api.post(path, {"patient": PATIENT | change})
        assert refused.status_code == 422
        assert field in refused.json()["detail"]


def test_typed_data_is_trimmed(clinic):
    typed = PATIENT | {"id": " T-1001 ", "sex": "f", "birth_date": "19680314"}
    assert clinic.start(patient=typed)["patient"] == PATIENT | {"issuer": ""}


def test_an_exam_needs_exactly_one_source(clinic):
    assert clinic.api.post("/exams", {}).status_code == 422
    assert clinic.api.post("/exams", {"patient": PATIENT, "emergency": True}).status_code == 422
    assert "worklist_item" in clinic.api.post("/exams", {"worklist_item": 99}).json()["detail"]


def test_emergency_patients_get_identities_of_their_own(clinic):
    first, second = (clinic.post("/exams", {"emergency": True}) for _ in range(2))
    assert first["patient"]["id"] != second["patient"]["id"]
    for uid in clinic.expose(first):
        dciodvfy(clinic.path(uid))


def test_starting_an_item_twice_gives_its_open_exam(clinic):
    (item,) = scheduled(clinic, worklist_item())
    assert clinic.start(worklist_item=item)["id"] == clinic.start(worklist_item=item)["id"]


def test_the_procedure_code_chooses_the_protocol(clinic):
    views = [{"laterality": "L", "view": "cc", "modifiers": ["spot compression", "M"]}]
    clinic.post("/protocols", {"name": "Spot", "procedure_codes": ["SPOT-L"], "views": views})
    spot, unknown, implants = scheduled(
        clinic,
        *(
            worklist_item(number, RequestedProcedureCodeSequence=[code(value, "Procedure")])
            for number, value in enumerate(["SPOT-L", "OTHER", "SCREEN-ID"])
        ),
    )
    assert clinic.start(worklist_item=spot)["views"][0]["modifiers"] == ["M", "S"]
    assert labels(clinic.start(worklist_item=unknown)) == ["RCC", "LCC", "RMLO", "LMLO"]
    exam = clinic.start(worklist_item=implants)
    assert labels(exam)[4:] == ["RCCID", "LCCID", "RMLOID", "LMLOID"]
    assert clinic.dataset(clinic.expose(exam)[1]).BreastImplantPresent == "YES"

    taken = clinic.api.post("/protocols", {"name": "Twin", "procedure_codes": ["SPOT-L"]})
    assert "Spot already has SPOT-L" in taken.json()["detail"]


def test_another_procedure_than_the_requested_one_drops_its_code(clinic):
    as_asked, changed = scheduled(clinic, worklist_item(1), worklist_item(2))
    image = clinic.dataset(clinic.expose(clinic.start(worklist_item=as_asked))[1])
    assert image.ProcedureCodeSequence[0].CodeValue == "SCREEN"

    exam = clinic.start(worklist_item=changed)
    protocol = Protocol.objects.get(name="Diagnostic, left")
    exam = ok(clinic.api.patch(f"/exams/{exam['id']}", {"protocol": protocol.pk}))
    assert labels(exam) == ["LCC", "LMLO", "LML"]
    image = clinic.dataset(clinic.expose(exam, "L")[1])
    assert not image.get("ProcedureCodeSequence")
    assert image.StudyDescription == "Diagnostic, left"


def test_views_are_added_and_removed_until_exposed(clinic):
    exam = clinic.start()
    path = f"/exams/{exam['id']}/views"
    added = clinic.post(path, {"laterality": "R", "view": "XCCL"})
    ok(clinic.api.delete(f"{path}/{exam['views'][1]['id']}"))
    ok(clinic.api.patch(f"/exams/{exam['id']}", {"implant": True}))
    image = clinic.dataset(clinic.expose(exam, "R", "XCCL")[1])

    assert image.BreastImplantPresent == "YES"
    assert labels(clinic.exam(exam)) == ["RCC", "RMLO", "LMLO", "RXCCL"]
    assert clinic.api.delete(f"{path}/{added['id']}").status_code == 409


@pytest.mark.parametrize(
    ("source", "description"),
    [
        ("procedure", "Screening mammogram"),
        ("procedure_code", "Screening, both breasts"),
        ("step", "Both breasts, two views"),
        ("protocol", "Screening"),
    ],
)
def test_the_study_description_comes_from_the_chosen_source(clinic, source, description):
    clinic.set_station(study_description_source=source)
    (item,) = scheduled(clinic, worklist_item())
    image = clinic.dataset(clinic.expose(clinic.start(worklist_item=item))[1])
    assert image.StudyDescription == description


def test_station_settings_reach_the_objects(clinic):
    clinic.set_station(uid_root="2.999.7", coding_scheme="SNM3", character_set="ISO_IR 100")
    clinic.set_station(voi_tables=True)
    exam = clinic.start()
    image = clinic.dataset(uid := clinic.expose(exam)[1])
    made = [uid, image.StudyInstanceUID, image.SeriesInstanceUID, image.IrradiationEventUID]
    assert all(uid.startswith("2.999.7.") for uid in [*made, exam["step_uid"]])
    assert image.ViewCodeSequence[0].CodingSchemeDesignator == "SNM3"
    assert len(image.VOILUTSequence) == len(image.WindowCenter)
    assert (image.SpecificCharacterSet, image.PatientName) == ("ISO_IR 100", PATIENT["name"])


def test_one_study_uid_for_two_patients_does_not_merge_them(clinic):
    items = scheduled(clinic, worklist_item(1), worklist_item(2, StudyInstanceUID="2.25.10001"))
    first, second = (clinic.start(worklist_item=item) for item in items)
    assert first["study_uid"] == "2.25.10001" != second["study_uid"]
    assert "another patient" in second["warnings"][0]


def test_one_id_from_two_issuers_is_two_people(clinic):
    for issuer in ("NORTH", "SOUTH"):
        image = clinic.dataset(clinic.expose(clinic.start(patient=PATIENT | {"issuer": issuer}))[1])
        assert image.IssuerOfPatientID == issuer
    assert Patient.objects.count() == 2
    north = Study.objects.get(patient__issuer="NORTH")
    assert list(queries.of_person(PATIENT["id"], "NORTH", north.patient.birth_date)) == [north]


def test_patients_without_an_id_are_never_merged(clinic):
    alike = {"PatientID": "", "PatientName": "Testpatient^Unknown"}
    for item in scheduled(clinic, worklist_item(1, **alike), worklist_item(2, **alike)):
        clinic.expose(clinic.start(worklist_item=item))
    assert Patient.objects.count() == 2
    assert not queries.of_person("", "", Patient.objects.first().birth_date)
