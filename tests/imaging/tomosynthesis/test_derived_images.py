import math
from dataclasses import replace

import numpy as np
import pytest

from modality.imaging.tomosynthesis import rotating, slabs, synthetic
from tests.imaging.tomosynthesis.support import FEWER_VIEWS, volume_of
from tests.support.sweeps import counts, even_breast, line_integrals

UNIT = replace(FEWER_VIEWS, pixel_mm=0.17, thickness_mm=32)
SHAPE = (1000, 400)
SPECKS = [(400, 60, 6.5, 0.2, 2), (620, 150, 26.5, 0.2, 2)]


@pytest.fixture(scope="module")
def projections():
    integrals = even_breast(UNIT, SHAPE, 55, 55) + line_integrals(UNIT, SHAPE, SPECKS)
    return counts(integrals, 6000, noisy=True)


@pytest.fixture(scope="module")
def volume(projections, tmp_path_factory):
    return volume_of(projections, UNIT, tmp_path_factory.mktemp("volume"))


def brightest_near(image, row, column, reach=30):
    top, left = round(row) - reach, round(column) - reach
    near = image[top : top + 2 * reach, left : left + 2 * reach]
    return np.add(np.unravel_index(near.argmax(), near.shape), (top, left))


def test_the_synthetic_image_shows_specks_sharp_where_the_central_view_does(volume, projections):
    image = synthetic(volume)
    assert image.pixels.shape == SHAPE
    assert image.pixels[10, 390] == image.padding_value
    assert image.pixels.max() < 2**image.bits
    assert abs(np.median(image.pixels[400:600, :150]) - image.windows[0].center) < 450
    for row, column, *_ in SPECKS:
        row, column = brightest_near(-projections[6].astype(int), row, column)
        near = image.pixels[row - 10 : row + 11, column - 10 : column + 11].astype(float)
        near -= np.median(near)
        assert near.max() > 0.5 * image.windows[0].width
        assert np.abs(np.argwhere(near > near.max() / 2) - 10).max() <= 2


def test_slabs_keep_the_brightest_of_their_slices_and_cover_them_all(volume):
    thick = slabs(volume, 10, 5)
    assert (thick.heights_mm, thick.thickness_mm) == ((5, 10, 15, 20, 25, 27), 10)
    assert np.array_equal(thick.slices[1], volume.slices[5:15].max(axis=0))
    assert np.array_equal(thick.slices[-1], volume.slices[22:].max(axis=0))


def test_a_slab_is_no_thicker_than_the_breast(volume):
    thick = slabs(volume, 100, 5)
    assert (thick.heights_mm, thick.thickness_mm) == ((16,), 32)


def test_slabs_need_a_step(volume):
    with pytest.raises(ValueError, match="more than 0 mm"):
        slabs(volume, 10, 0)


def test_specks_move_with_their_height_as_the_rendering_turns(volume):
    turning = rotating(volume)
    assert (turning.frames.shape[1:], turning.pixel_mm) == ((500, 200), 0.34)
    for frame, angle in zip(turning.frames, map(math.radians, turning.angles_deg), strict=True):
        for row, column, height_mm, *_ in SPECKS:
            x_mm = (row - 499.5) * 0.17 * math.cos(angle) - (height_mm - 16) * math.sin(angle)
            expected = (249.5 + x_mm / 0.34, (column - 0.5) / 2)
            assert np.abs(brightest_near(frame, *expected, reach=20) - expected).max() <= 1.5


def test_a_volume_without_air_gives_every_image_unblanked(tmp_path):
    integrals = line_integrals(FEWER_VIEWS, (120, 90), [], slab_per_mm=0.05)
    volume = volume_of(counts(integrals, noisy=True), FEWER_VIEWS, tmp_path)
    image = synthetic(volume)
    assert image.padding_value is None
    assert image.pixels.all()
    assert slabs(volume, 10, 5).slices.all()
    assert rotating(volume).frames[10].all()
