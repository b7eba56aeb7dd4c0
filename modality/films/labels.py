"""Reading a view label such as RCC or LMLOID."""

from functools import cache
from itertools import product

from django.core.exceptions import ValidationError

from modality.dicom import codes
from modality.dicom.objects.context import View
from modality.imaging.acquisition import Laterality

SIDES: tuple[Laterality, ...] = ("R", "L")


@cache
def known() -> dict[str, View]:
    """The plain views first, so that RML is medio-lateral and not a magnified anything."""
    views = [view for view in codes.VIEWS if view != "SPECIMEN"]
    modifiers = [(), ("ID",), ("M",), ("S",), ("M", "S"), *((key,) for key in codes.MODIFIERS)]
    found: dict[str, View] = {}
    for modified, view, side in product(modifiers, views, SIDES):
        label = codes.view_label(side, view, modified)
        found.setdefault(label, View(laterality=side, view=view, modifiers=modified))
    return found


def parse(label: str, field: str) -> View:
    plain = "".join(filter(str.isalnum, label.upper()))
    if plain not in known():
        raise ValidationError({field: f"{label[:20]!r} is not a view such as RCC, LMLO or RMLOID."})
    return known()[plain]
