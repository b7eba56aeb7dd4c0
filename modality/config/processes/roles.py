"""The processes that need no module of their own."""

from modality.config import liveness
from modality.config.processes import ports, pulse
from modality.config.processes.supervisor import stop_event
from modality.jobs import leadership
from modality.transfer import listener


def run_scheduler() -> None:
    stop = stop_event()
    with liveness.beating("scheduler"):
        leadership.take_turns(stop, pulse.beat)


def run_listener(host: str, port: int) -> None:
    stop = stop_event()
    ports.check_dicom(host, port)
    with listener.listen(host, port), liveness.beating("listener"):
        pulse.beat()
        while not stop.wait(pulse.INTERVAL_S):
            pulse.beat()
