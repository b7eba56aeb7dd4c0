"""The sets of images that the print dialog offers."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from modality.imaging import hanging
from modality.printing.composing import Place, Places
from modality.studies import viewing
from modality.studies.models import Instance, Kind, Study

TICKED = "ticked"
_VIEWS = ("CC", "MLO")
# Frames for a computer, not for a reader.
_ONLY_IF_TICKED = (Kind.PROCESSING, Kind.PROJECTIONS)


class Choice(NamedTuple):
    title: str
    places: Places


def in_hanging_order(images: Iterable[Instance]) -> list[Instance]:
    """Study by study, CC before MLO before the rest, and the right breast first."""

    def rank(image: Instance) -> tuple[object, ...]:
        view = _VIEWS.index(image.view) if image.view in _VIEWS else len(_VIEWS)
        kind = (*hanging.KINDS, image.kind).index(image.kind)
        alike = (image.series.study_id, kind, view, image.view, sorted(image.modifiers))
        return *alike, image.laterality != "R", image.pk

    return sorted(images, key=rank)


def printable(studies: Sequence[Study]) -> list[Instance]:
    images = Instance.objects.safe().filter(series__study__in=studies, frames__gt=0)
    return in_hanging_order(images.select_related("series__study__patient"))


def choices(studies: Sequence[Study], screen: Sequence[Place]) -> dict[str, Choice]:
    """Those that hold anything, the most likely first. The screen has two columns."""
    usual = [
        image
        for image in printable(studies)
        if not image.is_rejected and image.kind not in _ONLY_IF_TICKED
    ]

    def of(*sides: str) -> Places:
        return [Place(one.uid) for one in usual if not sides or one.laterality in sides]

    halves = screen if len(screen) > 1 else []
    offered = {
        "screen": Choice("The screen", screen),
        "screen_left": Choice("Its left half", halves[0::2]),
        "screen_right": Choice("Its right half", halves[1::2]),
        "all": Choice("All", of()),
        "pairs": Choice("CC and MLO pairs", _pairs(studies, {image.uid for image in usual})),
        "right": Choice("Right breast", of("R")),
        "left": Choice("Left breast", of("L")),
    }
    return {name: choice for name, choice in offered.items() if any(choice.places)}


def _pairs(studies: Sequence[Study], usable: set[str]) -> Places:
    return [
        Place(uid) if uid in usable else None
        for study in studies
        for layout in viewing.hang(study, [], None).layouts
        if layout.name in ("cc", "mlo")
        for uid in layout.images
    ]
