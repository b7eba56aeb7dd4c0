"""A file stands in for the drive."""

import pytest
from pydicom.fileset import FileSet

from tests.media.discs import (
    all_studies,
    exported,
    extract,
    imported,
    listed,
    path_of,
    xorriso,
)
from tests.support.mammograms import mammogram
from tests.support.objects import image
from tests.support.stored import keep
from tests.support.validators import dciodvfy

STUDY = "2.25.100"


def test_only_a_blank_disc_is_burned(clinic, tmp_path):
    xorriso("-version")
    name, disc = keep(image()), tmp_path / "drive"
    disc.touch()
    drive = clinic.post("/media/drives", {"name": "Writer", "device": disc})["id"]
    body = {"studies": [STUDY], "format": "disc", "drive": drive}
    exported(clinic, **body)
    extract(disc, root := tmp_path / "read")
    assert path_of(root, listed(root)[name]).read_bytes() == clinic.path(name).read_bytes()
    burned = disc.read_bytes()
    assert clinic.job("/exports", body)["error_code"] == "no_blank_disc"
    assert disc.read_bytes() == burned


def test_a_disc_that_was_left_open_gets_a_further_session(clinic, tmp_path):
    xorriso("-version")
    first, disc = keep(image()), tmp_path / "drive"
    disc.touch()
    drive = clinic.post("/media/drives", {"name": "Writer", "device": disc})["id"]
    body = {"format": "disc", "drive": drive, "multi_session": True}
    exported(clinic, studies=[STUDY], label="FIRST", **body)
    second = keep(mammogram(PatientName="Testpatient^Zweite"))
    result = exported(clinic, studies=all_studies(), label="SECOND", **body)["result"]
    assert (result["exported"], result["already_there"]) == ([second], 1)

    root = tmp_path / "read"
    assert "'FIRST'" in extract(disc, root)
    dciodvfy(root / "DICOMDIR")
    on_disc = {name: path_of(root, record).read_bytes() for name, record in listed(root).items()}
    assert on_disc == {name: clinic.path(name).read_bytes() for name in (first, second)}
    assert "Zweite" in (root / "INDEX.HTM").read_text()
    burned = disc.read_bytes()
    assert burned.count(on_disc[first]) == 1
    assert set(imported(clinic.api, {"disc.iso": burned})["imported"]) == {first, second}
    assert exported(clinic, studies=all_studies(), **body)["result"]["exported"] == []
    assert disc.read_bytes() == burned


@pytest.fixture
def their_disc(clinic, tmp_path):
    """A file-set with a viewer of its own, and a function that burns it and exports to that."""
    theirs, disc = tmp_path / "theirs", tmp_path / "drive"
    file_set = FileSet()
    keys = {"StudyTime": "0800", "StudyID": "1", "SeriesNumber": 1, "InstanceNumber": 1}
    file_set.add(clinic.path(keep(mammogram(**keys))))
    file_set.write(theirs)
    (theirs / "Their viewer.exe.config").write_text("settings")
    drive = clinic.post("/media/drives", {"name": "Writer", "device": disc})["id"]

    def export_to(*options):
        xorriso("-as", "mkisofs", *options, "-o", disc, theirs)
        burned = disc.read_bytes()
        body = {"format": "disc", "drive": drive, "multi_session": True}
        job = clinic.job("/exports", {"instances": [keep(image())], **body})
        return job, disc.read_bytes() != burned

    return theirs, disc, export_to


@pytest.mark.parametrize("names", [("-J", "--norock"), ("-R",)])
def test_another_makers_open_disc_is_added_to_and_keeps_its_long_names(their_disc, tmp_path, names):
    theirs, disc, export_to = their_disc
    job, _ = export_to(*names)
    extract(disc, root := tmp_path / "read")
    assert set(listed(root)) == {*listed(theirs), *job["result"]["exported"]}
    assert len(listed(root)) == 2
    assert (root / "Their viewer.exe.config").read_text() == "settings"
    dciodvfy(root / "DICOMDIR")


@pytest.mark.parametrize("fault", ["link", "no directory"])
def test_a_disc_that_is_no_plain_file_set_is_left_alone(their_disc, tmp_path, fault):
    theirs, _, export_to = their_disc
    if fault == "link":
        (theirs / "DICOM").symlink_to(tmp_path)
    else:
        (theirs / "DICOMDIR").unlink()
    job, changed = export_to("-R")
    assert (job["error_code"], changed) == ("no_open_disc", False)
