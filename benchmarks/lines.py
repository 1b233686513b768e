"""One line of the benchmark's table."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Line(NamedTuple):
    work: str
    baseline: str
    target: str
    measured: str
    holds: str
    figures: str


def faster(work: str, baseline: str, target: float, ours: float, theirs: float) -> Line:
    """From the seconds that each takes for one text."""
    ratio, figures = theirs / ours, f"{1000 * ours:,.4g} ms against {1000 * theirs:,.0f} ms a text"
    measured = f"{ratio:,.1f}× faster" if ratio < 100 else f"{ratio:,.0f}× faster"
    return Line(work, baseline, f"{target:g}×", measured, _verdict(ratio >= target), figures)


def at_most(work: str, baseline: str, limit: float, ratio: float, figures: str) -> Line:
    measured = f"{ratio:.3f}×" if ratio < 2 else f"{ratio:.1f}×"
    return Line(work, baseline, f"≤ {limit:g}×", measured, _verdict(ratio <= limit), figures)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median of `repeats` runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def _verdict(holds: bool) -> str:
    return "yes" if holds else "no"
