"""What the DICOM listener does with those who call."""

from django.db import connections

from modality.dicom.net.commitment import Report
from modality.dicom.net.listener import Caller, Listener, Refusal
from modality.nodes import callers
from modality.transfer import commitment


class Provider:
    def admit(self, caller: Caller) -> Refusal | None:
        return callers.admit(caller)

    def undecodable(self, host: str, reason: str) -> None:
        callers.record_refusal(Caller("", "", host), reason)

    def commitment_report(self, caller: Caller, report: Report) -> bool:
        known = commitment.record_report(report, caller.calling_ae_title)
        if not known:
            callers.record_refusal(caller, "It reported on a commitment that we did not ask of it.")
        return known

    def thread_done(self) -> None:
        connections.close_all()


def listen(host: str, port: int) -> Listener:
    return Listener(host, port, Provider())
