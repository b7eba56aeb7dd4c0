from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection
from django.urls import reverse

from modality.jobs import api as jobs_api
from modality.jobs.errors import JobFailed
from tests.support.jobs import run_jobs


def refused(run):
    run.log("<script>first</script>")
    raise JobFailed("refused", "<script>second</script>")


def test_jobs_are_listed_newest_first_filtered_and_paged(api, job_of):
    failed = job_of(refused)
    run_jobs()
    older, newer = job_of(), job_of()

    def listed(**query):
        answer = api.get("/jobs", query).json()
        return [job["id"] for job in answer["items"]], answer["count"]

    assert listed() == ([newer.pk, older.pk, failed.pk], 3)
    assert listed(limit=1, offset=1) == ([older.pk], 3)
    assert listed(state="failed") == ([failed.pk], 1)
    assert listed(kind=older.kind, state="queued") == ([older.pk], 1)


def test_a_job_is_read_retried_and_cancelled(api_as, job_of):
    api = api_as("technologist")
    path = f"/jobs/{job_of(refused).pk}"
    assert api.get(path).json()["state"] == "queued"
    assert api.get(path, {"wait": 0.05}).json()["state"] == "queued"
    assert api.post(f"{path}/retry").status_code == 409
    run_jobs()
    job = api.get(path, {"wait": 3600}).json()
    assert (job["state"], job["error_code"], job["result"]) == ("failed", "refused", None)
    assert [line["level"] for line in api.get(f"{path}/log").json()["items"]] == ["info", "error"]
    assert "already failed" in api.post(f"{path}/cancel").json()["detail"]
    retried = api.post(f"{path}/retry")
    assert (retried.status_code, retried.json()["state"]) == (202, "queued")
    assert api.post(f"{path}/cancel").json()["state"] == "cancelled"


def test_a_wait_is_bounded(api, job_of, monkeypatch):
    monkeypatch.setattr(jobs_api, "MAX_WAIT_S", 0.05)
    assert api.get(f"/jobs/{job_of().pk}", {"wait": 10**9}).json()["state"] == "queued"


@pytest.mark.django_db(transaction=True)
def test_a_wait_ends_with_the_job(api, job_of, monkeypatch):
    job = job_of(lambda run: {"done": True})
    is_open = jobs_api._is_open

    def work():
        run_jobs()
        connection.close()

    def look_and_then_let_it_run(*arguments, **options):
        found = is_open(*arguments, **options)
        with ThreadPoolExecutor(1) as worker:
            worker.submit(work).result()
        return found

    monkeypatch.setattr(jobs_api, "_is_open", look_and_then_let_it_run)
    assert api.get(f"/jobs/{job.pk}", {"wait": 600}).json()["result"] == {"done": True}


def test_the_admin_shows_jobs_as_text_and_changes_none(client, administrator, job_of):
    job = job_of(refused, label="<script>label</script>")
    run_jobs()
    client.force_login(administrator)
    assert "&lt;script&gt;label" in client.get(reverse("admin:jobs_job_changelist")).text
    change = reverse("admin:jobs_job_change", args=[job.pk])
    page = client.get(change).text
    assert all(f"&lt;script&gt;{word}" in page for word in ("label", "first", "second"))
    assert client.post(change, {"state": "queued"}).status_code == 403
    assert client.post(reverse("admin:jobs_job_delete", args=[job.pk])).status_code == 403
