import math

import numpy as np
import pytest

from modality.dicom.codes import VIEWS
from modality.imaging.orientation import for_storage, patient_orientation, usual_gantry_deg

FRAME = np.arange(12).reshape(4, 3)


@pytest.mark.parametrize("side", "RLB")
@pytest.mark.parametrize("view", VIEWS)
def test_the_stated_orientation_is_where_the_stored_pixels_really_point(view, side):
    # With the tube above, a frame's rows run towards the patient's right; they turn with the arm.
    angle = math.radians(usual_gantry_deg(side, view))
    stored = for_storage(FRAME, side, view)
    sign = np.sign(stored[1, 0] - stored[0, 0])
    right, foot = round(sign * math.cos(angle), 6), round(sign * math.sin(angle), 6)
    down = ("F" if foot > 0 else "H" if foot else "") + ("R" if right > 0 else "L" if right else "")
    across = "A" if stored[0, 1] > stored[0, 0] else "P"
    assert patient_orientation(side, view) == (across, down)


@pytest.mark.parametrize(
    ("side", "view", "corner", "hung"),
    [
        ("L", "CC", 0, ("A", "R")),
        ("R", "CC", 11, ("P", "L")),
        ("R", "MLO", 11, ("P", "FL")),
        ("L", "LM", 9, ("A", "F")),
        ("R", "SIO", 2, ("P", "FR")),
    ],
)
def test_a_stack_turns_page_by_page_without_a_copy(side, view, corner, hung):
    stack = np.stack([FRAME, FRAME + 100])
    stored = for_storage(stack, side, view)
    assert list(stored[:, 0, 0]) == [corner, corner + 100]
    assert np.shares_memory(stored, stack)
    assert patient_orientation(side, view) == hung


@pytest.mark.parametrize(("side", "view"), [("r", "CC"), ("R", "AP")])
def test_an_unknown_side_or_view_is_never_hung_by_guess(side, view):
    with pytest.raises(ValueError, match="must be"):
        for_storage(FRAME, side, view)
