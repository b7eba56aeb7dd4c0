from collections.abc import Mapping, Sequence
from typing import Any

from django.db import transaction

from modality.dicom.objects.context import View
from modality.exams.models import Protocol, ProtocolView
from modality.nodes.services import configure


@transaction.atomic
def define(
    protocol: Protocol, fields: Mapping[str, Any], views: Sequence[tuple[View, str]]
) -> Protocol:
    """Save a protocol with these views and modes, in place of any it had."""
    configure(protocol, fields)
    protocol.views.all().delete()
    for position, (view, mode) in enumerate(views, start=1):
        row = ProtocolView(protocol=protocol, position=position)
        row.set_view(view, mode)
        row.save()
    return protocol
