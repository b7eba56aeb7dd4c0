from modality.exams import attention
from modality.jobs.registry import handler
from modality.nodes.models import Calibration
from modality.quality.checks import services
from modality.quality.checks.concerns import concerns
from modality.studies import unsettled

handler("quality.evaluate", on_end=services.on_end)(services.judge)
attention.SOURCES.append(concerns)
unsettled.WANTED["calibrations"] = lambda file: Calibration.objects.filter(file=file).exists()
