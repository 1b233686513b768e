"""Timing a reading, and noticing when other work on the machine has slowed it."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
_THREADS = Path("/proc/self/task")


class Timed(NamedTuple, Generic[T]):
    result: T
    seconds: float
    waited: float
    """How many of those seconds the process spent waiting for a CPU."""


def timed(work: Callable[[], T]) -> Timed[T]:
    queued, used, began = _seconds_queued(), time.process_time(), time.perf_counter()
    result = work()
    seconds, used = time.perf_counter() - began, time.process_time() - used
    after = _seconds_queued()
    # Only Linux says how long threads have queued. Elsewhere, all idle time counts.
    waited = seconds - used if queued is None or after is None else after - queued
    return Timed(result, seconds, min(max(waited, 0.0), seconds))


def _seconds_queued() -> float | None:
    """The time that this process's threads have spent waiting for a CPU."""
    with suppress(OSError, IndexError, ValueError):
        files = [*_THREADS.iterdir()]
        return sum(int((file / "schedstat").read_bytes().split()[1]) for file in files) / 1e9
    return None
