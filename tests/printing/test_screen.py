"""An image printed as it is on the screen: in part, turned, and with its measurements."""

import imagecodecs
import numpy as np
import pytest

from modality.printing import composing
from tests.printing.support import stored
from tests.support.films import spot_of
from tests.support.stored import keep

SPOT = (60, 50)  # column and row
REGION = [20, 30, 120, 90]
TURNS = [(rotation, flip) for rotation in (0, 90, 180, 270) for flip in (False, True)]


@pytest.fixture
def uid(clinic):
    pixels = np.full((200, 160), 1000, np.uint16)
    pixels[SPOT[1] - 1 : SPOT[1] + 1, SPOT[0] - 1 : SPOT[0] + 1] = 4095
    return stored("LCC", pixels)


@pytest.fixture
def preview(clinic, uid, monkeypatch):
    monkeypatch.setattr("modality.printing.documents.PREVIEW_PIXELS", 600)

    def drawn(true_size=False, **look):
        body = {"instances": [{"uid": uid, **look}], "true_size": true_size}
        return imagecodecs.png_decode(clinic.api.post("/prints/preview", body).content)

    return drawn


def test_a_measurement_stays_on_its_tissue_in_a_detail_however_it_is_turned(preview):
    x, y = SPOT
    ring = {"kind": "ellipse", "points": [[x - 15, y], [x + 15, y], [x, y - 8], [x, y + 8]]}
    places = set()
    for rotation, flip in TURNS:
        look = {"region": REGION, "rotation": rotation, "flip_horizontal": flip}
        plain, marked = preview(**look), preview(**look, annotations=[ring])
        rows, columns = np.nonzero(plain != marked)
        middle = [(each.min() + each.max() + 1) / 2 for each in (columns, rows)]
        assert middle == pytest.approx(spot_of(plain), abs=1)
        assert (np.ptp(columns) > np.ptp(rows)) == (rotation in (0, 180))
        places.add(spot_of(plain))
    assert len(places) == len(TURNS)


def test_a_detail_keeps_its_true_size(preview):
    page = preview(region=REGION, true_size=True)[100:]  # below the legend
    height, width = (np.count_nonzero(page.any(axis=axis)) for axis in (1, 0))
    assert np.array([width, height]) * 296.8 / 600 == pytest.approx([20, 12], abs=0.6)


def test_the_film_says_what_was_done_to_the_image(preview, monkeypatch):
    headings, legend = [], composing.Legend
    monkeypatch.setattr(
        composing, "Legend", lambda **parts: headings.append(parts["heading"]) or legend(**parts)
    )
    preview(rotation=0, region=[0, 0, 160, 200])
    preview(rotation=90, region=REGION)
    preview(rotation=180, flip_horizontal=True)
    assert [each[2:] for each in headings] == [(), ("DETAIL", "ROTATED"), ("MIRRORED",)]


def test_words_are_written_beside_their_shape_and_never_for_one_out_of_sight(preview):
    def line(x, text=""):
        return {"kind": "length", "points": [[x, 40], [x + 20, 50]], "text": text}

    bare, worded = preview(annotations=[line(30)]), preview(annotations=[line(30, "4.5 mm")])
    assert np.nonzero(bare != worded)[0].min() > np.nonzero(bare != preview())[0].mean()
    assert (preview(annotations=[line(1e30, "Far")]) == preview()).all()


def test_a_states_shutter_is_printed(clinic, preview, uid):
    own = clinic.post(f"/instances/{uid}/presentation-states", {})["uid"]
    ds = clinic.dataset(own)
    ds.SOPInstanceUID = ds.file_meta.MediaStorageSOPInstanceUID = f"{own[:40]}.1"
    ds.ShutterShape, ds.ShutterPresentationValue = "CIRCULAR", 0x2020
    ds.CenterOfCircularShutter, ds.RadiusOfCircularShutter = [100, 80], 40
    look = {"window": [1000, 100], "function": "LINEAR_EXACT"}
    whole, shuttered = preview(**look), preview(**look, state=keep(ds))
    share = (shuttered == 128).sum() / (whole == 128).sum()
    assert share == pytest.approx(np.pi * 40**2 / (200 * 160), abs=0.01)
    assert np.bincount(shuttered[shuttered != whole]).argmax() == 0x20


def test_a_window_is_printed_with_its_own_curve(preview):
    def grey(function):
        film = preview(window=[950, 200], function=function)
        return np.bincount(film[film > 0]).argmax()

    assert [grey("LINEAR_EXACT"), grey("SIGMOID")] == [191, 186]  # 3/4 and 1/(1 + 1/e)


@pytest.mark.parametrize("options", [{}, {"colour": True}])
def test_the_order_keeps_all_of_it_for_its_job(clinic, uid, options):
    note = {"kind": "text", "points": [[159, 199]], "text": "Größe " * 150}
    look = {"uid": uid, "region": [0, 100, 160, 200], "rotation": 90, "annotations": [note]}
    job = clinic.job("/prints/pdf", {"instances": [look], "film_size": "8INX10IN", **options})
    [place] = clinic.get(f"/prints/{job['result']['print']}")["films"][0]["places"]
    assert look.items() <= place.items()


def test_a_bad_option_is_refused_with_the_good_ones(clinic, uid):
    answer = clinic.api.post("/prints/pdf", {"instances": [uid], "layout": "4x4"})
    assert answer.json()["detail"].startswith("layout: '4x4' is not one of: 1x1, 1x2")


def test_a_bad_region_or_shape_is_refused(clinic, uid):
    for bad in (
        {"region": [0, 0, 161, 200]},
        {"region": [9, 9, 9, 20]},
        {"rotation": 45},
        {"state": "2.25.1"},
        {"annotations": [{"kind": "ellipse", "points": [[1, 1]]}]},
    ):
        answer = clinic.api.post("/prints/pdf", {"instances": [{"uid": uid, **bad}]})
        assert (answer.status_code, answer.json()["detail"][:9]) == (422, "instances")
