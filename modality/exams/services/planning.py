"""The strip of planned views."""

from django.core.exceptions import ValidationError
from django.db import transaction

from modality.dicom.objects.context import View
from modality.exams import queries
from modality.exams.models import Exam, PlannedView
from modality.exams.models.exposure import WITHOUT_FRAME
from modality.exams.models.view import Mode
from modality.exams.services.state import clinical, locked_open
from modality.jobs.errors import Conflict

MOST_VIEWS = 200


def plan_protocol(exam: Exam) -> None:
    exam.planned_views.all().delete()
    views = list(exam.protocol.views.all()) if exam.protocol else []
    exam.implant = exam.implant or any(view.implant for view in views)
    exam.save(update_fields=["implant"])
    PlannedView.objects.bulk_create(
        PlannedView(exam=exam, **view.view_fields() | {"implant": exam.implant}) for view in views
    )


@transaction.atomic
def add_view(exam: Exam, view: View, mode: str = Mode.PLAIN) -> PlannedView:
    exam = clinical(locked_open(exam))
    planned = checked_view(exam, view, mode)
    if exam.planned_views.count() >= MOST_VIEWS:
        raise Conflict(f"An exam holds at most {MOST_VIEWS} views. Append a new step.")
    planned.save()
    return planned


def checked_view(exam: Exam, view: View, mode: str) -> PlannedView:
    """An unsaved view that the exam's device can take."""
    planned = PlannedView(exam=exam)
    planned.set_view(view, mode)
    modes = exam.device.driver_class.modes
    if mode not in modes:
        raise ValidationError({"mode": f"{exam.device} offers only: {', '.join(modes)}."})
    return planned


@transaction.atomic
def set_mode(planned: PlannedView, mode: str) -> None:
    exam = clinical(locked_open(planned.exam))
    if not queries.views_to_do(exam).filter(pk=planned.pk).exists():
        raise Conflict("This view has been exposed. Add a view to take it in another mode.")
    checked = checked_view(exam, planned.as_view(), mode)
    PlannedView.objects.filter(pk=planned.pk).update(**checked.view_fields())


@transaction.atomic
def remove_view(planned: PlannedView) -> None:
    clinical(locked_open(planned.exam))
    if planned.exposures.exclude(state__in=WITHOUT_FRAME).exists():
        raise Conflict("This view has been exposed, so it stays. Reject its image instead.")
    planned.delete()


@transaction.atomic
def set_implant(exam: Exam, present: bool) -> Exam:
    """For the views still to come; an implant-displaced view always has an implant."""
    exam = locked_open(exam)
    exam.implant = present
    exam.save(update_fields=["implant"])
    for planned in queries.views_to_do(exam):
        planned.implant = present or "ID" in planned.modifiers
        planned.save(update_fields=["implant"])
    return exam
