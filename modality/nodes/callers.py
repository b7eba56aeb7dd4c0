"""Who may open an association with the listener."""

import logging

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from modality.dicom.net import listener
from modality.dicom.net.peer import Service
from modality.jobs import live
from modality.nodes.models import Node, Refusal, Station

logger = logging.getLogger(__name__)

REFUSALS_KEPT = 500


def admit(caller: listener.Caller) -> listener.Refusal | listener.Permissions[Node]:
    station = Station.current()
    nodes = list(Node.objects.filter(enabled=True, ae_title=caller.calling_ae_title))
    # A node calls back under the title by which it knows us.
    our_titles = {station.ae_title, *(node.calling_ae_title for node in nodes)} - {""}
    if caller.called_ae_title not in our_titles:
        record_refusal(caller, f"It called another AE title; ours is {station.ae_title}.")
        return listener.Refusal.WRONG_CALLED_TITLE
    if not nodes:
        record_refusal(caller, "No enabled node has this AE title.")
        return listener.Refusal.UNKNOWN_CALLER
    permissions: dict[Service | None, Node] = {None: nodes[0]}
    for node in nodes:
        for name in node.allowed:
            permissions.setdefault(Service(name), node)
    return permissions


def record_fault(node: Node, reason: str) -> None:
    """An admitted caller did something that the administrator should see."""
    record_refusal(listener.Caller(node.ae_title, "", node.host), reason)


def record_refusal(caller: listener.Caller, reason: str) -> None:
    logger.warning("Refused %r at %s: %s", caller.calling_ae_title, caller.host, reason)
    row = {
        "calling_ae_title": caller.calling_ae_title[:64],
        "called_ae_title": caller.called_ae_title[:64],
        "host": caller.host,
        "reason": reason[:255],
    }
    with transaction.atomic():
        now = timezone.now()
        if not Refusal.objects.filter(**row).update(count=F("count") + 1, last_at=now):
            Refusal.objects.create(**row, last_at=now)
            surplus = list(Refusal.objects.values_list("pk", flat=True)[REFUSALS_KEPT:])
            Refusal.objects.filter(pk__in=surplus).delete()
            live.announce("node")
