import io
import os

import numpy as np
import pytest
from PIL import Image
from pydicom import dcmread, uid

from modality.dicom import codes
from modality.dicom.objects.elements import item
from modality.films.models import Case
from modality.nodes.models import Device
from modality.studies.models import Instance
from tests.support import films
from tests.support.clinic import ok, worklist_item
from tests.support.films import FOUR, PATIENT, digitize, film, post_films, tiff
from tests.support.jobs import run_jobs
from tests.support.mammograms import mammogram
from tests.support.objects import encoded
from tests.support.pages import Pages
from tests.support.peers import Orthanc, Wlmscpfs
from tests.support.ports import free_port
from tests.support.validators import dcentvfy, dciodvfy

INVENTED = ("KVP", "Exposure", "OrganDose", "EntranceDoseInmGy", "BodyPartThickness")
IDENTIFYING = """
    Manufacturer ManufacturerModelName StationName DeviceSerialNumber SoftwareVersions DetectorID
    StudyDescription StudyID SeriesNumber InstanceNumber
"""


def case_of(clinic, job):
    return clinic.get(f"/films/cases/{job['result']['case']}")


def test_a_named_case_runs_unattended_to_the_archives(clinic):
    archives = [clinic.archive(when=when) for when in ("accept", "complete")]
    scans = [np.rot90(film(label), n) for n, label in enumerate(FOUR)]
    result = digitize(clinic, scans, film_date="1998-05-06")["result"]
    for label, instance in zip(FOUR, result["instances"], strict=True):
        ds = clinic.dataset(instance)
        assert np.array_equal(ds.pixel_array, film(label))
        assert (ds.ImageLaterality, ds.PatientOrientation[0]) == (label[0], "AP"[label[0] == "R"])
        assert (ds.DetectorType, ds.ImagerPixelSpacing) == ("FILM", [0.5, 0.5])
        assert ds.StudyDate == ds.AcquisitionDate == ds.ContentDate == "19980506"
        assert (ds.PatientName, ds.StudyInstanceUID) == (PATIENT["name"], result["study_uid"])
        assert not any(keyword in ds for keyword in INVENTED)
        assert [keyword for keyword in IDENTIFYING.split() if not ds.get(keyword)] == []
        assert clinic.get(f"/instances/{instance}")["verdict"] == "accepted"
        dciodvfy(clinic.path(instance))
    dcentvfy(map(clinic.path, result["instances"]))
    assert [set(each.instances) for each in archives] == [set(result["instances"])] * 2


def test_a_destination_can_have_secondary_capture(clinic):
    archive = clinic.archive(when="complete", films_as_capture=True)
    digitize(clinic, views=["RCC"])
    (path,) = archive.instances.values()
    ds = dcmread(path)
    assert (ds.SOPClassUID, ds.ConversionType) == (uid.SecondaryCaptureImageStorage, "DF")
    assert ds.NominalScannedPixelSpacing == [0.5, 0.5]
    assert np.array_equal(ds.pixel_array, film("RCC"))
    dciodvfy(path)


def test_a_withdrawn_case_is_taken_back_from_the_archive(clinic):
    archive = clinic.archive(when="complete")
    result = digitize(clinic, views=["RCC"])["result"]
    assert clinic.post(f"/films/cases/{result['case']}/withdraw")["state"] == "withdrawn"
    (note,) = (
        dcmread(path) for one, path in archive.instances.items() if one not in result["instances"]
    )
    assert note.ConceptNameCodeSequence[0].CodeValue == "113037"


def test_a_dicom_files_own_label_is_proposed_whole_and_overruled_with_a_warning(clinic):
    ds, code = mammogram("LCC", film("LCC")), codes.MODIFIERS["ID"]
    displaced = item(CodeValue=code.value, CodingSchemeDesignator="SCT", CodeMeaning=code.meaning)
    ds.ViewCodeSequence[0].ViewModifierCodeSequence = [displaced]
    case = digitize(clinic, [encoded(ds)], views=None)["result"]["case"]
    assert clinic.get(f"/films/cases/{case}")["films"][0]["view"] == "LCCID"

    job = digitize(clinic, [encoded(ds)] * 2, views=["LCC", "RCC"])
    lines = clinic.get(f"/jobs/{job['id']}/log")["items"]
    assert [line["message"] for line in lines if line["level"] == "warning"] == [
        "File 2: Its own side is L, but it is taken as RCC. Check it."
    ]


def test_dicom_and_jpeg_files_keep_their_date_spacing_and_history(clinic):
    negative = mammogram(
        "LCC",
        65535 - film("LCC")[::-1],
        PhotometricInterpretation="MONOCHROME1",
        PatientOrientation=["A", "L"],
        StudyDate="19990102",
    )
    jpeg = io.BytesIO()
    Image.fromarray((film("RCC") >> 4).astype(np.uint8)).save(jpeg, "JPEG", dpi=(127, 127))
    job = digitize(
        clinic, [encoded(negative), jpeg.getvalue()], views=["LCC", "RCC"], pixel_mm=None
    )
    first, second = map(clinic.dataset, job["result"]["instances"])
    assert np.array_equal(first.pixel_array, film("LCC"))
    assert (first.AcquisitionDate, first.ImagerPixelSpacing[0]) == ("19990102", 0.1)
    assert (second.LossyImageCompression, second.ImagerPixelSpacing[0]) == ("01", 0.2)
    assert "AcquisitionDate" not in second
    dciodvfy(clinic.path(second.SOPInstanceUID))


