"""Those who use the console during the faults. Each keeps its own record of what happened."""

import itertools
import json
import time
from contextlib import suppress

import httpx

from tests.support import objects
from tests.support.frames import deliver, synthetic_raw
from tests.support.waiting import wait_until

PATIENCE_S = 180
VIEWS = (("R", "CC"), ("L", "MLO"))
WITHOUT_FRAME = ("failed", "cancelled")


class Technologist:
    """After a request that got no answer she looks at the exam, and never just clicks again."""

    def __init__(self, ward, device):
        self._api, self._device, self._mode = ward.console.api, device, ward.modes[device]
        self._numbers = itertools.count(1)
        self.exams = []
        self._given_up = set()
        self._last = None

    def work(self):
        patient = {"name": "Testpatient^Änne", "id": f"{self._device}-{next(self._numbers)}"}
        item = self._until(lambda: self._scheduled(patient))
        body = {"worklist_item": item["id"], "device": self._device}
        exam = self._until(lambda: self._ask("POST", "/exams", json=body))
        path = f"/exams/{exam['id']}"
        self._given_up = exam["given_up"] = set()
        for side, view in VIEWS:
            self._until(lambda side=side, view=view: self._exposed(path, side, view))
        self._until(lambda: self._completed(path))
        self.exams.append(exam)

    def _scheduled(self, patient):
        listed = self._ask("GET", "/worklist", params={"patient_id": patient["id"]})["items"]
        return listed[0] if listed else self._ask("POST", "/worklist", json={"patient": patient})

    def _exposed(self, path, side, view):
        tries = [one for one in self._ask("GET", path)["exposures"] if one["laterality"] == side]
        tries = [one for one in tries if one["id"] not in self._given_up]
        if all(one["state"] in WITHOUT_FRAME for one in tries):
            self._given_up.update(one["id"] for one in tries)
            wanted = {"laterality": side, "view": view, "mode": self._mode}
            self._ask("POST", f"{path}/exposures", json=wanted)
        return any(one["exposed_at"] for one in tries)

    def _completed(self, path):
        is_open = self._ask("GET", path)["state"] == "in_progress"
        return not is_open or self._ask("POST", f"{path}/complete")

    def _ask(self, method, path, **options):
        self._last = self._api.request(method, path, **options)
        if self._last.status_code == httpx.codes.SERVICE_UNAVAILABLE:
            raise httpx.ReadError("The database is away.")
        assert self._last.is_success, f"{method} {path}: {self._last.text}"
        return self._last.json()

    def _until(self, step):
        def attempt():
            with suppress(httpx.TransportError):
                if done := step():
                    return done
            time.sleep(0.15)
            return None

        return wait_until(attempt, PATIENCE_S, lambda: self._last and self._last.text)


class Detector:
    """Exposes once for each arming, and every frame is different."""

    def __init__(self, folder):
        self._folder = folder
        self.frames = {}  # by the exposure's name

    def work(self):
        time.sleep(0.03)
        with suppress(FileNotFoundError):
            armed = json.loads((self._folder / "armed.json").read_text())
            if armed["exposure"] not in self.frames:
                pixels = synthetic_raw(96, 80, seed=len(self.frames))
                self.frames[armed["exposure"]] = armed["laterality"], pixels
                deliver(self._folder, pixels, exposure=armed["exposure"])


class Sender:
    """DCMTK's storescu. It sends an object until that is acknowledged, and then never again."""

    def __init__(self, ward):
        self._folder, self._port = ward.folder, ward.console.dicom_port
        self.acknowledged = {}  # the dataset's bytes, by UID

    def work(self):
        study = f"2.25.7{len(self.acknowledged) // 4}"
        image = objects.image(
            rows=256, columns=256, StudyInstanceUID=study, SeriesInstanceUID=f"{study}.1"
        )
        path = objects.saved(image, self._folder)

        def stored():
            time.sleep(0.4)
            sent = objects.storescu(self._port, "-v", "-R", "-xe", "-ta", "20", "-td", "20", path)
            return "Received Store Response (Success)" in sent.stdout + sent.stderr

        wait_until(stored, PATIENCE_S)
        self.acknowledged[image.SOPInstanceUID] = objects.dataset_bytes(path)
        path.unlink()
