"""Marking a server's batch, in which requests arrive, leave and change rows at every step.

A scheme expects all its rows to be at the same token position. So requests at the same position
form a cohort, which has its own `Step`. A request that falls behind joins a new cohort, and the
scheme's state is rebuilt from the request's tokens. Only the objects in `Step.states` are not
rebuilt: they are kept with the request.
"""

import copy
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.barring import Barring
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Marker
from wmbench.generation.mixing import mix
from wmbench.generation.next_token import KnownToken, NextToken
from wmbench.generation.sampling import fetched, noise
from wmbench.generation.seats import Seats
from wmbench.generation.step import Memory, Step

T = TypeVar("T")
_MOST_COPIES = 4


@dataclass(eq=False)
class Answer:
    """One text that a server is writing."""

    scheme: Marker | None
    message: int
    """The message to embed, already validated by `check_messages`."""
    decoding: Decoding
    seed: int
    barring: Barring | None = None
    """The rules on tokens under `compare --engine vllm`, or None in an ordinary server.

    If it is set, every token is chosen here, from the same noise as in wmbench's own loop.
    """
    prompt: Sequence[int] = ()
    tokens: list[int] = field(default_factory=list)
    """The tokens written so far. The server keeps this list up to date."""
    cohort: "_Cohort | None" = None
    observer: "Observer | None" = None
    """Keeps values for each step, under `compare --engine vllm`."""
    chosen: int | None = None
    """The token of the latest step, if wmbench chose it and the server did not."""
    _memory: Memory | None = field(default_factory=dict)
    _steps: int = 0
    """How many steps `_memory` has seen."""
    _undo: tuple[int, Memory | None] | None = field(default_factory=lambda: (0, {}))
    """A token position and a copy of `_memory` at that position, to which it can be reset."""

    def anew(self, prompt: Sequence[int], seed: int) -> "Answer":
        """An answer to `prompt` that is to be marked in the same way, and has no tokens yet."""
        how = self.scheme, self.message, self.decoding
        return Answer(*how, seed, self.barring, prompt, observer=self.observer)

    def rejoin(self) -> None:
        """Save the scheme's state when the request returns to the batch after preemption.

        The server may now run the text through the model again. It discards any token that is
        sampled meanwhile, so the state must be reset after such a step.
        """
        if self._steps == len(self.tokens):
            self._undo = self._steps, copy.deepcopy(self._memory)

    def memory_for_step(self) -> Memory | None:
        """The request's objects for `Step.states`, or None if they do not match its tokens."""
        position, undo = len(self.tokens), self._undo
        if self._steps != position:
            self._memory = copy.deepcopy(undo[1]) if undo and undo[0] == position else None
        self._steps, self._undo = position + 1, undo if undo and undo[0] == position else None
        return self._memory

    @property
    def is_chosen_by_scheme(self) -> bool:
        """Whether the scheme acts after truncation, so that wmbench samples the token itself."""
        return self.scheme is not None and self.scheme.after_truncation is True


Observer = Callable[[NextToken, Tensor, Sequence[Answer]], None]
"""Takes the unmarked `NextToken`, the chosen ids [rows], and each row's answer."""


class _Cohort:
    """Requests that are at the same token position.

    A finished request keeps its row, as a copy of another's, so that the batch keeps its shape.
    """

    def __init__(self, answers: Sequence[Answer], width: int, device: torch.device) -> None:
        self._places = {id(answer): place for place, answer in enumerate(answers)}
        self.decoding, self.barring = answers[0].decoding, answers[0].barring
        self.scheme = mix([answer.scheme for answer in answers])
        self.step = Step(
            [answer.message for answer in answers],
            [answer.prompt for answer in answers],
            # A state that is rebuilt must not draw the noise of its earlier tokens again.
            [answer.seed + (len(answer.tokens) << 64) for answer in answers],
        )
        self.step.use_memories([None] * len(answers))
        for tokens in np.array([answer.tokens for answer in answers], np.int64).T:
            # What a scheme keeps follows from the tokens, so it need not see the real logits.
            KnownToken(tokens, width, self.decoding, device).mark(self.scheme, self.step)
            self.step.append(tokens)
        for answer in answers:
            answer.cohort = self

    def seat(self, answers: Sequence[Answer], first_row: int) -> Seats:
        """Advance the `Step` to the present answers' position, and say which rows they have.

        The answers take consecutive rows of the batch, from `first_row` on.
        """
        places = [self._places[id(answer)] for answer in answers]
        sources, is_real = np.zeros(self.step.rows, np.int64), np.zeros(self.step.rows, np.bool_)
        sources[places], is_real[places] = range(len(places)), True
        if len(answers[0].tokens) > self.step.position:
            self.step.append(np.array([answer.tokens[-1] for answer in answers])[sources])
        memories = dict(zip(places, map(Answer.memory_for_step, answers), strict=True))
        self.step.use_memories([*map(memories.get, range(self.step.rows))])
        return Seats(first_row + sources, is_real)


