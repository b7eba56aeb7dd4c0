"""Reading a structured report's tree by code value."""

EVENT, ACCUMULATED, TOTAL = "113706", "113702", "111637"


def name_of(node):
    return node.ConceptNameCodeSequence[0].CodeValue


def children(node, name):
    return [child for child in node.get("ContentSequence", ()) if name_of(child) == name]


def value_of(node):
    """A number (None if unknown), a code's meaning, an image's UID, or text."""
    if node.ValueType == "NUM":
        return next((float(each.NumericValue) for each in node.MeasuredValueSequence), None)
    if node.ValueType == "CODE":
        return node.ConceptCodeSequence[0].CodeMeaning
    if node.ValueType == "IMAGE":
        return node.ReferencedSOPSequence[0].ReferencedSOPInstanceUID
    return next(str(node[key].value) for key in ("UID", "TextValue", "PersonName") if key in node)


def value(node, name):
    (child,) = children(node, name)
    return value_of(child)


def dose_totals(report):
    (accumulated,) = children(report, ACCUMULATED)
    totals = children(accumulated, TOTAL)
    return {value_of(total.ContentSequence[0]): value_of(total) for total in totals}
