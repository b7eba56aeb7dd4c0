"""The rules for objects that other nodes send us.

There are no loops: only an object's first arrival is routed, and never back to its sender.
"""

from modality.studies.models import Instance
from modality.transfer import services
from modality.transfer.models import Rule


def route_received(instance: Instance, **_: object) -> None:
    """Runs in the transaction that stores the object, so that no crash can skip it."""
    if instance.origin != Instance.Origin.RECEIVED:
        return
    if Rule.objects.filter(when=Rule.When.RECEIVE, enabled=True).exists():
        services.route(Rule.When.RECEIVE, Instance.objects.filter(pk=instance.pk))
