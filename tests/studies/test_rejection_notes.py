"""Notes from elsewhere take their objects out of use."""

import pytest
from pydicom import Dataset
from pydicom.uid import KeyObjectSelectionDocumentStorage

from modality.studies.models import Instance
from tests.support.archives import hold
from tests.support.clinic import code
from tests.support.objects import image, saved

pytestmark = pytest.mark.django_db


def note_on(subject, title, scheme="DCM"):
    target, series, study = Dataset(), Dataset(), Dataset()
    target.ReferencedSOPInstanceUID = subject.SOPInstanceUID
    series.ReferencedSOPSequence = [target]
    study.ReferencedSeriesSequence = [series]
    return image(
        SOPClassUID=KeyObjectSelectionDocumentStorage,
        SeriesInstanceUID="2.25.102",
        Modality="KO",
        ConceptNameCodeSequence=[code(title, "A title", scheme)],
        CurrentRequestedProcedureEvidenceSequence=[study],
        **dict.fromkeys(("PixelData", "Rows", "Columns")),
    )


def is_in(instances, ds):
    return instances.filter(uid=ds.SOPInstanceUID).exists()


@pytest.mark.parametrize("note_first", [False, True])
@pytest.mark.parametrize(
    ("titles", "safe", "findable"),
    [
        (["113000"], True, True),
        (["113001"], True, False),
        (["113038"], False, False),
        (["113039"], False, False),
        (["113037", "113001"], False, False),
    ],
)
def test_a_note_hides_its_subject_whichever_comes_first(
    api, tmp_path, note_first, titles, safe, findable
):
    subject, other = image(), image(ImageLaterality="R")
    notes = [note_on(subject, title) for title in titles]
    order = [*notes, subject] if note_first else [subject, *notes]
    hold(*(saved(ds, tmp_path) for ds in (other, *order)))

    assert is_in(Instance.objects.safe(), subject) == safe
    assert is_in(Instance.objects.findable(), subject) == findable
    assert all(is_in(Instance.objects.findable(), ds) for ds in (other, *notes))
    layouts = api.get("/studies/2.25.100/hanging").json()["layouts"]
    assert any(subject.SOPInstanceUID in layout["images"] for layout in layouts) == findable


def test_a_private_title_with_the_same_number_hides_nothing(tmp_path):
    subject = image()
    hold(saved(subject, tmp_path), saved(note_on(subject, "113037", "99PRIVATE"), tmp_path))
    assert is_in(Instance.objects.findable(), subject)
