"""A console that really runs: its own processes, folder and ports."""

import atexit
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache, cached_property
from pathlib import Path

import httpx
import pytest

from tests.support.ports import free_port
from tests.support.waiting import PATIENCE_S, wait_until

MODALITY = [sys.executable, str(Path(__file__).resolve().parents[2] / "manage.py")]
DATABASE = "console.sqlite3"
ENDED = ("succeeded", "failed", "cancelled")


class Console:
    program = MODALITY

    def __init__(self, folder, *, command="serve", env=None):
        self.folder = Path(folder)
        self.command = command
        self.port, self.dicom_port = free_port(), free_port()
        self.env = {
            **{name: value for name, value in os.environ.items() if name[:9] != "MODALITY_"},
            "MODALITY_DATA": str(folder),
            **(env or {}),
        }
        # Without bytecode every start compiles the whole application again.
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)
        self.process = None
        self._log = tempfile.TemporaryFile("ab+")  # noqa: SIM115 (closed by close)
        self._tokens = {}

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def log(self):
        """Everything written to stdout and stderr so far, over all starts."""
        descriptor = self._log.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    @property
    def admin_password(self):
        return re.findall(r"^Password: (\S+)$", self.log, re.MULTILINE)[-1]

    @cached_property
    def api(self):
        return httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={"Authorization": f"Bearer {self.token('admin')}"},
            timeout=PATIENCE_S,
            trust_env=False,
        )

    @property
    def port_options(self):
        return ["--port", str(self.port), "--dicom-port", str(self.dicom_port)]

    def spawn(self, *arguments, **env):
        """Starts `modality ARGUMENTS` on this folder and log. The caller ends the process."""
        return subprocess.Popen(
            [*self.program, *arguments],
            env=self.env | env,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
        )

    def start(self, *options):
        is_plain = self.program is MODALITY and "MODALITY_DATABASE_URL" not in self.env
        if is_plain and not self.folder.exists():
            database, self._tokens["admin"] = _first_database()
            self.folder.mkdir(mode=0o700, parents=True)
            shutil.copy(database, self.folder)
        earlier = len(self.log)
        self.process = self.spawn(self.command, *self.port_options, *options)

        def is_ready():
            log = self.log[earlier:]
            assert self.process.poll() is None, f"The console ended:\n{self.log[earlier:]}"
            assert "restarting it" not in log, f"A process failed to start:\n{log}"
            return "is ready at" in log

        try:
            wait_until(is_ready, explain=lambda: self.log)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self, number=signal.SIGTERM):
        """Asks the console to stop, and returns its exit code."""
        self.process.send_signal(number)
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        if self.process:
            self.stop()
        if "api" in vars(self):
            self.api.close()
        print(self.log)
        self._log.close()

    def child_pid(self, role):
        """Roles: broker, web, device-worker, transfer-worker, compute-worker, scheduler,
        listener, and sandbox in the demo."""

        def read():
            try:
                return int((self.folder / "run" / f"{role}.pid").read_text())
            except (FileNotFoundError, ValueError):
                return None

        return wait_until(read, explain=lambda: f"There is no {role} process.")

    def health(self):
        return httpx.get(f"{self.url}/api/v1/health", timeout=PATIENCE_S, trust_env=False)

    def wait_healthy(self):
        def is_healthy():
            try:
                return self.health().status_code == 200
            except httpx.TransportError:
                return False

        wait_until(is_healthy, explain=lambda: self.log)

    def run(self, *arguments):
        """Runs `modality ARGUMENTS` on this folder, to its end."""
        return subprocess.run(
            [*self.program, *arguments],
            env=self.env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )

    def _output(self, *arguments):
        done = self.run(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def token(self, role="admin"):
        if role not in self._tokens:
            self._tokens[role] = self._output("token", f"test-{role}", "--role", role)
        return self._tokens[role]

    def shell(self, python_source):
        """Runs Python with this console's Django set up, and returns what it printed."""
        return self._output("shell", "--no-imports", "--command", python_source)

    def wait_job(self, job, timeout=PATIENCE_S):
        """Returns the job once it has ended. Takes its id, its JSON or the 202 response."""
        if isinstance(job, httpx.Response):
            assert job.is_success, job.text
            job = job.json()
        path = f"/jobs/{job['id'] if isinstance(job, dict) else job}"

        def ended():
            found = self.api.get(path, params={"wait": 1}).raise_for_status().json()
            return found if found["state"] in ENDED else None

        return wait_until(ended, timeout, lambda: f"{self.api.get(path).text}\n{self.log}")


@cache
def _first_database():
    """A new site's database and an administrator's token in it, made once to save migrating.

    A console whose folder exists, even an empty one, makes its own.
    """
    first = Console(tempfile.mkdtemp(prefix="modality-first-"))
    atexit.register(shutil.rmtree, first.folder, ignore_errors=True)
    token = first.token()
    first.close()
    return first.folder / DATABASE, token


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    """A started console, shared by the tests of a module."""
    shared = Console(tmp_path_factory.mktemp("console") / "data")
    try:
        yield shared.start()
    finally:
        shared.close()


@pytest.fixture
def new_console(tmp_path_factory):
    """Makes consoles for one test, started unless `start=False`, and stops them afterwards."""
    with ExitStack() as stack:

        def make(folder=None, *, start=True, **options):
            made = Console(folder or tmp_path_factory.mktemp("console") / "data", **options)
            stack.callback(made.close)
            return made.start() if start else made

        yield make
