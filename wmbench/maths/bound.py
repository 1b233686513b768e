"""The robust bound of Qu et al.: how many token edits a segmented message survives."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaln

from wmbench.errors import InputError
from wmbench.maths.arrays import Floats, Ints

MAX_EDITS = 40
"""The most edits that the bound considers, as in the paper."""


def robust_bound(
    counts: ArrayLike,
    greens: ArrayLike,
    symbol_bits: int = 5,
    correctable: int = 1,
    alpha: float = 1e-3,
) -> int:
    """Count the token edits that a segmented message provably survives, as Qu et al. do.

    Args:
        counts: The number of distinct (context, token) pairs in each segment: [segments].
        greens: How many of those are green under the segment's true value: [segments].
        symbol_bits: The bits in a segment's symbol.
        correctable: How many wrong symbols the code corrects.
        alpha: The chance of failure that the bound allows.

    Returns:
        The most edits, up to 40, after which decoding fails with a chance of at most `alpha`. It is
        0 if no number of edits is safe.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha is a chance between 0 and 1, not {alpha}")
    safe = np.flatnonzero(error_by_edits(counts, greens, symbol_bits, correctable) <= alpha)
    return int(safe[-1]) if safe.size else 0


def error_by_edits(
    counts: ArrayLike, greens: ArrayLike, symbol_bits: int, correctable: int
) -> Floats:
    """error(η), the chance that too many segments fail, for η from 0 to min(40, ⌊Σc/2⌋).

    η edits add 2η pairs to random segments and remove 2η random pairs. A way to share out x_i
    additions and y_i removals has a chance in proportion to Π C(c_i, y_i) / x_i!. So the product of
    one polynomial a segment, in (failures, removals, additions), holds every η on its diagonal.
    All terms are positive, which keeps even tiny chances exact.
    """
    sizes, hits = _checked(counts, greens, symbol_bits, correctable)
    total = int(sizes.sum())
    most = 2 * min(MAX_EDITS, total // 2)
    if correctable >= len(sizes):
        return np.zeros(most // 2 + 1)
    steps = np.arange(most + 1)
    # Any two rates give the same ratios. These keep the terms far from overflow and underflow.
    middle = most / 2 + 1
    added = np.exp(steps * np.log(middle / len(sizes)) - gammaln(steps + 1))
    # The middle axis counts failed segments. Its last entry holds all counts that the code cannot
    # correct.
    product = np.zeros((most + 1, correctable + 2, most + 1))
    product[0, 0, 0] = 1
    for size, hit in zip(sizes.tolist(), hits.tolist(), strict=True):
        failure = segment_failure(size, hit, symbol_bits, most)
        removals = steps[: len(failure)]
        removed = np.exp(_log_choose(size, removals) + removals * np.log(middle / (total + 1)))
        weights = np.outer(removed, added)
        product = _multiply(product, weights * (1 - failure), weights * failure)
    diagonal = product[steps[::2], :, steps[::2]]
    return np.asarray(diagonal[:, -1] / diagonal.sum(axis=1))


def segment_failure(c: int, d: int, symbol_bits: int, most: int) -> Floats:
    """1 − f(x, y, c, d) at [y, x], for up to `most` pairs removed (y) and added (x).

    f = E[Pr(Z < d + X − Y)^(2^m − 1)], where X ~ Binomial(x, ½), Y ~ Hypergeometric(c, d, y) and
    Z ~ Binomial(c + x − y, ½).
    """
    removable = min(c, most)
    # Row i is for c − removable + i pairs, and column j for d − removable + j green ones.
    rival_wins = _binomial_tails(c - removable, d - removable, removable + most + 1)
    with np.errstate(divide="ignore"):
        lost = -np.expm1((2.0**symbol_bits - 1) * np.log1p(-rival_wins))
    y, green = np.arange(removable + 1)[:, None], np.arange(removable + 1)
    drawn = np.exp(_log_choose(d, green) + _log_choose(c - d, y - green) - _log_choose(c, y))
    drawn /= drawn.sum(axis=1, keepdims=True)
    failure = np.empty((removable + 1, most + 1))
    for x in range(most + 1):
        failure[:, x] = np.einsum("yg,yg->y", drawn, lost[removable::-1, removable::-1])
        # One more pair, which is green half of the time.
        lost = (lost[1:, :-1] + lost[1:, 1:]) / 2
    return np.minimum(failure, 1.0)


def _binomial_tails(trials: int, level: int, size: int) -> Floats:
    """Pr[Binomial(trials + i, ½) ≥ level + j] at [i, j], both below `size`, by Pascal's rule."""
    levels = np.arange(level - size + 1, level + size)
    row = (levels <= 0).astype(np.float64)
    inside = (levels > 0) & (levels <= trials)
    row[inside] = betainc(levels[inside], trials - levels[inside] + 1, 0.5)
    tails = np.empty((size, size))
    for i in range(size):
        tails[i] = row[-size:]
        row = (row[:-1] + row[1:]) / 2
    return tails


def _log_choose(n: int, k: Ints) -> Floats:
    """ln C(n, k), which is −inf outside 0 ≤ k ≤ n."""
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def _multiply(product: Floats, survives: Floats, fails: Floats) -> Floats:
    """The polynomial [y, failures, x] times one more segment's two [y, x], cut to the same size."""
    size, classes, _ = product.shape
    lags = np.arange(size) - np.arange(size)[:, None]
    both = np.zeros((size, classes, 2, size))
    for y, rows in enumerate(np.stack([survives, fails], axis=1)):
        # Multiplying by a polynomial in x is multiplying by a triangular matrix.
        matrix = np.hstack(list(rows[:, lags] * (lags >= 0)))
        both[y:] += (product[: size - y].reshape(-1, size) @ matrix).reshape(both[y:].shape)
    result = both[:, :, 0].copy()
    result[:, 1:] += both[:, :-1, 1]
    result[:, -1] += both[:, -1, 1]
    return result


def _checked(
    counts: ArrayLike, greens: ArrayLike, symbol_bits: int, correctable: int
) -> tuple[Ints, Ints]:
    sizes, hits = np.asarray(counts), np.asarray(greens)
    if sizes.ndim != 1 or sizes.shape != hits.shape or not sizes.size:
        raise InputError("counts and greens must be lists of equal length, one number a segment")
    whole = sizes.dtype.kind in "iu" and hits.dtype.kind in "iu"
    if not whole or (hits < 0).any() or (hits > sizes).any():
        raise InputError("counts and greens must be whole numbers, with 0 ≤ greens ≤ counts")
    for name, number, least in (("symbol_bits", symbol_bits, 1), ("correctable", correctable, 0)):
        if not (isinstance(number, Integral) and least <= number <= 256):
            raise InputError(f"{name} must be a whole number from {least} to 256, not {number}")
    return sizes.astype(np.int64), hits.astype(np.int64)
