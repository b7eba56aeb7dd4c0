"""What other nodes bring to the listener."""

from modality.dicom.net import commitment as net
from modality.dicom.net.association import Association
from modality.dicom.net.message import Message
from modality.nodes import callers
from modality.nodes.models import Node
from modality.transfer import commitment


def take_report(association: Association, request: Message, node: Node) -> None:
    def record(report: net.Report) -> bool:
        known = commitment.record_report(report, node.ae_title)
        if not known:
            callers.record_fault(node, "It reported on a commitment that we did not ask of it.")
        return known

    net.answer_report(association, request, record)
