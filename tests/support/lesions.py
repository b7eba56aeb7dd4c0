"""Simulated mammograms whose lesions lie at known places."""

from functools import cache
from typing import NamedTuple

import numpy as np

from modality.devices.protocol import ExposureRequest
from modality.devices.simulator import Simulator
from modality.imaging.processing import process

LESIONS = [
    {
        "kind": "mass",
        "laterality": "L",
        "size_mm": 16,
        "lateral": 0.5,
        "superior": 0.5,
        "anterior": 0.2,
    },
    {
        "kind": "calcifications",
        "laterality": "L",
        "size_mm": 10,
        "lateral": -0.4,
        "superior": -0.4,
        "anterior": 0.6,
    },
]


class Case(NamedTuple):
    pixels: np.ndarray  # processed, with the chest wall on the left
    pixel_mm: float
    truth: dict  # row and column by kind


@cache
def with_lesions(view="MLO", rows=1792):
    settings = {"rows": rows, "columns": rows * 11 // 14, "density": "b", "lesions": LESIONS}
    simulator = Simulator(settings)
    request = ExposureRequest(exposure="1", laterality="L", view=view, subject="CAD-1")
    simulator.arm(request)
    frame = simulator.collect(request, 0)
    pixel_mm = frame.acquisition.pixel_mm
    places = [(found.row, found.column) for found in simulator.ground_truth(request)]
    truth = dict(zip(("mass", "calcifications"), places, strict=True))
    return Case(process(frame.pixels[0], 14, pixel_mm).pixels, pixel_mm, truth)
