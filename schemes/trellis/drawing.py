"""The exponential race by which keyed numbers draw a token, exactly from the distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri

from wmbench import Bools, Contexts, Floats, Ints, Step, Stream, param

if TYPE_CHECKING:
    from torch import Tensor

CONTEXT = param(2, "Tokens of context that key each draw", ge=1, le=8)
CORRELATION = param(
    1.0, "Below 1, fresh noise is blended in: more varied texts, and a weaker mark", ge=0, le=1
)
_FINE_BITS = 44
_CHUNK_CANDIDATES = 1 << 16


def keyed_uniforms(
    leading: Stream, contexts: Contexts, tokens: Ints, values: Ints, fine: NDArray[np.uint64]
) -> Floats:
    """Each token's u, strictly between 0 and 1, under one value of its window.

    Only the leading byte depends on the value, so that one cipher block answers for 16 values.
    The other bits, from the random words `fine`, keep the sample exact for the rarest tokens.
    """
    blocks = leading.blocks(contexts, tokens, values >> 4)
    first = blocks[np.arange(len(blocks)), values & 15]
    rest = (fine >> np.uint64(64 - _FINE_BITS)).astype(np.int64)
    return np.asarray((first + (rest + 0.5) / 2**_FINE_BITS) / 256)


def row_chunks(marked: Bools, candidates: int) -> Iterator[Ints]:
    """Yield the indices of the marked rows in chunks, to limit the memory for their candidates."""
    rows, size = np.flatnonzero(marked), max(1, _CHUNK_CANDIDATES // candidates)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def run_race(
    step: Step,
    marked: Bools,
    candidates: Ints,
    probabilities: Tensor,
    uniforms: Callable[[Ints, Ints], Floats],
    correlation: float,
) -> Tensor:
    """In each marked row, give all the mass to the candidate with the largest q / −ln u.

    `uniforms(rows, tokens)` gives the keyed u of some candidates.
    """
    chances = probabilities.numpy()
    result = chances.copy()
    for rows in row_chunks(marked, candidates.shape[1]):
        possible = chances[rows] > 0
        counts = possible.sum(axis=1)
        keyed = uniforms(np.repeat(rows, counts), candidates[rows][possible])
        if correlation < 1:
            noise = [step.rngs[row].standard_normal(n) for row, n in zip(rows, counts, strict=True)]
            times = _blended_times(keyed, np.concatenate(noise), correlation)
        else:
            times = -np.log(keyed)
        speeds = np.zeros(possible.shape)
        speeds[possible] = chances[rows][possible] / times
        result[rows] = 0
        result[rows, speeds.argmax(axis=1)] = 1
    return probabilities.new_tensor(result)


def _blended_times(keyed: Floats, noise: Floats, rho: float) -> Floats:
    """−ln Φ(ρ·Φ⁻¹(u) + √(1 − ρ²)·η). With standard normal η, that is exponential as −ln u is."""
    return np.asarray(-log_ndtr(rho * ndtri(keyed) + np.sqrt(1 - rho**2) * noise))
