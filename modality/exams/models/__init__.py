from modality.exams.models.exam import Exam, ExamSeries, PlannedView, StepMessage
from modality.exams.models.exposure import Exposure
from modality.exams.models.protocol import Protocol, ProtocolView

__all__ = [
    "Exam",
    "ExamSeries",
    "Exposure",
    "PlannedView",
    "Protocol",
    "ProtocolView",
    "StepMessage",
]
