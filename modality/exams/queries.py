from django.db.models import Exists, OuterRef, QuerySet, Sum

from modality.dicom import codes
from modality.exams.models import Exam, Exposure, PlannedView
from modality.exams.models.exposure import WITHOUT_FRAME
from modality.jobs.models import OPEN_STATES


def _taken() -> QuerySet[Exposure]:
    return Exposure.objects.exclude(state__in=WITHOUT_FRAME)


def clinical_exposures() -> QuerySet[Exposure]:
    """Where dose and repeat statistics start from."""
    return Exposure.objects.filter(exam__purpose=Exam.Purpose.CLINICAL)


def exposed(exams: QuerySet[Exam]) -> QuerySet[Exam]:
    """Those whose patient and study data are, or are about to be, in objects that count."""
    return exams.filter(Exists(_taken().filter(exam=OuterRef("pk")))).exclude(
        discontinued_reason__in=codes.WRONG_PATIENT_REASONS
    )


def is_editable(exam: Exam) -> bool:
    return exam.is_open and not _taken().filter(exam__study_uid=exam.study_uid).exists()


def views_to_do(exam: Exam) -> QuerySet[PlannedView]:
    return exam.planned_views.filter(~Exists(_taken().filter(planned_view=OuterRef("pk"))))


def dose_per_breast(exam: Exam) -> dict[str, float]:
    """Mean glandular dose in mGy by laterality, rejected exposures included."""
    rows = exam.exposures.exclude(glandular_dose_mgy=None).order_by().values_list("laterality")
    return dict(rows.annotate(total=Sum("glandular_dose_mgy")))


def unprocessed() -> QuerySet[Exposure]:
    """Frames that are on disk, with no objects and no job working on them."""
    return Exposure.objects.filter(state=Exposure.State.ACQUIRED).exclude(
        job__state__in=OPEN_STATES
    )
