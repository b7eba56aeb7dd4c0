"""From a full-size raw frame in the frame folder to both objects on disk and the preview."""

import json
import time
from pathlib import Path

import tifffile

from benchmarks.harness import (
    Result,
    command_seconds,
    in_turns,
    memory_mb,
    running_console,
)
from modality.devices.protocol import ExposureRequest
from modality.devices.simulator import Simulator
from tests.support.frames import DESCRIPTION, wait_until_armed
from tests.support.peers import dcmtk

PATIENT = {"name": "Benchmark^Berta", "id": "B-1", "birth_date": "1968-03-14", "sex": "F"}


def measure(folder: Path) -> list[Result]:
    simulator = Simulator({})
    request = ExposureRequest(exposure="benchmark", laterality="R", view="MLO")
    simulator.arm(request)
    frame = simulator.collect(request, 0)
    assert frame is not None
    detector, result = folder / "detector", folder / "result.dcm"
    detector.mkdir()

    with running_console(folder) as console:
        api = console.api
        body = {"name": "Detector", "driver": "folder", "settings": {"path": str(detector)}}
        device = api.post("/devices", json=body).json()["id"]
        exam = api.post("/exams", json={"patient": PATIENT, "device": device}).json()["id"]

        def ours() -> float:
            job = api.post(f"/exams/{exam}/exposures", json={"laterality": "R", "view": "MLO"})
            description = DESCRIPTION | wait_until_armed(detector) | {"file": "frame.tif"}
            tifffile.imwrite(detector / "frame.tif", frame.pixels[0])
            began = time.perf_counter()
            (detector / "frame.json").write_text(json.dumps(description))
            uid = console.wait_job(job)["result"]["instances"][-1]
            api.get(f"/instances/{uid}/preview").raise_for_status()
            elapsed = time.perf_counter() - began
            result.write_bytes(api.get(f"/instances/{uid}/file").content)
            return elapsed

        def theirs() -> float:
            return command_seconds(dcmtk("dcmj2pnm"), "+Wm", "+on", result, folder / "result.png")

        console_s, peer_s = in_turns(ours, theirs)
        peak_mb = memory_mb(console.child_pid("device-worker"))
    work = "Raw frame to both objects and preview"
    return [Result(work, console_s, "`dcmj2pnm +Wm +on`", peer_s, target=2, peak_mb=peak_mb)]
