"""What a mammogram says of its detector and its windows."""

from datetime import time

import numpy as np
import pytest
from pydicom import dcmread
from pydicom.pixels import apply_voi, apply_windowing

from modality.dicom import codes
from modality.dicom.objects.mammography import for_presentation, for_processing
from modality.imaging import orientation
from modality.imaging.processing import as_processed
from tests.dicom.samples import PIXELS, context, images, irradiation, place, saved
from tests.support.validators import dciodvfy

REPORTED = {
    "binning": (2, "DetectorBinning", [2, 2]),
    "element_mm": (0.04, "DetectorElementPhysicalSize", [0.04, 0.04]),
    "field_origin": ((12, 0), "FieldOfViewOrigin", [12, 0]),
    "calibrated_time": (time(7, 30), "TimeOfLastDetectorCalibration", "073000"),
    "exposures_since_calibration": (0, "ExposuresOnDetectorSinceLastCalibration", 0),
    "exposures_since_manufacture": (90_001, "ExposuresOnDetectorSinceManufactured", 90_001),
    "detector_configuration": ("AREA", "DetectorConfiguration", "AREA"),
    "detector_mode": ("High gain", "DetectorMode", "High gain"),
    "detector_nominal": (False, "DetectorConditionsNominalFlag", "NO"),
    "filter_type": ("STRIP", "FilterType", "STRIP"),
    "table_type": ("TILTING", "TableType", "TILTING"),
    "table_deg": (5, "TableAngle", 5),
    "rectification": ("THREE PHASE", "RectificationType", "THREE PHASE"),
    "detector_description": ("Selenium", "DetectorDescription", "Selenium"),
    "active_mm": ((304.6, 239.4), "DetectorActiveDimensions", [304.6, 239.4]),
    "active_origin": ((0, 8), "DetectorActiveOrigin", [0, 8]),
    "active_ms": (1500, "DetectorActiveTime", 1500),
    "activation_offset_ms": (0, "DetectorActivationOffsetFromExposure", 0),
    "since_last_exposure_s": (42.5, "DetectorTimeSinceLastExposure", 42.5),
}


def test_only_what_the_device_reports_is_written(tmp_path):
    told = irradiation(**{name: given for name, (given, _, _) in REPORTED.items()})
    expected = {keyword: value for _, keyword, value in REPORTED.values()}
    expected |= {"DetectorElementSpacing": [0.0425] * 2, "FieldOfViewRotation": 180}
    for full, bare in zip(images(context(the_irradiation=told)), images(context()), strict=True):
        assert {keyword: full.get(keyword) for keyword in expected} == expected
        assert not any(keyword in bare for keyword in expected)
    dciodvfy(saved(full, tmp_path), profile="IHEMammo")


@pytest.mark.parametrize("side", "LRB")
def test_rotation_and_flip_lead_from_the_detector_to_the_stored_image(side):
    for view in codes.VIEWS:
        made = context(the_irradiation=irradiation(side, view, field_origin=(0, 0)))
        ds = for_processing(made, place(1), orientation.for_storage(PIXELS, side, view))
        turned = np.rot90(PIXELS, -int(ds.FieldOfViewRotation) // 90)
        flipped = turned[:, ::-1] if ds.FieldOfViewHorizontalFlip == "YES" else turned
        assert np.array_equal(ds.pixel_array, flipped), view


@pytest.mark.parametrize(("mgy", "dgy"), [(5, None), (99, None), (260, 3)])
def test_entrance_dose_is_in_whole_decigray_and_never_zero(mgy, dgy):
    raw, _ = images(context(the_irradiation=irradiation(entrance_kerma_mgy=mgy)))
    assert (raw.EntranceDose, raw.EntranceDoseInmGy) == (dgy, mgy)


@pytest.mark.parametrize(
    ("view", "written", "retired"), [("XCCL", "R-1024A", "Y-X1770"), ("XCCM", "R-1024B", "Y-X1771")]
)
def test_the_retired_codes_of_exaggerated_views_are_read_but_not_written(view, written, retired):
    raw, _ = images(context(None, irradiation("L", view), coding_scheme="SNM3"))
    assert raw.ViewCodeSequence[0].CodeValue == written
    del raw.ViewPosition
    raw.ViewCodeSequence[0].CodeValue = retired
    assert codes.view_of(raw)[0] == view


def test_each_table_draws_its_window_as_pydicom_does(tmp_path):
    assert "VOILUTSequence" not in images(context())[1]
    made = context(voi_tables=True)
    raw, sigmoid = images(made)
    linear = for_presentation(made, place(2), as_processed(PIXELS * 16, 16), raw)
    for path in (saved(ds, tmp_path) for ds in (sigmoid, linear)):
        dciodvfy(path, profile="IHEMammo" if path.stem == sigmoid.SOPInstanceUID else "")
        ds = dcmread(path)
        assert len(ds.VOILUTSequence) == len(ds.WindowCenter)
        for index in range(len(ds.WindowCenter)):
            by_window = apply_windowing(ds.pixel_array, ds, index) / (2**ds.BitsStored - 1)
            by_table = apply_voi(ds.pixel_array, ds, index) / 65535
            assert by_table == pytest.approx(by_window, abs=1e-4)
