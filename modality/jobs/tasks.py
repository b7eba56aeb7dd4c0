from celery import shared_task
from django.db import connection

from modality.jobs import idempotency, runner, scheduler, sweep, wakeups
from modality.jobs.models import OPEN_STATES, Job


@shared_task(name=wakeups.TASK)  # type: ignore[untyped-decorator]
def run_job(job_id: int) -> None:
    try:
        runner.run(job_id)
    finally:
        connection.close()


@scheduler.every(1)
def sweep_jobs() -> None:
    if Job.objects.filter(state__in=OPEN_STATES).exists():
        sweep.recover_from_dead_workers()
        sweep.queue_due_retries()
        sweep.repeat_lost_wake_ups()


@scheduler.at_start
@scheduler.every(3600)
def forget_old_records() -> None:
    sweep.prune()
    idempotency.prune()