@torch.inference_mode()
def mark_batch(logits: Tensor, answers: Mapping[int, Answer]) -> Tensor:
    """Mark, in place, the rows of float32 logits [rows, width] that `answers` names.

    If wmbench chooses a row's token itself, all other logits of that row become −inf. The server
    then picks that token, whatever its sampling settings.
    """
    _regroup(answers.values(), logits)
    for alike in _grouped(sorted(answers), lambda row: _treatment(answers[row])):
        cohorts = _grouped(alike, lambda row: answers[row].cohort)
        _mark_alike(logits, cohorts, answers)
    return logits


def _treatment(answer: Answer) -> object:
    """The key by which answers are grouped, so that a group is marked in one pass."""
    return answer.scheme and answer.scheme.name, answer.decoding, id(answer.barring)


def _regroup(answers: Collection[Answer], logits: Tensor) -> None:
    present = Counter(answer.cohort for answer in answers)

    def stays(answer: Answer) -> bool:
        if not (cohort := answer.cohort) or len(answer.tokens) != cohort.step.position + 1:
            return False
        # In a server, a cohort that is mostly placeholder rows would slow down other requests, so
        # it is rebuilt. A comparison has no other requests.
        return bool(cohort.barring) or _MOST_COPIES * present[cohort] >= cohort.step.rows

    moving = [answer for answer in answers if not stays(answer)]
    for alike in _grouped(moving, lambda answer: (_treatment(answer), len(answer.tokens))):
        _Cohort(alike, logits.shape[1], logits.device)


def _mark_alike(
    logits: Tensor, cohorts: Sequence[Sequence[int]], answers: Mapping[int, Answer]
) -> None:
    """Mark the rows of some cohorts that get the same treatment."""
    rows = [row for cohort in cohorts for row in cohort]
    ordered = [answers[row] for row in rows]
    decoding, barring, observer = ordered[0].decoding, ordered[0].barring, ordered[0].observer

    def marked(own: Tensor) -> Tensor:
        parts, first = [], 0
        for size in map(len, cohorts):
            present, cohort = ordered[first : first + size], cast(_Cohort, ordered[first].cohort)
            parts.append((cohort.scheme, cohort.step, cohort.seat(present, first)))
            if barring:
                written = np.array([answer.tokens for answer in present], np.int64)
                barring.apply(own[first : first + size], written)
            first += size
        next_token = NextToken(own, decoding)
        unmarked = next_token.copy() if observer else next_token
        next_token.mark_parts(parts)
        if barring or next_token.is_truncated:
            chosen = _leave_one_token(next_token, ordered)
            if observer:
                observer(unmarked, chosen, ordered)
        return next_token.logits

    Seats(np.array(rows)).change(logits, marked)


def _leave_one_token(next_token: NextToken, answers: Sequence[Answer]) -> Tensor:
    uniforms = noise([it.seed for it in answers], [len(it.tokens) for it in answers])
    chosen = next_token.choose(uniforms)
    # NaN logits must fail a comparison, but a server must go on with its other requests.
    tokens = fetched(chosen) if answers[0].barring else chosen.cpu().numpy()
    next_token.force(np.flatnonzero(tokens >= 0), tokens[tokens >= 0])
    for answer, token in zip(answers, tokens.tolist(), strict=True):
        answer.chosen = token
    return chosen


def _grouped(items: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    groups: dict[object, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())
