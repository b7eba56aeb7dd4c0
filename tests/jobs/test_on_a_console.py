"""Jobs and the live socket with real processes, a real broker and real signals."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support.waiting import PATIENCE_S, wait_until


class Worker:
    def __init__(self, env):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "tests.jobs.worker"],
            cwd=Path(__file__).parents[2],
            env=env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def enqueue(self, folder):
        print(folder, file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline())

    def end(self, number=signal.SIGKILL):
        if self.process.returncode is None:
            self.process.send_signal(number)
            self.process.wait(PATIENCE_S)
            self.process.communicate()


@pytest.fixture
def new_worker(console):
    with ExitStack() as stack:

        def start(**env):
            worker = Worker(console.env | env)
            stack.callback(worker.end)
            return worker

        yield start


@pytest.fixture
def browser(console):
    with httpx.Client(base_url=console.url, trust_env=False, timeout=PATIENCE_S) as client:
        client.get("/login")
        client.post("/login", data=form(client, username="admin", password=console.admin_password))
        yield client


def form(client, **fields):
    [token] = [value for name, value in client.cookies.items() if name.endswith("csrf")]
    return {"csrfmiddlewaretoken": token, **fields}


def cookies(client):
    return {"Cookie": "; ".join(f"{name}={value}" for name, value in client.cookies.items())}


def socket(console, headers=None, origin=None, path="/ws/live"):
    if headers is None:
        headers = {"Authorization": f"Bearer {console.token()}"}
    address = f"ws://127.0.0.1:{console.port}{path}"
    return connect(
        address, additional_headers=headers, origin=origin, proxy=None, open_timeout=PATIENCE_S
    )


def hear(live, event):
    deadline = time.monotonic() + PATIENCE_S
    while json.loads(live.recv(deadline - time.monotonic())) != event:
        pass


def ping(live):
    live.send('{"type": "ping"}')
    hear(live, {"topic": "pong"})


def reach(console, job, state):
    wait_until(lambda: console.api.get(f"/jobs/{job}").json()["state"] == state)


def test_the_socket_refuses_strangers_and_other_origins_and_logs_why(console, browser):
    session, token = cookies(browser), {"Authorization": f"Bearer {console.token()}"}
    foreign = [
        "http://elsewhere.invalid",
        f"http://127.0.0.1:{console.dicom_port}",
        f"https://127.0.0.1:{console.port}",
        "http://127.0.0.1",
        "null",
    ]
    attempts = [
        *((session, origin, f"its origin '{origin}' is not {console.url}") for origin in foreign),
        (token, foreign[0], "its origin"),
        (session, None, "neither an origin nor a token"),
        ({}, console.url, "no valid login or token"),
        ({"Authorization": "Bearer mct_wrong"}, None, "no valid login or token"),
    ]
    for headers, origin, reason in attempts:
        earlier = len(console.log)
        with pytest.raises(InvalidStatus, match="403"):
            socket(console, headers, origin)
        assert reason in console.log[earlier:]
    with pytest.raises(InvalidStatus, match="403"):
        socket(console, path="/ws/other")


def test_a_socket_ignores_nonsense_and_ends_with_its_login(console, browser):
    with socket(console, cookies(browser), console.url) as live:
        for nonsense in ("", "[]", "{", '{"type": 1}', b"\xff"):
            live.send(nonsense)
        ping(live)
        browser.post("/logout", data=form(browser))
        with pytest.raises(ConnectionClosed, match="4403"):
            ping(live)


def test_a_killed_workers_job_ends_once_and_an_idle_socket_stays_open(
    console, new_worker, tmp_path
):
    doomed = new_worker(MODALITY_LEASE_S="6")
    with socket(console) as live:
        job = doomed.enqueue(tmp_path)
        hear(live, {"topic": "job", "id": job})
        reach(console, job, "waiting")
        doomed.end()
        (tmp_path / "go").touch()
        new_worker()
        # Until the lease ends there is no event, for longer than the layer's 5 s blocking read.
        ended = console.wait_job(job)
        ping(live)
    assert (ended["state"], ended["attempts"]) == ("succeeded", 2)
    assert (tmp_path / "results").read_text() == "done\n"


def test_a_stopped_worker_hands_its_job_back_and_waiting_scripts_hold_nothing_up(
    console, new_worker, tmp_path
):
    first = new_worker()
    job = first.enqueue(tmp_path)
    reach(console, job, "waiting")
    first.end(signal.SIGTERM)
    reach(console, job, "queued")
    new_worker()
    reach(console, job, "waiting")
    with ThreadPoolExecutor(50) as scripts:
        waits = [scripts.submit(console.api.get, f"/jobs/{job}?wait=80") for _ in range(50)]
        assert console.api.post(f"/jobs/{job}/cancel").is_success
        assert {wait.result().json()["state"] for wait in waits} == {"cancelled"}


def test_a_broker_outage_closes_the_socket_and_loses_no_job(console, new_worker, tmp_path):
    worker, broker = new_worker(), console.child_pid("broker")
    running = worker.enqueue(tmp_path)
    reach(console, running, "waiting")
    with socket(console) as live:
        ping(live)
        os.kill(broker, signal.SIGSTOP)
        try:
            queued = worker.enqueue(tmp_path)
        finally:
            os.kill(broker, signal.SIGKILL)
        with pytest.raises(ConnectionClosed, match="1013"):
            hear(live, "nothing")
    reach(console, queued, "waiting")
    console.wait_healthy()
    with socket(console) as live:
        (tmp_path / "go").touch()
        hear(live, {"topic": "job", "id": running})
    ended = [console.wait_job(job) for job in (running, queued)]
    assert [(job["state"], job["attempts"]) for job in ended] == [("succeeded", 1)] * 2
    assert (tmp_path / "results").read_text() == "done\n" * 2
