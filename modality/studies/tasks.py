from django.conf import settings

from modality.jobs import scheduler
from modality.studies import durable, unsettled
from modality.studies.models import HeldObject, Instance

unsettled.WANTED["store"] = lambda uid: Instance.objects.filter(uid=uid).exists()
unsettled.WANTED["held"] = lambda file: HeldObject.objects.filter(file=file).exists()
scheduler.every(60)(durable.keep_ballast)


@scheduler.at_start
@scheduler.every(settings.LEASE_S)
def remove_abandoned_files() -> None:
    durable.remove_abandoned()
    unsettled.settle()
