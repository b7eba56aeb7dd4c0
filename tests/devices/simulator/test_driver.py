from datetime import date

import numpy as np
import pytest

from modality.devices.protocol import DeviceError, SettingsError, Technique
from modality.devices.simulator import Simulator
from modality.imaging.dose import mean_glandular_dose
from tests.devices.simulator.support import SMALL, request, take


def test_a_full_size_frame_is_14_bit_raw_with_air_brightest():
    frame = take(request(), rows=3584, columns=2816, calibrated_on="2026-03-04", detector_id="D7")
    pixels, acquisition = frame.pixels, frame.acquisition

    assert (pixels.shape, pixels.dtype) == ((1, 3584, 2816), np.uint16)
    assert (acquisition.kind, acquisition.bits, acquisition.pixel_mm) == ("raw", 14, 0.085)
    assert 10 * np.median(pixels[0, 1700:1900, :500]) < np.median(pixels[0, :, -100:]) < 2**14
    assert (acquisition.detector_id, acquisition.calibrated_on) == ("D7", date(2026, 3, 4))
    assert acquisition.automatic is True


@pytest.mark.parametrize(("rows", "columns"), [(448, 352), (32, 32), (101, 333), (500, 40)])
def test_a_smaller_matrix_covers_the_same_field(rows, columns):
    frame = take(request("R", "MLO"), rows=rows, columns=columns)
    covered = np.array([rows, columns]) * frame.acquisition.pixel_mm / (304.64, 239.36)
    assert frame.pixels.shape == (1, rows, columns)
    assert covered.min() == pytest.approx(1, abs=0.001)


def test_the_seed_and_the_subject_fix_the_breast_and_the_exposure_its_noise():
    first = take(request(subject=3), seed=5).pixels

    def difference(wanted, seed):
        return np.abs(np.log((take(wanted, seed=seed).pixels + 1.0) / (first + 1.0))).mean()

    assert difference(request(subject=3), 5) == 0
    assert 0 < difference(request(subject=3, exposure="repeat"), 5) < 0.005
    assert difference(request(subject=4), 5) > 0.03
    assert difference(request(subject=3), 6) > 0.03


def test_the_usual_breast_gets_the_usual_dose():
    doses = [
        mean_glandular_dose(take(request(subject=n), thickness=mm).acquisition, 57).mgy
        for n, mm in enumerate((50, 52, 54, 55, 56, 58, 60))
    ]
    assert 1.2 < np.median(doses) < 1.6


def test_a_manual_technique_is_used_and_reported():
    low, high = (
        take(request(technique=Technique(kvp=27, mas=mas, target="Mo", filter="Mo")), thickness=50)
        for mas in (20, 40)
    )
    used = high.acquisition

    assert (used.kvp, used.mas, used.target, used.filter) == (27, 40, "Mo", "Mo")
    assert used.automatic is False
    assert high.pixels.mean() / low.pixels.mean() == pytest.approx(2, rel=0.01)
    # About 35 uGy/mAs at 1 m, and the skin is 583 mm from the focus.
    assert used.entrance_kerma_mgy == pytest.approx(0.035 * 40 / 0.583**2, rel=0.1)


def test_overexposure_saturates_instead_of_wrapping():
    pixels = take(request(technique=Technique(kvp=40, mas=600))).pixels
    assert pixels.max() == np.median(pixels) == 2**14 - 1


@pytest.mark.parametrize(
    ("wanted", "code", "cause"),
    [
        (request(technique=Technique(kvp=41, mas=50)), "technique_refused", "41 kV"),
        (request(technique=Technique(kvp=float("nan"), mas=50)), "technique_refused", "nan kV"),
        (request(technique=Technique(kvp=28, mas=0)), "technique_refused", "0 mAs"),
        (request(technique=Technique(kvp=28, mas=601)), "technique_refused", "601 mAs"),
        (request(technique=Technique(kvp=28, mas=9, filter="Mo")), "technique_refused", "W/Rh"),
        (request(mode="film"), "mode_refused", "film"),
        (request(view="PA"), "view_refused", "PA"),
    ],
)
def test_what_the_unit_cannot_do_is_refused_without_a_frame(wanted, code, cause):
    simulator = Simulator(SMALL)
    with pytest.raises(DeviceError, match=cause) as refusal:
        simulator.arm(wanted)
    assert refusal.value.code == code
    with pytest.raises(DeviceError):
        simulator.collect(wanted, 0)


def test_a_frame_is_held_for_its_own_exposure_until_acknowledged():
    simulator, wanted = Simulator(SMALL), request()
    simulator.arm(wanted)
    simulator.disarm(wanted)
    assert simulator.collect(wanted, 0) is simulator.collect(wanted, 0)

    def lost(driver, which):
        with pytest.raises(DeviceError) as error:
            driver.collect(which, 0)
        return error.value.code == "frame_lost"

    assert lost(simulator, request(exposure="another"))
    assert lost(Simulator(SMALL), wanted)
    simulator.acknowledge(wanted)
    assert lost(simulator, wanted)


def test_unacknowledged_frames_do_not_pile_up():
    simulator = Simulator({"rows": 32, "columns": 32})
    requests = [request(view="SPECIMEN", exposure=str(n)) for n in range(9)]
    for wanted in requests:
        simulator.arm(wanted)
    assert simulator.collect(requests[1], 0).pixels.any()
    with pytest.raises(DeviceError):
        simulator.collect(requests[0], 0)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"colour": 1}, "colour"),
        ({"rows": 100_000}, "rows"),
        ({"columns": "many"}, "columns"),
        ({"density": "e"}, "density"),
        ({"thickness": float("nan")}, "thickness"),
        ({"lesions": [{"kind": "mass", "size_mm": 500}]}, "lesions.0.size_mm"),
        ({"lesions": True}, "lesions"),
        ([], "settings"),
    ],
)
def test_an_unusable_setting_is_named(settings, name):
    with pytest.raises(SettingsError, match=f"^{name}: "):
        Simulator(settings)
