"""Marking a server's batch, whose rows come, go and change places at every step.

A scheme sees rows that move together. So requests that stand at the same position form a cohort,
with a `Step` of its own. One that falls out of step joins a new cohort, whose state is rebuilt
from its tokens.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.barring import Barring
from wmbench.generation.choosing import choose, choose_among
from wmbench.generation.decoding import Decoding
from wmbench.generation.markers import DistributionMarker, Marker
from wmbench.generation.marking import candidates, marked_logits, reweighted
from wmbench.generation.mixing import mix
from wmbench.generation.sampling import fetched, noise
from wmbench.generation.step import Step

T = TypeVar("T")


@dataclass(eq=False)
class Answer:
    """One text that a server is writing."""

    scheme: Marker | None
    message: int
    """As `check_messages` gives it."""
    decoding: Decoding
    seed: int
    barring: Barring | None = None
    """A comparison's. Its tokens are all chosen here, from the same noise as in our own loop."""
    prompt: Sequence[int] = ()
    tokens: list[int] = field(default_factory=list)
    """Those written so far, which the server keeps up to date."""
    cohort: "_Cohort | None" = None


class _Cohort:
    """Answers at one position. One that has left keeps its row, as a copy of another's."""

    def __init__(self, answers: Sequence[Answer], width: int, device: torch.device) -> None:
        self.places = {id(answer): place for place, answer in enumerate(answers)}
        self.decoding, self.barring = answers[0].decoding, answers[0].barring
        schemes = [answer.scheme for answer in answers if answer.scheme]
        self.scheme = mix(schemes) if schemes else None
        self.step = Step(
            [answer.message for answer in answers],
            [answer.prompt for answer in answers],
            # A state that is rebuilt must not draw the noise of its earlier tokens again.
            [answer.seed + (len(answer.tokens) << 64) for answer in answers],
        )
        self.step.width = width
        for tokens in np.array([answer.tokens for answer in answers], np.int64).T:
            # What a scheme keeps follows from the tokens, so it need not see the real logits.
            if isinstance(self.scheme, DistributionMarker):
                certain = torch.ones(len(tokens), 1, dtype=torch.float64)
                certain = certain if self.scheme.on_host is True else certain.to(device)
                self.scheme.reweight(self.step, tokens[:, None], certain)
            elif self.scheme:
                marked_logits(
                    self.scheme, self.step, torch.zeros(len(tokens), width, device=device)
                )
            self.step.append(tokens)
        for answer in answers:
            answer.cohort = self

    def seat(self, present: Mapping[int, Answer]) -> list[int]:
        """For each of its rows, the row of the server's batch that it is now."""
        seats = [next(iter(present))] * self.step.rows
        for row, answer in present.items():
            seats[self.places[id(answer)]] = row
        if len(present[seats[0]].tokens) > self.step.position:
            self.step.append(np.array([present[row].tokens[-1] for row in seats]))
        return seats


@torch.inference_mode()
def mark_batch(logits: Tensor, answers: Mapping[int, Answer]) -> Tensor:
    """Mark, in place, the rows of float32 logits [rows, width] that `answers` names.

    Where the token is chosen here, it is the only one left, whatever the server's sampling.
    """
    _regroup(answers.values(), logits)
    seated: list[tuple[_Cohort, list[int]]] = []
    for rows in _grouped(answers, lambda row: answers[row].cohort):
        cohort = answers[rows[0]].cohort
        assert cohort is not None
        seated.append((cohort, seats := cohort.seat({row: answers[row] for row in rows})))
        if cohort.barring or not isinstance(cohort.scheme, DistributionMarker):
            _bias(cohort, seats, rows, answers, logits)
    chosen_here = [it for it in seated if it[0].barring or _reweights(it[0])]
    for alike in _grouped(chosen_here, lambda it: (it[0].decoding, _reweights(it[0]))):
        _choose(alike, answers, logits)
    return logits


def _regroup(answers: Iterable[Answer], logits: Tensor) -> None:
    def is_in_step(answer: Answer) -> bool:
        return answer.cohort is not None and len(answer.tokens) == answer.cohort.step.position + 1

    def kind(answer: Answer) -> object:
        scheme = answer.scheme and (type(answer.scheme), answer.scheme.name)
        return scheme, answer.decoding, id(answer.barring), len(answer.tokens)

    for alike in _grouped((answer for answer in answers if not is_in_step(answer)), kind):
        _Cohort(alike, logits.shape[1], logits.device)


def _bias(
    cohort: _Cohort,
    seats: list[int],
    rows: list[int],
    answers: Mapping[int, Answer],
    logits: Tensor,
) -> None:
    first = seats[0]
    # Most often the rows lie side by side, and a view of them spares two copies.
    in_a_row = seats == list(range(first, first + len(seats)))
    own = logits[first : first + len(seats)] if in_a_row else logits[seats]
    if cohort.barring:
        cohort.barring.apply(own, cohort.step.tokens)
    marked = marked_logits(cohort.scheme, cohort.step, own)
    if not (in_a_row and marked is own):
        logits[rows] = marked[[cohort.places[id(answers[row])] for row in rows]]


def _choose(
    seated: Sequence[tuple[_Cohort, list[int]]], answers: Mapping[int, Answer], logits: Tensor
) -> None:
    """For cohorts of one decoding, which share the work on the device."""
    lead = seated[0][0]
    seats = [row for _, some in seated for row in some]
    uniforms = noise([answers[it].seed for it in seats], [len(answers[it].tokens) for it in seats])
    own = logits if seats == list(range(len(logits))) else logits[seats]
    if _reweights(lead):
        ids, chances = candidates(lead.scheme, own, lead.decoding)
        sizes = [len(some) for _, some in seated]
        parts = zip(seated, ids.split(sizes), chances.split(sizes), strict=True)
        marked = [
            reweighted(cohort.scheme, cohort.step, *part)
            for (cohort, _), *part in parts
            if isinstance(cohort.scheme, DistributionMarker)
        ]
        chosen = choose_among(ids, torch.cat(marked), uniforms)
    else:
        chosen = choose(own, lead.decoding, uniforms)
    # A comparison must fail on logits that are no numbers. A server must go on with the others.
    tokens = fetched(chosen) if lead.barring else chosen.cpu().numpy()
    places = [(cohort, place) for cohort, some in seated for place in range(len(some))]
    picks = {
        row: token
        for row, (cohort, place), token in zip(seats, places, tokens.tolist(), strict=True)
        if cohort.places[id(answers[row])] == place and token >= 0
    }
    logits[[*picks]] = -torch.inf
    logits[[*picks], [*picks.values()]] = 0


def _reweights(cohort: _Cohort) -> bool:
    return isinstance(cohort.scheme, DistributionMarker)


def _grouped(items: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    groups: dict[object, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())
