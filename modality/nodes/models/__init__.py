from modality.nodes.models.device import Device
from modality.nodes.models.node import Node, Refusal
from modality.nodes.models.station import Station

__all__ = ["Device", "Node", "Refusal", "Station"]
