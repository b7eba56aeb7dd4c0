"""The processes that need no module of their own."""

from modality.config import liveness
from modality.config.processes import ports
from modality.config.processes.supervisor import stop_event
from modality.jobs import scheduler
from modality.transfer import listener


def run_scheduler() -> None:
    stop = stop_event()
    with liveness.beating("scheduler"):
        scheduler.run(stop)


def run_listener(host: str, port: int) -> None:
    stop = stop_event()
    ports.check_dicom(host, port)
    with listener.listen(host, port), liveness.beating("listener"):
        stop.wait()
