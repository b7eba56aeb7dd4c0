"""The pectoral muscle and the nipple, on a map with the chest wall on the left."""

import cv2
import numpy as np

from modality.imaging.cad import filters
from modality.imaging.cad.filters import Plane

MIN_EVIDENCE = 0.4
STEPS = 48


def pectoral(image: Plane, mask: Plane) -> tuple[float, Plane]:
    """The best edge across the top left corner with the brighter side in it, and its evidence."""
    height, width = mask.shape
    down, across = filters.gradient(filters.blur(np.ascontiguousarray(image), 1.2))
    inside = filters.depth(np.pad(mask, ((0, 0), (1, 0))))[:, 1:] > 5
    strength = np.hypot(down, across)
    if not inside.any():
        return 0.0, np.zeros_like(mask)
    scale = inside / (strength + np.median(strength[inside]) + 1e-6)
    top_width = mask[: max(1, height // 10)].sum(axis=1).max()
    reach, length, bow = (
        grid.reshape(-1, 1).astype(np.float32)
        for grid in np.meshgrid(
            np.arange(10, max(11, min(top_width, 0.8 * width)), 2),
            np.arange(0.2 * height, 0.95 * height, 5),
            (-0.3, 0, 0.3),
        )
    )

    def edge(reach: Plane, bow: Plane, along: Plane) -> Plane:
        return np.asarray(reach * (1 - along) * (1 + bow * along))

    along = np.linspace(0.02, 0.85, STEPS, dtype=np.float32)
    slopes = np.dstack([down * scale, across * scale]).astype(np.float32)
    evidence = np.empty(len(reach))
    for start in range(0, len(reach), 30_000):  # OpenCV's limit on a side
        part = slice(start, start + 30_000)
        met = filters.sample(slopes, length[part] * along, edge(reach[part], bow[part], along))
        mean = np.einsum("ijk->ik", met) / STEPS
        evidence[part] = -(mean[:, 0] * reach[part, 0] + mean[:, 1] * length[part, 0])
    evidence /= np.hypot(reach, length)[:, 0]
    evidence *= (reach < 1.1 * length)[:, 0]
    best = np.argmax(evidence * length[:, 0] ** 0.25)
    rows, columns = np.ogrid[:height, :width]
    border = edge(reach[best], bow[best], np.minimum(rows / length[best], 1))
    return float(evidence[best]), mask & (columns < border)


def nipple(mask: Plane, muscle: Plane) -> Plane:
    """Where the skin is farthest from the muscle or chest wall, or a bump near there."""
    skin = filters.contour(mask).astype(np.float32)
    lean = 0.0
    if muscle.any():
        _, _, width, height = cv2.boundingRect(muscle.astype(np.uint8))
        lean = 0.8 * np.arctan2(width, height)
    smooth = np.mean([np.roll(skin, shift, axis=0) for shift in range(-12, 13)], axis=0)
    outward = np.array([np.sin(lean), np.cos(lean)])
    score = smooth @ outward + 4 * ((skin - smooth) @ outward).clip(-2, 3)
    # The fold under the breast can lie farther out than the nipple of a small one.
    score[(skin[:, 1] < 0.7 * mask.shape[1]) | (skin[:, 0] > 0.93 * mask.shape[0])] -= 1e3
    return np.asarray(skin[np.argmax(score)])
