"""Drawn films, a detector that marks their brightest spot, and SANE's test scanner."""

import functools
import io
import json
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from django.core.files.uploadedfile import SimpleUploadedFile

from modality.dicom.cad import report
from modality.dicom.objects.context import Site
from modality.imaging import cad
from modality.imaging.cad import Analysis, Anatomy, Calcification, Failure, Finding, Point
from tests.support import shims
from tests.support.clinic import ok
from tests.support.jobs import run_jobs

PIXEL_MM = 0.5
PATIENT = {"name": "Testpatient^Änne", "id": "F-1", "birth_date": "1960-02-03", "sex": "F"}
FOUR = ("RCC", "LCC", "RMLO", "LMLO")
SPOT_LEVEL = 4000


def film(label="LCC"):
    """A breast as it is hung, with one bright spot in its upper half."""
    y, x = np.mgrid[:480, :360]
    depth = 1 - (x / 230) ** 2 - ((y - 220) / 210) ** 2
    pixels = 200 + 1800 * np.sqrt(depth.clip(0)) ** 0.5
    if "MLO" in label:
        pixels[x / 110 + y / 260 < 1] = 3100
    pixels += np.random.default_rng(1).normal(0, 15, pixels.shape)
    pixels[np.hypot(x - 130, y - 160) < 7] = SPOT_LEVEL
    return np.ascontiguousarray(pixels[:, :: -1 if label[0] == "R" else 1]).astype(np.uint16)


def spot_of(pixels):
    """Column and row, from the corner of the first pixel."""
    rows, columns = np.nonzero(pixels == pixels.max())
    return columns.mean() + 0.5, rows.mean() + 0.5


def finding(row, column, kind="mass", point=0):
    ring = tuple(
        Point(row + 9 * np.sin(a), column + 9 * np.cos(a)) for a in np.arange(8) * np.pi / 4
    )
    specks = (Calcification(Point(row, column), ring),) * 3 if kind == "calcifications" else ()
    return Finding(kind, Point(row, column), ring, (ring[0], ring[4]), 9.0, 0.8, point, specks)


def analysis(*findings, failed=()):
    outline = (Point(10, 0), Point(220, 230), Point(430, 0))
    muscle = (Point(10, 0), Point(10, 90), Point(200, 0))
    anatomy = Anatomy(PIXEL_MM, "left", outline, (10, 0, 430, 230), Point(220, 230), muscle, "top")
    return Analysis(anatomy, findings, tuple(Failure(kind, "It broke.") for kind in failed))


def cad_report(images, analyses, scheme="SCT", algorithm="Spotter", **options):
    site = Site(
        ae_title="CAD",
        station_name="CAD",
        institution_name="Test clinic",
        institution_address="Nowhere",
        coding_scheme=scheme,
    )
    return report.build(
        [report.Examined(*each, PIXEL_MM) for each in zip(images, analyses, strict=True)],
        report.Options(algorithm=algorithm, version="1", **options),
        site=site,
        series_number=9,
        at=datetime(2031, 3, 4, 10, tzinfo=UTC),
    )


class Spotter:
    name, version = "Spotter", "1"

    def analyse(self, image, pixel_mm, *, view=""):
        if not cv2.countNonZero((image > image.min()).view(np.uint8)):
            raise RuntimeError("a blank image")
        column, row = spot_of(image)
        return analysis(finding(row - 0.5, column - 0.5))


@pytest.fixture
def spotter(monkeypatch):
    monkeypatch.setattr(cad, "open_detector", lambda name: Spotter())


def tiff(pixels, dpi=None):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **({"resolution": (dpi, dpi)} if dpi else {}))
    return file.getvalue()


def post_films(clinic, contents, **case):
    files = [SimpleUploadedFile(f"film{n}", data) for n, data in enumerate(contents)]
    return clinic.api.upload("/films", {"files": files, "case": json.dumps(case)})


def digitize(clinic, pictures=None, **case):
    """The job of POST /films, after it has run. A key given as None is left out."""
    case = {"patient": PATIENT, "pixel_mm": PIXEL_MM, "views": FOUR} | case
    pictures = [film(label) for label in case["views"]] if pictures is None else pictures
    contents = [each if isinstance(each, bytes) else tiff(each) for each in pictures]
    job = ok(post_films(clinic, contents, **{k: v for k, v in case.items() if v is not None}))
    run_jobs()
    return clinic.get(f"/jobs/{job['id']}")


@functools.cache
def path_to_scanner():
    """A PATH on which `scanimage` does not hang, where that can be arranged."""
    program = shutil.which("scanimage")
    if not (program and shutil.which("cc")):
        return os.environ["PATH"]
    library = shims.built(Path(__file__).with_name("late_cancel.c"))
    script = Path(library).with_name("scanimage")
    script.write_text(f'#!/bin/sh\nLD_PRELOAD={library} exec {program} "$@"\n')
    script.chmod(0o755)
    return f"{script.parent}:{os.environ['PATH']}"


def scanner_settings(folder, **options):
    """With a configuration that loads no backend but the test one."""
    if not shutil.which("scanimage"):
        pytest.skip("SANE is not installed (Debian package sane-utils)")
    config = folder / "sane"
    config.mkdir(exist_ok=True)
    (config / "dll.conf").write_text("test\n")
    (config / "test.conf").write_text("geometry_max 300.0\n")
    return {
        "device": "test:0",
        "config_dir": str(config),
        "resolution_dpi": 127,
        "width_mm": 40,
        "height_mm": 60,
        "timeout_s": 30,
        "options": {"test-picture": "Color pattern", **options},
    }
