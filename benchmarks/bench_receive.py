"""C-STORE from `storescu` into the console and into Orthanc, both syncing and indexing."""

import os
import subprocess
from collections.abc import Callable
from pathlib import Path

from pydicom import uid

from benchmarks.harness import (
    Result,
    command_seconds,
    forget_peak,
    in_turns,
    memory_mb,
    running_console,
    seconds,
)
from tests.support.console import Console
from tests.support.objects import image, saved
from tests.support.peers import Orthanc, dcmtk
from tests.support.ports import HOST

PDU = 131_072  # the most that DCMTK takes
MEMORY_BUDGET_MB = 150
# Work, objects, rows, columns, senders, target.
CASES = (
    ("Receive 16 full-size mammograms", 16, 3584, 2816, 1, 0.6),
    ("Receive 300 images of 0.5 MB", 300, 512, 512, 1, 1.2),
    ("Receive the 16 from four senders", 16, 3584, 2816, 4, 1.0),
)


def measure(folder: Path) -> list[Result]:
    settings = {"SyncStorageArea": True, "MaximumPduLength": PDU}
    with (
        running_console(folder) as console,
        Orthanc(folder / "orthanc", console.dicom_port, **settings) as orthanc,
    ):
        node = {"name": "Sender", "ae_title": "SENDER", "host": HOST, "port": 104}
        node["allowed"] = ["store", "query"]
        console.api.post("/nodes", json=node).raise_for_status()
        results = [_compare(folder, console, orthanc, *case) for case in CASES]
        return results + _memory(folder, console)


def _storescu(title: str, port: int, files: list[Path]) -> list[str]:
    options = ["-R", "--max-send-pdu", PDU, "-aet", "SENDER", "-aec", title, HOST, port]
    return [str(word) for word in (dcmtk("storescu"), *options, *files)]


def _compare(
    folder: Path,
    console: Console,
    orthanc: Orthanc,
    work: str,
    count: int,
    rows: int,
    columns: int,
    senders: int,
    target: float,
) -> Result:
    pixels = os.urandom(2 * rows * columns)

    def timed(title: str, port: int, settle: Callable[[str], None]) -> float:
        # New UIDs every time: a second copy is not stored.
        study = {"StudyInstanceUID": uid.generate_uid(), "SeriesInstanceUID": uid.generate_uid()}
        made = (image(Rows=rows, Columns=columns, PixelData=pixels, **study) for _ in range(count))
        files = [saved(ds, folder) for ds in made]
        os.sync()

        def send() -> None:
            commands = [_storescu(title, port, files[first::senders]) for first in range(senders)]
            environment = os.environ | {"TCP_NODELAY": "1"}
            running = [subprocess.Popen(command, env=environment) for command in commands]
            assert [process.wait() for process in running] == [0] * senders

        elapsed = seconds(send)
        settle(study["StudyInstanceUID"])
        for path in files:
            path.unlink()
        return elapsed

    def settle_ours(study: str) -> None:
        assert len(console.api.get(f"/studies/{study}").json()["instances"]) == count
        console.api.delete(f"/studies/{study}?confirm_unarchived=true").raise_for_status()

    def settle_theirs(study: str) -> None:
        (found,) = orthanc.http.post("/tools/lookup", content=study).json()
        assert len(orthanc.http.get(f"{found['Path']}/instances").json()) == count
        orthanc.http.delete(found["Path"]).raise_for_status()

    ours, theirs = in_turns(
        lambda: timed("MAMMO", console.dicom_port, settle_ours),
        lambda: timed(orthanc.ae_title, orthanc.port, settle_theirs),
    )
    return Result(
        work, ours, "Orthanc", theirs, target, peak_mb=memory_mb(console.child_pid("listener"))
    )


def _memory(folder: Path, console: Console) -> list[Result]:
    frames, rows, columns = 54, 3584, 2816
    zeros = folder / "zeros"
    with zeros.open("w+b") as pixels:
        pixels.truncate(2 * frames * rows * columns)
        volume = image(Rows=rows, Columns=columns, NumberOfFrames=frames, PixelData=pixels)
        volume.SOPClassUID = uid.BreastTomosynthesisImageStorage
        path = saved(volume, folder)

    def receive() -> None:
        command_seconds(*_storescu("MAMMO", console.dicom_port, [path]))

    def download() -> None:
        with console.api.stream("GET", f"/instances/{volume.SOPInstanceUID}/file") as response:
            assert sum(map(len, response.iter_bytes())) > zeros.stat().st_size

    def retrieve() -> None:
        keys = ["-k", "QueryRetrieveLevel=STUDY", "-k", f"0020,000D={volume.StudyInstanceUID}"]
        call = ["-S", "+B", "-aet", "SENDER", "-aec", "MAMMO", HOST, str(console.dicom_port)]
        (got := folder / "retrieved").mkdir()
        command_seconds(dcmtk("getscu"), *call, *keys, "-od", got)
        assert sum(each.stat().st_size for each in got.iterdir()) > zeros.stat().st_size

    def added(work: str, role: str, action: Callable[[], None]) -> Result:
        pid = console.child_pid(role)
        forget_peak(pid)
        before = memory_mb(pid, "VmRSS")
        action()
        peak = memory_mb(pid)
        return Result(work, peak - before, "budget", MEMORY_BUDGET_MB, 1, "MB", peak)

    return [
        added("Memory added by receiving 1 GB", "listener", receive),
        added("Memory added by downloading 1 GB", "web", download),
        added("Memory added by serving 1 GB to C-GET", "listener", retrieve),
    ]
