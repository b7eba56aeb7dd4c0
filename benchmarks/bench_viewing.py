"""From opening a stored full-size mammogram in Chromium to seeing it, and to its full depth."""

import statistics
from pathlib import Path
from shutil import rmtree

from playwright.sync_api import sync_playwright

from benchmarks.harness import Result, command_seconds, in_turns, memory_mb, running_console
from tests.support.browser import QUIET, Browser, add_users, chromium_path, sign_in
from tests.support.peers import dcmtk

PATIENT = {"name": "Benchmark^Berta", "id": "B-1", "birth_date": "1968-03-14", "sex": "F"}
# Seconds since navigation began, taken in the frame after the one that first holds each picture.
STOPWATCH = """
window.seen = {}
const sights = {
  preview: () => [...document.querySelectorAll(".viewer-board img")].some(
    (picture) => picture.complete && picture.naturalWidth),
  full: () => document.querySelector(".pane.full"),
}
function watch() {
  for (const [name, sight] of Object.entries(sights)) {
    if (!sight()) continue
    delete sights[name]
    requestAnimationFrame(() => { seen[name] = performance.now() / 1000 })
  }
  if (Object.keys(sights).length) requestAnimationFrame(watch)
}
watch()
"""


def measure(folder: Path) -> list[Result]:
    with running_console(folder) as console, sync_playwright() as playwright:
        api, stored = console.api, folder / "stored.dcm"
        exam = api.post("/exams", json={"patient": PATIENT}).json()
        job = api.post(f"/exams/{exam['id']}/exposures", json={"laterality": "R", "view": "MLO"})
        uid = console.wait_job(job)["result"]["instances"][-1]
        stored.write_bytes(api.get(f"/instances/{uid}/file").content)

        add_users(console)
        chromium = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET)
        page = Browser(chromium).open(console)
        page.goto("/")
        sign_in(page, "viewer")
        page.add_init_script(STOPWATCH)
        devtools = page.context.new_cdp_session(page)
        full_depth = []

        def ours() -> float:
            # Neither the console nor the browser has a picture, or any code, from the last round.
            rmtree(console.folder / "previews", ignore_errors=True)
            page.goto("/studies", wait_until="networkidle")
            devtools.send("Network.clearBrowserCache")
            page.goto(f"/viewer/{exam['study_uid']}?image={uid}", wait_until="commit")
            seen = page.wait_for_function("() => seen.preview && seen.full && seen", polling=200)
            full_depth.append(seen.json_value()["full"])
            return float(seen.json_value()["preview"])

        def theirs() -> float:
            return command_seconds(dcmtk("dcmj2pnm"), "+Wm", "+on", stored, folder / "stored.png")

        first_s, peer_s = in_turns(ours, theirs)
        peak_mb = memory_mb(console.child_pid("web"))
    peer, full_s = "`dcmj2pnm +Wm +on`", statistics.median(full_depth)
    return [
        Result("Stored mammogram first visible", first_s, peer, peer_s, target=1),
        Result("Stored mammogram at full depth", full_s, peer, peer_s, None, peak_mb=peak_mb),
    ]
