"""The operator's word on an image. It holds for every object of the exposure."""

from django.db import transaction

from modality.dicom import codes
from modality.exams.models import Exposure
from modality.exams.services.state import locked
from modality.jobs import live
from modality.jobs.errors import Conflict
from modality.nodes.validators import check_members
from modality.studies.models import Instance, InstanceQuerySet, Verdict
from modality.transfer import services as transfer
from modality.transfer.models import Rule


def exposure_of(instance: Instance) -> Exposure:
    exposure = instance.exposures.first()
    if exposure is None:
        raise Conflict("Only an image that was acquired here takes a verdict.")
    return exposure


@transaction.atomic
def accept(exposure: Exposure) -> None:
    exam = locked(exposure.exam)
    if exam.wrong_patient:
        raise Conflict("The exam was discontinued as the wrong patient; its images are withheld.")
    accepted = accept_all(_objects(exposure))
    if exam.is_closed:
        transfer.route(Rule.When.COMPLETE, accepted)


def accept_all(instances: InstanceQuerySet) -> InstanceQuerySet:
    """Return those that were not accepted before."""
    fresh = list(instances.exclude(verdict=Verdict.ACCEPTED).values_list("pk", flat=True))
    accepted = Instance.objects.filter(pk__in=fresh)
    accepted.update(verdict=Verdict.ACCEPTED, reject_reason="")
    transfer.route(Rule.When.ACCEPT, accepted)
    live.announce("study")
    return accepted


@transaction.atomic
def reject(exposure: Exposure, reason: str) -> None:
    check_members("reason", [reason], codes.REJECT_REASONS)
    locked(exposure.exam)
    _objects(exposure).update(verdict=Verdict.REJECTED, reject_reason=reason)
    Exposure.objects.filter(pk=exposure.pk).update(reject_reason=reason)
    live.announce("study")


def extend(exposure: Exposure, added: list[Instance]) -> None:
    """Objects that come after the operator's word, such as slices, take the same verdict."""
    late = Instance.objects.filter(pk__in=[instance.pk for instance in added], verdict="")
    judged = exposure.instances.exclude(verdict="").first()
    if judged and judged.verdict == Verdict.REJECTED:
        late.update(verdict=Verdict.REJECTED, reject_reason=judged.reject_reason)
    elif judged and not locked(exposure.exam).wrong_patient:
        accept_all(late)


def _objects(exposure: Exposure) -> InstanceQuerySet:
    instances = Instance.objects.filter(exposures=exposure)
    if not instances.exists():
        raise Conflict("This exposure has no image yet.")
    return instances
