"""Real files of every syntax and character set go in, and out again to DCMTK unchanged."""

import shutil
import subprocess

import numpy as np
import pytest
from pydicom import dcmread, uid
from pydicom.pixels import pixel_array

from modality.dicom import charsets, text
from tests.support.peers import HOST, Storescp, dcmtk
from tests.support.scripted import image_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DESTINATIONS = {
    "implicit only": ("+xi", uid.ImplicitVRLittleEndian),
    "big endian": ("+xb", uid.ExplicitVRBigEndian),
    "JPEG Lossless": ("+xs", uid.JPEGLosslessSV1),
}
WITHOUT_SYNTAX = {"CR-MONO1-10-chest", "OT-PAL-8-face.dcm"}


def decoded(path, scratch):
    """Stored values according to DCMTK or, for JPEG 2000, which it lacks, to Pillow."""
    syntax = dcmread(path, stop_before_pixels=True).file_meta.TransferSyntaxUID
    if syntax in uid.JPEG2000TransferSyntaxes:
        return pixel_array(path, raw=True, decoding_plugin="pillow")
    if syntax in uid.JPEGLSTransferSyntaxes:
        tool, *options = ["dcmdjpls"]
    else:
        tool, *options = ["dcmdrle"] if syntax == uid.RLELossless else ["dcmdjpeg", "+cn"]
    subprocess.run([dcmtk(tool), "-q", *options, "+te", path, scratch], check=True)
    return pixel_array(dcmread(scratch), raw=True)


def receive(console, paths):
    call = ["-aet", "SOURCE", "-aec", "MAMMO", HOST, str(console.dicom_port)]
    subprocess.run([dcmtk("dcmsend"), "-q", "--decompress-never", *call, *paths], check=True)


def forward(console, server, instances, **settings):
    address = {"ae_title": server.ae_title, "host": HOST, "port": server.port}
    node = console.api.post("/nodes", json={"name": str(server.port), **address, **settings})
    body = {"node": node.json()["id"], "instances": list(instances)}
    job = console.wait_job(console.api.post("/send", json=body))
    assert job["state"] == "succeeded", job


@pytest.fixture(scope="module")
def source(console):
    node = {"name": "Source", "ae_title": "SOURCE", "host": HOST, "port": 104}
    console.api.post("/nodes", json=node).raise_for_status()


@pytest.fixture(scope="module")
def received(console, source, test_data, tmp_path_factory):
    """Files by UID. Many share their UIDs, so each gets new ones."""
    folder, files = tmp_path_factory.mktemp("formats"), {}
    for number, original in enumerate(sorted((test_data / "formats").glob("*/*")), 1):
        if original.suffix == ".txt" or original.name in WITHOUT_SYNTAX:
            continue
        if "PixelData" in dcmread(original, defer_size=1024):
            path = files[f"2.25.{number}"] = shutil.copyfile(original, folder / original.name)
            fresh = {"SOP": "", "Series": "001", "Study": "002"}
            edits = [f"-i{key}InstanceUID=2.25.{number}{end}" for key, end in fresh.items()]
            edits = [part for edit in edits for part in (edit[:2], edit[2:])]
            subprocess.run([dcmtk("dcmodify"), "-q", "-nb", *edits, path], check=True)
    receive(console, files.values())
    assert len(files) >= 58
    return files


@pytest.fixture(scope="module")
def expected(received, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("decoded") / "plain.dcm"
    return {instance: decoded(path, scratch) for instance, path in received.items()}


@pytest.mark.parametrize("destination", DESTINATIONS)
def test_every_image_goes_out_with_the_same_pixels(
    console, received, expected, tmp_path, destination
):
    option, syntax = DESTINATIONS[destination]
    with Storescp(tmp_path, option) as server:
        preferred = [] if destination == "implicit only" else [syntax]
        forward(console, server, received, transfer_syntaxes=preferred)
    arrived, wrong = server.files(), []
    for instance, path in received.items():
        before, after = dcmread(path), dcmread(arrived[instance])
        was_lossy = before.file_meta.TransferSyntaxUID[-3:] in (".50", ".51", ".53", ".55", ".81")
        checks = {
            "syntax": after.file_meta.TransferSyntaxUID == syntax,
            "pixels": np.array_equal(
                decoded(arrived[instance], tmp_path / "plain.dcm"), expected[instance]
            ),
            "name": str(after.get("PatientName")) == str(before.get("PatientName")),
            "lossy mark": not was_lossy or after.get("LossyImageCompression") == "01",
        }
        wrong += [(path.name, check) for check, passed in checks.items() if not passed]
    assert wrong == []


def test_real_names_are_indexed_as_pydicom_reads_them(console, received):
    for instance, path in received.items():
        if path.name.startswith("chr"):
            study = console.api.get(f"/studies/{instance}002").json()
            assert study["patient"]["name"].rstrip("=") == str(dcmread(path).PatientName)


NAMES = {
    "100": "Testpatient^Änne",
    "101": "Testpatient^Łucja",
    "109": "Testpatient^Ĝina",
    "110": "Testpatient^Ķērsta",
    "126": "Δοκιμή^Άννα",
    "127": "تجربة^مريم",
    "138": "בדיקה^חנה",
    "144": "Тестова^Анна",
    "148": "Testpatient^Çağla",
    "203": "Testpatient^Œillet",
    "166": "ทดสอบ^มาลี",
    "13": "ﾃｽﾄ^ﾊﾅｺ",
    "87": "Test^Hanako=試験^花子",
    "159": "Test^Hanako=試験^鷗子",
    "149": "Test^Mina=시험^미나",
    "58": "Test^Li=测试^丽",
    "192": "Testpatient^Änne=試験^Анна",
    "GBK": "Test^Li=测试^丽",
    "GB18030": "Test^Li=测试^丽",
}


def name_in(term):
    return NAMES.get(term.split()[-1] if term else "", "Testpatient^Anne")


def test_a_name_in_every_character_set_survives_each_path(console, source, tmp_path):
    files = {}
    for number, term in enumerate(filter(None, text.CHARACTER_SETS), 1):
        path = image_file(
            tmp_path,
            SpecificCharacterSet=term.split("\\"),
            PatientName=name_in(term),
            PatientID=f"SET-{number}",
            StudyInstanceUID=f"2.25.9000{number}",
            SeriesInstanceUID=f"2.25.9001{number}",
        )
        files[path.stem] = number, term, path
    receive(console, [path for *_, path in files.values()])
    with Storescp(tmp_path / "own", "+xi") as own, Storescp(tmp_path / "utf-8") as unicode:
        forward(console, own, files)
        forward(console, unicode, files, character_set=charsets.UTF_8)
    assert sum(name_in(term).isascii() for _, term, _ in files.values()) <= 2
    for instance, (number, term, path) in files.items():
        (study,) = console.api.get("/studies", params={"patient_id": f"SET-{number}"}).json()[
            "items"
        ]
        assert study["patient"]["name"] == name_in(term)
        assert name_in(term).encode() in unicode.files()[instance].read_bytes()
        sent, kept = dcmread(path), own.instance(instance)
        assert kept.get_item("PatientName").value == sent.get_item("PatientName").value
        assert kept.SpecificCharacterSet == sent.SpecificCharacterSet
