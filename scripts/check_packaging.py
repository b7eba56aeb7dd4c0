"""Check that the last commit installs and works outside the checkout, on a host without Node.

    python -m scripts.check_packaging

A wheel, and `pip install git+file://...`, each go into a new environment, which then runs the demo
and an exam. It needs git and the package registries, and takes a few minutes.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pydicom

from tests.support.console import Console
from tests.support.waiting import wait_until

ROOT = Path(__file__).resolve().parents[1]
STALE = "modality/static/assets/left-by-an-earlier-build.js"
NODE = {"node", "nodejs", "npm", "npx", "corepack"}


def environment_without_node(folder: Path) -> dict[str, str]:
    """Its PATH has every program that this one has, except Node's and the console's."""
    folder.mkdir()
    for directory in map(Path, os.get_exec_path()):
        if directory.is_dir() and not directory.is_relative_to(ROOT):
            for program in directory.absolute().iterdir():
                if program.name not in NODE and not (folder / program.name).is_symlink():
                    (folder / program.name).symlink_to(program)
    ours = ("MODALITY_", "PYTHON", "VIRTUAL_ENV", "DJANGO_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    return kept | {"PATH": str(folder)}


def run(env: dict[str, str], *command: str | Path) -> None:
    subprocess.run(command, env=env, check=True)


def new_pip(env: dict[str, str], folder: Path) -> list[str | Path]:
    run(env, sys.executable, "-m", "venv", folder)
    return [folder / "bin" / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]


def build_wheel(env: dict[str, str], pip: list[str | Path], work: Path) -> Path:
    clone = work / "clone"
    run(env, "git", "clone", "--quiet", ROOT, clone)
    (clone / STALE).parent.mkdir(parents=True)
    (clone / STALE).touch()
    run(env, *pip, "wheel", "--no-deps", "--wheel-dir", work / "dist", clone)
    shutil.rmtree(clone)
    (wheel,) = (work / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert STALE not in names, "The wheel holds a chunk of an earlier build."
    assert all(name.startswith("modality") for name in names), "The wheel holds foreign files."
    return wheel


def check_console(env: dict[str, str], installed: Path) -> None:
    console = Console(installed.with_suffix(".data"), command="demo")
    console.program = [str(installed / "bin" / "modality")]
    console.env = env | {"MODALITY_DATA": str(console.folder)}
    try:
        console.start()
        check_exam(console)
        for path in ("/", "/studies"):
            page = console.api.get(console.url + path).raise_for_status().text
            assets = re.findall(r'(?:src|href)="(/static/[^"]+)"', page)
            assert assets, f"{path} loads no script or style."
            for asset in assets:
                console.api.get(console.url + asset).raise_for_status()
        for command in ("verify", "conformance"):
            done = console.run(command)
            assert done.returncode == 0, done.stderr
        assert console.stop() == 0
    finally:
        console.close()


def check_exam(console: Console) -> None:
    api = console.api
    console.wait_job(api.post("/worklist/refresh"))
    item = api.get("/worklist").json()["items"][0]
    exam = api.post("/exams", json={"worklist_item": item["id"]}).raise_for_status().json()
    view = {"laterality": "R", "view": "CC"}
    job = console.wait_job(api.post(f"/exams/{exam['id']}/exposures", json=view))
    assert job["state"] == "succeeded", job
    api.post(f"/exams/{exam['id']}/complete").raise_for_status()
    for path in (f"/instances/{uid}" for uid in job["result"]["instances"]):
        image = pydicom.dcmread(io.BytesIO(api.get(f"{path}/file").content))
        assert (image.PatientID, image.ImageLaterality) == (item["patient"]["id"], "R")
        assert api.get(f"{path}/rendered").content.startswith(b"\x89PNG")
        wait_until(
            lambda path=path: (
                "committed" in [d["state"] for d in api.get(path).json()["deliveries"]]
            )
        )


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="modality-packaging-") as name:
        work = Path(name)
        os.chdir(work)
        env = environment_without_node(work / "path")
        for way in ("wheel", "git"):
            pip = new_pip(env, work / way)
            source = build_wheel(env, pip, work) if way == "wheel" else f"git+{ROOT.as_uri()}"
            run(env, *pip, "install", source)
            assert not shutil.which("node", path=work / way / "bin"), "Node was installed."
            check_console(env, work / way)
            print(f"Installed from {way}: the demo ran an exam, and its archive committed it.")


if __name__ == "__main__":
    main()
