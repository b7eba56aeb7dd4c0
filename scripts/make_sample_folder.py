"""Make a small data folder with this version, for later versions to prove that they open it.

    python -m scripts.make_sample_folder

It replaces tests/upkeep/folders/VERSION. The folder of a version that was released is never remade.
"""

import tests.conftest  # noqa: F401 (Django, on a throwaway folder)

# isort: split
import io
import json
import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from django.conf import settings
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command
from django.db import connection
from django.test.utils import setup_test_environment
from PIL import Image

from modality import __version__
from modality.accounts.models import Token, User
from modality.config.environment import DATABASE_FILE
from modality.exams import frames
from modality.exams.models import Exposure, StepMessage
from modality.nodes.models import Device, Node
from modality.studies.models import Instance
from modality.upkeep import inventory
from modality.worklist.models import WorklistItem
from tests.support import objects
from tests.support.accounts import Api
from tests.support.clinic import POSITIONING, Clinic, ok
from tests.support.jobs import run_jobs

ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / "tests" / "upkeep" / "folders" / __version__
TINY = {"rows": 32, "columns": 32, "thickness": 20, "sweep_views": 3}
# The folder must open unchanged however old it has become.
KEEP_ALL = {"clean_up_below_mb": 0, "qc_retention_days": 0, "frame_retention_days": 32_000}


def screening(clinic: Clinic) -> None:
    """Scheduled, with a reject, a sweep, a correction, notes and a dose report; all archived."""
    clinic.ris()
    kinds = ("presentation", "processing", "tomo", "synthetic", "dose", "other")
    clinic.archive(when="accept", objects=kinds)
    exam = clinic.start(worklist_item=clinic.worklist()[0]["id"])
    clinic.post(f"/instances/{clinic.expose(exam)[1]}/reject", {"reason": POSITIONING})
    shown = clinic.expose(exam)[1]
    clinic.expose(exam, "L", "MLO", mode="tomo")
    mislabelled = clinic.expose(exam, "R", "MLO")[1]
    clinic.post(f"/instances/{mislabelled}/correct", {"view": "ML"})
    clinic.post(f"/instances/{shown}/presentation-states", {"label": "SAMPLE"})
    clinic.complete(exam)
    clinic.post("/key-images", {"instances": [shown]})
    clinic.post(f"/studies/{exam['study_uid']}/protect")


def calibration(clinic: Clinic) -> None:
    run = clinic.post("/qc/runs", {"task": "calibration"})
    for step in range(len(run["steps"])):
        clinic.post(f"/qc/runs/{run['id']}/exposures", {"step": step + 1})
    clinic.post(f"/qc/runs/{run['id']}/evaluate")


def foreign_objects(clinic: Clinic) -> None:
    """One is imported, and one that is cut short is held apart."""
    whole, cut = objects.encoded(objects.image()), objects.encoded(objects.image())[:-20]
    files = [SimpleUploadedFile("whole.dcm", whole), SimpleUploadedFile("cut.dcm", cut)]
    ok(clinic.api.upload("/imports", {"files": files}))
    run_jobs()


def unfinished_work(clinic: Clinic) -> None:
    """An open exam with an image that awaits its verdict, and a film that awaits its patient."""
    clinic.expose(clinic.start(patient={"name": "Testpatient^Öffen", "id": "T-3"}))
    film = io.BytesIO()
    Image.fromarray(np.tile(np.arange(0, 256, 4, np.uint8), (80, 1))).save(film, "PNG")
    form = {"files": [SimpleUploadedFile("film.png", film.getvalue())]}
    ok(clinic.api.upload("/films", form | {"case": '{"barcode": "SAMPLE", "pixel_mm": 1}'}))
    run_jobs()


def tidy() -> None:
    """No secret, no node to call, and less of what is bulky and all alike."""
    Token.objects.all().delete()
    Node.objects.update(enabled=False)
    StepMessage.objects.filter(kind=StepMessage.Kind.PROGRESS).delete()
    WorklistItem.objects.filter(pk__gt=3).delete()
    for exposure in Exposure.objects.order_by("-pk")[1:]:
        for half in frames.saved(exposure):
            frames.path_of(exposure, half).unlink()


def save(data: Path) -> None:
    shutil.rmtree(TARGET, ignore_errors=True)
    for name in inventory.names_in(*inventory.INDEXED, inventory.FRAMES, "films"):
        (TARGET / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(data / name, TARGET / name)
    with connection.cursor() as cursor:
        cursor.execute("VACUUM INTO %s", [str(TARGET / DATABASE_FILE)])
    with closing(sqlite3.connect(TARGET / DATABASE_FILE, isolation_level=None)) as database:
        # Every table and index takes at least a page.
        database.executescript("PRAGMA journal_mode=DELETE; PRAGMA page_size=512; VACUUM")
        names = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = {n: database.execute(f"SELECT count(*) FROM {n}").fetchone()[0] for (n,) in names}
    expected = {
        "rows": {table: n for table, n in rows.items() if n and table != "sqlite_sequence"},
        "objects": {
            one.uid: {"sha256": one.sha256, "verdict": one.verdict, "image": one.is_image}
            for one in Instance.objects.all()
        },
    }
    (TARGET / "expected.json").write_text(json.dumps(expected, indent=1, sort_keys=True) + "\n")
    for path in TARGET.rglob("*"):
        if path.is_file() and any(bytes(local) in path.read_bytes() for local in (data, ROOT)):
            raise SystemExit(f"{path} holds a path of this machine.")


def main() -> None:
    setup_test_environment()
    settings.TIME_ZONE = "UTC"
    call_command("migrate", verbosity=0)
    Device.objects.update(settings=TINY)
    user = User.objects.create_user("sample", role="admin", last_name="Testoperator")
    with tempfile.TemporaryDirectory() as peers, ExitStack() as servers:
        clinic = Clinic(Api(user), Path(peers), servers)
        clinic.set_station(**KEEP_ALL)
        for scene in (calibration, screening, foreign_objects, unfinished_work):
            scene(clinic)
    tidy()
    save(Path(settings.DATA_DIR))
    size = sum(path.stat().st_size for path in TARGET.rglob("*") if path.is_file())
    print(f"{TARGET.relative_to(ROOT)}: {size // 1000} kB")


if __name__ == "__main__":
    main()
