import numpy as np
import pytest

from modality.dicom.biopsy import image_type
from tests.support.validators import dcentvfy, dciodvfy

# The validator's check of DX images overlooks the mammography terms.
FALSE_ERROR = ["for value 3 of attribute <Image Type>"]


@pytest.mark.parametrize(
    ("phase", "angles", "terms"),
    [
        ("scout", [0], ["STEREO_SCOUT"]),
        ("pair", [15, -15], ["STEREO_PLUS", "STEREO_MINUS"]),
        ("pair", [0, 20], ["STEREO_MINUS", "STEREO_PLUS"]),
        ("pair", [-15], ["STEREO_MINUS"]),
        ("pair", [-15, 0, 15], ["STEREO_MINUS", "STEREO_SCOUT", "STEREO_PLUS"]),
        ("prefire", [-15, 15], ["PREFIRE_MINUS", "PREFIRE_PLUS"]),
        ("postfire", [-15, 15], ["POSTFIRE_MINUS", "POSTFIRE_PLUS"]),
        ("postbiopsy", [0], ["POSTBIOPSY"]),
        ("postmarker", [-15, 15], ["POSTMARKER_MINUS", "POSTMARKER_PLUS"]),
        ("specimen", [0], [""]),
    ],
)
def test_image_type_follows_phase_and_angle(phase, angles, terms):
    assert [image_type(phase, angles, page) for page in range(len(angles))] == terms


def test_a_pair_gives_valid_images_in_the_order_of_its_pages(clinic, unit):
    scout = unit.take([0], phase="scout")
    pair = unit.take([17, -12], gantry_deg=0)
    images = [clinic.dataset(uid) for uid in pair]
    assert [ds.pixel_array[0, 0] for ds in images[::2]] == [0, 1]
    assert [ds.ImageType[2] for ds in images] == ["STEREO_PLUS"] * 2 + ["STEREO_MINUS"] * 2
    assert [ds.PositionerPrimaryAngle for ds in images] == [17, 17, -12, -12]
    assert [ds.DetectorSecondaryAngle for ds in images] == [17, 17, -12, -12]
    assert [ds.InstanceNumber for ds in images] == [2, 2, 3, 3]
    [exposure] = clinic.exam(unit.exam)["exposures"][1:]
    assert sum(ds.OrganDose for ds in images[::2]) * 100 == pytest.approx(
        exposure["glandular_dose_mgy"]
    )
    for ds in images:
        assert (ds.Exposure, ds.EntranceDoseInmGy) == (45, 2.5)
        [modifier] = ds.ViewCodeSequence[0].ViewModifierCodeSequence
        assert modifier.CodeMeaning.lower() == "spot compression"
        [bins] = ds.HistogramSequence
        span = (bins.HistogramFirstBinValue, bins.HistogramLastBinValue + 1)
        assert span[1] == bins.HistogramNumberOfBins * bins.HistogramBinWidth
        counts, _ = np.histogram(ds.pixel_array, bins.HistogramNumberOfBins, span)
        assert list(bins.HistogramData) == counts.tolist()
    specimen = unit.take([0], phase="specimen", thickness_mm=4)
    assert clinic.dataset(specimen[0]).OrganDose == 0
    assert "FrameOfReferenceUID" not in clinic.dataset(specimen[0])
    paths = [clinic.path(uid) for uid in (*scout, *pair, *specimen)]
    for path in paths:
        dciodvfy(path, allow=FALSE_ERROR)
    dcentvfy(paths)


def test_one_compression_has_one_frame_of_reference(clinic, unit):
    def frame(*arguments, **fields):
        [uid] = {
            clinic.dataset(each).FrameOfReferenceUID for each in unit.take(*arguments, **fields)
        }
        return uid

    first = frame([0], phase="scout")
    assert frame() == first
    unit.take([0], phase="specimen", thickness_mm=4)
    assert frame(phase="post-marker", thickness_mm=51) == first
    later = [frame([0], phase="scout"), frame(thickness_mm=60), frame((-15, 15), "R"), frame()]
    assert len({first, *later}) == 5


def test_a_corrected_pair_stays_stereotactic_and_voids_its_target(clinic, unit):
    pair = unit.take([15, -15])
    target = unit.target((0, 30, 20), *pair[1::2])
    clinic.post(f"/instances/{pair[1]}/correct", {"laterality": "R", "view": "CC"})
    corrected = clinic.exam(unit.exam)["exposures"][-1]["instances"]
    images = [clinic.dataset(uid) for uid in corrected]
    assert [(ds.ImageLaterality, ds.ImageType[2]) for ds in images] == [
        ("R", "STEREO_PLUS"),
        ("R", "STEREO_MINUS"),
    ] * 2
    later = clinic.dataset(unit.take((-15, 15), "R", phase="prefire")[0])
    assert {ds.FrameOfReferenceUID for ds in images} == {later.FrameOfReferenceUID}
    dciodvfy(clinic.path(corrected[-1]), allow=FALSE_ERROR)
    assert clinic.get(unit.path)["items"][0]["state"] == "void"
    unit.taken |= {corrected[2]: (15, "R", "CC"), corrected[3]: (-15, "R", "CC")}
    assert unit.target((0, 30, 20), *corrected[2:])["z_mm"] == target["z_mm"]


def test_a_biopsy_is_planned_by_its_protocol_or_on_request(clinic):
    exam = clinic.start()
    path = f"/exams/{exam['id']}"
    clinic.post(f"{path}/biopsy", {"laterality": "R", "view": "CC"})
    views = clinic.post(f"{path}/biopsy", {"laterality": "L", "view": "LM"})["views"]
    assert [view["label"] for view in views if view["mode"] == "stereo"] == [
        *(f"LLM {name}" for name in ("scout", "pair", "pre-fire", "post-fire")),
        *("LLM post-biopsy", "LLM post-marker", "L SPECIMEN"),
    ]
    body = {"laterality": "L", "view": "CC", "mode": "stereo", "phase": "later"}
    assert "phase" in clinic.api.post(f"{path}/exposures", body).json()["detail"]
