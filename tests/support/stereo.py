"""Shadows worked out from the frame folder's description alone, without the console's geometry."""

import math

from tests.support.frames import DESCRIPTION

VIEWS = ("CC", "XCCL", "XCCM", "FB", "MLO", "LMO", "ML", "LM", "SIO", "ISO")


def stored(row, column, shape, laterality, view):
    if view in ("FB", "LM", "LMO", "SIO"):
        row = shape[0] - 1 - row
    return (shape[0] - 1 - row, shape[1] - 1 - column) if laterality == "R" else (row, column)


def shadow(point, angle_deg, shape, laterality="L", view="CC", **geometry):
    """The row and column in the stored image, for a point whose z counts from the support."""
    unit = DESCRIPTION | geometry
    radius, angle = unit["source_detector_mm"] - unit["pivot_height_mm"], math.radians(angle_deg)
    focus = (radius * math.sin(angle), 0, unit["pivot_height_mm"] + radius * math.cos(angle))
    reach = focus[2] / (focus[2] - point[2] - unit["support_height_mm"])
    x, y = (start + reach * (end - start) for start, end in zip(focus[:2], point[:2], strict=True))
    row, column = x / unit["pixel_mm"] + (shape[0] - 1) / 2, y / unit["pixel_mm"] - 0.5
    return stored(row, column, shape, laterality, view)
