"""The console's own DICOM port: verification, and storage commitment reports."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

from modality.dicom.net import commitment
from modality.dicom.net.association import Association
from modality.dicom.net.commitment import Report
from modality.dicom.net.message import MESSAGE_SYNTAXES, Message
from modality.dicom.net.negotiation import Roles
from modality.dicom.net.server import Caller, Limits, Refusal, Server
from modality.dicom.net.sop_classes import STORAGE_COMMITMENT

__all__ = ["Caller", "Limits", "Listener", "Provider", "Refusal"]


class Provider(Protocol):
    """The application behind the listener. Each connection calls it from a thread of its own."""

    def admit(self, caller: Caller) -> Refusal | None:
        """Why this caller may not associate, or None if it may."""

    def undecodable(self, host: str, reason: str) -> None:
        """Something connected and sent what is not an association request."""

    def commitment_report(self, caller: Caller, report: Report) -> bool:
        """Record a report; False if its transaction is unknown."""

    def thread_done(self) -> None:
        """The thread is ending: close its database connections."""


class Listener(Server):
    # An archive that leaves out role selection is served all the same.
    caller_roles = {STORAGE_COMMITMENT: Roles(scu=False, scp=True)}

    def __init__(
        self, host: str, port: int, provider: Provider, limits: Limits | None = None
    ) -> None:
        super().__init__(host, port, limits)
        self._provider = provider

    def admit(self, caller: Caller) -> Refusal | None:
        return self._provider.admit(caller)

    def syntaxes_for(self, sop_class: str) -> Sequence[str]:
        return MESSAGE_SYNTAXES if sop_class == STORAGE_COMMITMENT else ()

    def serve(self, association: Association, caller: Caller, request: Message) -> None:
        on_report = partial(self._provider.commitment_report, caller)
        commitment.answer_report(association, request, on_report)

    def undecodable(self, host: str, reason: str) -> None:
        self._provider.undecodable(host, reason)

    def thread_done(self) -> None:
        self._provider.thread_done()
