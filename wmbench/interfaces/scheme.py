"""The interface of a watermarking scheme."""

from __future__ import annotations

import math
import operator
import sys
from abc import abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from wmbench.errors import InputError, PluginError
from wmbench.generation.decoding import Decoding
from wmbench.generation.markers import DistributionMarker, LogitMarker, Marker, RewindingMarker
from wmbench.generation.step import Step
from wmbench.interfaces.plugin import Plugin, param, parameter_model
from wmbench.interfaces.sweep import Sweep
from wmbench.limits import MAX_BITS, MAX_EXTRACTED_TOKENS, MAX_GENERATED_TOKENS
from wmbench.maths.arrays import Bools, Bytes, Ints
from wmbench.maths.keyed import Key

if TYPE_CHECKING:
    from torch import Tensor
    from transformers import LogitsProcessor

    from wmbench.models.workbench import Workbench

T = TypeVar("T")
CHECK = "check"


@dataclass(frozen=True)
class Extraction:
    """What a scheme read from a text."""

    message: int
    p_value: float
    """The chance, over keys, that a text written without the key looks at least this marked."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything else worth keeping, as JSON values."""
    score: float | None = field(default=None, kw_only=True, compare=False)
    """How marked the text looks, for ranking texts. `extract` makes it −ln p unless it is set."""
    verified: bool | None = field(default=None, kw_only=True)
    """Whether the check bits agree with the message. None without check bits."""


