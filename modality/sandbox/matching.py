"""C-FIND matching (PS3.4 C.2.2.2) between a query and a candidate, both decoded."""

import copy
import re
from fnmatch import fnmatchcase

from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset
from pydicom.multival import MultiValue

_NOT_KEYS = ("SpecificCharacterSet", "TimezoneOffsetFromUTC")
_WILDCARD_VRS = {"AE", "CS", "LO", "LT", "PN", "SH", "ST", "UC", "UR", "UT"}
# The form of a bound, and the earliest and latest values that complete a shortened one.
_RANGES = {
    "DA": (re.compile(r"\d{8}"), "00000000", "99999999"),
    "TM": (re.compile(r"(\d\d){1,2}|\d{6}(\.\d{1,6})?"), "000000.000000", "235959.999999"),
}


class BadKey(ValueError):
    """Names a key whose value is not a legal date, time or range."""


def check(query: Dataset) -> None:
    for key in query.iterall():
        if key.VR in _RANGES:
            for value in _values(key):
                _bounds(key, value)


def match(query: Dataset, candidate: Dataset) -> Dataset | None:
    """The requested keys with the candidate's values, or None if it does not match."""
    answer = Dataset()
    for key in query:
        if key.keyword in _NOT_KEYS or key.tag.element == 0:
            continue
        held = candidate[key.tag] if key.tag in candidate else DataElement(key.tag, key.VR, None)
        if key.VR == "SQ" and key.value and key.value[0]:
            wanted = key.value[0]
            items = [found for item in held.value if (found := match(wanted, item)) is not None]
            if not items and match(wanted, Dataset()) is None:
                return None
            answer.add_new(key.tag, "SQ", items)
        elif key.VR == "SQ" or _matches(key, held):
            answer.add(copy.deepcopy(held))
        else:
            return None
    return answer


def _values(element: DataElement) -> list[str]:
    values = element.value if isinstance(element.value, MultiValue) else [element.value]
    return [text for value in values if value is not None and (text := str(value).strip())]


def _matches(key: DataElement, held: DataElement) -> bool:
    wanted = _values(key)
    values = _values(held) or [""]
    return not wanted or any(_fits(key, each, value) for each in wanted for value in values)


def _fits(key: DataElement, wanted: str, value: str) -> bool:
    if key.VR in _RANGES:
        low, high = _bounds(key, wanted)
        return bool(value) and low <= value + _RANGES[key.VR][1][len(value) :] <= high
    if key.VR == "PN":
        # Without regard to case, and against the whole name or any of its scripts.
        forms = [form.casefold().rstrip("^") for form in (value, *value.split("="))]
        pattern = re.sub(r"(\^\*)+$", "^*", wanted.casefold().rstrip("^"))
        # "Family^*" also fits a name that has no further components.
        patterns = {pattern, pattern.removesuffix("^*")}
        return any(_like(each, form) for each in patterns for form in forms)
    return _like(wanted, value) if key.VR in _WILDCARD_VRS else wanted == value


def _like(pattern: str, value: str) -> bool:
    return fnmatchcase(value, pattern.replace("[", "[[]"))


def _bounds(key: DataElement, wanted: str) -> tuple[str, str]:
    form, earliest, latest = _RANGES[key.VR]
    low, dash, high = wanted.partition("-")
    high = high if dash else low
    if not (low or high) or not all(form.fullmatch(bound) for bound in (low, high) if bound):
        raise BadKey(key.keyword)
    return low + earliest[len(low) :], high + latest[len(high) :]
