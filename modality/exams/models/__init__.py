from modality.exams.models.biopsy import Needle, Target
from modality.exams.models.exam import Exam, ExamSeries, PlannedView, StepMessage
from modality.exams.models.exposure import Exposure
from modality.exams.models.protocol import Protocol, ProtocolView

__all__ = [
    "Exam",
    "ExamSeries",
    "Exposure",
    "Needle",
    "PlannedView",
    "Protocol",
    "ProtocolView",
    "StepMessage",
    "Target",
]
