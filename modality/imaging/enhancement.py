"""Thickness equalisation and multiscale contrast, on images of attenuation."""

import math

import cv2
import numpy as np

from modality.imaging.pyramid import Image, Mask, blur, enlarge, shrink

# Extra contrast by size of detail. The finest band is mostly quantum noise and gets none.
DETAIL_MM = (0.1, 0.2, 0.4, 1.6, 3.2, 6.4, 12.8)
DETAIL_GAIN = (0.0, 0.9, 1.3, 1.1, 0.8, 0.4, 0.0)
STRONG_DETAIL = 0.04  # attenuation beyond which a detail gains no more, so that edges do not ring

THINNING_KEPT = 0.06  # the share of the fall in thickness that stays visible
WIDEST_BLUR_MM = 6.0


def depth_below_skin(objects: Mask, pixel_mm: float) -> Image:
    """Millimetres to the nearest air. The edge of the frame is not skin."""
    distance = cv2.distanceTransform(objects.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    return np.asarray(distance * np.float32(pixel_mm), np.float32)


def fully_compressed(depth_mm: Image) -> Mask:
    """The inner part of the thickest object, where the paddle sets the thickness."""
    return depth_mm >= min(18.0, 0.4 * float(depth_mm.max()))


def equalisation(attenuation: Image, depth_mm: Image, fat: float, pixel_mm: float) -> Image:
    """What to add so that the thinning edge is as bright as fat, and an implant not glaring."""
    local = _blur_away_from_skin(attenuation, depth_mm, pixel_mm)
    lift = (1 - THINNING_KEPT) * _soft_excess(fat - local, 0.04 * fat)
    glare = 0.6 * _soft_excess(local - 1.45 * fat, 0.08 * fat)
    return np.asarray(lift - glare, np.float32)


def _blur_away_from_skin(image: Image, depth_mm: Image, pixel_mm: float) -> Image:
    """Blur by a third of the depth: a blur that reached the air would leave a halo."""
    sigma_mm = max(0.35, 0.7 * pixel_mm)
    wanted = blur(depth_mm, 2.0) / 3
    result = blur(image, sigma_mm / pixel_mm)
    while sigma_mm < WIDEST_BLUR_MM / 1.5:
        share = (wanted / sigma_mm - 1).clip(0, 1)
        sigma_mm *= 2
        result += share * (blur(image, sigma_mm / pixel_mm) - result)
    return result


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
