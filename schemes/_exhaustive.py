"""Scoring every possible message, for the schemes whose message cannot be read in parts.

A voter is a pair of context and token. Its ballot on a chunk of messages has one bit for each
message, which is set if the token is green under that message. Carry-save adders sum the ballots,
64 messages to a machine word, and only the best message so far is kept from chunk to chunk.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Ints, Pairs

from ._max_bits import max_bits_param
from ._tallies import symbols_of

Words = NDArray[np.uint64]
Ballots = Callable[[Ints, int, int], Iterable[Words]]
"""A function of (voters, first, blocks) that yields each voter's ballot.

A ballot covers the 128·blocks messages from `first` on. Message `first + i` is bit i mod 64 of word
i div 64. The search overwrites the words.
"""

BLOCK_BITS = 128
_CHUNK_BLOCKS = 8192
"""2^20 messages: enough to hide the cost of a call, while a whole tally stays in the cache."""
_BLOCKS_AT_ONCE = 16_800
_ADDRESSABLE_BITS = 38
"""A stream's index has 32 bits, and a token's id may be added to the message."""
_SINGLE_VOTE_COST = 512
"""How many votes the full search counts in the time that it takes to compute one vote alone."""
_TIME_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


class ExhaustiveScheme(wmbench.VotingScheme):
    """A scheme whose extraction time doubles with each bit."""

    max_bits: int = max_bits_param(24)

    @property
    def votes_per_second(self) -> float:
        """Roughly how many (token, message) pairs a core scores. Used only to estimate the time."""
        return 1.5e10

    def prepare(self) -> None:
        if self.bits <= min(self.max_bits, _ADDRESSABLE_BITS):
            return
        seconds = self.length * 2.0**self.bits / self.votes_per_second
        remedy = (
            f"set {self.name}:max_bits={self.bits} to run it"
            if self.bits <= _ADDRESSABLE_BITS
            else f"the search stops at {_ADDRESSABLE_BITS} bits"
        )
        raise wmbench.Unfit(
            f"searching 2^{self.bits} messages would take about {_duration(seconds)} a text "
            f"(an estimate); {remedy}"
        )

    def weighted_voters(self, tokens: Ints) -> tuple[Pairs, Ints]:
        """The distinct pairs, and how many votes each has."""
        every = wmbench.pairs(tokens, self.context)
        columns = np.stack([every.contexts, every.tokens.astype(np.uint64)], axis=1)
        _, first, repeats = np.unique(columns, axis=0, return_index=True, return_counts=True)
        voters = Pairs(every.contexts[first], every.tokens[first], every.offsets[first])
        return voters, np.ones_like(repeats) if self.distinct else repeats

    def best_given(
        self,
        digits: Bytes,
        voters: Pairs,
        ballots: Ballots,
        is_green: Callable[[Pairs, Ints], Bools],
        chance: float,
    ) -> Extraction:
        """Implement `read_among`, by scoring each listed message or by a restricted full search.

        `is_green` takes the voters and messages [messages, 1], and returns flags [messages, pairs].
        `chance` is the probability that a token is green in unmarked text.
        """
        trials = len(voters.tokens)

        def greens(some: Bytes) -> Ints:
            messages = symbols_of(some, 1, self.bits)
            parts = np.array_split(messages, 1 + len(some) * trials // _BLOCKS_AT_ONCE)
            return np.concatenate([is_green(voters, part).sum(1) for part in parts if len(part)])

        if not trials or len(digits) * _SINGLE_VOTE_COST <= 1 << self.bits:
            return wmbench.best_listed(digits, greens, trials, chance)
        allowed = np.sort(symbols_of(digits, 1, self.bits)[:, 0])
        message = best_message(self.bits, np.ones(trials, np.int64), ballots, allowed)
        most = int(is_green(voters, np.array([[message]])).sum())
        choice = math.log2(len(digits))
        return Extraction(message, wmbench.binomial_p_value(most, trials, chance, choice))


def best_message(bits: int, weights: Ints, ballots: Ballots, allowed: Ints | None = None) -> int:
    """Find the message with the most votes, and the smallest one on a tie.

    Voter i has `weights[i]` votes. If `allowed` is given, it holds the only messages that may win,
    in ascending order.
    """
    if not weights.any():
        return 0
    messages = min(1 << bits, _CHUNK_BLOCKS * BLOCK_BITS)
    blocks = -(-messages // BLOCK_BITS)
    # A ballot of weight 5 enters the sum at the binary places 0 and 2.
    places = range(int(weights.max()).bit_length())
    voters_at = [np.flatnonzero(weights >> place & 1) for place in places]
    best, most = 0, -1
    for first in range(0, 1 << bits, messages):
        running = _running(first, messages, 2 * blocks, allowed)
        if not running.any():
            continue
        tally = _Tally(len(places))
        for place, voters in enumerate(voters_at):
            for ballot in ballots(voters, first, blocks):
                tally.add(ballot, place)
        leader, votes = _leader(tally.planes(2 * blocks), running)
        if votes > most:
            best, most = first + leader, votes
    return best


def stream_runs(
    stream: wmbench.Stream, contexts: Contexts, values: Ints, starts: Ints, blocks: int
) -> Iterator[Words]:
    """For each context, value and start, yield `blocks` consecutive stream blocks as words."""
    batch = max(1, min(len(contexts), _BLOCKS_AT_ONCE // blocks))
    counters = np.empty((batch, blocks, 2), np.uint64)
    steps = np.arange(blocks, dtype=np.uint64) << np.uint64(32)
    origins = values.astype(np.uint64) | starts.astype(np.uint64) << np.uint64(32)
    for row in range(0, len(contexts), batch):
        some = counters[: len(contexts) - row]
        some[..., 0] = contexts[row : row + batch, None]
        np.add(origins[row : row + batch, None], steps, out=some[..., 1])
        yield from stream.encrypt(some).view("<u8").reshape(len(some), -1)


class _Tally:
    """A sum for each message, held as at most two rows of bits for each binary place."""

    def __init__(self, places: int) -> None:
        self._rows: list[list[Words]] = [[] for _ in range(places)]

    def add(self, row: Words, place: int) -> None:
        for held in self._rows[place:]:
            if len(held) < 2:
                held.append(row)
                return
            # A full adder with no scratch space: the sum stays in `total`, and `row` is the carry.
            total, other = held[0], held.pop()
            other ^= row
            row ^= total
            total ^= other
            row |= other
            row ^= total
        self._rows.append([row])

    def planes(self, words: int) -> list[Words]:
        """The sums' binary digits, lowest first."""
        # The list grows under the loop when a carry opens a new place.
        for place, held in enumerate(self._rows):
            if len(held) != 1:
                self.add(np.zeros(words, np.uint64), place)
        return [held[0] for held in self._rows]


def _running(first: int, messages: int, words: int, allowed: Ints | None) -> Words:
    """Get a bit mask of those messages in a chunk that are allowed to win."""
    running = np.zeros(words, np.uint64)
    if allowed is None:
        running[: -(-messages // 64)] = (1 << min(messages, 64)) - 1
    else:
        places = allowed[slice(*np.searchsorted(allowed, [first, first + messages]))] - first
        np.bitwise_or.at(running, places >> 6, np.uint64(1) << (places & 63).astype(np.uint64))
    return running


def _leader(planes: list[Words], leaders: Words) -> tuple[int, int]:
    """Find the first message in the mask `leaders` with the largest sum, and that sum."""
    votes = 0
    for plane in reversed(planes):
        plane &= leaders
        votes *= 2
        if plane.max():
            leaders, votes = plane, votes + 1
    index = int((leaders != 0).argmax())
    word = int(leaders[index])
    return 64 * index + (word & -word).bit_length() - 1, votes


def _duration(seconds: float) -> str:
    unit = next((unit for unit, size in _TIME_UNITS.items() if seconds >= 2 * size), "seconds")
    rounded = float(f"{seconds / _TIME_UNITS[unit]:.2g}")
    return f"{rounded:g} {unit}"
