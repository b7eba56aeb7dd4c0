"""Each report over 100,000 exposures, against the same over 10,000."""

from functools import partial
from pathlib import Path

from benchmarks.harness import Result, forget_peak, in_turns, memory_mb, running_console, seconds
from tests.support.console import Console
from tests.support.history import add_history

FEW, MANY = 10_000, 100_000
PATIENT = {"name": "Benchmark^Berta", "id": "B"}
SMALL = {"rows": 224, "columns": 176}
REPORTS = {
    "Repeat analysis page": "/quality/repeats",
    "Repeats by week": "/api/v1/reports/repeats?period=week",
    "Repeats by reason": "/api/v1/reports/repeats?by=reason",
    "Repeats by technologist": "/api/v1/reports/repeats?by=technologist",
    "Repeats by view, CSV": "/api/v1/reports/repeats.csv?by=view",
    "Dose page": "/quality/dose",
    "Dose bands of one device": "/api/v1/reports/dose?device=1",
    "Dose outliers": "/api/v1/reports/dose/exposures?outliers=true",
    "Dose of every exposure, CSV": "/api/v1/reports/dose/exposures.csv",
}


def measure(folder: Path) -> list[Result]:
    with running_console(folder / "few") as few, running_console(folder / "many") as many:
        for console, count in ((few, FEW), (many, MANY)):
            fill(console, count)
            forget_peak(console.child_pid("web"))
        results, against = [], f"{FEW:,} exposures"
        for name, path in REPORTS.items():
            loads = (partial(seconds, partial(load, console, path)) for console in (many, few))
            ours, theirs = in_turns(*loads)
            results.append(Result(f"{name}, {MANY:,} exposures", ours, against, theirs, 12))
        ours, theirs = (memory_mb(console.child_pid("web")) for console in (many, few))
        work = f"Web server's peak memory over all reports, {MANY:,} exposures"
        return [*results, Result(work, ours, against, theirs, 1.2, unit="MB")]


def load(console: Console, path: str) -> None:
    console.api.get(console.url + path, timeout=600).raise_for_status()


def fill(console: Console, count: int) -> None:
    api = console.api
    api.patch("/devices/1", json={"settings": SMALL}).raise_for_status()
    exam = api.post("/exams", json={"patient": PATIENT}).json()["id"]
    console.wait_job(api.post(f"/exams/{exam}/exposures", json={"laterality": "R", "view": "CC"}))
    api.post(f"/exams/{exam}/complete").raise_for_status()
    add_history(console, exam, count - 1)
    assert api.get("/reports/repeats").json()["total"]["exposures"] == count
