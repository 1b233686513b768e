"""The result of reading a text, and the checks on what a scheme is given and returns."""

import math
import operator
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wmbench.errors import InputError, PluginError
from wmbench.limits import MAX_EXTRACTED_TOKENS
from wmbench.maths.arrays import Ints


@dataclass(frozen=True)
class Extraction:
    """What a scheme read from a text."""

    message: int
    """The message that was read, from 0 to 2^bits − 1. A zero-bit scheme gives 0."""
    p_value: float | None
    """The chance, over keys, that a text written without the key looks at least this marked.

    None for a detector that gives only a `score`. Rates that need a p-value then show a dash.
    """
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything else worth keeping, as JSON values."""
    score: float | None = field(default=None, kw_only=True, compare=False)
    """How marked the text looks, where higher is more. If unset, `extract` fills in −ln p."""
    verified: bool | None = field(default=None, kw_only=True)
    """Whether the check bits agree with the message. None without check bits."""


def vetted(found: Extraction, scheme: str, bits: int) -> Extraction:
    """Check a scheme's reading, convert it to plain Python numbers, and fill in its score."""
    if not (hasattr(found, "message") and hasattr(found, "p_value")):
        raise PluginError(f"{scheme} must read a wmbench.Extraction, not a {type(found).__name__}")
    if not hasattr(found.message, "__index__"):
        raise PluginError(
            f"{scheme} read {found.message!r:.80}, which is no integer; "
            "for a string of bits use int(bits, 2), and for a list wmbench.from_digits"
        )
    message = operator.index(found.message)
    p_value = None if found.p_value is None else float(found.p_value)
    if not 0 <= message < 1 << bits:
        raise PluginError(f"{scheme} read {message}, which does not fit {bits} bits")
    if p_value is not None and not 0 <= p_value <= 1:
        raise PluginError(f"{scheme} gave the p-value {p_value}, which is not from 0 to 1")
    # A scheme's own result class may use `score` and `verified` for something else.
    ours = found if type(found) is Extraction else Extraction(message, p_value)
    score = score_of(p_value) if ours.score is None else float(ours.score)
    if score is not None and not math.isfinite(score):
        raise PluginError(f"{scheme} gave the score {score}, which is not a finite number")
    return Extraction(message, p_value, found.details, score=score, verified=ours.verified)


def score_of(p_value: float | None) -> float | None:
    """The default score of a reading, which is −ln p."""
    return None if p_value is None else -math.log(max(p_value, sys.float_info.min))


def fitting_messages(messages: Sequence[int], bits: int) -> list[int]:
    """The messages as Python integers. Raises `InputError` if any does not fit `bits` bits."""
    largest = (1 << bits) - 1
    numbers = [operator.index(message) for message in messages]
    for number in numbers:
        if not 0 <= number <= largest:
            raise InputError(
                f"the message {number:#x} does not fit {bits} bits; "
                f"the largest is {largest} ({largest:#x})"
            )
    return numbers


def token_array(token_ids: Any, special: list[int]) -> Ints:
    """Check one text's token ids, and drop those in `special`, which must be sorted."""
    if hasattr(token_ids, "detach"):
        token_ids = token_ids.detach().cpu()
    tokens = np.asarray(token_ids)
    if tokens.ndim == 2 and len(tokens) == 1:
        tokens = tokens[0]
    if tokens.ndim != 1 or (tokens.size and tokens.dtype.kind not in "iu"):
        raise InputError("extract takes the token ids of one text, as a flat list of integers")
    if tokens.size > MAX_EXTRACTED_TOKENS:
        raise InputError(f"a text has at most {MAX_EXTRACTED_TOKENS:,} tokens, not {tokens.size:,}")
    low, high = (int(tokens.min()), int(tokens.max())) if tokens.size else (0, 0)
    if low < 0 or high >= 1 << 31:
        raise InputError("token ids run from 0 to 2^31 − 1; remove padding labels such as -100")
    # Special ids mostly lie at an end of the vocabulary, so most texts need no closer look.
    if bisect_left(special, low) < bisect_right(special, high):
        tokens = tokens[~np.isin(tokens, special)]
    return tokens.astype(np.int64, copy=False)
