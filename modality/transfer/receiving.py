"""What other nodes bring to the listener."""

from modality.dicom import structure
from modality.dicom.net import commitment as net
from modality.dicom.net.association import Association
from modality.dicom.net.message import Message
from modality.nodes import callers
from modality.nodes.models import Node
from modality.studies import ingest
from modality.transfer import commitment
from modality.transfer.remote import arrivals

SYNTAXES = structure.SYNTAXES


def store(association: Association, request: Message, node: Node) -> ingest.Outcome:
    """Take the object of a C-STORE request, on whichever association, and answer it."""
    context = request.context
    announced = ingest.Announced(context.sop_class, request.instance_uid, context.syntax)
    outcome = ingest.receive(announced, association.copy_data, node)
    if outcome.result == ingest.Result.DUPLICATE and outcome.instance:
        arrivals.note_duplicate(outcome.instance, node)
    comment = {"ErrorComment": outcome.cause.summary} if outcome.cause else {}
    association.respond(request, outcome.status, None, **comment)
    return outcome


def take_report(association: Association, request: Message, node: Node) -> None:
    def record(report: net.Report) -> bool:
        known = commitment.record_report(report, node.ae_title)
        if not known:
            callers.record_fault(node, "It reported on a commitment that we did not ask of it.")
        return known

    net.answer_report(association, request, record)
