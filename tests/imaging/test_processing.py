from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from modality.imaging.processing import as_processed, process
from tests.devices.simulator.support import request, take
from tests.support.frames import AIR, BITS, FILM_PIXEL_MM, film_case, synthetic_raw

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PIXEL_MM = 0.17
Y, X = np.ogrid[-90:90:PIXEL_MM, 0:120:PIXEL_MM]
DEPTH_MM = 80 - np.hypot(Y, X)


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def breast():
    """The attenuation of 50 mm of fat with a round edge, and a patch of gland."""
    thickness = np.sqrt(1 - (1 - DEPTH_MM / 25).clip(0, 1) ** 2)
    return 2.7 * thickness + 0.6 * np.exp(-((np.hypot(Y + 20, X - 25) / 15) ** 4))


def exposed(attenuation, air=AIR):
    signal = air * np.exp(-attenuation) * (1 - 0.2 * (X / 120) ** 2)  # with the heel effect
    noise = 0.2 * np.sqrt(signal) * np.random.default_rng(0).standard_normal(signal.shape)
    return (signal + noise).clip(0, 2**BITS - 1).astype(np.uint16)


def shown(presentation):
    window = presentation.windows[0]
    return 255 / (1 + np.exp(-4 * (presentation.pixels - float(window.center)) / window.width))


@pytest.fixture(scope="module")
def plain():
    return process(exposed(breast()), BITS, PIXEL_MM)


def test_air_is_padding_and_no_tissue_is(plain):
    assert (plain.pixels[DEPTH_MM < -1.5] == plain.padding_value).all()
    assert (plain.pixels[DEPTH_MM > 0] != plain.padding_value).all()
    assert [window.name for window in plain.windows] == ["NORMAL", "HARDER", "SOFTER"]


def test_fat_stays_visible_up_to_the_skin_without_a_bright_rim(plain):
    grey = shown(plain)
    fat = grey[disc(30, 20, 10)].mean()
    assert 40 < fat < 80
    for depth in (0.7, 1.5, 3, 5, 10, 15, 20):
        ring = (np.abs(DEPTH_MM - depth) < 0.2) & (Y > 0)
        assert fat / 2 < grey[ring].mean() < fat + 5, depth
    assert grey[DEPTH_MM < -0.7].max() < 5
    assert 170 < grey[disc(-20, 25, 8)].mean() < 235


def test_a_nipple_a_marker_and_a_faint_calcification_stay_visible():
    nipple, marker, speck = disc(0, 83, 4), disc(-75, 100, 1.5), disc(-20, 25, 0.2)
    attenuation = np.maximum(breast(), 0.4 * nipple) + 3 * marker + 0.1 * speck
    grey = shown(process(exposed(attenuation), BITS, PIXEL_MM))
    assert grey[disc(0, 84, 2)].mean() > 25
    assert grey[marker].mean() > 100
    assert grey[speck].mean() > grey[disc(-20, 25, 3)].mean() + 12


