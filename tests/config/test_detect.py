import io
import json
import math
import os
import signal
import subprocess

import cv2
import numpy as np
import pytest
from django.core.management import CommandError, call_command

from tests.support.console import MODALITY
from tests.support.lesions import with_lesions
from tests.support.mammograms import mammogram


def detect(*arguments):
    out = io.StringIO()
    call_command("detect", "--pixel-mm", with_lesions().pixel_mm, *map(str, arguments), stdout=out)
    return [json.loads(line) for line in out.getvalue().splitlines()]


def assert_found(lines):
    _, pixel_mm, truth = with_lesions()
    for kind, place in truth.items():
        best = next(line for line in lines if line["kind"] == kind)
        assert math.dist((best["row"], best["column"]), place) * pixel_mm < 4


def eight_bits(pixels):
    return (pixels / pixels.max() * 255).astype(np.uint8)


def write_dicom(path, pixels, **attributes):
    mammogram("LMLO", pixels, **attributes).save_as(path, enforce_file_format=True)


WRITERS = {
    "16.png": cv2.imwrite,
    "16.tif": cv2.imwrite,
    "16.pgm": cv2.imwrite,
    "8.jpg": lambda path, pixels: cv2.imwrite(path, eight_bits(pixels)),
    "colour.png": lambda path, pixels: cv2.imwrite(path, np.dstack([eight_bits(pixels)] * 3)),
    "negative.png": lambda path, pixels: cv2.imwrite(path, ~pixels),
    "plain.dcm": write_dicom,
    "inverse.dcm": lambda path, pixels: write_dicom(
        path, ~pixels, PhotometricInterpretation="MONOCHROME1"
    ),
    "white-padding.dcm": lambda path, pixels: write_dicom(
        path, np.where(pixels, pixels, 65535).astype(np.uint16), PixelPaddingValue=65535
    ),
    "raw.dcm": lambda path, pixels: write_dicom(
        path,
        (60_000 * np.exp(-4.0 * pixels / pixels.max())).astype(np.uint16),
        PhotometricInterpretation="MONOCHROME1",
        PresentationIntentType="FOR PROCESSING",
        PixelIntensityRelationship="LIN",
        PixelIntensityRelationshipSign=1,
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_and_polarity_shows_the_lesions(tmp_path, name):
    WRITERS[name](str(tmp_path / name), with_lesions().pixels)
    assert_found(detect(tmp_path / name))


def test_an_operating_point_prints_only_its_marks(tmp_path):
    path = tmp_path / "film.tif"
    cv2.imwrite(str(path), with_lesions().pixels)
    everything, fewest = detect(path), detect("--operating-point", 0, path)
    assert_found(fewest)
    assert len(fewest) < len(everything)


def test_a_reader_that_leaves_early_causes_no_traceback(tmp_path):
    cv2.imwrite(str(tmp_path / "film.png"), with_lesions().pixels)
    command = [*MODALITY, "detect", "--pixel-mm", str(with_lesions().pixel_mm), "film.png"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", -signal.SIGPIPE)


def test_a_wrong_pixel_size_is_refused_before_any_file_is_read():
    with pytest.raises(CommandError, match="pixel size must be"):
        call_command("detect", "--pixel-mm", "50", "film.png")


def test_each_bad_file_is_named_and_the_rest_analysed_without_a_data_folder(tmp_path):
    cv2.imwrite(str(tmp_path / "good.png"), with_lesions().pixels)
    cv2.imwrite(str(tmp_path / "blank.png"), np.zeros((400, 400), np.uint8))
    (tmp_path / "cut.png").write_bytes((tmp_path / "good.png").read_bytes()[:5000])
    (tmp_path / "notes.txt").write_text("Not a picture")
    write_dicom(tmp_path / "sweep.dcm", np.ones((3, 8, 8), np.uint16))
    causes = {
        "missing.png": "No such file",
        "blank.png": "No breast",
        "cut.png": "cannot be read",
        "notes.txt": "not a TIFF",
        "sweep.dcm": "several frames",
    }
    ended = subprocess.run(
        [*MODALITY, "detect", "--pixel-mm", str(with_lesions().pixel_mm), *causes, "good.png"],
        cwd=tmp_path,
        env=os.environ | {"MODALITY_DATA": str(tmp_path / "data")},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1
    said = dict(line.split(": ", 1) for line in ended.stderr.splitlines() if ": " in line)
    for name, cause in causes.items():
        assert cause in said[name]
    lines = [json.loads(line) for line in ended.stdout.splitlines()]
    assert_found(lines)
    assert {(*line, line["file"]) for line in lines} == {
        ("file", "kind", "row", "column", "score", "good.png")
    }
    assert not (tmp_path / "data").exists()
