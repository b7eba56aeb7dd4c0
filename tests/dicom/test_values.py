from datetime import date, time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modality.dicom import values
from tests.dicom.samples import dataset

seeded = settings(derandomize=True, deadline=None, max_examples=60)
DAY = date(1970, 4, 3)


@pytest.mark.parametrize(
    ("reader", "keyword", "raw", "expected"),
    [
        (values.text, "PatientID", b"  P1 \0", "P1"),
        (values.text, "PatientID", b"A\\B", "A\\B"),
        (values.text, "PatientName", b" Test^One^^^=", "Test^One"),
        (values.text, "PatientName", b"^^^^", ""),
        (values.text, "ImageComments", b"a \\ b\r\nc ", "a \\ b\r\nc"),
        (values.text, "PatientID", None, ""),
        (values.date_of, "StudyDate", b"19700403", DAY),
        (values.date_of, "StudyDate", b"1970.04.03", DAY),
        (values.date_of, "StudyDate", b"1970-04-03", DAY),
        (values.date_of, "StudyDate", b"03.04.1970", None),
        (values.date_of, "StudyDate", b"00000000", None),
        (values.date_of, "StudyDate", b"19700230", None),
        (values.time_of, "StudyTime", b"09", time(9)),
        (values.time_of, "StudyTime", b"9:30", time(9, 30)),
        (values.time_of, "StudyTime", b"09:30:15.25", time(9, 30, 15, 250000)),
        (values.time_of, "StudyTime", b"235960", time(23, 59, 59)),
        (values.time_of, "StudyTime", b"930", None),
        (values.time_of, "StudyTime", b"2500", None),
        (values.number, "PatientWeight", b"65,5", 65.5),
        (values.number, "PatientSize", b"1,650", 1.65),
        (values.number, "DistanceSourceToDetector", b"1,650", None),
        (values.number, "WindowCenter", b" 1e3\\2", 1000),
        (values.number, "PatientWeight", b"NaN", None),
        (values.numbers, "ImagePositionPatient", b"1\\-2,5\\3e1", [1, -2.5, 30]),
        (values.numbers, "ImagePositionPatient", b"1\\NaN\\3", []),
        (values.numbers, "ImagePositionPatient", b"1\\\\3", []),
        (values.numbers, "ImagePositionPatient", None, []),
        (values.number, "PatientWeight", b"1e999", None),
        (values.number, "PatientWeight", b"65 kg", None),
        (values.integer, "SeriesNumber", b"3.0", 3),
        (values.integer, "SeriesNumber", b"3.5", None),
        (values.integer, "Rows", b"\x00\x02", 512),
    ],
)
def test_readable_forms_are_normalised_and_others_are_empty(reader, keyword, raw, expected, caplog):
    assert reader(dataset(**{keyword: raw}), keyword) == expected
    assert not caplog.records


@pytest.mark.filterwarnings("ignore")
@seeded
@given(
    st.sampled_from(["PatientName", "StudyDate", "KVP", "Rows", "ViewCodeSequence", "StudyTime"]),
    st.binary(max_size=24) | st.text("0123456789.,:-e\\ ", max_size=12).map(str.encode),
)
def test_any_bytes_give_a_value_or_nothing(keyword, raw):
    readers = {
        values.date_of: date,
        values.time_of: time,
        values.number: float,
        values.integer: int,
    }
    assert isinstance(values.text(dataset(**{keyword: raw}), keyword), str)
    for reader, kind in readers.items():
        assert isinstance(reader(dataset(**{keyword: raw}), keyword), kind | None)


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [
        ("AccessionNumber", "7" * 17, "at most 16 characters, but has 17"),
        ("PatientID", "7\\7", "backslash"),
        ("PatientID", "7\n7", "control characters"),
        ("PatientName", "7^7^7^7^7^7", "five parts"),
        ("PatientName", "7=7=7=7", "three spellings"),
        ("PatientName", "7" * 65, "at most 64"),
        ("StudyInstanceUID", "1.07", "leading zeros"),
        ("StudyDate", "19700230", "date"),
        ("Modality", "mg", "capital"),
        ("RetrieveAETitle", "MÄMMO", "unaccented"),
    ],
)
def test_a_problem_names_its_cause_and_not_the_value(keyword, value, cause):
    problem = values.problem(keyword, value)
    assert cause in problem
    assert value not in problem


@pytest.mark.parametrize(
    ("keyword", "value"),
    [("PatientName", "Ä" * 64 + "=試験"), ("ImageComments", "a\\b\r\nc"), ("StudyDate", "")],
)
def test_legal_text_has_no_problem_and_is_not_touched(keyword, value):
    assert values.problem(keyword, value) is None
    assert values.fitted(keyword, value) == value


@seeded
@given(
    st.sampled_from(["PatientName", "StationName", "StudyDescription", "InstitutionAddress"]),
    st.text("aÄ^=\\\n\0 ", max_size=90),
)
def test_fitted_text_is_always_legal(keyword, value):
    assert values.problem(keyword, values.fitted(keyword, value)) is None


def test_identifiers_that_differ_only_past_the_limit_stay_different():
    first, second = (values.stand_in("PatientID", "7" * 64 + end) for end in "12")
    assert first != second
    assert values.problem("PatientID", first) is None


@seeded
@given(st.floats(-1e12, 1e12))
def test_a_decimal_string_fits_even_after_a_trip_through_a_float(value):
    assert len(values.ds(value)) <= 16
    assert len(repr(float(values.ds(value)))) <= 16


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Testpatient^Änne", "Testpatient, Änne"),
        ("Test^One^Two^Dr^III", "Test, Dr One Two, III"),
        ("^One", "One"),
        ("Test^Hanako=試験^花子", "Test, Hanako (試験, 花子)"),
        ("=試験", "試験"),
        (None, ""),
    ],
)
def test_names_are_shown_family_first_with_nothing_left_out(name, shown):
    assert values.display_name(name) == shown
