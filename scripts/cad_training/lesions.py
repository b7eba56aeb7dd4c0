"""Simulated lesions, added to a normal film whose grey levels are linear in optical density."""

import cv2
import numpy as np
from numpy.random import Generator

from modality.imaging.cad.filters import Plane, blur, resized, sample

PIXEL_MM = 0.2


def _between(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _noise(rng: Generator, size: int, grain: float) -> Plane:
    cells = max(3, round(size / grain))
    field = rng.standard_normal((cells, cells), np.float32)
    return cv2.resize(field, (size, size), interpolation=cv2.INTER_CUBIC)


def _film_gain(level: Plane) -> Plane:
    """Film loses contrast where it is nearly clear."""
    return np.interp(level, (0, 60, 170, 235), (0.4, 1, 1, 0.4)).astype(np.float32)


def add_mass(film: Plane, row: int, column: int, rng: Generator) -> float:
    """Add a mass or an architectural distortion in place. Returns its radius in pixels."""
    shape = rng.choice(
        ["round", "ill-defined", "spiculated", "distortion"], p=[0.3, 0.3, 0.25, 0.15]
    )
    radius = _between(rng, 4, 18 if shape in ("round", "ill-defined") else 10) / PIXEL_MM
    half = int(max(2.2 * radius, 130))
    size = 2 * half + 1
    y, x = np.mgrid[-half : half + 1, -half : half + 1].astype(np.float32)
    tilt, stretch = rng.uniform(0, np.pi), _between(rng, 1, 1.3)
    cos, sin = float(np.cos(tilt)), float(np.sin(tilt))
    reach = np.hypot((x * cos + y * sin) / stretch, (y * cos - x * sin) * stretch) / radius
    ragged = rng.uniform(0.03, 0.1) if shape == "round" else rng.uniform(0.08, 0.2)
    reach *= 1 + ragged * (_noise(rng, size, radius * 0.8) + 0.4 * _noise(rng, size, radius / 4))
    body = np.maximum(1 - reach**2, 0) ** rng.uniform(0.4, 0.7 if shape == "round" else 1.3)
    body = blur(body, rng.uniform(1, 3) if shape == "round" else radius * rng.uniform(0.06, 0.25))
    body *= 1 + rng.uniform(0, 0.12) * _noise(rng, size, 12)
    height = _between(rng, 17, 42) * rng.choice([1, 2], p=[0.85, 0.15]) * (radius / 35) ** 0.5
    added = height * body * (rng.uniform(0.1, 0.6) if shape == "distortion" else 1)

    source_y, source_x = y, x
    if shape in ("spiculated", "distortion"):
        added += _spicules(rng, size, radius) * _between(rng, 4, 15)
        # Scarring draws the tissue around it inwards, which turns its fibres to the centre.
        distance = np.hypot(x, y) / half
        pull = 1 - rng.uniform(0.1, 0.6) * np.maximum(1 - distance, 0) ** 1.5
        source_y, source_x = y * pull, x * pull

    top, left = max(0, half - row), max(0, half - column)
    area = film[row - half + top : row + half + 1, column - half + left : column + half + 1]
    part = np.s_[top : top + area.shape[0], left : left + area.shape[1]]
    smooth = blur(area, 8)
    # Only the fine structure moves, so the skin line and the film's edge stay where they are.
    fibres = (area - smooth).clip(-12, 12)
    moved = sample(fibres, source_y[part] + half - top, source_x[part] + half - left)
    displaced = rng.uniform(0, 0.4) * body[part].clip(0, 1)
    change = moved * (1 - displaced) - fibres + added[part] * _film_gain(smooth + added[part] / 2)
    area += change * (area > 20)
    return max(radius, 30 if shape == "distortion" else 0)


def _spicules(rng: Generator, size: int, radius: float) -> Plane:
    canvas = np.zeros((size, size), np.uint8)
    middle, gap = size // 2, rng.uniform(0, 2 * np.pi)
    for _ in range(rng.integers(12, 45)):
        angle = gap + rng.uniform(0, 2 * np.pi) * rng.choice([0.6, 1])
        steps = np.linspace(0.3 * radius, radius + rng.uniform(20, 90), 6)
        angles = angle + np.cumsum(rng.normal(0, 0.04, 6))
        path = middle + rng.normal(0, 0.15 * radius, 2)
        path = path + steps[:, None] * np.c_[np.cos(angles), np.sin(angles)]
        level, width = int(rng.integers(100, 256)), int(rng.integers(1, 5))
        cv2.polylines(canvas, [path.astype(np.int32)], False, level, width, cv2.LINE_AA)
    y, x = np.ogrid[:size, :size]
    fade = (1.3 - np.hypot(y - middle, x - middle) / (radius + 75)).clip(0, 1)
    lines = blur(canvas * np.float32(1 / 255), 1.1) * fade * (1 + 0.3 * _noise(rng, size, 14))
    return lines.astype(np.float32)


def add_cluster(film: Plane, row: int, column: int, rng: Generator) -> tuple[float, Plane]:
    """Add calcifications in place. Returns the cluster's radius and each speck's place."""
    radius = _between(rng, 1.5, 8) / PIXEL_MM
    count = max(4, round(_between(rng, 4, 14) * (radius / 15) ** 0.7))
    tilt = rng.uniform(0, np.pi)
    turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
    offsets = rng.normal(0, 0.5, (count, 2)).clip(-1, 1) * (1, rng.uniform(0.35, 1)) @ turn
    places = (offsets * radius + (row, column)).clip(8, np.array(film.shape) - 9)
    height, blurring = _between(rng, 12, 34), rng.uniform(0.25, 0.55)
    for place in places:
        top, left = place.astype(int) - 7
        y, x = np.mgrid[:30, :30] / 2 - 0.25 - (place - (top, left))[:, None, None]
        width = _between(rng, 0.2, 0.9)
        length, tilt = width * _between(rng, 1, 2.3), rng.uniform(0, np.pi)
        along = (x * np.cos(tilt) + y * np.sin(tilt)) / np.hypot(length, blurring)
        across = (y * np.cos(tilt) - x * np.sin(tilt)) / np.hypot(width, blurring)
        speck = resized(np.exp(-(along**2 + across**2) / 2).astype(np.float32), (15, 15))
        area = film[top : top + 15, left : left + 15]
        area += speck * _film_gain(area) * height * (width / 0.6) ** 0.4 * _between(rng, 0.55, 1.5)
    return radius, places
