"""`wmbench.robust_bound` against the paper's recurrence, written plainly."""

import time
from collections.abc import Sequence
from functools import cache
from math import comb

import wmbench

# A typical text of 200 tokens that carries 20 bits.
COUNTS = (35, 28, 41, 30, 33, 32)
GREENS = (33, 27, 38, 29, 30, 31)


def plain_bound(
    counts: Sequence[int], greens: Sequence[int], m: int = 5, t: int = 1, alpha: float = 1e-3
) -> int:
    """The recurrence over segments. It caches every term, and stops at the first unsafe η."""

    @cache
    def binomial(k: int, n: int, one_in: int) -> float:
        return comb(n, k) * (1 / one_in) ** k * (1 - 1 / one_in) ** (n - k)

    @cache
    def hypergeometric(k: int, total: int, marked: int, draws: int) -> float:
        return comb(marked, k) * comb(total - marked, draws - k) / comb(total, draws)

    @cache
    def rivals_stay_below(level: int, pairs: int) -> float:
        return sum(binomial(z, pairs, 2) for z in range(level)) ** ((1 << m) - 1)

    @cache
    def f(x: int, y: int, c: int, d: int) -> float:
        return sum(
            binomial(gained, x, 2)
            * hypergeometric(lost, c, d, y)
            * rivals_stay_below(d + gained - lost, c + x - y)
            for gained in range(x + 1)
            for lost in range(max(0, y - (c - d)), min(y, d) + 1)
        )

    @cache
    def survive(j: int, failures: int, x: int, y: int) -> float:
        """The chance that at most `failures` of the first j segments fail."""
        if failures < 0 or j == 0:
            return float(failures >= 0)
        c, d, total = counts[j - 1], greens[j - 1], sum(counts[:j])
        chance = 0.0
        for added in range(x + 1):
            for removed in range(max(0, y - (total - c)), min(y, c) + 1):
                right = f(added, removed, c, d)
                chance += (
                    binomial(added, x, j)
                    * hypergeometric(removed, total, c, y)
                    * (
                        right * survive(j - 1, failures, x - added, y - removed)
                        + (1 - right) * survive(j - 1, failures - 1, x - added, y - removed)
                    )
                )
        return chance

    most = min(40, sum(counts) // 2)
    for edits in range(1, most + 1):
        if 1 - survive(len(counts), t, 2 * edits, 2 * edits) > alpha:
            return edits - 1
    return most


def measure() -> tuple[float, float]:
    """The seconds that the plain recurrence and `wmbench.robust_bound` take for one text."""
    robust_bound = wmbench.robust_bound
    start = time.perf_counter()
    expected = plain_bound(COUNTS, GREENS)
    middle = time.perf_counter()
    found = robust_bound(COUNTS, GREENS)
    end = time.perf_counter()
    if found != expected:
        raise RuntimeError(f"the recurrence gives {expected}, and wmbench {found}")
    return middle - start, end - middle
