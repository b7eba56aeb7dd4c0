"""Each device has its own names and its own part of the schedule, as DCMTK's RIS matches it."""

import pytest

from tests.support.clinic import SMALL, ok, scheduled_step, worklist_item
from tests.support.pages import Pages
from tests.support.peers import Wlmscpfs


def order(number, station):
    return worklist_item(number, steps=[scheduled_step(number, ScheduledStationAETitle=station)])


def add_room(clinic, name, **fields):
    body = {"name": name, "driver": "simulator", "settings": SMALL}
    return clinic.post("/devices", body | fields)["id"]


def patients(clinic, **query):
    return sorted(item["patient"]["id"] for item in clinic.get("/worklist", **query)["items"])


@pytest.fixture
def ris(clinic, tmp_path):
    orders = [order(1, "MAMMO"), order(2, "ROOM2"), order(3, "ELSEWHERE")]
    server = clinic.serve(Wlmscpfs(tmp_path / "ris", orders))
    clinic.node(server, "worklist")
    return server


@pytest.fixture
def room(clinic):
    return add_room(clinic, "Room 2", ae_title="ROOM2", station_name="Mammo 2", location="Annex")


def test_each_room_lists_its_own_steps_and_follows_a_move(clinic, ris, room):
    clinic.worklist()
    clinic.post("/worklist", {"patient": {"name": "Testpatient^Walk-in", "id": "T-9"}})
    assert patients(clinic) == ["T-1", "T-2", "T-9"]
    assert patients(clinic, device=room) == ["T-2", "T-9"]

    ris.schedule([order(1, "ROOM2"), order(2, "MAMMO"), order(3, "ELSEWHERE")])
    anywhere = add_room(clinic, "Biopsy", worklist_ae_title="*")
    computed = add_room(clinic, "Plates", worklist_ae_title="*", worklist_modality="CR")
    clinic.worklist()
    assert patients(clinic, device=room) == ["T-1", "T-9"]
    assert patients(clinic, device=anywhere) == ["T-1", "T-2", "T-3", "T-9"]
    assert patients(clinic, device=computed) == ["T-9"]


def test_a_step_starts_in_its_room_whose_names_reach_objects_and_mpps(clinic, ris, room):
    [item] = [item for item in clinic.worklist() if item["devices"] == [room]]
    told, exam = clinic.ris(), clinic.start(worklist_item=item["id"])
    uids = clinic.expose(exam)
    uids += clinic.post(f"/instances/{uids[1]}/correct", {"laterality": "L"})["instances"]
    clinic.complete(exam)
    uids += clinic.exam(exam)["dose_reports"]
    assert [clinic.dataset(uid).StationName for uid in uids] == ["Mammo 2"] * 5
    step = told.steps[exam["step_uid"]]
    names = step.PerformedStationAETitle, step.PerformedStationName, step.PerformedLocation
    assert names == ("ROOM2", "Mammo 2", "Annex")


def test_a_browser_stays_in_its_room_but_finds_any_patient(clinic, ris, room, technologist):
    clinic.worklist()
    pages = Pages(technologist)
    assert "T-1" in pages.text("/")
    for shown in (pages.text("/", room=room), pages.text("/")):
        assert ("T-1" in shown, "T-2" in shown) == (False, True)
    assert "ACC-1" in pages.text("/", q="T-1")
    [register] = [address for address in pages.buttons("/") if "register" in address]
    assert f'value="{room}" selected' in pages.get(register).text
    assert "T-1" in pages.text("/", room="all")


@pytest.mark.parametrize(
    "bad", [{"ae_title": "A\\B"}, {"station_name": "x" * 17}, {"worklist_modality": "m g!"}]
)
def test_a_name_that_dicom_cannot_carry_is_refused(clinic, room, bad):
    answer = clinic.api.patch(f"/devices/{room}", bad)
    assert (answer.status_code, answer.json()["detail"].partition(":")[0]) == (422, *bad)
    assert ok(clinic.api.patch(f"/devices/{room}", {"ae_title": " R2 "}))["ae_title"] == "R2"
