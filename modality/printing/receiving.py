"""Keeping the films that are printed to the console."""

from dataclasses import dataclass

from django.db import transaction
from django.utils import timezone

from modality.accounts import audit
from modality.dicom.film_session import PrintedFilm
from modality.dicom.net import print_provider
from modality.dicom.net.association import Association
from modality.dicom.net.message import Message
from modality.dicom.net.printer import State
from modality.dicom.objects import printed_film
from modality.jobs import live
from modality.jobs.text import storable
from modality.nodes.models import Node, Station
from modality.printing.models import ReceivedFilm
from modality.studies import durable, store
from modality.studies.models import Instance


@dataclass(frozen=True)
class Tray:
    sender: str

    def state(self) -> State:
        return State("NORMAL") if durable.has_room() else State("FAILURE", "RECEIVER FULL")

    def keep(self, film: PrintedFilm) -> None:
        earlier = ReceivedFilm.objects.filter(session=film.session)
        first = earlier.last()  # its time is the study's
        at = first.created_at if first else timezone.now()
        dataset = printed_film.build(
            film,
            sender=self.sender,
            site=Station.current().site(),
            at=timezone.localtime(at),
            number=earlier.count() + 1,
        )
        staged = store.stage(dataset)
        with transaction.atomic():
            kept = ReceivedFilm.objects.create(
                # Not as received: a rule could print it straight back.
                image=store.add(staged, Instance.Origin.PRINTED),
                session=film.session,
                sender=self.sender,
                label=storable(film.label),
                film_size=film.film_size,
                pixel_mm=film.pixel_mm,
                medium=storable(film.medium),
                copies=film.copies,
                created_at=timezone.now() if first else at,
            )
            audit.record(audit.Action.RECEIVE, kept.image, detail=str(kept), party=self.sender)
            live.announce("print")


def serve(association: Association, request: Message, node: Node) -> None:
    print_provider.serve(association, request, Tray(node.name))
