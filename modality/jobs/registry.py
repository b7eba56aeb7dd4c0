"""Which function does the work for each kind of job."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from modality.jobs.models import Job

if TYPE_CHECKING:
    from modality.jobs.runner import JobRun

Work = Callable[["JobRun"], dict[str, Any] | None]
Hook = Callable[[Job], None]
Objection = Callable[[Job], str]
AnyWork = TypeVar("AnyWork", bound=Work)


@dataclass(frozen=True)
class Handler:
    work: Work
    before_retry: Hook | None
    on_end: Hook | None
    lock: Hook | None = None
    why_no_retry: Objection | None = None


handlers: dict[str, Handler] = {}


def handler(
    kind: str,
    *,
    before_retry: Hook | None = None,
    on_end: Hook | None = None,
    lock: Hook | None = None,
    why_no_retry: Objection | None = None,
) -> Callable[[AnyWork], AnyWork]:
    """Registers a function in an app's tasks.py as the work of this kind of job.

    `before_retry` runs in the transaction of an operator's retry, sees the job as it was, and may
    raise Conflict. `on_end` runs in the transaction that ends the job, and sees how it ended.
    `lock` locks the records that those two lock, and runs before the job's own row is locked.
    `why_no_retry` only reads. Where it gives a sentence, a retry is neither offered nor allowed.
    """

    def register(work: AnyWork) -> AnyWork:
        if kind in handlers:
            raise ValueError(f"The job kind {kind!r} already has a handler.")
        handlers[kind] = Handler(work, before_retry, on_end, lock, why_no_retry)
        return work

    return register


def why_no_retry(job: Job) -> str:
    """Empty if the job can be retried."""
    if not job.can_retry:
        return (
            f"The state of job {job.pk} is {job.state}. "
            "Only a job that failed, was cancelled or waits for its next try can be retried."
        )
    own = handlers.get(job.kind)
    return own.why_no_retry(job) if own and own.why_no_retry else ""
