"""Eight rooms at once on PostgreSQL and Redis, then a long day that must leave nothing behind."""

import itertools
import os
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from benchmarks.harness import ROUNDS, Result, memory_mb, running_console
from modality.sandbox.ris import Ris
from tests.support import objects
from tests.support.console import Console
from tests.support.peers import Orthanc
from tests.support.ports import HOST
from tests.support.servers import Postgres, Redis, running_postgres, shared_by
from tests.support.waiting import wait_until

ROOMS = 8
REDUCED, TINY = {"rows": 896, "columns": 704}, {"rows": 96, "columns": 80}
VIEWS = [{"laterality": side, "view": view} for view in ("CC", "MLO") for side in "RL"]
EXAMS = int(os.environ.get("BENCHMARK_EXAMS", "200"))
ASSOCIATIONS_PER_EXAM = 5
ROLES = ("web", "device-worker", "transfer-worker", "compute-worker", "scheduler", "listener")


class Site:
    def __init__(self, console: Console, postgres: Postgres) -> None:
        self.console, self.postgres = console, postgres
        self._patients = itertools.count()

    def add(self, path: str, **body: object) -> int:
        return int(self.console.api.post(path, json=body).raise_for_status().json()["id"])

    def exam(self, room: int, views: int) -> list[float]:
        """For each view, the seconds from the request to the preview."""
        api, waits = self.console.api, []
        patient = {"name": "Benchmark^Berta", "id": f"B-{next(self._patients)}"}
        exam = self.add("/exams", patient=patient, device=room)
        for view in VIEWS[:views]:
            began = time.perf_counter()
            job = self.console.wait_job(api.post(f"/exams/{exam}/exposures", json=view))
            api.get(f"/instances/{job['result']['instances'][-1]}/preview").raise_for_status()
            waits.append(time.perf_counter() - began)
        api.post(f"/exams/{exam}/complete").raise_for_status()
        return waits

    def at_once(self, rooms: list[int]) -> float:
        with ThreadPoolExecutor(len(rooms)) as pool:
            waits = [
                wait
                for _ in range(ROUNDS)
                for exam in pool.map(lambda room: self.exam(room, len(VIEWS)), rooms)
                for wait in exam
            ]
        self.settle()
        return statistics.median(waits)

    def busy_day(self, rooms: list[int], exams: int) -> None:
        def one(room: int) -> None:
            for _ in range(exams // len(rooms)):
                self.exam(room, 1)
                for _ in range(ASSOCIATIONS_PER_EXAM):
                    with objects.storing(self.console.dicom_port) as send:
                        assert send(objects.image()).status == 0

        with ThreadPoolExecutor(len(rooms)) as pool:
            list(pool.map(one, rooms))
        self.settle()

    def settle(self) -> None:
        rows = self.postgres.rows
        waiting = "SELECT 1 FROM transfer_delivery WHERE state != 'committed'"
        wait_until(
            lambda: not rows(f"{waiting} UNION SELECT 1 FROM jobs_job WHERE ended_at IS NULL")
        )
        assert not rows(
            "SELECT kind, error FROM jobs_job WHERE state != 'succeeded' OR attempts > 1"
        )
        assert " ERROR " not in self.console.log, self.console.log

    def load(self) -> Iterator[float]:
        """Memory, threads and connections at rest: the least of several looks."""
        pids = [self.console.child_pid(role) for role in ROLES]
        clients = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'"
        looks = []
        for _ in range(10):
            time.sleep(0.3)
            memory = sum(memory_mb(pid, "VmRSS") for pid in pids)
            threads = sum(len(list(Path(f"/proc/{pid}/task").iterdir())) for pid in pids)
            looks.append((memory, threads, self.postgres.rows(clients)[0][0] - 1))
        return map(min, zip(*looks, strict=True))


def measure(folder: Path) -> list[Result]:
    with ExitStack() as stack:
        postgres = stack.enter_context(running_postgres())
        redis = stack.enter_context(Redis(folder / "redis"))
        console = stack.enter_context(running_console(folder, **shared_by(postgres, redis)))
        ris = stack.enter_context(Ris())
        orthanc = stack.enter_context(Orthanc(folder / "orthanc", console.dicom_port))
        site = Site(console, postgres)
        site.add("/nodes", name="Sender", ae_title="SENDER", host=HOST, port=104, services=[])
        site.add(
            "/nodes", name="RIS", ae_title=ris.ae_title, host=HOST, port=ris.port, services=["mpps"]
        )
        archive = site.add(
            "/nodes",
            name="Orthanc",
            ae_title=orthanc.ae_title,
            host=HOST,
            port=orthanc.port,
            services=["store", "commit"],
            archive=True,
        )
        site.add("/rules", node=archive, when="complete", objects=["presentation", "dose"])
        rooms = [
            site.add("/devices", name=name, ae_title=name, driver="simulator", settings=REDUCED)
            for name in (f"ROOM{number}" for number in range(1, ROOMS + 1))
        ]
        site.exam(rooms[0], 1)
        site.settle()
        alone, together = site.at_once(rooms[:1]), site.at_once(rooms)

        for room in rooms:
            console.api.patch(f"/devices/{room}", json={"settings": TINY}).raise_for_status()
        # Pools of threads fill as they are first needed, which is no leak.
        site.busy_day(rooms, 3 * ROOMS)
        before = list(site.load())
        site.busy_day(rooms, EXAMS)
        after = list(site.load())
        assert not ris.refusals

    exams = EXAMS // ROOMS * ROOMS
    day = f"after {exams} exams and {exams * ASSOCIATIONS_PER_EXAM} associations"
    measures = (("Memory", "MB"), ("Threads", ""), ("Database connections", ""))
    return [
        Result(f"Exposure to preview, {ROOMS} rooms at once", together, "one room", alone, None),
        *(
            Result(f"{name} {day}", later, "before them", earlier, target=1.1, unit=unit)
            for (name, unit), later, earlier in zip(measures, after, before, strict=True)
        ),
    ]
