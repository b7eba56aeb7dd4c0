"""What every benchmark shares. A benchmark is a module with `measure(folder) -> list[Result]`."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.console import Console

ROUNDS = int(os.environ.get("BENCHMARK_ROUNDS", "5"))


@dataclass(frozen=True)
class Result:
    work: str
    ours: float
    peer: str
    theirs: float
    target: float | None  # the highest acceptable ratio
    unit: str = "s"
    peak_mb: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    def _shown(self, value: float) -> str:
        return f"{float(f'{value:.3g}'):g} {self.unit}".strip()

    def row(self) -> list[str]:
        missed = self.target is not None and self.ratio > self.target
        return [
            self.work,
            self._shown(self.ours),
            self.peer,
            self._shown(self.theirs),
            f"{self.ratio:.2f}" if self.ratio >= 0.1 else f"{self.ratio:.3f}",
            "" if self.target is None else f"{self.target:g}{' (missed)' if missed else ''}",
            "" if self.peak_mb is None else f"{self.peak_mb:.0f} MB",
        ]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def command_seconds(*command: str | Path) -> float:
    environment = os.environ | {"TCP_NODELAY": "1"}
    return seconds(
        lambda: subprocess.run(command, check=True, capture_output=True, env=environment)
    )


def in_turns(*contenders: Callable[[], float], rounds: int = ROUNDS) -> Sequence[float]:
    """The median of what each contender measures. Taking turns shares out any other load."""
    measured = [[contender() for contender in contenders] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*measured, strict=True)]


def memory_mb(pid: int, field: str = "VmHWM") -> float:
    """A process's peak resident memory or, with VmRSS, its present one."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:")) / 1024


def forget_peak(pid: int) -> None:
    Path(f"/proc/{pid}/clear_refs").write_text("5")


@contextmanager
def running_console(folder: Path, **env: str) -> Iterator[Console]:
    console = Console(folder / "console", env=env).start()
    try:
        yield console
    finally:
        console.stop()
