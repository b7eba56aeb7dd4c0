"""Verifying as a job, for the Health page and REST."""

from dataclasses import asdict
from typing import Any

from modality.accounts.models import User
from modality.jobs.errors import JobCancelled, JobFailed
from modality.jobs.models import OPEN_STATES, Job
from modality.jobs.runner import JobRun
from modality.jobs.services import enqueue
from modality.upkeep import verify

VERIFY = "upkeep.verify"
MOST_LISTED = 200


def start_verifying(user: User) -> Job:
    """It reads the whole store, so one at a time is enough."""
    underway = Job.objects.filter(kind=VERIFY, state__in=OPEN_STATES).first()
    return underway or enqueue(VERIFY, {}, label="Verify the store", queue="compute", user=user)


def run_verify(run: JobRun) -> dict[str, Any]:
    def advance(fraction: float) -> None:
        if run.cancelled():
            raise JobCancelled
        run.progress(fraction)

    report = verify.verify(advance)
    result = asdict(report) | {
        "summary": str(report),
        "damage": report.damage[:MOST_LISTED],
        "stray": report.stray[:MOST_LISTED],
    }
    if report.damage:
        run.set_result(result)
        raise JobFailed("damaged", f"{report} Retrieve or import what is lost, or restore it.")
    return result
