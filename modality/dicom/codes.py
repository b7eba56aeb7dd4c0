"""The coded concepts of mammography, and the short names that the clinic uses for them."""

from collections.abc import Iterable, Mapping

from pydicom.dataset import Dataset
from pydicom.sr._snomed_dict import mapping as _snomed
from pydicom.sr.codedict import Collection
from pydicom.sr.coding import Code

from modality.dicom import values

BREAST = Code("76752008", "SCT", "Breast")

VIEWS: dict[str, Code] = {  # CID 4014
    "CC": Code("399162004", "SCT", "cranio-caudal"),
    "MLO": Code("399368009", "SCT", "medio-lateral oblique"),
    "ML": Code("399260004", "SCT", "medio-lateral"),
    "LM": Code("399352003", "SCT", "latero-medial"),
    "LMO": Code("399099002", "SCT", "latero-medial oblique"),
    "FB": Code("399196006", "SCT", "caudo-cranial"),
    "SIO": Code("399188001", "SCT", "superolateral to inferomedial oblique"),
    "ISO": Code("441555000", "SCT", "inferomedial to superolateral oblique"),
    "XCCL": Code("399192008", "SCT", "cranio-caudal exaggerated laterally"),
    "XCCM": Code("399101009", "SCT", "cranio-caudal exaggerated medially"),
    "SPECIMEN": Code("127457009", "SCT", "tissue specimen from breast"),
}

MODIFIERS: dict[str, Code] = {  # CID 4015, in the order in which a label names them
    "M": Code("399163009", "SCT", "Magnification"),
    "S": Code("399055006", "SCT", "Spot Compression"),
    "CV": Code("399161006", "SCT", "Cleavage"),
    "AT": Code("399011000", "SCT", "Axillary Tail"),
    "TAN": Code("399110001", "SCT", "Tangential"),
    "ID": Code("399209000", "SCT", "Implant Displaced"),
    "RL": Code("399197002", "SCT", "Rolled Lateral"),
    "RM": Code("399226006", "SCT", "Rolled Medial"),
    "RI": Code("414493004", "SCT", "Rolled Inferior"),
    "RS": Code("415670009", "SCT", "Rolled Superior"),
    "NP": Code("442581004", "SCT", "Nipple in profile"),
    "AC": Code("441752004", "SCT", "Anterior compression"),
    "IMF": Code("442593008", "SCT", "Infra-mammary fold"),
    "AX": Code("442580003", "SCT", "Axillary tissue"),
}
_BEFORE_THE_VIEW = ("M", "S")
_INSTEAD_OF_THE_VIEW = ("CV", "AT", "TAN")


def _group(cid: int) -> dict[str, Code]:
    concepts = Collection(f"CID{cid}").concepts.values()
    return {code.value: code for code in sorted(concepts, key=lambda code: code.meaning)}


PARTIAL_SECTIONS: dict[str, Code] = _group(4005)
REJECT_REASONS: dict[str, Code] = _group(7011)
# The rest of CID 9300 is about contrast reactions, media import and work items.
DISCONTINUATION_REASONS: dict[str, Code] = _group(9301) | {
    value: code
    for value, code in _group(9300).items()
    if value in ("110526", "110527", "110528", "110529", "48694002")
}
WRONG_WORKLIST_ENTRY = "110514"
WRONG_PATIENT_REASONS: frozenset[str] = frozenset({WRONG_WORKLIST_ENTRY})

_SNOMED_SCHEMES = ("SCT", "SRT", "SNM3", "99SDM")


def in_scheme(code: Code, scheme: str) -> Code:
    """A SNOMED CT code as older archives know it (SRT or SNM3); any other code unchanged."""
    old = _snomed["SCT"].get(code.value) if code.scheme_designator == "SCT" else None
    return Code(old, scheme, code.meaning) if old and scheme != "SCT" else code


def _by_value(table: Mapping[str, Code]) -> dict[str, str]:
    return {
        in_scheme(code, scheme).value: key
        for key, code in table.items()
        for scheme in ("SCT", "SRT")
    }


_VIEW_KEYS = _by_value(VIEWS) | {"Y-X1770": "XCCL", "Y-X1771": "XCCM"}  # both retired
_MODIFIER_KEYS = _by_value(MODIFIERS)
_MODIFIER_NAMES = (
    _MODIFIER_KEYS
    | {code.meaning.upper(): key for key, code in MODIFIERS.items()}
    | {key: key for key in MODIFIERS}
    | {"MAG": "M", "SPOT": "S"}
)


def modifier_key(text: str) -> str | None:
    """The key in MODIFIERS for an abbreviation, a meaning or a code value, in any case."""
    return _MODIFIER_NAMES.get(" ".join(text.upper().replace("_", " ").split()))


def view_label(laterality: str, view: str, modifiers: Iterable[str] = ()) -> str:
    """The label that goes on the image, such as RCC, LMCC or RMLOID."""
    chosen = set(modifiers)
    keys = [key for key in MODIFIERS if key in chosen]
    before = [key for key in keys if key in _BEFORE_THE_VIEW]
    middle = [key for key in keys if key in _INSTEAD_OF_THE_VIEW] or [view]
    after = [key for key in keys if key not in (*_BEFORE_THE_VIEW, *_INSTEAD_OF_THE_VIEW)]
    separator = " " if view == "SPECIMEN" else ""
    return separator.join([laterality, *before, *middle, *after]).strip()


def view_of(ds: Dataset) -> tuple[str, tuple[str, ...]]:
    """The view and modifiers of any image; View Position serves where no known code does."""
    item = next(iter(values.items(ds, "ViewCodeSequence")), Dataset())
    position = values.text(ds, "ViewPosition").upper()
    view = _key_of(item, _VIEW_KEYS) or (position if position in VIEWS else "")
    found = [_key_of(m, _MODIFIER_KEYS) for m in values.items(item, "ViewModifierCodeSequence")]
    return view, tuple(dict.fromkeys(filter(None, found)))


def _key_of(item: Dataset, keys: Mapping[str, str]) -> str:
    if values.text(item, "CodingSchemeDesignator").upper() not in _SNOMED_SCHEMES:
        return ""
    return keys.get(values.text(item, "CodeValue").upper(), "")
