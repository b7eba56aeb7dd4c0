"""The console's own detector."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modality.imaging.cad import filters
from modality.imaging.cad.breast import Breast, find_breast
from modality.imaging.cad.findings import (
    KINDS,
    Analysis,
    CadError,
    Calcification,
    Failure,
    Finding,
    Kind,
)

CIRCLE = np.array([(np.sin(a), np.cos(a)) for a in np.arange(12) * np.pi / 6])


class BuiltinDetector:
    name = "Modality Console CAD"
    version = "1"

    def analyse(self, image: NDArray[Any], pixel_mm: float, *, view: str = "") -> Analysis:
        try:
            breast = find_breast(image, pixel_mm, view)
        except CadError as error:
            return Analysis(None, failures=tuple(Failure(kind, str(error)) for kind in KINDS))
        found = _spots(breast, "mass", 0.8, 4, 0.05) + _spots(
            breast, "calcifications", 0.2, 1, 0.04
        )
        return Analysis(breast.anatomy(), tuple(sorted(found, key=lambda each: -each.score)))


def _spots(breast: Breast, kind: Kind, mm: float, sigma: float, usual: float) -> list[Finding]:
    image = breast.at(mm)
    inside = filters.resized(filters.depth(np.pad(breast.mask, 1))[1:-1, 1:-1], image.shape) > 10
    contrast = filters.blur(image, sigma) - filters.blur(image, 2 * sigma)
    found = []
    for place in np.transpose(filters.peaks(contrast, inside & (contrast > 0), 20, 5)):
        score = float(contrast[*place] / (contrast[*place] + usual))
        (centre,) = breast.stored(place, image.shape)
        outline = breast.stored(place + 2 * sigma * CIRCLE, image.shape)
        point = next((n for n, least in enumerate((0.7, 0.6, 0.5)) if score > least), None)
        specks = () if kind == "mass" else (Calcification(centre, outline),)
        axis = (outline[0], outline[6])
        found.append(Finding(kind, centre, outline, axis, 4 * sigma * mm, score, point, specks))
    return found
