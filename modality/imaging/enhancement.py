"""Thickness equalisation and multiscale contrast, on images of attenuation."""

import math

import cv2
import numpy as np

from modality.imaging.pyramid import Image, Mask, blur, continued, enlarge, shrink

# Extra contrast by size of detail. The finest band is mostly quantum noise and gets none.
DETAIL_MM = (0.1, 0.2, 0.4, 1.6, 3.2, 6.4, 12.8)
DETAIL_GAIN = (0.0, 1.0, 1.6, 1.2, 0.7, 0.3, 0.0)
STRONG_DETAIL = 0.03  # attenuation beyond which a detail gains no more, so that edges do not ring

BORDER_MM = 5.0  # of the frame, where a collimator or a film's clear edge may show
SKIN_MM = 3.0
THINNING_KEPT = 0.06  # the share of the fall in thickness that stays visible
THIN_SHARE = 0.6  # of the attenuation of the compressed breast's fat
NIPPLE_MM = 6.0
WIDEST_BLUR_MM = 6.0
BROAD_MM, BROAD_DAMPING = 10.0, 0.35  # muscle and gland as a whole give up contrast to detail
THINNEST_IMPLANT = 0.9  # attenuation above the tissue's


def depth_below_skin(objects: Mask, pixel_mm: float) -> Image:
    """Millimetres to the nearest air. The edge of the frame is not skin."""
    distance = cv2.distanceTransform(objects.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    return np.asarray(distance * np.float32(pixel_mm), np.float32)


def fully_compressed(depth_mm: Image, pixel_mm: float) -> Mask:
    """The inner part of the thickest object, where the paddle sets the thickness."""
    inner = depth_mm >= min(18.0, 0.4 * float(depth_mm.max()))
    border = math.ceil(BORDER_MM / pixel_mm)
    clear = np.zeros_like(inner)
    clear[border:-border, border:-border] = inner[border:-border, border:-border]
    return clear if clear.any() else inner


def implant(attenuation: Image, inner: Mask) -> Mask:
    """The pixels that a clear gap in the histogram separates from the tissue, if there are any."""
    values = np.sort(attenuation[inner][::7]).astype(np.float64)
    if len(values) >= 100:
        # Otsu's split: the one that explains most of the variance.
        count = np.arange(1, len(values))
        sums = np.cumsum(values)[:-1]
        gap = (values.sum() - sums) / (len(values) - count) - sums / count
        explained = gap**2 * count * (len(values) - count) / len(values) ** 2
        split = int(explained.argmax())
        if gap[split] > THINNEST_IMPLANT and explained[split] > 0.8 * values.var():
            return np.asarray(attenuation > values[split] - gap[split] / 4)
    return np.zeros(attenuation.shape, bool)


def equalisation(
    attenuation: Image, depth_mm: Image, fat: float, dense: float, pixel_mm: float
) -> Image:
    """What to add so that the thinning edge is as bright as fat, and dense areas do not glare."""
    # The caps keep gland, an implant or a marker from casting a dark ring on the fat beside it.
    thickness = np.minimum(attenuation, fat + 0.2 * (dense - fat))
    local = _blur_away_from_skin(thickness, depth_mm, pixel_mm)
    local += _typical_at_depth(thickness - local, depth_mm, pixel_mm)
    # Where a nipple meets the steep side of the breast, a blur overshoots and leaves a dark band.
    thin = (THIN_SHARE - thickness / fat).clip(0, 0.2) / 0.2
    thin *= (3 - 2 * depth_mm / NIPPLE_MM).clip(0, 1)  # deeper fat keeps its dark texture
    local -= thin * np.maximum(local - thickness, 0)
    lift = (1 - THINNING_KEPT) * _soft_excess(fat - local, 0.04 * fat)
    lift -= BROAD_DAMPING * blur(attenuation.clip(fat, dense) - fat, max(1, BROAD_MM / pixel_mm))
    lift -= 0.7 * np.maximum(blur(attenuation, max(1, 1.5 / pixel_mm)) - dense, 0)
    return lift


def _blur_away_from_skin(image: Image, depth_mm: Image, pixel_mm: float) -> Image:
    """Blur by a third of the depth: a blur that reached the air would leave a halo."""
    sigma_mm = max(0.35, 0.7 * pixel_mm)
    wanted = blur(depth_mm, 2.0) / 3
    result = _blur_to_edge(image, sigma_mm / pixel_mm)
    while sigma_mm < WIDEST_BLUR_MM / 1.5:
        share = (wanted / sigma_mm - 1).clip(0, 1)
        sigma_mm *= 2
        result += share * (_blur_to_edge(image, sigma_mm / pixel_mm) - result)
    return result


def _blur_to_edge(image: Image, sigma: float) -> Image:
    margin = math.ceil(2.5 * sigma)
    return blur(continued(image, margin), sigma)[margin:-margin, margin:-margin]


def _typical_at_depth(error: Image, depth_mm: Image, pixel_mm: float) -> Image:
    """The part of the blur's error that follows the outline, and would show as a bright band."""
    ring = (depth_mm / max(1.0, pixel_mm)).astype(np.intp).ravel()
    counts = np.bincount(ring).clip(1)
    depths = (np.arange(len(counts)) + 0.5) * max(1.0, pixel_mm)
    # The skin line follows the outline too, and so may gland deep in the breast.
    weight = np.interp(depths, [SKIN_MM / 2, SKIN_MM, 25, 40], [0, 1, 1, 0])
    typical = weight * np.bincount(ring, error.ravel()) / counts
    return blur(typical.astype(np.float32)[ring].reshape(error.shape), max(1, 0.7 / pixel_mm))


def _soft_excess(values: Image, knee: float) -> Image:
    """max(values, 0) with its corner rounded, which would otherwise show as a contour."""
    return np.asarray((values + np.sqrt(values * values + knee * knee)) / 2, np.float32)


def add_detail_contrast(image: Image, pixel_mm: float) -> None:
    """Amplify the faint details in each band of the Laplacian pyramid, in place."""
    extra = _extra_detail(image, pixel_mm)
    if extra is not None:
        image += extra


def _extra_detail(image: Image, pixel_mm: float) -> Image | None:
    if pixel_mm >= DETAIL_MM[-1] or min(image.shape) < 4:
        return None
    smaller = shrink(image)
    coarser = _extra_detail(smaller, 2 * pixel_mm)
    extra = None if coarser is None else enlarge(coarser, image.shape)
    gain = float(np.interp(math.log(pixel_mm), np.log(DETAIL_MM), DETAIL_GAIN))
    if gain == 0:
        return extra
    band = image - enlarge(smaller, image.shape)
    band *= gain * STRONG_DETAIL / (STRONG_DETAIL + np.abs(band))
    if extra is not None:
        band += extra
    return band
