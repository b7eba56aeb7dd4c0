"""A 2D mammogram made from the slices, along the central view's rays so that it matches that view.

Broad density comes from the central view. Tissue detail comes from the slices in which it is in
focus, and each speck from the one slice in which it is brightest.
"""

import math
from dataclasses import dataclass
from functools import reduce

import cv2
import numpy as np

from modality.imaging import processing
from modality.imaging.processing import Presentation
from modality.imaging.pyramid import Image, blur, enlarge, shrink
from modality.imaging.tomosynthesis import outline
from modality.imaging.tomosynthesis.geometry import sample
from modality.imaging.tomosynthesis.volume import NEUTRAL, Volume
from modality.imaging.tomosynthesis.workers import CORES, WHOLE_FRAMES, Workers

TISSUE_MM = 0.17  # the pixel size at which tissue detail is gathered
DETAIL_MM, SPECK_MM, FOCUS_MM = 2.0, 0.5, 1.0
BROAD_GAIN, DETAIL_GAIN, GRAIN_GAIN, SPECK_GAIN = 0.6, 12.0, 4.0, 8.0
STRONG_DETAIL = 0.02  # filtered attenuation beyond which detail gains no more, nor do its shadows
SPECK_ABOVE_NOISE = 7.0  # standard deviations of the brightest value along a ray
DESCRIPTION = "Generated from tomosynthesis slices"


@dataclass
class _Gathered:
    detail: Image  # summed with the weights
    weight: Image
    specks: Image

    def merge(self, other: "_Gathered") -> "_Gathered":
        self.detail += other.detail
        self.weight += other.weight
        np.maximum(self.specks, other.specks, out=self.specks)
        return self


def synthetic(volume: Volume) -> Presentation:
    """On the detector's grid, like a frame as delivered."""
    sweep, coarse = volume.sweep, volume.hull.levels
    box = outline.bounds(volume.outline > 0, coarse, (sweep.rows, sweep.columns))
    levels = min(coarse, max(0, round(math.log2(TISSUE_MM / volume.pixel_mm))))
    count, threads = len(volume.slices), min(CORES, WHOLE_FRAMES, len(volume.slices))

    def gather(first: int) -> _Gathered:
        parts = (_features(volume, number, box, levels) for number in range(first, count, threads))
        return reduce(_Gathered.merge, parts)

    found = reduce(_Gathered.merge, Workers().map(gather, range(threads)))
    rounded = np.asarray(cv2.GaussianBlur(volume.outline, (5, 5), 1), np.float32)
    substance = (1.6 * outline.within(rounded, coarse, box) - 0.5).clip(0, 1)
    inside = substance == substance.max()
    image = outline.within(BROAD_GAIN * volume.overview, coarse, box)

    detail = found.detail
    detail /= (found.weight + 1e-20) * volume.gain
    detail *= DETAIL_GAIN * STRONG_DETAIL / (STRONG_DETAIL + np.abs(detail))
    image += enlarge(detail, image.shape, levels)
    usual, upper = (float(value) for value in np.percentile(found.specks[inside][::7], [50, 84]))
    # Up to a high threshold the gain is even: lone peaks of noise would look like calcium.
    image += GRAIN_GAIN / volume.gain * np.maximum(found.specks - usual, usual - upper)
    low, high = (float(value) for value in np.percentile(image[inside][::7], [10, 99.5]))
    threshold = usual + SPECK_ABOVE_NOISE * (upper - usual)
    image += SPECK_GAIN / volume.gain * np.maximum(found.specks - threshold, 0)

    normal, fat = processing.NORMAL, processing.FAT_IN_WINDOW
    image -= low
    image *= normal.width * (processing.DENSE_IN_WINDOW - fat) / max(high - low, 0.3)
    image += normal.center + fat * normal.width - processing.BLACK
    image *= substance
    image += processing.BLACK
    pixels = np.full((sweep.rows, sweep.columns), processing.PADDING, np.uint16)
    pixels[box] = image.clip(processing.PADDING + 1, 2**processing.BITS - 1) * (substance > 0.02)
    padding = None if volume.padding_value is None else processing.PADDING
    return Presentation(
        pixels, processing.BITS, processing.WINDOWS, "SIGMOID", padding, DESCRIPTION
    )


def _features(volume: Volume, number: int, box: tuple[slice, slice], levels: int) -> _Gathered:
    sweep, pixel_mm = volume.sweep, volume.pixel_mm * 2**levels
    source = volume.hull.bounds(sweep)
    image = np.subtract(volume.slices[number][source], np.float32(NEUTRAL))
    if volume.padding_value is not None:
        # The fade into air is not detail, and would draw each slice's outline.
        solid = np.asarray(cv2.erode(volume.hull.substance[number], np.ones((3, 3))), np.float32)
        image *= outline.within(solid, volume.hull.levels, source) > 0.97

    matrix = sweep.to_detector(volume.heights_mm[number])[sweep.central_view]
    matrix[1, 2] += matrix[1, 1] * source[0].start - box[0].start
    shape = tuple(side.stop - side.start for side in box)
    image = sample(image, np.asarray(cv2.invertAffineTransform(matrix), np.float64), shape)

    tissue = shrink(image, levels)
    specks = image - enlarge(blur(tissue, max(1, SPECK_MM / pixel_mm)), shape, levels)
    detail = tissue - blur(tissue, max(1, DETAIL_MM / pixel_mm))
    weight = np.square(blur(np.square(detail), max(1, FOCUS_MM / pixel_mm)))
    return _Gathered(detail * weight, weight, specks)
