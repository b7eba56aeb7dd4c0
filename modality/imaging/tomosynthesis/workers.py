"""Sharing work among the cores. NumPy and OpenCV release the interpreter's lock as they compute."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
WHOLE_FRAMES = 4  # threads that each hold frames in floating point: more would cost too much memory


class Cancelled(Exception):
    """The caller asked for the reconstruction to stop."""


@dataclass(frozen=True)
class Workers:
    """Both callbacks run in the calling thread only, so they may use its database connection."""

    on_progress: Callable[[float], None] = lambda share: None
    cancelled: Callable[[], bool] = lambda: False

    def between(self, start: float, end: float) -> Self:
        """For a stage that takes this part of the whole."""
        return replace(
            self,
            on_progress=lambda share: self.on_progress(min(end, start + share * (end - start))),
        )

    def map(
        self, work: Callable[[Item], Outcome], items: Sequence[Item], most: int = CORES
    ) -> list[Outcome]:
        outcomes = []
        pool = ThreadPoolExecutor(min(most, CORES))
        try:
            for outcome in pool.map(work, items):
                if self.cancelled():
                    raise Cancelled
                outcomes.append(outcome)
                self.on_progress(len(outcomes) / len(items))
        finally:
            pool.shutdown(cancel_futures=True)
        return outcomes
