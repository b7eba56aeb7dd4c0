import itertools
import struct
import threading
import zlib
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modality.imaging.tomosynthesis import Cancelled, reconstruct
from tests.imaging.tomosynthesis.support import FEWER_VIEWS, SHAPE, assert_found, volume_of
from tests.support.sweeps import UNIT, counts, even_breast, line_integrals, simulated

# Out to the corners of what the detector sees, and from the support to the paddle.
BEADS = [
    (row, column, height, 0.6, 1.0)
    for (row, column), height in zip(
        itertools.product((26, 120.4, 224, 330.7, 421), (1, 90.3, 200, 308)),
        itertools.cycle((0.5, 49.5, 12.2, 25.5, 37.9, 44.0, 5.5)),
    )
]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("slab_per_mm", [0, 0.01, 0.06])
def test_beads_come_back_across_the_field_and_depth(tmp_path, slab_per_mm, noisy):
    projections = counts(line_integrals(UNIT, SHAPE, BEADS, slab_per_mm), noisy=noisy)
    volume = volume_of(projections, UNIT, tmp_path)
    assert_found(volume, BEADS)
    assert volume.slices.shape == (50, *SHAPE)
    assert volume.heights_mm == tuple(np.arange(0.5, 50))
    assert volume.padding_value is None
    assert 0 < volume.slices.min() <= volume.slices.max() < 2**volume.bits


def test_fine_pixels_keep_their_place_far_from_the_chest_wall(tmp_path):
    unit = replace(UNIT, pixel_mm=0.085, thickness_mm=24, angles_deg=(-9, -6, -2, 0, 3, 5, 9))
    beads = [(240, 5, 0.5), (200, 1300, 23.5), (260, 2550, 0.5), (280, 2600, 23.5)]
    integrals = line_integrals(unit, (480, 2816), [(*bead, 0.12, 3) for bead in beads])
    assert_found(volume_of(counts(integrals), unit, tmp_path), beads)


@settings(max_examples=20)
@given(
    shape=st.tuples(st.integers(150, 230), st.integers(40, 130)),
    views=st.integers(5, 40),
    angles=st.tuples(st.floats(-25, -12), st.floats(12, 25)),
    support_mm=st.floats(0, 25),
    pivot_mm=st.floats(0, 60),
    place=st.tuples(st.floats(0.35, 0.65), st.floats(0.02, 0.8), st.floats(0.02, 0.98)),
)
def test_a_bead_comes_back_in_any_geometry(
    tmp_path_factory, shape, views, angles, support_mm, pivot_mm, place
):
    unit = replace(
        UNIT,
        pixel_mm=0.4,
        thickness_mm=17.3,
        support_height_mm=support_mm,
        pivot_height_mm=pivot_mm,
        angles_deg=tuple(np.linspace(*angles, views)[::-1].tolist()),
    )
    beads = [(*np.multiply(place, (*shape, unit.thickness_mm)), 0.45, 1.0)]
    projections = counts(line_integrals(unit, shape, beads))
    assert_found(volume_of(projections, unit, tmp_path_factory.mktemp("bead")), beads)


@pytest.mark.parametrize("kind", ["raw", "processed"])
def test_air_is_blanked_but_not_the_breast_or_a_marker_beside_it(tmp_path, kind):
    unit = replace(FEWER_VIEWS, kind=kind)
    beads = [(224, 3, 4.5, 0.6, 1), (150, 90, 30.5, 0.6, 1), (60, 250, 40.5, 0.6, 1)]
    integrals = even_breast(unit, SHAPE) + line_integrals(unit, SHAPE, beads)
    # The air of one view is often this far below full scale.
    pages = counts(integrals, 600) if kind == "raw" else (3000 * integrals).astype(np.uint16)
    np.save(tmp_path / "pages.npy", pages)
    volume = volume_of(np.load(tmp_path / "pages.npy", mmap_mode="r"), unit, tmp_path)
    assert_found(volume, beads)
    x, y = (np.arange(SHAPE[0])[:, None] - 223.5) * 0.68, (np.arange(SHAPE[1]) + 0.5) * 0.68
    radius = np.hypot(x / 95, y / 115)
    assert (volume.slices[25][radius < 0.99] != volume.padding_value).all()
    assert (volume.slices[25][radius > 1.06] == volume.padding_value).all()


def test_a_large_lesion_does_not_turn_an_even_slab_into_air(tmp_path):
    integrals = line_integrals(FEWER_VIEWS, SHAPE, [(224, 60, 25, 15, 0.02)]) + 1
    volume = volume_of(counts(integrals), FEWER_VIEWS, tmp_path)
    assert volume.padding_value is None
    assert volume.slices[25, 224, 60] > volume.slices[25, 224, 200] > 0


