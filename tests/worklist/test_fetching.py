import warnings
from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest
from django.utils import timezone

from modality.jobs.models import Job
from modality.worklist import services, tasks
from modality.worklist.models import WorklistItem
from tests.support.clinic import PATIENT, ok, scheduled_step, worklist_item
from tests.support.jobs import run_jobs
from tests.support.scripted import ABORT, ScriptedPeer
from tests.support.validators import dciodvfy


@pytest.fixture
def ris(clinic):
    ris = clinic.serve(ScriptedPeer(matches=[worklist_item(1), worklist_item(2)]))
    ris.node = clinic.node(ris, "worklist", "mpps")
    return ris


def ids(items):
    return [item["patient"]["id"] for item in items]


def status(clinic):
    (fetch,) = clinic.get("/worklist/status")["items"]
    return fetch["outcome"], fetch["stale"]


def asked(ris):
    (step,) = ris.queries[-1].ScheduledProcedureStepSequence
    return step.ScheduledProcedureStepStartDate, step.Modality, step.ScheduledStationAETitle


def test_the_broad_query_follows_the_stations_filters_and_day(clinic, ris, settings):
    settings.TIME_ZONE = "America/Los_Angeles"
    with mock.patch("django.utils.timezone.now", return_value=datetime(2026, 7, 1, 3, tzinfo=UTC)):
        clinic.worklist()
        assert asked(ris) in [(day, "MG", "MAMMO") for day in ("20260630", "20260630-20260630")]
        clinic.set_station(
            worklist_days_before=1,
            worklist_days_after=2,
            worklist_modality="",
            worklist_this_station=False,
        )
        clinic.worklist()
        assert asked(ris) == ("20260629-20260702", "", "")


def test_a_refresh_keeps_rows_updates_them_and_drops_stale_ones(clinic, ris):
    before = clinic.worklist()
    ris.matches = [worklist_item(2, MedicalAlerts="Pacemaker"), worklist_item(3)]
    after = clinic.worklist()
    assert ids(after) == ["T-2", "T-3"]
    assert after[0]["id"] == before[1]["id"]
    assert "Pacemaker" in str(after[0]["alerts"])
    assert status(clinic) == ("complete", False)


def test_an_item_in_progress_stays_when_the_ris_drops_it(clinic, ris):
    clinic.start(worklist_item=clinic.worklist()[0]["id"])
    ris.matches = []
    assert ids(clinic.worklist()) == ["T-1"]


def test_an_empty_answer_is_not_a_failure(clinic, ris):
    clinic.worklist()
    ris.matches = []
    assert clinic.worklist() == []
    assert status(clinic) == ("empty", False)


def test_the_last_good_list_survives_an_outage_marked_stale(clinic, ris):
    clinic.worklist()
    ris.stop()
    assert clinic.job("/worklist/refresh")["state"] == "failed"
    assert [item["stale"] for item in clinic.get("/worklist")["items"]] == [True, True]
    assert status(clinic) == ("failed", True)

    ris.start()
    assert [item["stale"] for item in clinic.worklist()] == [False, False]


def test_half_an_answer_removes_nothing(clinic, ris):
    clinic.worklist()
    ris.matches = [worklist_item(3), 0xA700]
    assert ids(clinic.worklist()) == ["T-1", "T-2", "T-3"]
    assert status(clinic) == ("partial", True)


def test_a_capped_answer_says_so_and_removes_nothing(clinic, ris):
    clinic.worklist()
    clinic.set_station(worklist_limit=2)
    ris.matches = [worklist_item(number) for number in range(3, 9)]
    assert ids(clinic.worklist()) == ["T-1", "T-2", "T-3", "T-4"]
    assert status(clinic) == ("capped", True)


def test_one_ris_that_is_down_does_not_hide_another(clinic, ris):
    clinic.node(clinic.serve(ScriptedPeer(matches=[ABORT])), "worklist")
    job = clinic.job("/worklist/refresh")
    assert job["state"] == "failed"
    assert list(job["result"]["outcomes"].values()) == ["complete", "failed"]
    assert ids(clinic.get("/worklist")["items"]) == ["T-1", "T-2"]


def test_each_step_of_a_study_is_a_row_of_its_own(clinic, ris):
    steps = [scheduled_step(1), scheduled_step(2)]
    ris.matches = [worklist_item(steps=steps), worklist_item(steps=[scheduled_step(3)])]
    items = clinic.worklist()
    clinic.complete(clinic.start(worklist_item=items[0]["id"]))

    again = clinic.worklist()
    assert [item["id"] for item in again] == [item["id"] for item in items]
    assert [item["state"] for item in again] == ["completed", "scheduled", "scheduled"]


@pytest.mark.parametrize("uid", ["", "1.2.03.4", "not a UID"])
def test_an_unusable_study_uid_gets_one_replacement(clinic, ris, uid):
    with warnings.catch_warnings(action="ignore"):
        steps = [scheduled_step(1), scheduled_step(2)]
        ris.matches = [worklist_item(StudyInstanceUID=uid, steps=steps)]
        first, second = clinic.worklist()
        assert clinic.worklist() == [first, second]
    assert first["study_uid"] == second["study_uid"] != uid
    assert first["study_uid_replaced"]

    exam = clinic.start(worklist_item=first["id"])
    assert clinic.dataset(clinic.expose(exam)[0]).StudyInstanceUID == first["study_uid"]
    (scheduled,) = ris.mpps_messages[0][2].ScheduledStepAttributesSequence
    assert scheduled.StudyInstanceUID == first["study_uid"]


