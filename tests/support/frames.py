"""Frames for tests, and a stand-in for the detector software that fills a frame folder."""

import json
import uuid
from pathlib import Path

import numpy as np
import pydicom
import tifffile

from tests.support.waiting import wait_until

BITS = 14
AIR = 15000
FILM_PIXEL_MM = 0.05

DESCRIPTION = {
    "kind": "raw",
    "bits": BITS,
    "pixel_mm": 0.085,
    "kvp": 29,
    "mas": 90,
    "exposure_ms": 900,
    "target": "W",
    "filter": "Rh",
    "hvl_mm_al": 0.55,
    "entrance_kerma_mgy": 5.0,
    "thickness_mm": 50,
    "force_n": 100,
    "source_detector_mm": 650,
    "pivot_height_mm": 50,
    "support_height_mm": 17,
    "angles_deg": [0],
}

_answered = set()


def wait_until_armed(folder, timeout_s=60):
    """Return armed.json once it names an exposure that `deliver` has not answered yet."""

    def unanswered():
        try:
            armed = json.loads((Path(folder) / "armed.json").read_text())
        except FileNotFoundError:
            return None
        return None if (str(folder), armed["exposure"]) in _answered else armed

    return wait_until(unanswered, timeout_s, lambda: f"{folder} is not armed.")


def deliver(folder, pixels, **overrides):
    """Write the image, then its JSON, and return the JSON's path.

    Waits for armed.json unless `exposure` is given. An override of None leaves its field out.
    """
    folder = Path(folder)
    if "exposure" not in overrides:
        overrides["exposure"] = wait_until_armed(folder)["exposure"]
        _answered.add((str(folder), overrides["exposure"]))
    stem = uuid.uuid4().hex[:8]
    tifffile.imwrite(folder / f"{stem}.tif", pixels, photometric="minisblack")
    fields = {**DESCRIPTION, "file": f"{stem}.tif", **overrides}
    path = folder / f"{stem}.json"
    path.write_text(json.dumps({k: v for k, v in fields.items() if v is not None}))
    return path


def synthetic_raw(rows=448, columns=352, seed=0):
    """A 14-bit half ellipse with a rounded edge, texture and noise; chest wall at column 0."""
    rng = np.random.default_rng(seed)
    y = np.linspace(-1, 1, rows, dtype=np.float32)[:, None]
    x = np.linspace(0, 1, columns, dtype=np.float32)[None, :]
    depth = (1 - np.hypot(y / 0.8, x / 0.7)).clip(0)
    thickness = np.sqrt(1 - (1 - depth / 0.25).clip(0) ** 2)
    # The nodule is off centre so that a flipped image differs from the original.
    nodule = np.exp(-((y + 0.3) ** 2 + (x - 0.2) ** 2) / 0.005)
    texture = 0.04 * np.sin(31 * y + 9 * x) * np.sin(37 * x) + 0.15 * nodule
    signal = AIR * np.exp(-2.8 * thickness * (1 + texture))
    signal += 0.5 * np.sqrt(signal) * rng.standard_normal(signal.shape, dtype=np.float32)
    return signal.clip(1, 2**BITS - 1).astype(np.uint16)


def film_case(test_data):
    """The four real films as 14-bit raw frames of 0.05 mm, keyed RCC, LCC, RMLO and LMLO."""
    # A film's brightness is roughly proportional to attenuation.
    signal = np.rint(AIR * np.exp(-3.5 * np.linspace(0, 1, 65536))).astype(np.uint16)
    frames = {}
    for path in sorted((Path(test_data) / "film-case").glob("*.dcm")):
        film = pydicom.dcmread(path)
        side, view = film.PatientID.split("_")[-2:]
        raw = signal[film.pixel_array]
        # The films are as hung; storing turns a right breast by 180 degrees.
        frames[side[0] + view] = np.ascontiguousarray(raw[::-1, ::-1] if side == "RIGHT" else raw)
    return {name: frames[name] for name in ("RCC", "LCC", "RMLO", "LMLO")}