def test_views_that_end_leave_no_steps_though_their_doses_differ(tmp_path):
    integrals = line_integrals(FEWER_VIEWS, SHAPE, [], slab_per_mm=0.04)
    integrals += np.resize([0, 0.3, -0.2], len(integrals))[:, None, None]
    volume = volume_of(counts(integrals, 60_000), replace(FEWER_VIEWS, bits=16), tmp_path)
    steps = np.abs(np.diff(volume.slices[:, :, :300].mean(axis=2), axis=1))
    assert steps.max() < 0.02 * volume.windows[0].width


def test_the_thinning_edge_of_a_breast_has_no_halo(tmp_path):
    """The fat between the skin and the gland is as bright at every depth."""
    volume = volume_of(*simulated(SHAPE, angles_deg=FEWER_VIEWS.angles_deg, density="a"), tmp_path)
    for image in volume.slices[[5, 25, 44]]:
        depth_mm = 0.68 * cv2.distanceTransform((image > 0).view(np.uint8), cv2.DIST_L2, 5)
        rings = [np.median(image[(depth_mm > d) & (depth_mm <= d + 3)]) for d in range(2, 15, 3)]
        assert np.ptp(rings) < 0.15 * volume.windows[0].width


def fda_sweep(test_data):
    """One compressed MATLAB array of doubles, which ends its file."""
    stream = zlib.decompress((test_data / "tomo-fda" / "proj_noi.mat").read_bytes()[136:])
    shape = struct.unpack_from("<3i", stream, 32)
    kind, size = struct.unpack_from("<2i", stream, 64)
    values = np.frombuffer(stream[72 : 72 + size], {4: "<u2", 7: "<f4", 9: "<f8"}[kind])
    pages = values.reshape(shape, order="F").transpose(2, 0, 1)
    return np.rint(pages).astype(np.uint16, order="C"), replace(
        UNIT,
        bits=16,
        pixel_mm=0.4,
        pivot_height_mm=45,
        support_height_mm=0,
        angles_deg=tuple(np.linspace(15, -15, 7).tolist()),
    )


def test_the_lesion_in_the_fda_sweep_is_sharpest_at_its_height(test_data, tmp_path):
    volume = volume_of(*fda_sweep(test_data), tmp_path)
    around = volume.slices[:, 287:328, 57:98].astype(float)
    sharpness = (np.diff(around, axis=1) ** 2).mean(axis=(1, 2))
    assert 21 <= volume.heights_mm[sharpness.argmax()] <= 25


@pytest.mark.parametrize("shape", [(1, 64, 48), (2, 33, 17), (3, 4, 4), (3, 1, 1)])
@pytest.mark.parametrize("level", [0, 9000, 16383])
def test_blank_and_tiny_sweeps_give_even_slices(tmp_path, shape, level):
    unit = replace(UNIT, thickness_mm=0.4, angles_deg=(0, 5, -5)[: shape[0]])
    volume = volume_of(np.full(shape, level, np.uint16), unit, tmp_path)
    assert volume.slices.shape == (1, *shape[1:])
    assert np.ptp(volume.slices) <= 0.1 * volume.windows[0].width


@pytest.mark.parametrize(
    ("views", "angles", "sentence"),
    [(2, (0,), "as many projections"), (2, (0, 90), "focus"), (257, (0,) * 257, "up to 256")],
)
def test_an_impossible_sweep_is_refused(tmp_path, views, angles, sentence):
    with pytest.raises(ValueError, match=sentence):
        volume_of(np.ones((views, 8, 8), np.uint16), replace(UNIT, angles_deg=angles), tmp_path)


def test_progress_rises_to_one_in_the_calling_thread(tmp_path):
    shares, threads = [], set()

    def note(share):
        shares.append(share)
        threads.add(threading.get_ident())

    pages = np.ones((25, 64, 48), np.uint16)
    reconstruct(pages, UNIT, folder=tmp_path, on_progress=note, cancelled=lambda: False)
    assert shares == sorted(shares)
    assert (shares[-1], threads) == (1, {threading.get_ident()})


@pytest.mark.parametrize("at", [0.05, 0.5, 0.9])
def test_cancelling_stops_the_work(tmp_path, at):
    shares, pages = [0], np.ones((25, 64, 48), np.uint16)
    with pytest.raises(Cancelled):
        reconstruct(
            pages,
            UNIT,
            folder=tmp_path,
            on_progress=shares.append,
            cancelled=lambda: shares[-1] > at,
        )
    assert shares[-2] <= at
