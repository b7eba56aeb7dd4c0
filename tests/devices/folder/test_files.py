"""Frames as detectors really write them are read; unusable ones are refused and kept."""

import json
import os
import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from modality.devices.folder import FrameFolder, driver
from modality.devices.protocol import DeviceError, ExposureRequest
from tests.support.frames import DESCRIPTION, deliver, synthetic_raw


def refusal(device, request, folder):
    """Collect, expecting a refusal that deletes nothing and is listed for the operator."""
    before = {path.name for path in folder.iterdir()}
    with pytest.raises(DeviceError) as raised:
        device.collect(request, 0)
    assert before <= {path.name for path in folder.rglob("*")}
    (listed,) = device.status().set_aside
    assert "refused" in listed.reason
    assert device.collect(request, 0) is None
    return raised.value


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_json_as_windows_programs_write_it(encoding, armed, folder, lcc, pixels):
    tifffile.imwrite(folder / "BILD-Ä.TIF", pixels)
    fields = {name.upper(): f" {value} " for name, value in DESCRIPTION.items()} | {
        "Exposure": "E-1",
        "File": ".\\bild-ä.tif",
        "KIND": "Raw",
        "TARGET": "tungsten",
        "FILTER": "RH",
        "ANGLES_DEG": ["0.0"],
        "laterality": "Left",
        "view": "cc",
        "detector_id": 1234,
        "gantry_deg": "",
        "calibrated_on": "2025-03-04T08:00:00",
        "operator_note": None,
    }
    text = json.dumps(fields, indent=2, ensure_ascii=False).replace("\n", "\r\n")
    (folder / "FRAME.JSON").write_bytes(text.encode(encoding))
    frame = armed.collect(lcc, 0)
    found = frame.acquisition
    assert np.array_equal(frame.pixels[0], pixels)
    assert (found.kind, found.bits, found.pixel_mm, found.angles_deg) == ("raw", 14, 0.085, (0,))
    assert (found.target, found.filter, found.detector_id) == ("W", "Rh", "1234")
    assert (found.gantry_deg, str(found.calibrated_on)) == (None, "2025-03-04")


def test_text_in_an_unknown_code_page_is_not_guessed(armed, folder, lcc, pixels):
    path = deliver(folder, pixels, detector_id="PANEL")
    path.write_bytes(path.read_bytes().replace(b"PANEL", "Панель".encode("cp1251")))
    assert "code page" in str(refusal(armed, lcc, folder))


def with_thumbnail(path, pixels):
    tifffile.imwrite(path, pixels)
    tifffile.imwrite(path, pixels[::4, ::4].astype(np.uint8), append=True, subfiletype=1)


