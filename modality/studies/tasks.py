from django.conf import settings

from modality.jobs import scheduler
from modality.studies import durable, store


@scheduler.at_start
@scheduler.every(settings.LEASE_S)
def remove_abandoned_files() -> None:
    durable.remove_abandoned()
    store.remove_uncommitted()
