"""A RIS in one file: schedule a mammogram, wait until it is in the archive, print the outcome.

    export API=http://127.0.0.1:8000/api/v1 TOKEN=...
    python examples/ris.py 'Testpatient^Änne' T0001 1968-03-14 ACC0001 [--simulate]

It needs only the standard library, and a technologist's token.
"""

import argparse
import json
import os
import sys
import time
import uuid
from collections.abc import Callable
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

Json = dict[str, Any]

TRIES = 5
PAUSE_S = 1


class Failure(Exception):
    pass


class Console:
    def __init__(self, api: str, token: str, patience_s: float) -> None:
        self._api = api.rstrip("/")
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._deadline = time.monotonic() + patience_s

    def get(self, path: str) -> Json:
        return self._send(Request(self._api + path, headers=self._headers))

    def post(self, path: str, body: Json) -> Json:
        # With the key, a repeat after a lost answer gets that answer and does nothing twice.
        headers = self._headers | {"Idempotency-Key": str(uuid.uuid4())}
        return self._send(Request(self._api + path, json.dumps(body).encode(), headers))

    def _send(self, request: Request) -> Json:
        for _ in range(TRIES):
            try:
                with urlopen(request, timeout=60) as response:
                    answer: Json = json.load(response)
                    return answer
            except HTTPError as error:
                cause = f"{error.code} {error.read().decode(errors='replace')}"
                if error.code < 500:
                    break
            except (OSError, HTTPException) as error:
                cause = str(error)
            time.sleep(PAUSE_S)
        raise Failure(f"{request.get_method()} {request.full_url}: {cause}")

    def wait_for(self, what: str, look: Callable[[], Json | None]) -> Json:
        while (found := look()) is None:
            if time.monotonic() > self._deadline:
                raise Failure(f"Gave up waiting for {what}.")
            time.sleep(PAUSE_S)
        return found

    def finish(self, job: Json) -> None:
        def ended() -> Json | None:
            now = self.get(f"/jobs/{job['id']}?wait=30")
            return now if now["state"] in ("succeeded", "failed", "cancelled") else None

        outcome = self.wait_for(job["label"], ended)
        if outcome["state"] != "succeeded":
            raise Failure(f"{job['label']}: {outcome['error'] or outcome['state']}")


def simulate(console: Console, item: Json) -> None:
    """The technologist's part. A real device would wait for its hand switch at each view."""
    exam = console.post("/exams", {"worklist_item": item["id"]})
    for planned in exam["views"]:
        view = {key: planned[key] for key in ("laterality", "view", "modifiers", "mode")}
        console.finish(console.post(f"/exams/{exam['id']}/exposures", view))
    console.post(f"/exams/{exam['id']}/complete", {})


def closed_exam(console: Console, study_uid: str) -> Json | None:
    """The study's newest step, once it has ended and its dose report is made."""
    steps = console.get(f"/exams?study_uid={study_uid}")["items"]
    if not steps:
        return None
    exam = console.get(f"/exams/{max(step['id'] for step in steps)}")
    if exam["state"] == "discontinued":
        raise Failure(f"The exam was discontinued, with the reason {exam['discontinued_reason']}.")
    is_reported = exam["dose_reports"] or not exam["exposures"]
    return exam if exam["state"] == "completed" and is_reported else None


def committed_study(console: Console, study_uid: str) -> Json | None:
    """The study, once every object that is in use has been committed somewhere."""
    study = console.get(f"/studies/{study_uid}")
    study["instances"] = [
        one for one in study["instances"] if one["verdict"] != "rejected" and not one["withdrawn"]
    ]
    for instance in study["instances"]:
        states = {delivery["state"]: delivery["detail"] for delivery in instance["deliveries"]}
        if list(states) == ["failed"]:
            raise Failure(f"{instance['uid']} is not archived. {states['failed']}")
        if "committed" not in states:
            return None
    return study


def main() -> None:
    parser = argparse.ArgumentParser(description="Schedule a mammogram and await its archiving.")
    for name in ("name", "patient_id", "birth_date", "accession"):
        parser.add_argument(name)
    parser.add_argument("--simulate", action="store_true", help="also take the images")
    parser.add_argument("--hours", type=float, default=12, help="give up after this long")
    options = parser.parse_args()
    if not {"API", "TOKEN"} <= os.environ.keys():
        parser.error("set API and TOKEN in the environment")
    console = Console(os.environ["API"], os.environ["TOKEN"], 3600 * options.hours)

    patient = {"name": options.name, "id": options.patient_id, "birth_date": options.birth_date}
    item = console.post("/worklist", {"patient": patient, "accession": options.accession})
    uid = item["study_uid"]
    if options.simulate:
        simulate(console, item)
    exam = console.wait_for("the exam", lambda: closed_exam(console, uid))
    study = console.wait_for("the archive", lambda: committed_study(console, uid))

    outcome = {
        "accession": study["accession"],
        "study_uid": uid,
        "views": [exposure["label"] for exposure in exam["exposures"]],
        "glandular_dose_mgy": exam["glandular_dose_mgy"],
        "committed": [instance["uid"] for instance in study["instances"]],
    }
    print(json.dumps(outcome, indent=2))


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
