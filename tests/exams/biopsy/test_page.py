from tests.support.pages import Pages


def written(marks):
    return [f"{mark['instance']}_1_{mark['row']}_{mark['column']}" for mark in marks]


def test_a_reference_is_saved_measured_from_and_withdrawn(clinic, unit, technologist, viewer):
    pages, path = Pages(technologist), f"/exams/{unit.exam['id']}/biopsy"
    # This device delivers each angle as an exposure of its own.
    pair = [unit.take([angle], kind="processed")[0] for angle in (-15, 15)]
    pages.press(unit.path, mark=written(unit.marks((0, 10, 50), *pair)), use="reference")
    marks = written(unit.marks((4, 30, 20), *pair))
    assert "y, reference 20.0 mm z, reference -30.0 mm" in pages.text(path, mark=marks)
    assert unit.path in pages.buttons(path, mark=marks)
    assert unit.path not in Pages(viewer).buttons(path, mark=marks)

    [reference] = clinic.get(unit.path)["items"]
    pages.press(f"/targets/{reference['id']}/withdraw", confirmed=True)
    text = pages.text(path, mark=marks)
    assert "Reference 1 Withdrawn" in text
    assert "z, reference" not in text
    assert "no needle 0" in pages.text(path, mark=marks, use="²")
    assert "Click the point" in pages.text(path, mark=["_", f"{pair[0]}_1_nan_3"], images=9)


def test_a_step_is_taken_once_more(clinic, unit, technologist):
    unit.take(phase="prefire", kind="processed")
    [exposure] = clinic.exam(unit.exam)["exposures"]
    Pages(technologist).press(f"/exposures/{exposure['id']}/again")
    labels = [view["label"] for view in clinic.exam(unit.exam)["views"]]
    assert labels[-2:] == ["LCC pre-fire"] * 2
