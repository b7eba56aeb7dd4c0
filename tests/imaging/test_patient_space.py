import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modality.imaging import orientation, patient_space

# Where the tube is, by the meaning of each view's name: (towards the breast's own side, upwards).
TUBE = {
    "CC": (0, 1),
    "XCCL": (0, 1),
    "XCCM": (0, 1),
    "FB": (0, -1),
    "MLO": (-1, 1),
    "ML": (-1, 0),
    "ISO": (-1, -1),
    "SIO": (1, 1),
    "LM": (1, 0),
    "LMO": (1, -1),
}
LETTERS = {"R": (-1, 0, 0), "L": (1, 0, 0), "A": (0, -1, 0), "P": (0, 1, 0), "F": (0, 0, -1)}
every_view = pytest.mark.parametrize(("side", "view"), [(s, v) for s in "LR" for v in TUBE])


def unit(vector):
    return np.divide(vector, np.linalg.norm(vector))


@every_view
def test_the_axes_agree_with_the_views_name_and_its_patient_orientation(side, view):
    gantry = patient_space.gantry_deg(side, view, None)
    plane = patient_space.in_patient(side, view, gantry, (6, 4), 1)
    lateral, up = TUBE[view]
    assert plane.towards_tube == pytest.approx(unit([lateral * LETTERS[side][0], 0, up]))
    stated = orientation.patient_orientation(side, view)
    for axis, letters in zip((plane.along_row, plane.along_column), stated, strict=True):
        assert axis == pytest.approx(unit(np.sum([LETTERS[each] for each in letters], axis=0)))


@given(
    side=st.sampled_from("LRB"),
    view=st.sampled_from(list(TUBE)),
    reported=st.floats(-360, 360),
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    pixel_mm=st.floats(0.05, 1),
    height=st.floats(0, 100),
    data=st.data(),
)
def test_a_stored_pixel_lies_where_the_tube_saw_it(
    side, view, reported, shape, pixel_mm, height, data
):
    row, column = (data.draw(st.integers(0, length - 1)) for length in shape)
    frame = np.zeros(shape)
    frame[row, column] = 1
    [[stored_row, stored_column]] = np.argwhere(orientation.for_storage(frame, side, view))
    gantry = patient_space.gantry_deg(side, view, reported)
    plane = patient_space.in_patient(side, view, gantry, shape, pixel_mm)
    offset = stored_column * plane.along_row + stored_row * plane.along_column
    found = plane.position(height) + pixel_mm * offset

    # Seen from the tube, the nipple is to the right and the rows count downwards.
    forwards = np.array(LETTERS["A"])
    downwards = np.cross(forwards, plane.towards_tube)
    x, y = (row - (shape[0] - 1) / 2) * pixel_mm, (column + 0.5) * pixel_mm
    expected = x * downwards + y * forwards + height * plane.towards_tube
    assert found == pytest.approx(expected, abs=1e-9)
    stated = orientation.patient_orientation(side, view)[1]
    assert all(plane.along_column @ LETTERS[letter] > 0 for letter in stated)


def test_the_devices_angle_counts_unless_it_belongs_to_another_view():
    assert patient_space.gantry_deg("L", "MLO", 57) == 57
    assert patient_space.gantry_deg("R", "FB", -175) == -175
    assert patient_space.gantry_deg("R", "MLO", 57) == -45
