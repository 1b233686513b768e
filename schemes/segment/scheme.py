"""Qu et al., "Provably Robust Multi-bit Watermarking for AI-generated Text"."""

from collections.abc import Callable
from functools import partial

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Extraction, InputError, Ints, Step, Unfit, param

from .. import _papers
from .._tallies import symbols_of, total_votes
from .assignment import (
    SegmentTable,
    checked_cuts,
    find_cuts,
    segments_between,
)
from .code import Code
from .counting import Counts, PairCounter
from .frequencies import token_weights
from .shape import (
    MAX_SYMBOL_BITS,
    MAX_SYMBOLS,
    Shape,
    forced_shape,
    shortest_shape,
)


class Ours(wmbench.GreenListScheme):
    """Segment assignment with a Reed-Solomon code (Qu et al.).

    The previous token picks a segment of the codeword, and with that segment's value seeds the
    green list. Extraction takes each segment's greenest value, and corrects errors.
    """

    name = "ours"
    cites = _papers.QU
    provenance = "Qu et al.'s, under their own label"
    version = 1

    n: int | None = param(
        None, "Symbols in a codeword; with k, it forces the code", ge=1, le=MAX_SYMBOLS
    )
    k: int | None = param(None, "Symbols in a message", ge=1, le=MAX_SYMBOLS)
    m: int | None = param(None, "Bits in a symbol", ge=1, le=MAX_SYMBOL_BITS)
    code_rate: float = param(0.6, "Least k/n of a code that is not forced", gt=0, le=1)
    recover_rate: float = param(
        0.15, "Least share of symbols that such a code corrects", ge=0, lt=0.5
    )
    distinct: bool = param(
        False, "Count a repeated pair once, as the robust bound assumes", reading=True
    )
    corpus: str | None = param(
        None, "File or folder to count token frequencies on, in place of the built-in prose"
    )
    worth_trying = (
        {"distinct": [False, True]},
        # The longer codes of the paper's ablation, such as (8, 4) in place of (6, 4).
        {"distinct": [False, True], "code_rate": [0.5], "recover_rate": [0.25]},
    )

    def validate(self) -> None:
        if self.n and self.k:
            widest = Shape(self.n, self.k, self.m or MAX_SYMBOL_BITS)
            if not widest.exists:
                raise InputError(
                    f"{self.name}: no Reed-Solomon code has n={self.n} and k={self.k} with "
                    f"symbols of {widest.m} bits; keep k ≤ n < 2^m"
                )
            return
        try:
            self.shape_for(1)
        except Unfit:
            raise InputError(f"{self.name}: no code has {self._demands()}") from None

    def input_files(self) -> list[str]:
        return [self.corpus] if self.corpus else []

    def prepare(self) -> None:
        self.code = Code(self.shape_for(self.bits), self.bits)
        self._green = self.key.stream("segment/green")
        self.segment_of = SegmentTable(self.assignment())
        self.count = PairCounter(self._green, self.segment_of, self.code.shape)

    def shape_for(self, bits: int) -> Shape:
        """The code for messages of `bits` bits."""
        if self.n and self.k:
            return forced_shape(bits, self.n, self.k, self.m)
        shape = shortest_shape(bits, self.code_rate, self.recover_rate, self.n, self.k, self.m)
        if shape is None:
            raise Unfit(f"no code for {bits} bits has {self._demands()}")
        return shape

    def _demands(self) -> str:
        fixed = {"n": self.n, "k": self.k, "m": self.m}
        given = "".join(f"{letter}={value}, " for letter, value in fixed.items() if value)
        return (
            f"{given}k/n ≥ {self.code_rate:g} and t/n ≥ {self.recover_rate:g}; "
            "lower code_rate or recover_rate, or force a code with n and k"
        )

    def assignment(self) -> Callable[[Ints], Ints]:
        """The function from token ids to the segment that the next token carries."""
        segments, shuffle = self.code.shape.n, self.key.stream("segment/shuffle")
        cuts = self.remember(
            "cuts", lambda: find_cuts(shuffle, token_weights(self.bench, self.corpus), segments)
        )
        return partial(segments_between, checked_cuts(cuts, segments), shuffle)

    def green_list(self, step: Step) -> Bytes:
        codewords = step.once(
            "codewords", lambda: np.array([self.code.encode(message) for message in step.messages])
        )
        previous = step.context().astype(np.int64)
        values = codewords[np.arange(step.rows), self.segment_of(previous)]
        return self._green.coins(step.width, previous, values)

    def read(self, tokens: Ints) -> Extraction:
        counts = self.count(tokens)
        codeword = self.decode(counts)
        return Extraction(self.code.message_of(codeword), self.p_value(counts, codeword))

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        counts, (_, k, m) = self.count(tokens), self.code.shape

        def greens(some: Bytes) -> Ints:
            return total_votes(counts.distinct, self.code.encode_many(symbols_of(some, k, m)))

        return wmbench.best_listed(digits, greens, int(counts.pairs.sum()))

    def decode(self, counts: Counts) -> list[int]:
        """The codeword, from each segment's greenest value."""
        votes = counts.distinct if self.distinct else counts.repeated
        return self.code.correct(self.code.without_padding(votes).argmax(axis=1).tolist())

    def p_value(self, counts: Counts, codeword: list[int]) -> float:
        """Count only distinct pairs, whatever the decoder did, since repeats add no evidence."""
        greens, pairs = sum(counts.greens(codeword)), sum(counts.pairs.tolist())
        return wmbench.binomial_p_value(greens, pairs, bits=self.bits)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        previous = tokens[:-1]
        values = np.take(self.code.encode(message), self.segment_of(previous))
        green = np.zeros(len(tokens), np.bool_)
        green[1:] = self._green.coin(tokens[1:], previous, values)
        return green

    def symbols(self, message: int) -> list[int]:
        return self.code.encode(message)

    @property
    def spare_symbols(self) -> int:
        return self.code.shape.correctable

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> int | None:
        counts, shape = self.count(tokens), self.code.shape
        greens = counts.greens(self.code.encode(message))
        return wmbench.robust_bound(counts.pairs, greens, shape.m, shape.correctable, alpha)
