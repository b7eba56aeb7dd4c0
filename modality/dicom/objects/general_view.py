"""A breast image's view, in the form that the General Image module of other classes takes."""

import copy

from pydicom.dataset import Dataset
from pydicom.sr.coding import Code

from modality.dicom import values
from modality.dicom.objects.elements import code_items, put

VIEW_MODIFIER = Code("111032", "DCM", "Image View Modifier")


def recast(ds: Dataset) -> None:
    for view in values.items(ds, "ViewCodeSequence"):
        modifiers = values.items(view, "ViewModifierCodeSequence")
        if not modifiers:  # breast images need the sequence even when empty; others forbid that
            view.pop("ViewModifierCodeSequence", None)
        for modifier in modifiers:
            # Viewers read the item as a code, but here dciodvfy demands a content item.
            put(
                modifier,
                ConceptCodeSequence=[copy.deepcopy(modifier)],
                ConceptNameCodeSequence=code_items([VIEW_MODIFIER]),
                ValueType="CODE",
            )
