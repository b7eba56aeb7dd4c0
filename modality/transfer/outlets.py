"""What a rule does for a node besides sending to it. The apps above add their services here."""

from collections.abc import Callable

from modality.dicom.net.peer import Service
from modality.nodes.models import Node
from modality.studies.models import InstanceQuerySet

# Called in the transaction that applies the rule, perhaps more than once for the same objects.
OUTLETS: dict[Service, Callable[[Node, InstanceQuerySet], None]] = {}