@pytest.mark.parametrize(
    "write",
    [
        lambda path, pixels: Image.fromarray(pixels).save(path, "PNG"),
        lambda path, pixels: Image.fromarray(pixels).save(path, "TIFF", compression="tiff_lzw"),
        lambda path, pixels: tifffile.imwrite(path, pixels, byteorder=">"),
        lambda path, pixels: tifffile.imwrite(path, pixels, bigtiff=True, tile=(16, 16)),
        lambda path, pixels: tifffile.imwrite(path, pixels, compression="zlib", predictor=True),
        with_thumbnail,
    ],
)
def test_every_form_of_image_gives_the_same_pixels(write, armed, folder, lcc, pixels):
    (folder / "images").mkdir()
    write(folder / "images" / "frame", pixels)
    deliver(folder, pixels // 2, file="images\\frame")
    assert np.array_equal(armed.collect(lcc, 0).pixels[0], pixels)


@pytest.mark.parametrize("count", [3, 4])
def test_pages_written_as_colour_planes_are_read(count, open_device, folder, pixels):
    request = ExposureRequest(exposure="e-1", laterality="L", view="CC", mode="tomo")
    device = open_device()
    device.arm(request)
    pages = np.stack([pixels // (1 + index) for index in range(count)])
    path = deliver(folder, pages, angles_deg=list(range(count))).with_suffix(".tif")
    tifffile.imwrite(path, pages, photometric="rgb", planarconfig="separate")
    assert np.array_equal(device.collect(request, 0).pixels, pages)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kvp": None}, "kvp is missing"),
        ({"kvp": 29000}, "kvp is 29000"),
        ({"mas": float("nan")}, "mas is nan"),
        ({"mas": "Infinity"}, "finite"),
        ({"mas": True}, "mas is True"),
        ({"pixel_mm": "0,085"}, "pixel_mm is '0,085'"),
        ({"pixel_mm": 0}, "pixel_mm"),
        ({"exposure_ms": 0}, "exposure_ms"),
        ({"bits": 12}, "too high for 12 bits"),
        ({"bits": 13.5}, "bits"),
        ({"kind": "cooked"}, "kind"),
        ({"filter": "Kryptonite"}, "filter"),
        ({"thickness_mm": [50]}, "thickness_mm"),
        ({"support_height_mm": 620}, "support_height_mm plus thickness_mm"),
        ({"pivot_height_mm": 650}, "pivot_height_mm"),
        ({"angles_deg": []}, "angles_deg"),
        ({"angles_deg": [-15, 15]}, "2 angles"),
        ({"laterality": "R"}, "laterality is 'R' but L was armed"),
        ({"view": "MLO"}, "view is 'MLO' but CC was armed"),
        ({"KVP": 31}, "two values"),
        ({"exposure": None}, "exposure is missing"),
        ({"file": None}, "file is missing"),
        ({"file": "absent.tif"}, "'absent.tif' is missing"),
        ({"file": "armed.json"}, "not an image"),
        ({"file": "C:\\frames\\1.tif"}, "outside"),
    ],
)
def test_a_contradictory_json_is_refused(fields, cause, armed, folder, lcc, pixels):
    deliver(folder, pixels, **fields)
    assert cause in str(refusal(armed, lcc, folder))
    assert (folder / "armed.json").exists()


@pytest.mark.parametrize("name", ["../other.tif", "..\\other.tif", "link.tif", "ABSOLUTE"])
def test_a_file_outside_the_folder_is_left_alone(name, armed, folder, lcc, pixels):
    outside = folder.parent / "other.tif"
    tifffile.imwrite(outside, pixels)
    (folder / "link.tif").symlink_to(outside)
    deliver(folder, pixels, file=name.replace("ABSOLUTE", str(outside)))
    assert "outside" in str(refusal(armed, lcc, folder))
    assert outside.exists()


def test_an_image_that_was_set_aside_cannot_be_named_again(armed, folder, lcc, pixels):
    deliver(folder, pixels, exposure="e-0")
    armed.collect(lcc, 0)
    kept = next(folder.rglob("*.tif"))
    deliver(folder, pixels, file=str(kept.relative_to(folder)))
    with pytest.raises(DeviceError, match="earlier delivery"):
        armed.collect(lcc, 0)
    assert kept.exists()


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.ones((8, 8), np.uint8), {"format": "PNG"}, "uint8"),
        (np.ones((8, 8, 3), np.uint8), {"format": "PNG"}, "colour"),
        (np.ones((8, 8), np.uint8), {"format": "JPEG"}, "neither a TIFF nor a PNG"),
        (np.ones((8, 8), np.uint8), {}, "uint8"),
        (np.ones((8, 8), np.int16), {}, "int16"),
        (np.ones((8, 8), np.float32), {}, "float32"),
        (np.ones((8, 8, 3), np.uint16), {"photometric": "rgb"}, "colour"),
        (np.ones((3, 8, 8), np.uint16), {"photometric": "rgb", "planarconfig": 2}, "colour"),
        (np.ones((2, 8, 8), np.uint16), {}, "2 page(s) but angles_deg lists 1"),
    ],
)
def test_an_image_of_the_wrong_kind_is_refused(image, options, cause, armed, folder, lcc, pixels):
    path = deliver(folder, pixels).with_suffix(".tif")
    if "format" in options:
        Image.fromarray(image).save(path, **options)
    else:
        tifffile.imwrite(path, image, **options)
    error = refusal(armed, lcc, folder)
    assert (error.code, cause in str(error)) == ("frame_invalid", True)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
