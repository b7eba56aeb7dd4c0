"""The listener's query/retrieve service, on the console's index and nodes."""

from dataclasses import dataclass

from modality.dicom.net import query_provider
from modality.dicom.net.association import Association
from modality.dicom.net.message import Message
from modality.dicom.net.peer import Peer, Service
from modality.nodes.models import Node
from modality.studies import catalogue


@dataclass(frozen=True)
class _Catalogue:
    requester: Node

    candidates = staticmethod(catalogue.candidates)
    paths = staticmethod(catalogue.paths)

    def destination(self, ae_title: str) -> Peer | None:
        """A requester may always have objects sent to itself, at its configured address."""
        nodes = [node for node in Node.offering(Service.STORE) if node.ae_title == ae_title]
        is_own = self.requester.ae_title == ae_title
        if is_own and (self.requester in nodes or not nodes):
            return self.requester.peer()
        return nodes[0].peer() if nodes else None


def serve(association: Association, request: Message, node: Node) -> None:
    query_provider.serve(association, request, _Catalogue(node), node.peer())
