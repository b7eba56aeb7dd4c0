"""The send job: C-STORE, with a result for each object."""

from typing import Any

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from modality.dicom.net import store
from modality.dicom.net.peer import PeerError
from modality.jobs.errors import JobCancelled, JobFailed, JobRetry
from modality.jobs.models import Job
from modality.jobs.runner import JobRun
from modality.nodes.contact import describe, job_error, node_for_job, talking_to
from modality.nodes.models import Node
from modality.studies.models import Instance, Verdict, itself_or_subject
from modality.transfer import commitment, deliveries, services
from modality.transfer.models import Delivery

State = Delivery.State


def send(run: JobRun) -> dict[str, Any]:
    node = node_for_job(run.params["node"])
    _withdraw_withheld(run)
    try:
        errors = _store_queued(run, node)
    except JobRetry as error:
        deliveries.change(deliveries.of_job(run.job).filter(state=State.QUEUED), detail=str(error))
        raise
    finally:
        commitment.follow(run.job)
        services.follow_job(run.job)

    mine = deliveries.of_job(run.job)
    missing = list(mine.filter(sent_at=None).select_related("instance"))
    result = {
        "stored": list(mine.exclude(sent_at=None).values_list("instance__uid", flat=True)),
        "failed": [{"uid": row.instance.uid, "reason": row.detail} for row in missing],
    }
    if not missing:
        return result
    run.set_result(result)
    if run.cancelled():
        raise JobCancelled
    if retriable := next((error for error in errors if error.retriable), None):
        raise job_error(node, retriable)
    raise JobFailed(
        errors[0].code if errors else "not_stored",
        f"{node} did not store {len(missing)} of {mine.count()}. {missing[0].detail}",
    )


def before_retry(job: Job) -> None:
    unsent = deliveries.of_job(job).filter(state=State.FAILED, sent_at=None)
    deliveries.change(unsent, state=State.QUEUED, detail="")


def on_end(job: Job) -> None:
    deliveries.fail_unfinished(job, State.QUEUED)
    commitment.follow(job)
    services.follow_job(job)


def _store_queued(run: JobRun, node: Node) -> list[PeerError]:
    queued = deliveries.of_job(run.job).filter(state=State.QUEUED).select_related("instance")
    by_path = {delivery.instance.path: delivery for delivery in queued}
    if not by_path:
        return []
    errors = []
    with talking_to(node) as peer:
        results = store.send(
            peer,
            list(by_path),
            one_per_association=node.one_association_per_image,
            cancelled=run.cancelled,
            on_progress=run.progress,
        )
        for result in results:
            if error := _record(run, node, by_path[result.path], result):
                errors.append(error)
    return errors


def _record(
    run: JobRun, node: Node, delivery: Delivery, result: store.StoreResult
) -> PeerError | None:
    """Note one object's outcome, and return the error if it does not count as stored."""
    row = Delivery.objects.filter(pk=delivery.pk, sent_at=None)
    error = result.error
    detail = " ".join([*([describe(error)] if error else []), *result.notes])
    if error is None or (result.outcome == "warning" and node.warnings_count_as_stored):
        deliveries.change(row, state=State.SENT, sent_at=timezone.now(), detail=detail)
        if detail:
            run.log(f"{delivery.instance.uid} was stored. {detail}", "warning")
        return None
    if result.outcome == "warning":
        detail += " This node's warnings do not count as stored."
    deliveries.change(row, state=State.QUEUED if error.retriable else State.FAILED, detail=detail)
    run.log(f"{delivery.instance.uid} was not stored. {detail}", "error")
    return error


@transaction.atomic
def _withdraw_withheld(run: JobRun) -> None:
    """An image may have been rejected, or found to be another patient's, while it waited."""
    rejected = itself_or_subject(verdict=Verdict.REJECTED) & ~Q(pk__in=run.params["named"])
    barred = Instance.objects.filter(
        rejected | itself_or_subject(wrong_patient=True), deliveries__jobs=run.job
    )
    withheld = deliveries.of_job(run.job).filter(instance__in=barred, sent_at=None)
    for delivery in withheld.select_related("instance"):
        run.log(f"{delivery.instance.uid} is now withheld and is not sent.", "warning")
        delivery.jobs.remove(run.job)
        if not delivery.jobs.exists():
            delivery.delete()
