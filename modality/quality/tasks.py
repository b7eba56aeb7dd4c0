from modality.exams.views import attention
from modality.jobs.registry import handler
from modality.quality.checks import services
from modality.quality.checks.concerns import concerns

handler("quality.evaluate", on_end=services.on_end)(services.judge)
attention.SOURCES.append(concerns)
