from django import template
from django.db.models import QuerySet

from modality.dicom import codes
from modality.exams.models import Exam
from modality.exams.models.view import Mode, ViewFields
from modality.nodes.models import Station
from modality.studies.models import Study

register = template.Library()


@register.simple_tag
def exams_of(study: Study) -> QuerySet[Exam]:
    """For the study page, whose own app lies below this one."""
    return Exam.objects.filter(study_uid=study.uid).defer("order_data").order_by("pk")


@register.simple_tag
def makes_notes() -> bool:
    return Station.current().make_notes


@register.filter
def view_in_words(view: ViewFields) -> str:
    parts = [
        f"{view.get_laterality_display()} {codes.VIEWS[view.view].meaning}",
        *(codes.MODIFIERS[key].meaning.lower() for key in view.modifiers),
        *(
            f"partial: {codes.PARTIAL_SECTIONS[key].meaning.lower()}"
            for key in view.partial_sections
        ),
        "implant" if view.implant else "",
        view.get_mode_display() if view.mode != Mode.PLAIN else "",
    ]
    return ", ".join(filter(None, parts))
