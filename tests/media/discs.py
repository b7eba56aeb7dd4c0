"""Making, importing and checking file-sets."""

import io
import shutil
import subprocess
import zipfile

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from pydicom import dcmread

from modality.media.models import Export
from modality.studies.models import Study
from tests.support.clinic import ok
from tests.support.jobs import run_jobs
from tests.support.peers import dcmtk

DCMMKDIR_OPTIONS = {"STD-GEN-CD": "-Pgp", "STD-GEN-DVD-JPEG": "-Pdv", "STD-GEN-USB-JPEG": "-Pfl"}


def upload(api, files, query=""):
    form = {"files": [SimpleUploadedFile(name, data) for name, data in files.items()]}
    return api.upload(f"/imports{query}", form)


def imported(api, files):
    job = ok(upload(api, files))
    run_jobs()
    return ok(api.get(f"/jobs/{job['id']}"))["result"]


def _entry(name):
    """With a fixed time, so that a fuzzed archive is the same in every run."""
    entry = zipfile.ZipInfo(name)
    entry.compress_type = zipfile.ZIP_DEFLATED
    return entry


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name if isinstance(name, zipfile.ZipInfo) else _entry(name), content)
    return data.getvalue()


def contents(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def allow(clinic, path, **settings):
    path.mkdir(exist_ok=True)
    return clinic.post("/media/folders", {"name": path.name, "path": path, **settings})["id"]


def all_studies():
    return list(Study.objects.values_list("uid", flat=True))


def exported(clinic, **body):
    job = clinic.job("/exports", body)
    assert job["state"] == "succeeded", clinic.get(f"/jobs/{job['id']}/log")
    return job


def file_of(job):
    return Export.objects.get(job=job["id"]).file


def listed(root):
    """The records that name a file, by SOP Instance UID, as pydicom reads them."""
    records = dcmread(root / "DICOMDIR").DirectoryRecordSequence
    return {r.ReferencedSOPInstanceUIDInFile: r for r in records if "ReferencedFileID" in r}


def path_of(root, record):
    return root.joinpath(*record.ReferencedFileID)


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def dcmmkdir(root, profile, *options):
    return run(dcmtk("dcmmkdir"), DCMMKDIR_OPTIONS[profile], *options, "+r", "+id", root, "DICOM")


def xorriso(*arguments):
    if not shutil.which("xorriso"):
        pytest.skip("xorriso is not installed (Debian: xorriso).")
    return run("xorriso", "-no_rc", *arguments)


def extract(image, folder):
    said = xorriso("-osirrox", "on", "-indev", image, "-extract", "/", folder)
    run("chmod", "-R", "u+w", folder)
    return said
