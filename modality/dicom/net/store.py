"""Sending stored objects (PS3.4 annex B), streamed from their files."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Literal

from pydicom.uid import UID, ExplicitVRBigEndian

from modality.dicom import transcode
from modality.dicom.net import client, status
from modality.dicom.net.association import Association
from modality.dicom.net.link import Interrupted, LinkError, never
from modality.dicom.net.message import MESSAGE_SYNTAXES, Context, Operation
from modality.dicom.net.negotiation import MAX_CONTEXTS, Proposal
from modality.dicom.net.peer import Peer, PeerError, Service
from modality.dicom.transcode import Header, TranscodeError

# On top of its timeout, a peer has this long per byte to file an object before it answers.
FILING_S_PER_BYTE = 1 / 4e6


@dataclass(frozen=True)
class StoreResult:
    path: Path
    outcome: Literal["stored", "warning", "failed"]
    error: PeerError | None = None  # the failure, or what the warning status means
    notes: list[str] = field(default_factory=list)


def send(
    peer: Peer,
    files: Sequence[Path],
    *,
    one_per_association: bool = False,
    cancelled: Callable[[], bool] = never,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Iterator[StoreResult]:
    """Send `files` in order, giving exactly one result for each as it happens.

    Raises only if the first association cannot be had; if a later one cannot, the remaining files
    fail with that error. After a cancel they fail with the code `cancelled`. `on_progress` gets
    the fraction of the whole that is done.
    """
    headers = [_read_header(path) for path in files]
    total = sum(header.size for header in headers if isinstance(header, Header)) or 1
    done, furthest = 0, 0.0
    sender = _Sender(peer, cancelled)
    fatal: PeerError | None = None

    def report(sent: float) -> None:
        nonlocal furthest
        furthest = max(furthest, done + sent)
        on_progress(furthest / total)

    try:
        for index, (path, header) in enumerate(zip(files, headers, strict=True)):
            if isinstance(header, PeerError):
                yield StoreResult(path, "failed", header)
                continue
            if fatal is None:
                try:
                    if cancelled():
                        raise Interrupted
                    upcoming = [] if one_per_association else headers[index:]
                    reused = sender.prepare(header, upcoming)
                    result = sender.store(header, report)
                    if reused and result.error and result.error.code == "aborted":
                        # Some peers hang up after each object, which is no fault of the next.
                        sender.prepare(header, upcoming)
                        result = sender.store(header, report)
                except Interrupted:
                    sender.release()
                    fatal = PeerError("cancelled", "Sending was cancelled.", retriable=True)
                except PeerError as error:
                    if not sender.ever_associated:
                        raise
                    fatal = error
            if fatal:
                yield StoreResult(path, "failed", fatal)
                continue
            done += header.size
            report(0)
            if one_per_association:
                sender.release()
            yield result
    finally:
        sender.release()


def _read_header(path: Path) -> Header | PeerError:
    try:
        return transcode.read_header(path)
    except TranscodeError as error:
        message = f"{error} Restore it from a backup."
        return PeerError("unreadable_file", message, retriable=False)


def _syntaxes(peer: Peer, header: Header) -> list[str]:
    """What the object can be sent as, best first: the preferences, then little endian."""
    if not transcode.can_convert(header, MESSAGE_SYNTAXES[0]):
        return [header.syntax]
    as_stored = [] if header.syntax == ExplicitVRBigEndian else [header.syntax]
    wanted = dict.fromkeys([*(peer.transfer_syntaxes or as_stored), *MESSAGE_SYNTAXES])
    return [syntax for syntax in wanted if transcode.can_convert(header, syntax)]


class _Sender:
    """Keeps an association open for as long as it works and fits the next object."""

    def __init__(self, peer: Peer, cancelled: Callable[[], bool]) -> None:
        self.ever_associated = False
        self._peer = peer
        self._cancelled = cancelled
        self._association: Association | None = None
        self._proposed: dict[tuple[str, str], None] = {}

    def prepare(self, header: Header, upcoming: Sequence[Header | PeerError]) -> bool:
        """Have an association for `header`; true if it is one that was already in use."""
        if self._association and self._pairs(header).keys() <= self._proposed.keys():
            return True
        self.release()
        # One context for each pair, so that the choice of syntax stays ours.
        self._proposed = self._pairs(header)
        for other in upcoming:
            if isinstance(other, Header):
                together = self._proposed | self._pairs(other)
                if len(together) > MAX_CONTEXTS:
                    break
                self._proposed = together
        proposals = [Proposal(sop_class, [syntax]) for sop_class, syntax in self._proposed]
        self._association = client.associate(self._peer, proposals, interrupt=self._cancelled)
        self.ever_associated = True
        return False

    def store(self, header: Header, on_sent: Callable[[float], None]) -> StoreResult:
        assert self._association
        notes: list[str] = []
        try:
            with ExitStack() as files:
                context, stream = self._open(self._association, header, files, notes)
                problem = self._transmit(self._association, header, context, stream, on_sent)
        except PeerError as error:
            problem = error
        except LinkError as error:
            self._abort()
            problem = client.link_failure(self._peer, error)
        except OSError as error:
            self._abort()
            message = f"The file could not be read or converted: {error.strerror or error}."
            problem = PeerError("local_io", f"{message} Check this disk.", retriable=True)
        if problem is None:
            return StoreResult(header.path, "stored", None, notes)
        is_warning = problem.status is not None and status.is_warning(problem.status)
        return StoreResult(header.path, "warning" if is_warning else "failed", problem, notes)

    def release(self) -> None:
        if self._association:
            self._association.release()
            self._association = None

    def _abort(self) -> None:
        if self._association:
            self._association.abort()
            self._association = None

    def _pairs(self, header: Header) -> dict[tuple[str, str], None]:
        return dict.fromkeys((header.sop_class, syntax) for syntax in _syntaxes(self._peer, header))

    def _open(
        self, association: Association, header: Header, files: ExitStack, notes: list[str]
    ) -> tuple[Context, IO[bytes]]:
        """The best accepted context, and the object encoded for it."""
        wanted = self._peer.character_set
        character_set = "" if wanted == header.character_set else wanted
        failure = ""
        for syntax in _syntaxes(self._peer, header):
            context = association.context_for(header.sop_class, syntax)
            if context is None:
                continue
            if syntax == header.syntax and not character_set:
                return context, files.enter_context(header.path.open("rb"))
            converted = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            try:
                notes += transcode.convert(header.path, converted, syntax, character_set)
            except TranscodeError as error:
                failure = str(error)
                notes.append(failure)
                continue
            if syntax != header.syntax:
                notes.append(f"Sent as {UID(syntax).name}.")
            return context, converted
        if failure:
            message = f"{failure} Check the node's transfer syntaxes."
            raise PeerError("cannot_convert", message, retriable=False)
        offered = ", ".join(UID(syntax).name for syntax in _syntaxes(self._peer, header))
        raise PeerError(
            "unsupported_class",
            f"{client.name(self._peer)} does not accept {UID(header.sop_class).name} as any of: "
            f"{offered}. Enable it there, or leave this kind of object out of the rule.",
            retriable=False,
        )

    def _transmit(
        self,
        association: Association,
        header: Header,
        context: Context,
        stream: IO[bytes],
        on_sent: Callable[[float], None],
    ) -> PeerError | None:
        size = stream.seek(0, 2)
        transcode.skip_file_meta(stream)
        started = time.monotonic()
        association.request(
            context,
            Operation.C_STORE,
            stream,
            on_sent=lambda sent: on_sent(header.size * sent / size),
            AffectedSOPClassUID=header.sop_class,
            AffectedSOPInstanceUID=header.instance_uid,
            Priority=0,
        )
        # A peer that was slow to read still has its own buffers to work through.
        allowance_s = time.monotonic() - started + size * FILING_S_PER_BYTE
        response = association.response(self._peer.timeout_s + allowance_s)
        if response.status == status.SUCCESS:
            return None
        return status.error(self._peer, Service.STORE, response.status, response.comment)
