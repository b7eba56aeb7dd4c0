"""A year of made-up exposures in a console's database. Real ones would take days."""

import json
import random
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

VIEWS = [("R", "CC"), ("L", "CC"), ("R", "MLO"), ("L", "MLO")]
OPERATORS = ["Testoperator^Tess", "Testoperator^Ömer", "Sampler^Sam"]
REASONS = ["111209"] * 6 + ["111210"] * 2 + ["111211"]
FIRST_ID = 10_000_000


def add_history(console, exam_id, count):
    """`count` exposures, four to an exam, modelled on a closed exam and its first exposure."""
    (path,) = console.folder.glob("*.sqlite3")
    with closing(sqlite3.connect(path, timeout=60)) as database, database:
        database.row_factory = sqlite3.Row
        exam = dict(database.execute("SELECT * FROM exams_exam WHERE id=?", [exam_id]).fetchone())
        own = database.execute("SELECT * FROM exams_exposure WHERE exam_id=?", [exam_id])
        exposure = dict(own.fetchone())
        _insert(database, "exams_exam", exam, _exams(count))
        _insert(database, "exams_exposure", exposure, _exposures(exposure, count))


def _insert(database, table, model, changes):
    names, places = ", ".join(f'"{name}"' for name in model), ", ".join("?" * len(model))
    rows = (list((model | change).values()) for change in changes)
    database.executemany(f"INSERT INTO {table} ({names}) VALUES ({places})", rows)


def _moment(number, count):
    ago = timedelta(days=7 + 350 * (1 - number / count))
    return f"{datetime.now(UTC) - ago:%Y-%m-%d %H:%M:%S}"


def _exams(count):
    for number in range(0, count, len(VIEWS)):
        yield {
            "id": FIRST_ID + number,
            **dict.fromkeys(("step_uid", "study_uid"), f"2.25.{FIRST_ID + number}"),
            **dict.fromkeys(("started_at", "ended_at"), _moment(number, count)),
        }


def _exposures(model, count):
    """Rejects rise in the last quarter of the year, and one dose in 200 is far too high."""
    chance, acquisition = random.Random(1), json.loads(model["acquisition_data"])
    rejected = False
    for number in range(count):
        repeat_of = FIRST_ID + number - 1 if rejected and chance.random() < 0.7 else None
        rejected = chance.random() < (0.15 if number > 0.75 * count else 0.025)
        thickness = round(min(max(chance.gauss(55, 14), 20), 99), 1)
        dose = (0.5 + thickness**2 / 2800) * chance.lognormvariate(0, 0.15)
        laterality, view = VIEWS[number % len(VIEWS)]
        yield {
            "id": FIRST_ID + number,
            "exam_id": FIRST_ID + number - number % len(VIEWS),
            **dict.fromkeys(("uid", "token"), f"2.25.{FIRST_ID + number}"),
            **dict.fromkeys(("job_id", "planned_view_id")),
            "exposed_at": _moment(number, count),
            "laterality": laterality,
            "view": view,
            "operator_name": chance.choice(OPERATORS),
            "reject_reason": chance.choice(REASONS) if rejected else "",
            "repeat_of_id": repeat_of,
            "acquisition_data": json.dumps(acquisition | {"thickness_mm": thickness}),
            "glandular_dose_mgy": dose * (4 if number % 200 == 199 else 1),
        }
