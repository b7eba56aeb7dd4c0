import pytest
from hypothesis import given
from hypothesis import strategies as st

from modality.imaging.cad import Analysis, Anatomy, Finding, Point, pair


def mark(column, kind="mass", size_mm=12, point=0):
    centre = Point(0, column)
    return Finding(kind, centre, (), (centre, centre), size_mm, 0.8, point)


def view(*findings, pixel_mm=1.0):
    return Analysis(Anatomy(pixel_mm, "right", (), (0, 0, 1, 1), Point(0, 0)), findings)


def test_the_distance_from_the_nipple_is_compared_in_millimetres():
    near, far = mark(500, point=2), mark(900)
    (joined,) = pair({"CC": view(mark(50)), "MLO": view(far, near, pixel_mm=0.1)})
    assert joined.findings == {"CC": mark(50), "MLO": near}
    assert joined.operating_point == 2


@pytest.mark.parametrize(
    "other",
    [
        {"MLO": view(mark(80))},
        {"MLO": view(mark(50, "calcifications"))},
        {"MLO": view(mark(50, size_mm=40))},
        {"MLO": view(mark(50, point=None))},
        {"MLO": Analysis(None)},
        {"XCCL": view(mark(50))},
    ],
)
def test_what_cannot_be_one_lesion_is_not_joined(other):
    assert pair({"CC": view(mark(50))} | other) == []


@given(st.sets(st.integers(0, 99), max_size=5), st.sets(st.integers(0, 99), max_size=5))
def test_a_mark_is_joined_once_at_most(above, side):
    joined = pair({"CC": view(*map(mark, above)), "MLO": view(*map(mark, side))})
    used = [each for composite in joined for each in composite.findings.items()]
    assert len(used) == len(set(used))
    assert joined or not above & side
