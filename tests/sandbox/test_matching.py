import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modality.sandbox import matching
from tests.support.scripted import dataset

pytestmark = pytest.mark.filterwarnings("ignore:Invalid value for VR")

CANDIDATE = dataset(
    PatientName="Shiken^Änne=試験^花子",
    OperatorsName="Solo",
    PatientID="A[1]",
    AccessionNumber="",
    StudyDate="20240229",
    StudyTime="0930",
    StudyInstanceUID="2.25.1",
    ScheduledProcedureStepSequence=[dataset(Modality="US"), dataset(Modality="MG")],
)


@pytest.mark.parametrize(
    ("keyword", "hits", "misses"),
    [
        ("PatientName", ["", "shiken^änne", "Shi*", "*^?nne", "試験*", "Shiken^*^*"], ["Shiken"]),
        ("OperatorsName", ["Solo^*", "Solo^^"], ["Sol^*"]),
        ("PatientID", ["A[1]", "A???"], ["a[1]", "A1", "A%"]),
        ("AccessionNumber", ["", "*"], ["?", "A"]),
        ("StudyDate", ["20240229", "20240229-", "-20240229"], ["20240301-", "20240101-20240228"]),
        ("StudyTime", ["09", "0900-0930", "-09"], ["0931-", "08"]),
        ("StudyInstanceUID", ["2.25.1", ["2.25.2", "2.25.1"]], ["2.25.11", "2.25.*"]),
        ("PatientBirthDate", [""], ["19000101-"]),
    ],
)
def test_each_kind_of_key_matches_by_its_own_rule(keyword, hits, misses):
    def matches(value):
        return matching.match(dataset(**{keyword: value}), CANDIDATE) is not None

    assert [value for value in hits + misses if matches(value)] == hits


def test_only_what_was_asked_for_comes_back_even_if_empty():
    query = dataset(PatientSex=None, ScheduledProcedureStepSequence=[dataset(Modality="MG")])
    assert matching.match(query, CANDIDATE) == query
    query.ScheduledProcedureStepSequence[0].Modality = "CT"
    assert matching.match(query, CANDIDATE) is None


def test_an_empty_sequence_key_asks_for_all_of_it():
    answer = matching.match(dataset(ScheduledProcedureStepSequence=[]), CANDIDATE)
    assert answer.ScheduledProcedureStepSequence == CANDIDATE.ScheduledProcedureStepSequence


@pytest.mark.parametrize("value", ["2024", "2024-02-29", "-", "today"])
def test_a_malformed_date_is_refused(value):
    with pytest.raises(matching.BadKey, match="StudyDate"):
        matching.check(dataset(ScheduledProcedureStepSequence=[dataset(StudyDate=value)]))


@given(st.text("ab*?[]!-.", min_size=1, max_size=5), st.text("ab[]!-.", max_size=4))
def test_star_and_question_mark_are_the_only_wildcards(pattern, value):
    expression = "".join({"*": ".*", "?": "."}.get(char, re.escape(char)) for char in pattern)
    found = matching.match(dataset(PatientID=pattern), dataset(PatientID=value))
    assert (found is not None) == bool(re.fullmatch(expression, value))
