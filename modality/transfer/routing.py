"""The rules for objects that other nodes send us.

There are no loops: only an object's first arrival is routed, and never back to its sender.
"""

from modality.studies.models import Instance
from modality.studies.prepared import Prepared
from modality.transfer import services
from modality.transfer.models import Rule

_RULE = Prepared("?", lambda when: Rule.at(when).values_list("pk"))


def route_received(instance: Instance, **_: object) -> None:
    """Runs in the transaction that stores the object, so that no crash can skip it."""
    if instance.origin != Instance.Origin.RECEIVED:
        return
    if _RULE.first(Rule.When.RECEIVE.value):
        services.route(Rule.When.RECEIVE, Instance.objects.filter(pk=instance.pk))
