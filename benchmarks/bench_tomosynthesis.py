"""25 views into 50 slices: against RTK's FDK at a size that it finishes, then at full size.

RTK_PYTHON names a Python that has itk-rtk. Without it the comparison is skipped.
"""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Result, in_turns, memory_mb, seconds
from modality.imaging.acquisition import Acquisition, Pixels
from modality.imaging.tomosynthesis import reconstruct
from tests.support import sweeps

FULL, COMPARED = (3584, 2816), (896, 704)
AIR_COUNTS = 4000
EXPECTED_S = 40  # what clinics are used to waiting for a volume
HEIGHT_MM = 25.5
BEAD_MM, BEAD_AT_MM = 1.0, (-30, 40)  # diameter; along the tube's travel and from the chest wall
MASS_MM, MASS_AT_MM = 6.0, (30, 40)
EVEN_AT_MM = (0, 60)
PEER = "RTK's FDK"


def measure(folder: Path) -> list[Result]:
    if python := os.environ.get("RTK_PYTHON"):
        results = against_rtk(python, folder)
    else:
        results = []
        print("Skipped the comparison with RTK: RTK_PYTHON is not set.", file=sys.stderr)
    for name, fills_field in (("a breast", False), ("a slab that fills the field", True)):
        np.save(folder / "full.npy", phantom(FULL, fills_field))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            elapsed, peak_mb = fresh.submit(full_size, folder).result()
        work = f"Tomosynthesis at 3584 x 2816, {name}"
        results.append(Result(work, elapsed, "a usual wait", EXPECTED_S, 1, peak_mb=peak_mb))
    return results


def unit_for(shape: tuple[int, ...]) -> Acquisition:
    return replace(sweeps.UNIT, pixel_mm=0.085 * FULL[0] / shape[0])


def index(shape: tuple[int, ...], at_mm: tuple[float, float]) -> tuple[int, int]:
    pixel_mm = unit_for(shape).pixel_mm
    return shape[0] // 2 + round(at_mm[0] / pixel_mm), round(at_mm[1] / pixel_mm)


def phantom(shape: tuple[int, int], fills_field: bool = False) -> Pixels:
    unit = unit_for(shape)
    bead = (*index(shape, BEAD_AT_MM), HEIGHT_MM, BEAD_MM / 2, 1.0)
    mass = (*index(shape, MASS_AT_MM), HEIGHT_MM, MASS_MM / 2, 0.03)
    integrals = sweeps.line_integrals(unit, shape, [bead, mass], 0.06 * fills_field)
    if not fills_field:
        integrals += sweeps.even_breast(unit, shape)
    return sweeps.counts(integrals, AIR_COUNTS, noisy=True)


def slices_of(projections: Pixels, folder: Path) -> Pixels:
    unit = unit_for(projections.shape[1:])
    return reconstruct(
        projections, unit, folder=folder, on_progress=lambda _: None, cancelled=lambda: False
    ).slices


def full_size(folder: Path) -> tuple[float, float]:
    """Seconds and peak memory, which counts the mapped files of projections and slices."""
    began = time.perf_counter()
    slices_of(np.load(folder / "full.npy", mmap_mode="r"), folder)
    return time.perf_counter() - began, memory_mb(os.getpid())


def against_rtk(python: str, folder: Path) -> list[Result]:
    projections, unit = phantom(COMPARED), unit_for(COMPARED)
    np.savez(
        folder / "sweep.npz",
        integrals=np.log(AIR_COUNTS / projections.clip(1), dtype=np.float32),
        foci=[sweeps.focus(unit, angle) for angle in unit.angles_deg],
        heights=unit.support_height_mm + np.arange(0.5, unit.thickness_mm),
        pixel=unit.pixel_mm,
        pivot=unit.pivot_height_mm,
    )
    script = Path(__file__).with_name("rtk_fdk.py")

    def rtk() -> float:
        command = [python, script, folder / "sweep.npz", folder / "rtk.npy"]
        return float(subprocess.check_output(command, text=True).split()[-1])

    ours = slices_of(projections, folder)
    ours_s, rtk_s = in_turns(lambda: seconds(lambda: slices_of(projections, folder)), rtk)
    theirs = np.load(folder / "rtk.npy", mmap_mode="r")
    results = [Result("Tomosynthesis at 896 x 704", ours_s, PEER, rtk_s, target=0.05)]
    for work, figure, symbol in (
        ("Depth of a 1 mm bead at half its contrast", depth_resolution, "mm"),
        ("Noise over contrast, 1 mm bead", lambda s: noise_share(s, BEAD_AT_MM, 0), "%"),
        ("Noise over contrast, 6 mm mass", lambda s: noise_share(s, MASS_AT_MM, 2), "%"),
    ):
        results.append(Result(work, figure(ours), PEER, figure(theirs), target=1, unit=symbol))
    return results


def patch(slices: NDArray, at_mm: tuple[float, float], reach_mm: float) -> NDArray:
    row, column = index(COMPARED, at_mm)
    reach = int(reach_mm / unit_for(COMPARED).pixel_mm)
    return slices[:, row - reach : row + reach + 1, column - reach : column + reach + 1] * 1.0


def contrast(slices: NDArray, at_mm: tuple[float, float], reach_mm: float) -> NDArray:
    """In each slice, against the even tissue 10 mm nearer the chest wall."""
    beside = patch(slices, (at_mm[0], at_mm[1] - 10), 3)
    return patch(slices, at_mm, reach_mm).mean(axis=(1, 2)) - beside.mean(axis=(1, 2))


def depth_resolution(slices: NDArray) -> float:
    """The full width at half maximum of the artefact spread function."""
    heights = np.arange(0, len(slices) - 1, 0.001)
    spread = np.interp(heights, np.arange(len(slices)), contrast(slices, BEAD_AT_MM, 0))
    return float(np.ptp(heights[spread >= spread.max() / 2]))


def noise_share(slices: NDArray, at_mm: tuple[float, float], reach_mm: float) -> float:
    """The inverse of contrast-to-noise, so that less is better as in every other row."""
    number = int(HEIGHT_MM)
    even = patch(slices, EVEN_AT_MM, 8)[number]
    # The phantom's thickness changes across the patch, and that slow change is not noise.
    y, x = np.indices(even.shape).reshape(2, -1)
    trend = np.stack([x**0, x, y, x * x, x * y, y * y], axis=1)
    noise = (even.ravel() - trend @ np.linalg.lstsq(trend, even.ravel())[0]).std()
    return float(100 * noise / contrast(slices, at_mm, reach_mm)[number])