def test_the_picture_does_not_depend_on_side_or_dose(plain):
    raw = exposed(breast())
    before = raw.copy()
    turned = process(raw[::-1, ::-1], BITS, PIXEL_MM)
    assert np.array_equal(raw, before)
    assert np.abs(shown(turned)[::-1, ::-1] - shown(plain)).mean() < 1
    for air in (AIR // 3, 2 * AIR):  # the second saturates the detector outside the breast
        other = process(exposed(breast(), air), BITS, PIXEL_MM)
        assert np.abs(shown(other) - shown(plain))[DEPTH_MM > 5].mean() < 12


def test_an_implant_is_white_and_the_tissue_keeps_its_contrast(plain):
    implant = 2.2 * np.sqrt((1 - (np.hypot(Y - 25, X) / 30) ** 2).clip(0))
    grey = shown(process(exposed(breast() + implant), BITS, PIXEL_MM))
    assert grey[disc(25, 0, 20)].mean() > 225
    gland = disc(-20, 25, 8)
    assert grey[gland].mean() == pytest.approx(shown(plain)[gland].mean(), abs=25)


def test_every_piece_of_a_specimen_is_shown():
    pieces = disc(-30, 40, 10), disc(30, 60, 3)
    result = process(exposed(0.5 * pieces[0] + 0.2 * pieces[1]), BITS, PIXEL_MM)
    assert all(shown(result)[piece].mean() > 25 for piece in pieces)
    assert result.pixels[0, 0] == result.padding_value


@pytest.mark.parametrize("air", [AIR, 10 * AIR])
def test_fat_is_not_taken_for_air_when_the_breast_covers_the_detector(air):
    texture = cv2.GaussianBlur(np.random.default_rng(1).normal(0, 0.4, DEPTH_MM.shape), (0, 0), 5)
    result = process(exposed(2.7 + texture + 0.6 * (X < 50), air), BITS, PIXEL_MM)
    assert result.padding_value is None
    assert 15 < shown(result)[:, -200:].mean() < shown(result)[:, :200].mean() < 240


@pytest.mark.parametrize("value", [0, 1, 8000, 2**BITS - 1])
def test_a_flat_field_is_mid_grey(value):
    result = process(np.full((200, 160), value, np.uint16), BITS, PIXEL_MM)
    assert result.padding_value is None
    assert np.abs(shown(result) - 127.5).max() < 1


@given(
    arrays(np.uint16, array_shapes(min_dims=2, max_dims=2, max_side=8)),
    st.sampled_from([1, 3, 17]),
    st.sampled_from([0.005, 0.085, 0.7, 5.0]),
)
def test_any_frame_gives_a_valid_image(blocks, block_size, pixel_mm):
    raw = blocks.repeat(block_size, 0).repeat(block_size, 1)
    for result in (process(raw, 16, pixel_mm), as_processed(raw, 16)):
        assert (result.pixels.shape, result.pixels.dtype) == (raw.shape, np.uint16)
        assert int(result.pixels.max()) < 2**result.bits
        assert all(window.width >= 1 for window in result.windows)


@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (17, 16), (65, 47), (301, 203)])
@pytest.mark.parametrize("pixel_mm", [0.005, 0.085, 5.0])
def test_odd_sizes_and_pure_noise_are_processed(shape, pixel_mm):
    noise = np.random.default_rng(2).integers(2**BITS, size=shape, dtype=np.uint16)
    for raw in (noise, synthetic_raw(*shape)):
        assert process(raw, BITS, pixel_mm).pixels.shape == shape


def test_a_processed_frame_keeps_its_values_and_gets_a_window_on_the_tissue():
    pixels = np.zeros((100, 100), np.uint16)
    pixels[:, :40] = np.linspace(2000, 3000, 40)
    result = as_processed(pixels.copy(), 12)
    assert np.array_equal(result.pixels, pixels)
    assert result.bits == 12
    assert result.windows[0].center == pytest.approx(2500, abs=60)
    assert result.windows[0].width == pytest.approx(1000, abs=120)


def test_real_films_keep_all_their_tissue_and_fill_the_grey_scale(test_data):
    for name, raw in film_case(test_data).items():
        middle = raw[len(raw) // 3 : -len(raw) // 3]
        assert middle[:, :500].mean() < middle[:, -500:].mean() / 3, "chest wall at column 0"
        result = process(raw, BITS, FILM_PIXEL_MM)
        pixels, raw = result.pixels[::4, ::4], raw[::4, ::4]
        assert (pixels[raw < 0.8 * AIR] == result.padding_value).mean() < 1e-4, name
        assert (pixels[raw == AIR] == result.padding_value).mean() > 0.95, name
        dark, bright = np.percentile(
            shown(replace(result, pixels=pixels))[raw < 0.7 * AIR], [5, 95]
        )
        assert 20 < dark < 80 < 160 < bright < 250, name


@pytest.fixture(scope="module")
def oblique():
    frame = take(request(view="MLO", subject=2), rows=896, columns=704)
    return shown(process(frame.pixels[0], BITS, frame.acquisition.pixel_mm))


def test_a_narrow_strip_of_tissue_has_no_bright_line_at_the_chest_wall(oblique):
    strip = oblique[705:723].mean(axis=0)
    assert strip[:3].max() < 1.15 * strip[6:12].mean()


def test_the_nipple_has_no_dark_band_at_its_base(oblique):
    outwards = oblique[508:514, 320:333].mean(axis=0)
    assert outwards.min() > 0.65 * outwards[-4:].mean() > 20