@pytest.mark.parametrize(
    ("case", "data", "field"),
    [
        ({"views": ["RCC", "LCC"]}, tiff(film()), "views"),
        ({"views": ["UP"]}, tiff(film()), "views"),
        ({"pixel_mm": 50}, tiff(film()), "pixel_mm"),
        ({"patient": {"name": "Testpatient"}}, tiff(film()), "patient.id"),
        ({"patient": PATIENT | {"name": " "}}, tiff(film()), "patient.name"),
        ({}, b"a letter", "files"),
    ],
    ids=["count", "label", "spacing", "no id", "no name", "no picture"],
)
def test_a_bad_request_names_its_field_and_leaves_nothing(clinic, case, data, field):
    response = post_films(clinic, [data], **case)
    assert response.status_code == 422
    assert field in response.json()["detail"]
    assert not Case.objects.exists()


def test_a_damaged_file_holds_the_case_back_and_loses_no_other(clinic):
    job = digitize(clinic, [tiff(film())[:300], film("RCC")], views=["LCC", "RCC"])
    assert (job["state"], job["error"][:7]) == ("failed", "File 1:")
    (case,) = clinic.get("/films/cases")["items"]
    assert (case["state"], [each["view"] for each in case["films"]]) == ("to_confirm", ["RCC"])
    assert not Instance.objects.exists()


def test_a_missing_pixel_size_is_asked_for(clinic):
    job = digitize(clinic, views=["LCC"], pixel_mm=None)
    assert "pixel size" in job["error"]
    ok(clinic.api.patch(f"/films/cases/{Case.objects.get().pk}", {"pixel_mm": 0.5}))
    retried = clinic.job(f"/jobs/{job['id']}/retry")
    assert len(retried["result"]["instances"]) == 1


def test_films_wait_for_their_labels_and_their_patient(clinic):
    archive = clinic.archive(when="complete")
    job = digitize(clinic, [film("RMLO"), film("LCC")], patient=None, views=None, barcode="B-7")
    case = case_of(clinic, job)
    assert [each["view"] for each in case["films"]] == ["RMLO", "LCC"]
    address, second = f"/films/cases/{case['id']}", case["films"][1]["id"]
    assert ok(clinic.api.patch(f"/films/{second}", {"view": "RCC"}))["rotation"] == 180
    assert clinic.api.post(f"{address}/confirm", {"revision": case["revision"]}).status_code == 409
    assert clinic.post(f"{address}/confirm")["state"] == "unpaired"
    assert not Instance.objects.exists()

    assert clinic.post("/films/cases", {"barcode": "B-7"})["id"] == case["id"]
    ok(clinic.api.put(f"{address}/patient", {"patient": PATIENT}))
    run_jobs()
    stored = clinic.get(address)
    assert set(archive.instances) == {each["instance"] for each in stored["films"]}
    assert np.array_equal(
        clinic.dataset(stored["films"][1]["instance"]).pixel_array, film()[::-1, ::-1]
    )
    assert clinic.api.patch(f"/films/{second}", {"view": "LCC"}).status_code == 409
    assert clinic.post("/films/cases", {"barcode": "B-7"})["id"] != case["id"]


def test_a_barcode_does_not_pass_to_another_patient(clinic):
    digitize(clinic, [film()], views=None, barcode="B-8")
    other = PATIENT | {"id": "F-2"}
    assert post_films(clinic, [tiff(film())], barcode="B-8", patient=other).status_code == 409


def test_a_worklist_match_keeps_its_study_until_it_is_edited(clinic, tmp_path):
    clinic.node(clinic.serve(Wlmscpfs(tmp_path / "ris", [worklist_item(3)])), "worklist")
    search = clinic.job("/films/look-ups", {"patient_id": "T-3"})
    (match,) = clinic.get(f"/films/look-ups/{search['id']}")["items"]
    address = f"/films/cases/{clinic.post('/films/cases', {})['id']}"
    paired = clinic.post(f"{address}/match", {"job": search["id"], "match": match["match"]})
    assert paired["study_uid"] == "2.25.10003"
    same = {key: match[key] for key in ("patient", "accession", "study_date", "description")}
    assert ok(clinic.api.put(f"{address}/patient", same))["study_uid"] == "2.25.10003"
    edited = ok(clinic.api.put(f"{address}/patient", same | {"accession": "OTHER"}))
    assert edited["study_uid"] not in ("2.25.10003", "", None)


