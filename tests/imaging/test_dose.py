from dataclasses import replace

import numpy as np
import pytest

from modality.imaging.dose import Dose, mean_glandular_dose
from tests.dicom.samples import ACQUISITION


def dose(age=55, **changes):
    return mean_glandular_dose(replace(ACQUISITION, **changes), age)


def test_the_worked_case():
    assert dose() == Dose(pytest.approx(1.601, abs=5e-4), False, "")


def test_factors_are_interpolated_in_thickness_and_half_value_layer():
    g, c = (0.258 + 0.287 + 0.214 + 0.236) / 4, (1.075 + 1.071 + 1.144 + 1.139) / 4
    assert dose(thickness_mm=55, hvl_mm_al=0.525).mgy == pytest.approx(5 * g * c * 1.042)


@pytest.mark.parametrize(("thickness", "factor"), [(20, 0.975), (50, 0.962), (110, 0.953)])
def test_a_sweep_is_weighted_by_its_angles(thickness, factor):
    sweep = dose(thickness_mm=thickness, angles_deg=tuple(np.linspace(-25, 25, 25)))
    assert sweep.mgy / dose(thickness_mm=thickness).mgy == pytest.approx(factor, abs=1e-3)


@pytest.mark.parametrize(
    ("age", "c", "estimate"),
    [(39, 1.004, True), (40, 1.004, False), (49, 1.004, False), (50, 1.071, False)]
    + [(age, 1.071, age != 64) for age in (64, 65, None)],
)
def test_the_nearer_age_group_serves_as_an_estimate(age, c, estimate):
    result = dose(age)
    assert result.mgy == pytest.approx(5 * 0.287 * c * 1.042)
    assert result.estimate == estimate == ("age" in result.note)


@pytest.mark.parametrize(
    ("changes", "factors", "cause"),
    [
        ({"thickness_mm": 12}, 0.573 * 0.914, "thickness 12 mm"),
        ({"thickness_mm": 130}, 0.124 * 1.274, "thickness 130 mm"),
        ({"hvl_mm_al": 0.7}, 0.352 * 1.069, "half-value layer 0.7"),
        ({"hvl_mm_al": 0.7, "thickness_mm": 100}, 0.154 * 1.261, "half-value layer 0.7"),
        ({"angles_deg": (-40, 40)}, 0.287 * 1.071 * 0.855, "tube angle 40"),
    ],
)
def test_beyond_a_table_its_edge_serves_as_an_estimate(changes, factors, cause):
    result = dose(**changes)
    assert result.mgy == pytest.approx(5 * factors * 1.042)
    assert result.estimate
    assert cause in result.note


@pytest.mark.parametrize(
    ("changes", "cause"), [({"filter": "AL"}, "W/Al"), ({"entrance_kerma_mgy": 0}, "kerma")]
)
def test_a_dose_that_cannot_be_computed_is_left_out_unless_the_device_gives_one(changes, cause):
    assert dose(**changes).mgy is None
    assert cause in dose(**changes).note
    assert dose(None, glandular_dose_mgy=1.3, **changes) == Dose(1.3, False, "")
