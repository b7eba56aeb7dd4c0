from modality.jobs import scheduler
from modality.studies import durable


@scheduler.every(600)
def remove_abandoned_files() -> None:
    durable.remove_abandoned()
