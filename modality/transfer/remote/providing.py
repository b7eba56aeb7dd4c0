"""The listener's query/retrieve service, on the console's index and nodes."""

from collections.abc import Sequence
from pathlib import Path

from modality.dicom.net import query_provider
from modality.dicom.net.association import Association
from modality.dicom.net.message import Message
from modality.dicom.net.peer import Peer, Service
from modality.nodes.models import Node
from modality.studies import catalogue
from modality.studies.models import Instance
from modality.transfer.models import Handout


class _Catalogue:
    """For one request."""

    candidates = staticmethod(catalogue.candidates)

    def __init__(self, requester: Node) -> None:
        self.requester = self.recipient = requester

    def destination(self, ae_title: str) -> Peer | None:
        """A requester may always have objects sent to itself, at its configured address."""
        nodes = [node for node in Node.offering(Service.STORE) if node.ae_title == ae_title]
        is_own = self.requester.ae_title == ae_title
        if is_own and (self.requester in nodes or not nodes):
            return self.requester.peer()
        if not nodes:
            return None
        self.recipient = nodes[0]
        return self.recipient.peer()

    def paths(self, instance_uids: Sequence[str]) -> dict[str, Path]:
        found = catalogue.paths(instance_uids)
        if self.recipient.offers(Service.STORE):
            held = Instance.objects.only("uid").in_bulk(list(found), field_name="uid")
            Handout.objects.bulk_create(
                [Handout(instance=one, node=self.recipient) for one in held.values()],
                ignore_conflicts=True,
            )
        return found


def serve(association: Association, request: Message, node: Node) -> None:
    query_provider.serve(association, request, _Catalogue(node), node.peer())
