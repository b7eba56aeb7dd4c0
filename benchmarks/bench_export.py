"""Exporting 1 GB of mammograms to a folder, against `cp`, `dcmmkdir` and `sync`."""

import io
import shutil
from pathlib import Path

from pydicom import dcmread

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
from tests.support.peers import dcmtk

SIZE = 1 << 30
MEMORY_ALLOWED_MB = 200
PATIENT = {"name": "Benchmark^Berta", "id": "B"}


def measure(folder: Path) -> list[Result]:
    source, target = folder / "source", folder / "target"
    target.mkdir()
    with running_console(folder) as console:
        study = _study(console, source / "DICOM")
        count = len(list(source.glob("DICOM/*")))
        allowed = console.api.post("/media/folders", json={"name": "Out", "path": str(target)})
        body = {"studies": [study], "format": "folder", "folder": allowed.json()["id"]}
        worker = console.child_pid("transfer-worker")

        def clear() -> None:
            shutil.rmtree(target)
            target.mkdir()
            command_seconds("sync")

        def ours() -> float:
            clear()
            elapsed = seconds(
                lambda: console.wait_job(console.api.post("/exports", json=body), 600)
            )
            assert len(list(target.glob("DICOM/*/*"))) == count
            assert len(list(target.glob("VIEWER/*.JPG"))) == count
            return elapsed

        def never_shown() -> float:
            """The pictures for icons and viewer must first be made."""
            shutil.rmtree(console.folder / "previews", ignore_errors=True)
            return ours()

        def shown() -> float:
            for instance in console.api.get(f"/studies/{study}").json()["instances"]:
                console.api.get(f"/instances/{instance['uid']}/preview").raise_for_status()
            return ours()

        def theirs() -> float:
            clear()
            index = ("-a", "+I", "+r", "+id", target, "+D", target / "DICOMDIR", "DICOM")
            return (
                command_seconds("cp", "-r", "--reflink=never", source / "DICOM", target)
                + command_seconds(dcmtk("dcmmkdir"), *index)
                + command_seconds("sync")
            )

        forget_peak(worker)
        before = memory_mb(worker, "VmRSS")
        cold, warm, peer_s = in_turns(never_shown, shown, theirs)
        peak = memory_mb(worker)
    work, peer = "Export 1 GB to a folder", "`cp`, `dcmmkdir`, `sync`"
    return [
        Result(f"{work}, previews at hand", warm, peer, peer_s, 2),
        Result(f"{work}, no previews yet", cold, peer, peer_s, 2),
        Result("Memory added by it", peak - before, "allowed", MEMORY_ALLOWED_MB, 1, "MB", peak),
    ]


def _study(console: Console, folder: Path) -> str:
    """A simulated exposure's two objects, repeated under new UIDs and imported."""
    api = console.api
    exam = api.post("/exams", json={"patient": PATIENT}).json()["id"]
    job = api.post(f"/exams/{exam}/exposures", json={"laterality": "R", "view": "MLO"})
    made = console.wait_job(job)["result"]["instances"]
    pair = [dcmread(io.BytesIO(api.get(f"/instances/{uid}/file").content)) for uid in made]
    study, series = uids.new_uid(), [uids.new_uid(), uids.new_uid()]
    folder.mkdir(parents=True)
    for number in range(-(-SIZE // len(pair[0].PixelData))):
        ds = pair[number % 2]
        ds.StudyInstanceUID, ds.SeriesInstanceUID = study, series[number % 2]
        ds.SOPInstanceUID = uids.new_uid()
        ds.save_as(folder / f"IM{number}", enforce_file_format=True)
    allowed = api.post("/media/folders", json={"name": "In", "path": str(folder)}).json()["id"]
    job = console.wait_job(api.post("/imports/folder", json={"folder": allowed}), 600)
    assert job["result"]["skipped"] == []
    return study