def test_an_overlong_accession_lists_whole_and_gives_valid_objects(clinic, ris):
    with warnings.catch_warnings(action="ignore"):
        ris.matches = [worklist_item(AccessionNumber="A" * 20, RequestedProcedureID="R" * 20)]
        (item,) = clinic.worklist()
    assert item["accession"] == "A" * 20
    assert item["warnings"]
    for uid in clinic.expose(clinic.start(worklist_item=item["id"])):
        dciodvfy(clinic.path(uid))


def test_a_search_adds_to_the_list_and_outlives_the_next_refresh(clinic, ris):
    clinic.worklist()
    everyone, ris.matches = ris.matches, [worklist_item(9)]
    job = clinic.job("/worklist/search", {"patient_name": "Testp", "accession": " ACC-9 "})
    assert (ris.queries[-1].PatientName, ris.queries[-1].AccessionNumber) == ("Testp*", "ACC-9")
    assert job["result"]["count"] == 1

    ris.matches = everyone
    assert ids(clinic.worklist()) == ["T-1", "T-2", "T-9"]
    WorklistItem.objects.exclude(keep_until=None).update(keep_until=timezone.now())
    assert ids(clinic.worklist()) == ["T-1", "T-2"]


@pytest.mark.parametrize(
    "body", [{}, {"patient_id": "A\\B"}, {"date_from": "2026-02-02", "date_to": "2026-02-01"}]
)
def test_a_senseless_search_is_refused(clinic, ris, body):
    assert clinic.api.post("/worklist/search", body).status_code == 422


def test_a_search_can_name_hours_of_the_day(clinic, ris):
    day = {"date_from": "2026-02-02", "date_to": "2026-02-02"}
    for times, key in [(("08:00", "12:30"), "080000-123000"), (("13:00", None), "130000-")]:
        clinic.job("/worklist/search", day | {"time_from": times[0], "time_to": times[1]})
        [step] = ris.queries[-1].ScheduledProcedureStepSequence
        assert step.ScheduledProcedureStepStartTime == key
    for wrong in ({"time_from": "13:00", "time_to": "08:00"}, {"time_from": 800}):
        assert clinic.api.post("/worklist/search", day | wrong).status_code == 422


def test_a_cancelled_query_changes_nothing(clinic, ris):
    clinic.worklist()
    ris.matches = [worklist_item(3)]
    with mock.patch("modality.jobs.runner.JobRun.cancelled", return_value=True):
        assert clinic.job("/worklist/refresh")["state"] == "cancelled"
    assert ids(clinic.get("/worklist")["items"]) == ["T-1", "T-2"]


def test_the_query_at_start_is_retried_until_the_ris_is_up(clinic, ris):
    ris.stop()
    tasks.refresh_at_start()
    assert [job.state for job in run_jobs()] == ["waiting"]
    ris.start()
    run_jobs(include_waiting=True)
    assert clinic.get("/worklist")["count"] == 2


def test_the_timer_asks_once_per_interval(clinic, ris):
    for _ in range(2):
        tasks.refresh_on_timer()
        run_jobs()
    assert len(ris.queries) == 1
    Job.objects.update(created_at=timezone.now() - timedelta(seconds=301))
    tasks.refresh_on_timer()
    run_jobs()
    assert len(ris.queries) == 2


def test_without_a_ris_a_refresh_says_so(clinic):
    assert "No enabled node" in clinic.api.post("/worklist/refresh").json()["detail"]


def test_a_script_schedules_an_item_that_no_refresh_removes(clinic, ris):
    body = {
        "patient": PATIENT,
        "accession": "LOCAL-1",
        "study_uid": "2.25.77",
        "procedure_code": {"value": "DIAG-R", "scheme": "99MODALITY", "meaning": "Right breast"},
    }
    item = clinic.post("/worklist", body)
    with mock.patch.object(timezone, "now", return_value=timezone.now() + timedelta(seconds=5)):
        assert clinic.api.post("/worklist", body).status_code == 409
    assert item["id"] in [row["id"] for row in clinic.worklist()]

    exam = clinic.start(worklist_item=item["id"])
    assert [view["label"] for view in exam["views"]] == ["RCC", "RMLO", "RML"]
    image = clinic.dataset(uid := clinic.expose(exam)[1])
    assert (image.StudyInstanceUID, image.AccessionNumber) == ("2.25.77", "LOCAL-1")
    dciodvfy(clinic.path(uid))
    assert clinic.api.delete(f"/worklist/{item['id']}").status_code == 409

    clinic.complete(exam)
    services.remove_old_local_items(timezone.localdate() + timedelta(days=2))
    assert clinic.api.get(f"/worklist/{item['id']}").status_code == 404


def test_a_script_can_withdraw_only_its_own_items(clinic, ris):
    own = clinic.post("/worklist", {"patient": PATIENT})
    ok(clinic.api.delete(f"/worklist/{own['id']}"))
    assert clinic.api.delete(f"/worklist/{clinic.worklist()[0]['id']}").status_code == 409


def test_the_list_is_searched_in_any_case(clinic, ris):
    clinic.worklist()
    assert ids(clinic.get("/worklist", search="änne acc-2")["items"]) == ["T-2"]
