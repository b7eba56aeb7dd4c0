from dataclasses import replace

import numpy as np

from modality.imaging.tomosynthesis import reconstruct
from tests.support.sweeps import UNIT

SHAPE = (448, 352)
FEWER_VIEWS = replace(UNIT, angles_deg=tuple(np.linspace(-24, 24, 13).tolist()))


def volume_of(projections, unit, folder):
    return reconstruct(
        projections, unit, folder=folder, on_progress=lambda _: None, cancelled=lambda: False
    )


def assert_found(volume, beads, reach=6):
    """Each bead is the brightest voxel near it, through the whole depth."""
    for row, column, height_mm, *_ in beads:
        top, left = (max(0, round(place) - reach) for place in (row, column))
        near = volume.slices[:, top : top + 2 * reach + 1, left : left + 2 * reach + 1]
        number, down, across = np.unravel_index(near.argmax(), near.shape)
        found = (top + down, left + across, volume.heights_mm[number])
        assert np.abs(np.subtract(found, (row, column, height_mm))).max() <= 1, found