@pytest.mark.parametrize("part", ["JSON", "TIFF", "PNG"])
def test_a_half_written_frame_is_refused(part, share, armed, folder, lcc, pixels):
    path = deliver(folder, pixels)
    if part != "JSON":
        path = path.with_suffix(".tif")
        Image.fromarray(pixels).save(path, part)
    os.truncate(path, int(share * path.stat().st_size))
    error = refusal(armed, lcc, folder)
    assert (error.code, "half-written" in str(error)) == ("frame_incomplete", True)
    assert len(list((folder / "set-aside").glob("*/*.tif"))) == 1


@pytest.mark.parametrize("part", ["JSON", "TIFF", "PNG"])
def test_an_oversized_frame_is_refused_from_its_header(part, armed, folder, lcc, pixels):
    description = deliver(folder, pixels)
    image = description.with_suffix(".tif")
    if part == "JSON":
        description.write_text(description.read_text() + " " * 2**20)
    elif part == "TIFF":
        with tifffile.TiffFile(image, mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength"):
                tiff.pages[0].tags[tag].overwrite(60_000)
    else:
        Image.fromarray(pixels).save(image, "PNG")
        data = image.read_bytes()
        image.write_bytes(data[:16] + struct.pack(">II", 9000, 9000) + data[24:])
    assert refusal(armed, lcc, folder).code == "frame_oversized"


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)


@given(st.sampled_from([*DESCRIPTION, "file", "calibrated_on", "detector_id"]), ANY_JSON)
def test_any_value_gives_a_frame_or_a_refusal_naming_the_field(name, value):
    request = ExposureRequest(exposure="e-1", laterality="L", view="CC")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "GRACE_S", 0)
        deliver(Path(folder), synthetic_raw(8, 8), exposure="e-1", **{name: value})
        try:
            outcome = FrameFolder({"path": folder}).collect(request, 0).pixels.shape
        except DeviceError as error:
            outcome = str(error)
    assert outcome == (1, 8, 8) or name in outcome.partition("Its files")[0]


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ((" focused", "24x30", "0.05", 31.5, "true"), ("FOCUSED", "24x30", 0.05, 31.5, True)),
        ((True, {"size": 18}, 50, "warm", "early"), ("", "", None, None, None)),
    ],
)
def test_a_mere_description_is_read_if_it_can_be_and_never_costs_the_frame(
    given, read, armed, folder, lcc, pixels
):
    names = ("grid", "paddle", "filter_mm", "detector_celsius", "aborted")
    deliver(folder, pixels, **dict(zip(names, given, strict=True)))
    acquisition = armed.collect(lcc, 0).acquisition
    assert tuple(getattr(acquisition, name) for name in names) == read


def test_what_a_frame_tells_of_its_detector_is_read_or_left_out(open_device, folder, lcc, pixels):
    device = open_device(binning=2, calibrated_on="2020-01-01")
    device.arm(lcc)
    told = {"field_origin": [8, 0], "filter_type": "flat", "exposures_since_manufacture": "41"}
    told |= {"rectification": "const potential", "active_mm": [300, "240"]}
    unreadable = {"element_mm": "small", "exposures_since_calibration": -1, "binning": True}
    deliver(folder, pixels, exposure=lcc.exposure, calibrated_time="07:30", **told, **unreadable)
    found = device.collect(lcc, 0).acquisition
    read = [getattr(found, name) for name in told]
    assert read == [(8, 0), "FLAT", 41, "CONST POTENTIAL", (300, 240)]
    assert [getattr(found, name) for name in unreadable] == [None, None, 2]
    assert found.calibrated_time is None, "the date is the settings', so the time is not of it"