class Scheme(Plugin, Marker):
    """A multi-bit watermark. Subclass the stage at which it acts.

    That is `LogitScheme` (or its `GreenListScheme`) before temperature and truncation, and
    `DistributionScheme` after them. A `RewindingScheme` judges the tokens once they are sampled.
    """

    kind = "scheme"
    unbiased: bool = False
    """Whether, over keys, marked tokens follow the model's distribution. `validate` may set it."""

    carries_message: bool = True
    """False for a zero-bit scheme, which is only detected. Its `bits` and its message are 0."""
    remark: str | None = None
    """What a reader of its rows must know, shown under the table. `prepare` may set it."""
    provenance: str | None = None
    """For the leaderboard, such as "a reconstruction". A subclass does not inherit it."""

    bits: int
    key: Key
    length: int
    """The planned number of tokens."""
    bench: Workbench
    """The tokenizer, and models for the few schemes that need one."""
    state: dict[str, Any]

    def __new__(cls, *positional: object, **given: object) -> Any:
        """`check=C` gives any scheme check bits, unless it has a parameter of that name itself."""
        if CHECK in given and CHECK not in parameter_model(cls).model_fields:
            from wmbench.interfaces.checked import with_check_bits

            if checked := with_check_bits(cls, given):
                return checked
        return super().__new__(cls)

    def __init__(self, **given: object) -> None:
        if CHECK not in parameter_model(type(self)).model_fields:
            given.pop(CHECK, None)
        super().__init__(**given)

    def bind(
        self,
        *,
        bits: int,
        key: bytes,
        bench: Workbench,
        length: int = 200,
        state: Mapping[str, Any] | None = None,
    ) -> Self:
        """Give the scheme its message length and key. `load_scheme` does this for you."""
        if self.carries_message is False:
            bits = 0
        elif not 1 <= bits <= MAX_BITS:
            raise InputError(f"a message has 1 to {MAX_BITS} bits, not {bits}")
        if not 1 <= length <= MAX_GENERATED_TOKENS:
            raise InputError(f"a text has 1 to {MAX_GENERATED_TOKENS:,} tokens, not {length}")
        self.bits, self.key, self.bench, self.length = bits, Key(key), bench, length
        self.state = dict(state or {})
        vars(self).pop("_special_ids", None)
        self.prepare()
        return self

    def prepare(self) -> None:
        """One-time set-up. Raise `Unfit` if the scheme cannot carry `bits` in `length` tokens."""

    def remember(self, name: str, compute: Callable[[], T]) -> T:
        """In `prepare`, a JSON value that key files keep, so that it is never computed again."""
        if name not in self.state:
            self.state[name] = compute()
        return cast(T, self.state[name])

    @property
    def plans_length(self) -> bool:
        """Whether embedding depends on `length`, so that a prefix is not a shorter marked text."""
        return False

    @property
    def needs_start(self) -> bool:
        """Whether reading must begin at the first marked token, so that a search tries each."""
        return False

    @abstractmethod
    def read(self, tokens: Ints) -> Extraction:
        """The likeliest message in token ids [length]. With nothing to score, p is 1."""

    def window_reader(self, tokens: Ints) -> Callable[[int, int], Extraction] | None:
        """A function that reads tokens[start:end], where the windows of a text can share work."""
        return None

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        """The likeliest of some messages, given as binary digits [messages, bits].

        The p-value allows for these alone. None if the scheme cannot score a given message.
        """
        return None

    def green_tokens(self, tokens: Ints, message: int) -> Bools | None:
        """Which tokens [length] speak for `message`, for display. None if that has no meaning."""
        return None

    def symbols(self, message: int) -> Sequence[int | None] | None:
        """The parts of a message, of which each token's list depends on one. It needs no key.

        None if the scheme has no such parts, or in the place of one that only the key can tell.
        """
        return None

    @property
    def spare_symbols(self) -> int:
        """How many of the `symbols` may be wrong without harm."""
        return 0

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> int | None:
        """How many token edits `message` provably survives, but for a chance `alpha`, or None."""
        return None

    def extract(self, token_ids: ArrayLike) -> Extraction:
        """Read the message from a text's token ids, without the prompt. Special ids never vote."""
        return self._vetted(self.read(_token_array(token_ids, self._special_ids)))

    @cached_property
    def _special_ids(self) -> list[int]:
        from wmbench.models.special import special_ids

        return sorted(special_ids(self.bench))

    def _vetted(self, found: Extraction) -> Extraction:
        message, p_value = operator.index(found.message), float(found.p_value)
        if not 0 <= message < 1 << self.bits:
            raise PluginError(f"{self.name} read {message}, which does not fit {self.bits} bits")
        if not 0 <= p_value <= 1:
            raise PluginError(f"{self.name} gave the p-value {p_value}, which is not from 0 to 1")
        score = -math.log(max(p_value, sys.float_info.min))
        # A scheme's own kind of result may mean something else by these two names.
        ours = found if type(found) is Extraction else Extraction(message, p_value)
        score = score if ours.score is None else float(ours.score)
        if not math.isfinite(score):
            raise PluginError(f"{self.name} gave the score {score}, which is not a finite number")
        return Extraction(message, p_value, found.details, score=score, verified=ours.verified)

    def check_messages(self, messages: Sequence[int]) -> list[int]:
        """The messages as Python integers; one that does not fit is refused."""
        largest = (1 << self.bits) - 1
        numbers = [operator.index(message) for message in messages]
        for number in numbers:
            if not 0 <= number <= largest:
                raise InputError(
                    f"the message {number:#x} does not fit {self.bits} bits; "
                    f"the largest is {largest} ({largest:#x})"
                )
        return numbers

    def processor(
        self,
        messages: Sequence[int],
        *,
        temperature: float = 1.0,
        top_k: int | None = None,
        top_p: float = 1.0,
        seed: int | None = None,
    ) -> LogitsProcessor:
        """A logits processor for one call of `model.generate`, with one message a row.

        It applies `temperature`, `top_k` and `top_p` on the right side of the watermark. A
        `DistributionScheme` must come last, so set them here and switch off `generate`'s own.
        """
        from wmbench.generation.processor import WatermarkProcessor

        decoding = Decoding.checked("nucleus", temperature=temperature, top_k=top_k, top_p=top_p)
        return WatermarkProcessor(self, self.check_messages(messages), decoding, seed)


class LogitScheme(Scheme, LogitMarker):
    """A scheme that changes the raw logits, before temperature and truncation."""


class GreenListScheme(LogitScheme):
    """A scheme that adds `delta` to the logits of a green list."""

    delta: float = param(6.0, "Bias added to the logits of green tokens", ge=0, le=1000)
    sweep: Sweep | None = Sweep("delta", (1, 2, 3, 4, 6))

    @abstractmethod
    def green_list(self, step: Step) -> Bytes | Bools | None:
        """Each row's green tokens, packed as by `Stream.coins`, or as booleans [rows, width].

        None leaves this step unmarked.
        """

    def mark(self, step: Step, logits: Tensor) -> Tensor:
        from wmbench.generation.masks import add_bias

        green = self.green_list(step)
        return logits if green is None else add_bias(logits, green, self.delta)


class DistributionScheme(Scheme, DistributionMarker):
    """A scheme that reweights the distribution, after temperature and truncation."""


class RewindingScheme(Scheme, RewindingMarker):
    """A scheme that leaves the logits alone, and samples again until it is content."""


def _token_array(token_ids: Any, special: list[int]) -> Ints:
    """The ids, checked, and without the `special` ones, which are given in order."""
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