@pytest.mark.parametrize("model", ["study", "patient"])
def test_films_join_a_study_found_in_an_archive(clinic, orthanc_with_studies, model):
    node = clinic.node(orthanc_with_studies, "query", query_model=model)

    def found(**keys):
        job = clinic.job("/films/look-ups", {"node": node, "name": "Testpat", **keys})
        return job["id"], clinic.get(f"/films/look-ups/{job['id']}")["items"]

    assert len(found(mg_only=False)[1]) == 2
    search, (match,) = found()
    case = case_of(clinic, digitize(clinic, views=["LCC"], patient=None))
    clinic.post(f"/films/cases/{case['id']}/match", {"job": search, "match": match["match"]})
    ds = clinic.dataset(Instance.objects.get().uid)
    assert (ds.StudyInstanceUID, ds.StudyDate, ds.PatientID) == ("2.25.81", "20310304", "V-1")
    assert (ds.PatientName, ds.PatientBirthDate) == ("Testpatient^Änne", "19700102")


@pytest.fixture(scope="module")
def orthanc_with_studies(tmp_path_factory):
    with Orthanc(tmp_path_factory.mktemp("orthanc"), free_port()) as orthanc:
        for study, modality in (("2.25.81", "MG"), ("2.25.82", "US")):
            ds = mammogram(StudyInstanceUID=study, Modality=modality)
            orthanc.http.post("/instances", content=encoded(ds)).raise_for_status()
        yield orthanc


@pytest.fixture(autouse=True)
def _scanner(monkeypatch):
    monkeypatch.setenv("PATH", films.path_to_scanner())


def scan(clinic, settings, **body):
    device = clinic.post("/devices", {"name": "Scanner", "driver": "sane", "settings": settings})
    address = f"/films/cases/{clinic.post('/films/cases', {})['id']}"
    return clinic.job(f"{address}/scan", {"device": device["id"], **body}), clinic.get(address)


def test_the_feeder_is_scanned_until_it_is_empty(clinic, tmp_path):
    job, case = scan(clinic, films.scanner_settings(tmp_path))
    assert (job["state"], len(case["films"]), case["state"]) == ("succeeded", 10, "to_confirm")
    assert {(each["pixel_mm"], each["rows"]) for each in case["films"]} == {(0.2, 300)}
    assert len(np.unique(np.load(Case.objects.get().films.first().path))) > 256


@pytest.mark.parametrize(("status", "words"), [("JAMMED", "jammed"), ("NO_DOCS", "empty")])
def test_a_fault_of_the_feeder_is_named(clinic, tmp_path, status, words):
    fault = {"read-return-value": f"SANE_STATUS_{status}"}
    job, case = scan(clinic, films.scanner_settings(tmp_path, **fault))
    assert (job["state"], case["films"]) == ("failed", [])
    assert words in job["error"]


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("exit 6", "feeder_jammed"),
        ("echo 'scanimage: sane_read: Document feeder jammed' >&2", "feeder_jammed"),
        ("echo 'scanimage: aborting' >&2", "scan_failed"),
    ],
)
def test_a_jam_loses_no_page_and_a_retry_goes_on(clinic, tmp_path, monkeypatch, ending, code):
    settings = films.scanner_settings(tmp_path)
    (tmp_path / "page").write_bytes(tiff(film(), dpi=127))
    script = tmp_path / "scanimage"
    script.write_text(f"#!/bin/sh\ncp {tmp_path}/page 0001.tif\necho cut >0002.tif.part\n{ending}")
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    job, case = scan(clinic, settings, most=3)
    assert (job["error_code"], len(case["films"])) == (code, 1)
    script.unlink()
    assert len(clinic.job(f"/jobs/{job['id']}/retry")["result"]["films"]) == 3


def test_a_scanner_makes_no_exposures(clinic):
    scanner = clinic.post("/devices", {"name": "Scanner", "driver": "sane"})["id"]
    assert clinic.api.patch("/station", {"default_device": scanner}).status_code == 422
    assert clinic.api.post("/exams", {"patient": PATIENT, "device": scanner}).status_code == 422
    Device.objects.exclude(pk=scanner).update(enabled=False)
    assert clinic.api.post("/exams", {"patient": PATIENT}).status_code == 422
    redirected = {"settings": {"options": {"output": "elsewhere"}}}
    assert clinic.api.patch(f"/devices/{scanner}", redirected).status_code == 422


def test_the_page_turns_removes_and_deletes(clinic, technologist, viewer):
    case = case_of(clinic, digitize(clinic, [film(), film()], views=None))
    first, second = (each["id"] for each in case["films"])
    pages, address = Pages(technologist), f"/films/{case['id']}"
    assert "More than one film is labelled LCC" in pages.text(address)
    assert not [each for each in Pages(viewer).buttons(address) if each.startswith("/films/film")]
    for change in ("right", "mirror", "invert"):
        pages.press(f"/films/film/{first}/{change}")
    pages.press(f"/films/film/{second}/remove")
    (kept,) = clinic.get(f"/films/cases/{case['id']}")["films"]
    assert (kept["rotation"], kept["flip"], kept["invert"]) == (90, True, True)
    assert Image.open(io.BytesIO(clinic.api.get(f"/films/{first}/preview").content)).size == (
        480,
        360,
    )
    assert pages.press(f"{address}/delete") == "/films"
    assert "No film cases" in pages.text("/films")
