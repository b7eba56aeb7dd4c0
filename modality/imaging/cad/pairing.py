"""Joining the marks that show one lesion in two views of one breast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

from modality.imaging.cad.findings import Analysis, Anatomy, Finding, Kind
from modality.imaging.orientation import FROM_ABOVE_OR_BELOW

FROM_THE_SIDE = ("MLO", "ML", "LM", "LMO")
# Compression moves a lesion little towards or from the nipple, but more the deeper it lies.
TOLERANCE_MM = 10.0
TOLERANCE_OF_DEPTH = 0.15
MAX_SIZE_RATIO = 2.5


@dataclass(frozen=True)
class Composite:
    kind: Kind
    findings: Mapping[str, Finding]  # by view: two of the analyses' own marks
    score: float
    operating_point: int  # the lowest at which both show


def pair(analyses: Mapping[str, Analysis]) -> list[Composite]:
    """Match marks by their distance from the nipple. The keys are views of ONE breast."""
    options = []
    for above, side in product(FROM_ABOVE_OR_BELOW, FROM_THE_SIDE):
        first, second = analyses.get(above), analyses.get(side)
        if not (first and first.anatomy and second and second.anatomy):
            continue
        for a, b in product(first.marks, second.marks):
            depths = _from_nipple_mm(a, first.anatomy), _from_nipple_mm(b, second.anatomy)
            misfit = abs(depths[0] - depths[1]) / (TOLERANCE_MM + TOLERANCE_OF_DEPTH * min(depths))
            small, large = sorted((a.long_axis_mm, b.long_axis_mm))
            if a.kind == b.kind and misfit <= 1 and large <= MAX_SIZE_RATIO * small:
                options.append((a.score * b.score * (2 - misfit), {above: a, side: b}))
    composites: list[Composite] = []
    taken: set[tuple[str, Finding]] = set()
    for _, findings in sorted(options, key=lambda option: -option[0]):
        if taken.isdisjoint(findings.items()):
            taken.update(findings.items())
            a, b = findings.values()
            point = max(a.operating_point or 0, b.operating_point or 0)
            composites.append(Composite(a.kind, findings, (a.score + b.score) / 2, point))
    return composites


def _from_nipple_mm(finding: Finding, anatomy: Anatomy) -> float:
    return math.dist(finding.centre, anatomy.nipple) * anatomy.pixel_mm
