"""From a send request to the job's end, as stored and as JPEG Lossless, and memory for 1 GB."""

import os
from pathlib import Path

import numpy as np
from pydicom import dcmread, uid

from benchmarks.harness import (
    Result,
    command_seconds,
    forget_peak,
    in_turns,
    memory_mb,
    running_console,
    seconds,
)
from modality.dicom import uids
from tests.support.console import Console
from tests.support.peers import Storescp, dcmtk
from tests.support.ports import HOST

PATIENT = {"name": "Benchmark^Berta", "id": "B-1", "birth_date": "1968-03-14", "sex": "F"}
IMAGES = 16
PDU = ["--max-pdu", "131072"]
LARGE_SHAPE = (2457, 1996)  # a tomosynthesis slice
LARGE_FRAMES = 103
MEMORY_ALLOWED_MB = 150
SYNTAXES = {
    "as stored": [],
    "as implicit VR": [uid.ImplicitVRLittleEndian],
    "as JPEG Lossless": [uid.JPEGLosslessSV1],
}


def measure(folder: Path) -> list[Result]:
    with running_console(folder) as console, Storescp(folder / "scp", "+xa", *PDU) as archive:
        address = {"ae_title": archive.ae_title, "host": HOST, "port": archive.port}
        nodes = {
            name: console.api.post(
                "/nodes", json={"name": name, "transfer_syntaxes": syntaxes, **address}
            ).json()["id"]
            for name, syntaxes in SYNTAXES.items()
        }
        files = _mammograms(console, folder)

        def ours(way: str, paths: list[Path]) -> float:
            body = {"node": nodes[way], "instances": [path.stem for path in paths]}
            elapsed = seconds(lambda: console.wait_job(console.api.post("/send", json=body), 600))
            _take_away(archive, len(paths))
            return elapsed

        def storescu(paths: list[Path], *options: str) -> float:
            elapsed = command_seconds(dcmtk("storescu"), *options, HOST, str(archive.port), *paths)
            _take_away(archive, len(paths))
            return elapsed

        def compress_then_storescu() -> float:
            packed = [path.with_suffix(".jpeg") for path in files]
            pairs = zip(files, packed, strict=True)
            elapsed = sum(command_seconds(dcmtk("dcmcjpeg"), *pair) for pair in pairs)
            return elapsed + storescu(packed, "-R", "-xs")

        plain = in_turns(lambda: ours("as stored", files), lambda: storescu(files, "-R"))
        jpeg = in_turns(lambda: ours("as JPEG Lossless", files), compress_then_storescu)
        work = f"Send {IMAGES} full-size mammograms"
        results = [
            Result(work, plain[0], "`storescu`", plain[1], target=2),
            Result(f"{work} as JPEG Lossless", jpeg[0], "`dcmcjpeg`, `storescu`", jpeg[1], 0.8),
        ]

        large = _large_object(console, files[0])
        worker = console.child_pid("transfer-worker")
        for way in SYNTAXES:
            forget_peak(worker)
            before = memory_mb(worker, "VmRSS")
            ours(way, [large])
            peak = memory_mb(worker)
            work = f"Memory added by sending 1 GB {way}"
            results.append(Result(work, peak - before, "allowed", MEMORY_ALLOWED_MB, 1, "MB", peak))
        return results


def _take_away(archive: Storescp, expected: int) -> None:
    arrived = list(archive.incoming.iterdir())
    assert len(arrived) == expected, archive.log()
    for path in arrived:
        path.unlink()


def _mammograms(console: Console, folder: Path) -> list[Path]:
    """A simulated exposure's two objects, repeated under new UIDs."""
    exam = console.api.post("/exams", json={"patient": PATIENT}).json()["id"]
    job = console.api.post(f"/exams/{exam}/exposures", json={"laterality": "R", "view": "MLO"})
    made = console.wait_job(job)["result"]["instances"]
    files = []
    for instance in made * (IMAGES // len(made)):
        files.append(folder / f"{uids.new_uid()}.dcm")
        files[-1].write_bytes(console.api.get(f"/instances/{instance}/file").content)
        ds = dcmread(files[-1])
        ds.SOPInstanceUID = files[-1].stem
        ds.save_as(files[-1], enforce_file_format=True)
    _put(console, files)
    return files


def _large_object(console: Console, mammogram: Path) -> Path:
    ds = dcmread(mammogram)
    frame = np.resize(ds.pixel_array[: LARGE_SHAPE[0], -LARGE_SHAPE[1] :], LARGE_SHAPE).tobytes()
    ds.SOPClassUID, ds.SOPInstanceUID = uid.BreastTomosynthesisImageStorage, uids.new_uid()
    ds.SeriesInstanceUID = uids.new_uid()
    (ds.Rows, ds.Columns), ds.NumberOfFrames = LARGE_SHAPE, LARGE_FRAMES
    del ds.PixelData
    path = mammogram.with_stem(ds.SOPInstanceUID)
    with path.open("wb") as file:
        ds.save_as(file, enforce_file_format=True)
        file.write(b"\xe0\x7f\x10\0OW\0\0" + (len(frame) * LARGE_FRAMES).to_bytes(4, "little"))
        file.writelines([frame] * LARGE_FRAMES)
    _put(console, [path])
    path.unlink()
    return path


def _put(console: Console, files: list[Path]) -> None:
    titles = ["-aet", Storescp.ae_title, "-aec", "MAMMO"]
    command_seconds(dcmtk("storescu"), "-R", *titles, HOST, str(console.dicom_port), *files)
    os.sync()  # so that writing them does not compete with what is timed
