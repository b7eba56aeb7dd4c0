import pytest
from pydicom import dcmread
from pydicom.sr.codedict import Collection

from modality.dicom import codes
from tests.dicom.samples import code, dataset, shared_data


@pytest.mark.parametrize(("table", "cid"), [(codes.VIEWS, 4014), (codes.MODIFIERS, 4015)])
def test_tables_hold_their_whole_context_group(table, cid):
    def plain(concepts):
        return {c.value: c.meaning.lower().replace("medial-", "medio-") for c in concepts}

    assert plain(table.values()) == plain(Collection(f"CID{cid}").concepts.values())


def test_reasons_are_keyed_by_code_value():
    assert codes.REJECT_REASONS["111210"].meaning == "Motion blur"
    assert [codes.DISCONTINUATION_REASONS[key].meaning for key in codes.WRONG_PATIENT_REASONS] == [
        "Incorrect worklist entry selected"
    ]


@pytest.mark.parametrize(
    "name", ["id", "Implant displaced", "IMPLANT_DISPLACED", "399209000", "r-102d5"]
)
def test_a_modifier_is_found_by_any_of_its_names(name):
    assert codes.modifier_key(name) == "ID"
    assert codes.modifier_key(f"{name}x") is None


@pytest.mark.parametrize(
    ("view", "label"),
    [
        (("R", "CC", ()), "RCC"),
        (("L", "CC", ("M",)), "LMCC"),
        (("R", "MLO", ("ID",)), "RMLOID"),
        (("L", "CC", ("RL", "S", "M")), "LMSCCRL"),
        (("R", "MLO", ("AT",)), "RAT"),
        (("L", "SPECIMEN", ()), "L SPECIMEN"),
    ],
)
def test_labels(view, label):
    assert codes.view_label(*view) == label


def test_retired_codes_and_view_position_are_read_but_foreign_codes_are_not():
    assert codes.view_of(dataset(ViewCodeSequence=[code("Y-X1770", "SNM3")])) == ("XCCL", ())
    assert codes.view_of(dataset(ViewPosition="ML")) == ("ML", ())
    assert codes.view_of(dataset(ViewCodeSequence=[code("R-10242")], ViewPosition="AP")) == ("", ())


@pytest.mark.filterwarnings("ignore:The value length")
def test_a_vendors_view_is_read_from_its_code():
    ds = dcmread(shared_data("vendor") / "ge-essential-presentation.dcm", stop_before_pixels=True)
    del ds.ViewPosition
    assert codes.view_of(ds) == ("MLO", ())
