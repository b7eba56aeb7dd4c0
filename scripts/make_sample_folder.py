"""Make a small data folder with this version, for later versions to prove that they open it.

    python -m scripts.make_sample_folder

It replaces tests/upkeep/folders/VERSION. The folder of a version that was released is never remade.
"""

from scripts.samples import room

# isort: split
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from django.apps import apps
from django.conf import settings
from django.db import connection

from modality import __version__
from modality.config.environment import DATABASE_FILE
from modality.studies.models import Instance
from modality.upkeep import inventory
from scripts.samples import site

ROOT = Path(__file__).resolve().parents[1]
TARGET = ROOT / "tests" / "upkeep" / "folders" / __version__
# Django's user has them, and roles take their place.
UNUSED = {"accounts_user_groups", "accounts_user_user_permissions"}


def our_tables() -> set[str]:
    models = apps.get_models(include_auto_created=True)
    ours = (one._meta for one in models if one._meta.app_config.name.startswith("modality."))
    return {one.db_table for one in ours} - UNUSED


def save(data: Path, peers: Path) -> None:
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
        if path.is_file() and any(
            bytes(local) in path.read_bytes() for local in (data, peers, ROOT)
        ):
            raise SystemExit(f"{path} holds a path of this machine.")
    if empty := sorted(our_tables() - set(expected["rows"])):
        raise SystemExit(f"Fill these tables in scripts/samples/site.py: {', '.join(empty)}.")


def main() -> None:
    with room.new_clinic() as clinic:
        site.fill(clinic)
    save(Path(settings.DATA_DIR), clinic.folder)
    size = sum(path.stat().st_size for path in TARGET.rglob("*") if path.is_file())
    print(f"{TARGET.relative_to(ROOT)}: {size // 1000} kB")


if __name__ == "__main__":
    main()
