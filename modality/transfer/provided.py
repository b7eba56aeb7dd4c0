"""The table of what the listener provides besides verification."""

from django.utils.module_loading import autodiscover_modules

from modality.dicom.net.listener import Provided
from modality.nodes.models import Node

_services: dict[str, Provided[Node]] = {}


def provide(service: Provided[Node]) -> None:
    """Adds a service to the listener. Called from an app's providers.py."""
    if service.name in _services:
        raise ValueError(f"{service.name!r} is already provided.")
    _services[service.name] = service


def services() -> list[Provided[Node]]:
    autodiscover_modules("providers")
    return list(_services.values())
