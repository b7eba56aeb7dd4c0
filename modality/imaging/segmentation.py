"""Telling the directly exposed background from everything that lies in the beam."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from modality.imaging.pyramid import Image, Mask

# All in units of attenuation, the natural logarithm of a ratio of doses.
HEEL_EFFECT = 0.25  # how much darker than its brightest part the air is first looked for
ROUGHEST_AIR = 0.015
FAINTEST_EDGE = 0.015
THINNEST_OBJECT = 0.2

DIMMEST_AIR = 0.04  # of full scale; below that the whole detector is covered
LEAST_AIR = 0.01  # of the frame's area
SPECK_MM2 = 25.0


@dataclass(frozen=True)
class Segmentation:
    air: Image  # the log signal that every pixel would have with nothing in the beam
    objects: Mask  # the breast, and also markers, labels and specimens
    edge: float  # the attenuation at which an object begins


def segment(log_signal: Image, full_scale: int, pixel_mm: float) -> Segmentation | None:
    """Return None unless there is both air and an object: in doubt, nothing is blanked."""
    if min(log_signal.shape) < 16:
        return None
    fitted = _fit_air(log_signal, full_scale)
    if fitted is None:
        return None
    air, roughness = fitted
    attenuation = air - log_signal
    edge = max(FAINTEST_EDGE, 5 * roughness)
    objects = _without_faint_specks(attenuation, edge, pixel_mm)
    objects = _without_pinholes(objects, pixel_mm)
    if not objects.any() or objects.mean() > 1 - LEAST_AIR:
        return None
    if np.percentile(attenuation[objects], 75) < THINNEST_OBJECT:
        return None
    return Segmentation(air, objects, edge)


def _fit_air(log_signal: Image, full_scale: int) -> tuple[Image, float] | None:
    """Fit a smooth surface to the brightest region; return it with the scatter about it."""
    rows, columns = log_signal.shape
    step = max(1, round(math.sqrt(log_signal.size / 20_000)))
    down, across = np.linspace(-1, 1, rows), np.linspace(-1, 1, columns)
    y, x = (grid.ravel() for grid in np.meshgrid(down[::step], across[::step], indexing="ij"))
    values = log_signal[::step, ::step].ravel()
    brightest = float(np.percentile(values, 100 * (1 - LEAST_AIR / 2)))
    if brightest < math.log(DIMMEST_AIR * full_scale):
        return None

    terms = np.stack([np.ones_like(x), x, y, x * y, x * x, y * y], axis=1)
    # A slight penalty keeps the surface level where only a corner of air is seen.
    stiffness = np.diag([0, 1e-5, 1e-5, 1e-4, 1e-4, 1e-4])
    is_air = values >= np.median(values[values > brightest - HEEL_EFFECT])
    for _ in range(8):
        known = terms[is_air]
        c = np.linalg.solve(known.T @ known + len(known) * stiffness, known.T @ values[is_air])
        residual = values - terms @ c
        roughness = 1.48 * float(np.median(np.abs(residual[is_air])))
        is_air = residual > -max(3 * roughness, 0.004)
    if roughness > ROUGHEST_AIR or is_air.mean() < LEAST_AIR:
        return None

    x, y = across.astype(np.float32)[None, :], down.astype(np.float32)[:, None]
    c = c.astype(np.float32)
    surface = (c[0] + c[1] * x + c[4] * x * x) + y * (c[2] + c[3] * x + c[5] * y)
    seen = (values - residual)[is_air]
    return surface.clip(seen.min() - 0.05, seen.max() + 0.05).astype(np.float32), roughness


def _without_faint_specks(attenuation: Image, edge: float, pixel_mm: float) -> Mask:
    """Everything above `edge` that somewhere rises well above it."""
    count, labels = cv2.connectedComponents((attenuation > edge).view(np.uint8))
    solid = np.zeros(count, bool)
    solid[labels[attenuation > 3 * edge]] = True
    solid |= np.bincount(labels.ravel()) * pixel_mm**2 > 4 * SPECK_MM2
    solid[0] = False
    return np.asarray(solid[labels])


def _without_pinholes(objects: Mask, pixel_mm: float) -> Mask:
    _, labels = cv2.connectedComponents((~objects).view(np.uint8), connectivity=4)
    filled = np.bincount(labels.ravel()) * pixel_mm**2 < SPECK_MM2
    filled[0] = True
    return np.asarray(filled[labels])
