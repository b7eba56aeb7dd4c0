"""Small image operations that the detectors share. Lengths are in pixels."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Plane = NDArray[Any]


def resized(image: Plane, shape: tuple[int, ...]) -> Plane:
    shrinks = shape[0] < image.shape[0]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(image, (shape[1], shape[0]), interpolation=method)


def scaled(image: Plane, factor: float) -> Plane:
    return resized(image, tuple(max(1, round(side * factor)) for side in image.shape))


def blur(image: Plane, sigma: float) -> Plane:
    if sigma >= 6:  # a wide blur loses nothing on a coarser grid
        return resized(blur(scaled(image, 2.5 / sigma), 2.48), image.shape)
    return cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def blur_within(image: Plane, mask: Plane, sigma: float) -> Plane:
    """The local mean of the masked pixels alone."""
    weight = mask.astype(np.float32)
    mean: Plane = blur(image * weight, sigma) / (blur(weight, sigma) + 1e-6)
    return mean


def gradient(image: Plane) -> tuple[Plane, Plane]:
    """Along rows and along columns."""
    return (
        cv2.Scharr(image, cv2.CV_32F, 0, 1, scale=1 / 32),
        cv2.Scharr(image, cv2.CV_32F, 1, 0, scale=1 / 32),
    )


def depth(mask: Plane) -> Plane:
    """The distance to the nearest pixel outside the mask; the image's edge does not count."""
    distance: Plane = cv2.distanceTransform(mask.astype(np.uint8), cv2.DIST_L2, 5)
    return np.asarray(np.minimum(distance, sum(mask.shape)))


def opened(mask: Plane, radius: float) -> Plane:
    """What a disc of that radius can reach inside both the mask and the image."""
    fits = depth(np.pad(mask, 1))[1:-1, 1:-1] > radius
    return np.asarray(mask & (depth(~fits) <= 1.2 * radius) & fits.any())


def contour(mask: Plane) -> Plane:
    """The outline of the largest piece, as rows and columns."""
    pieces, _ = cv2.findContours(mask.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    return np.asarray(max(pieces, key=cv2.contourArea)[:, 0, ::-1])


def largest(mask: Plane) -> Plane:
    """The largest piece, with its holes filled."""
    piece = np.zeros(mask.shape, np.uint8)
    if mask.any():
        cv2.fillPoly(piece, [np.ascontiguousarray(contour(mask)[:, ::-1])], 1)
    return piece > 0


def sample(image: Plane, rows: Plane, columns: Plane) -> Plane:
    """Interpolate at two-dimensional arrays of places."""
    x, y = columns.astype(np.float32), rows.astype(np.float32)
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def peaks(image: Plane, allowed: Plane, radius: int, most: int) -> tuple[Plane, Plane]:
    """The rows and columns of the highest local maxima, the highest first."""
    highest = cv2.dilate(image, np.ones((2 * radius + 1,) * 2, np.uint8))
    rows, columns = np.nonzero((image >= highest) & allowed)
    order = np.argsort(-image[rows, columns], kind="stable")[:most]
    return rows[order], columns[order]


def apart(places: Plane, scores: Plane, reach: Plane | float) -> Plane:
    """The indices, best first, of the places that lie beyond the reach of every better one."""
    reaches = np.broadcast_to(reach, len(places))
    free, kept = np.ones(len(places), bool), []
    for index in np.argsort(-scores, kind="stable"):
        if free[index]:
            kept.append(index)
            free &= np.linalg.norm(places - places[index], axis=1) > reaches[index]
    return np.array(kept, np.intp)
