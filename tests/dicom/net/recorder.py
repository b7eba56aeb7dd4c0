import threading

from modality.dicom.net.listener import Listener, Refusal
from tests.support.peers import HOST


class Recorder:
    """A provider that answers to MAMMO, and knows every caller but STRANGER."""

    def __init__(self):
        self.callers, self.reports, self.complaints = [], [], []
        self.working, self.done = [], []

    def admit(self, caller):
        self.working.append(threading.current_thread())
        self.callers.append(caller)
        if caller.called_ae_title != "MAMMO":
            return Refusal.WRONG_CALLED_TITLE
        return Refusal.UNKNOWN_CALLER if caller.calling_ae_title == "STRANGER" else None

    def undecodable(self, host, reason):
        self.complaints.append((host, reason))

    def commitment_report(self, caller, report):
        self.reports.append(report)
        return report.transaction_uid != "2.25.404"

    def thread_done(self):
        self.done.append(threading.current_thread())


class Console(Listener):
    ae_title = "MAMMO"

    def __init__(self, port=0, limits=None):
        self.seen = Recorder()
        super().__init__(HOST, port, self.seen, limits)
