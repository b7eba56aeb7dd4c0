import pytest

from modality.dicom import uids

LONGEST_ROOT = "1.2." + "3" * 36


@pytest.mark.parametrize("root", ["", "2.25", "1.2.3", LONGEST_ROOT])
def test_new_uids_are_legal_distinct_and_under_their_root(root):
    made = {uids.new_uid(root) for _ in range(500)}
    assert len(made) == 500
    assert all(uids.is_valid(uid) and uid.startswith(f"{root or '2.25'}.") for uid in made)


def test_a_derived_uid_depends_on_its_parts_and_on_where_they_divide():
    assert uids.derived_uid("a", "b") == uids.derived_uid("a", "b")
    assert len({uids.derived_uid(*parts) for parts in (("a", "b"), ("ab",), ("b", "a"))}) == 3
    assert uids.is_valid(uids.derived_uid("ä", root=LONGEST_ROOT))


@pytest.mark.parametrize(
    "uid", ["", "1", "1.02.3", "1.2.", "1..2", "1.2.a", "9.1", "1.2\n", "1.٢", "1." + "2" * 63]
)
def test_illegal_uids_are_recognised(uid):
    assert not uids.is_valid(uid)


@pytest.mark.parametrize(
    ("root", "cause"),
    [
        ("1.2.", "no dot at the end"),
        (LONGEST_ROOT + "3", "at most 40"),
        ("1.2.840.10008", "reserved"),
    ],
)
def test_a_bad_root_is_refused_with_its_cause(root, cause):
    assert cause in uids.root_problem(root)
    with pytest.raises(ValueError, match=cause):
        uids.new_uid(root)
