"""Importing DICOM files."""

import shutil
from collections.abc import Sequence
from functools import partial
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.files import File
from django.db import transaction
from django.template.defaultfilters import pluralize

from modality.accounts.models import User
from modality.jobs.errors import Conflict, JobCancelled, JobFailed
from modality.jobs.models import Job
from modality.jobs.runner import JobRun
from modality.jobs.services import enqueue
from modality.media import uploads
from modality.nodes.models import Station
from modality.studies import durable, ingest
from modality.studies.incoming import MAX_OBJECT
from modality.studies.models import Instance

KIND = "media.import"
MOST_FILES: int = settings.DATA_UPLOAD_MAX_NUMBER_FILES or 0
MOST_BYTES = MAX_OBJECT
# These are the console's faults and not the file's, so the job fails and can be retried.
_OUR_FAULTS = ("disk_short", "not_written")


def start(files: "Sequence[File[bytes]]", user: User | None = None) -> Job:
    if not files:
        raise ValidationError({"files": "Choose at least one file."})
    size = sum(file.size or 0 for file in files)
    if size > MOST_BYTES:
        raise ValidationError({"files": f"One import can have at most {MOST_BYTES >> 30} GB."})
    if durable.free_mb() - (size >> 20) < Station.current().reserve_mb:
        raise Conflict("files: The console's disk has no room for them. Delete archived studies.")
    try:
        batch = uploads.save(files)
    except OSError as error:
        raise Conflict(f"files: The console cannot keep them: {error.strerror}.") from None
    label = f"Import {len(files)} file{pluralize(len(files))}"
    return enqueue(KIND, {"batch": batch}, label=label, queue="compute", user=user)


def run_import(run: JobRun) -> dict[str, Any]:
    try:
        files = uploads.listed(run.params["batch"])
    except FileNotFoundError:
        raise JobFailed("upload_gone", "The files are no longer kept. Upload them again.") from None
    imported: list[str] = []
    skipped: list[dict[str, str]] = []
    result = {"imported": imported, "skipped": skipped}
    try:
        for done, file in enumerate(files):
            if run.cancelled():
                raise JobCancelled
            run.progress(done / len(files))
            outcome = _take(file)
            if outcome.cause and outcome.cause.code in _OUR_FAULTS:
                raise JobFailed(outcome.cause.code, outcome.reason)
            if outcome.uid not in imported and _brought_by(run.job, outcome):
                imported.append(outcome.uid)
            else:
                skipped.append({"file": file.name, "reason": _why_skipped(outcome)})
    except (JobCancelled, JobFailed):
        run.set_result(result)
        raise
    return result


def on_end(job: Job) -> None:
    if job.state != Job.State.FAILED:
        transaction.on_commit(partial(uploads.remove, job.params["batch"]))


def _take(file: uploads.Upload) -> ingest.Outcome:
    # The upload stays, so that a job that is broken off can run again.
    scratch = durable.scratch_path()
    try:
        scratch.hardlink_to(file.path)
        scratch.touch()
    except OSError:
        shutil.copyfile(file.path, scratch)
    return ingest.take(scratch, Instance.Origin.IMPORTED)


def _brought_by(job: Job, outcome: ingest.Outcome) -> bool:
    """Also by an earlier run of the job."""
    held = outcome.instance
    earlier = held and held.origin == Instance.Origin.IMPORTED and held.created_at >= job.created_at
    return outcome.result == ingest.Result.STORED or bool(earlier)


def _why_skipped(outcome: ingest.Outcome) -> str:
    if outcome.ok:
        return "The console already holds this object."
    kept = outcome.result == ingest.Result.HELD
    return outcome.reason + " It is held apart for an administrator." * kept
