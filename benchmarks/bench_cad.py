"""`modality detect`, from its start to its end, on a film of 24 x 30 cm scanned at 0.05 mm."""

import contextlib
import subprocess
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import Result, command_seconds, in_turns, memory_mb
from tests.support.console import MODALITY
from tests.support.lesions import with_lesions
from tests.support.mammograms import mammogram
from tests.support.peers import dcmtk

PIXEL_MM = 0.05


def measure(folder: Path) -> list[Result]:
    case, film = with_lesions(rows=3584), folder / "film.dcm"
    zoom = case.pixel_mm / PIXEL_MM
    pixels = cv2.resize(case.pixels, None, fx=zoom, fy=zoom)
    pixels += np.random.default_rng(0).integers(0, 32, pixels.shape, np.uint16)  # the film's grain
    spacing = [PIXEL_MM, PIXEL_MM]
    mammogram("LMLO", pixels, ImagerPixelSpacing=spacing).save_as(film, enforce_file_format=True)

    detect = [*MODALITY, "detect", "--pixel-mm", str(PIXEL_MM), str(film)]
    ours, theirs = in_turns(
        lambda: command_seconds(*detect),
        lambda: command_seconds(dcmtk("dcmj2pnm"), "+Wm", "+on", film, folder / "film.png"),
    )
    peer = "`dcmj2pnm +Wm +on`"
    return [Result("CAD on a full-size film", ours, peer, theirs, 15, peak_mb=_peak_mb(detect))]


def _peak_mb(command: list[str]) -> float:
    """Polled, because the peak that the kernel reports at the end includes the parent's."""
    peak = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(StopIteration):  # it has just ended
                peak = memory_mb(process.pid)
            time.sleep(0.01)
    return peak
