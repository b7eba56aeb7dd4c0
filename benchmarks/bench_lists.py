"""The list pages and GET /studies with 10,000 studies, against the same with 1,000."""

import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import httpx

from benchmarks.harness import ROUNDS, Result, in_turns, running_console, seconds
from modality.sandbox.archive import Archive
from tests.support.console import Console
from tests.support.waiting import wait_until

FEW, MANY = 1000, 10_000
PAGES = {
    "Dashboard": "/",
    "Studies page": "/studies",
    "Studies page, search by name": "/studies?q=Berta-777",
    "Studies page, by patient": "/studies?sort=patient",
    "Studies page, not archived": "/studies?show=not_archived",
    "Queue page": "/queue",
    "`GET /studies`": "/api/v1/studies",
    "`GET /studies?patient_id=`": "/api/v1/studies?patient_id=B-777",
}
# What an exam leaves behind, and the columns in which its copies must differ.
HISTORY = {
    "jobs_job": (),
    "studies_patient": ("name", "patient_id"),
    "studies_study": ("uid", "accession"),
    "studies_series": ("uid",),
    "studies_instance": ("uid",),
    "transfer_delivery": (),
    "exams_exam": ("step_uid", "study_uid", "patient_id"),
    "exams_plannedview": (),
    "exams_exposure": ("uid", "token"),
}
STRIDE = 100  # between the row numbers of one copy and the next


def measure(folder: Path) -> list[Result]:
    with running_console(folder / "few") as few, running_console(folder / "many") as many:
        for console, studies in ((few, FEW), (many, MANY)):
            archived_exam(console)
            multiply(console, studies)
        results = []
        for name, path in PAGES.items():
            loads = (partial(seconds, partial(load, console, path)) for console in (many, few))
            ours, theirs = in_turns(*loads, rounds=3 * ROUNDS)
            results.append(Result(f"{name}, {MANY:,} studies", ours, f"{FEW:,} studies", theirs, 2))
    return results


def load(console: Console, path: str) -> httpx.Response:
    return console.api.get(console.url + path).raise_for_status()


def archived_exam(console: Console) -> None:
    """Four views, eight objects, committed by an archive."""
    api = console.api
    api.patch("/devices/1", json={"settings": {"rows": 224, "columns": 176}}).raise_for_status()
    with Archive(console.folder.parent / "archive") as archive:
        address = {"ae_title": archive.ae_title, "host": "127.0.0.1", "port": archive.port}
        node = {"name": "PACS", "services": ["store", "commit"], "archive": True, **address}
        rule = {"when": "complete", "objects": ["presentation", "processing"]}
        api.post("/rules", json=rule | {"node": api.post("/nodes", json=node).json()["id"]})
        exam = api.post("/exams", json={"patient": {"name": "Benchmark^Berta", "id": "B"}}).json()
        for side, view in (("R", "CC"), ("L", "CC"), ("R", "MLO"), ("L", "MLO")):
            body = {"laterality": side, "view": view}
            console.wait_job(api.post(f"/exams/{exam['id']}/exposures", json=body))
        api.post(f"/exams/{exam['id']}/complete").raise_for_status()
        wait_until(
            lambda: {job["state"] for job in api.get("/jobs").json()["items"]} == {"succeeded"}
        )


def multiply(console: Console, studies: int) -> None:
    """Copies the exam's rows, but not its files, in SQL: real exams would take hours."""
    (path,) = console.folder.glob("*.sqlite3")
    with closing(sqlite3.connect(path, timeout=60)) as database, database:
        database.execute("CREATE TEMP TABLE copies (copy INTEGER)")
        database.executemany("INSERT INTO copies VALUES (?)", [(n,) for n in range(1, studies)])
        for table, distinct in HISTORY.items():
            keys = database.execute(f"PRAGMA foreign_key_list({table})")
            numbered = {"id", *(key[3] for key in keys if key[2] in HISTORY)}
            columns = [column[1] for column in database.execute(f"PRAGMA table_info({table})")]
            values = {name: f'"{name}"' for name in columns}
            values |= {name: f'"{name}" + copy * {STRIDE}' for name in numbered}
            values |= {name: f"\"{name}\" || '-' || copy" for name in distinct}
            database.execute(
                f"INSERT INTO {table} SELECT {', '.join(values.values())} "
                f"FROM copies CROSS JOIN {table}"
            )
    # Years of work came at once. The scheduler takes in what has changed twice a minute.
    with closing(sqlite3.connect(path, timeout=60)) as database:
        wait_until(lambda: not database.execute("SELECT 1 FROM transfer_change LIMIT 1").fetchall())
    assert load(console, "/api/v1/studies").json()["count"] == studies
