"""Marking a server's batch, whose rows come, go and change places at every step.

A scheme sees rows that move together. So requests that stand at the same position form a cohort,
with a `Step` of its own. One that falls out of step joins a new cohort, whose state is rebuilt
from its tokens.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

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
_MOST_COPIES = 4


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

    def seat(self, present: Mapping[int, Answer]) -> "_Seated":
        """Move on to the position of those of its answers that are in the batch, by their rows."""
        answers = [*present.values()]
        places = [self.places[id(answer)] for answer in answers]
        sources = np.zeros(self.step.rows, np.int64)
        sources[places] = range(len(places))
        if len(answers[0].tokens) > self.step.position:
            self.step.append(np.array([answer.tokens[-1] for answer in answers])[sources])
        return _Seated(self, [*present], places, sources.tolist())


class _Seated(NamedTuple):
    cohort: _Cohort
    rows: list[int]
    """Of the server's batch."""
    places: list[int]
    """The cohort's row for each of those."""
    sources: list[int]
    """For each of the cohort's rows, which of `rows` it is or copies."""

    @property
    def reweights(self) -> bool:
        return isinstance(self.cohort.scheme, DistributionMarker)


@torch.inference_mode()
def mark_batch(logits: Tensor, answers: Mapping[int, Answer]) -> Tensor:
    """Mark, in place, the rows of float32 logits [rows, width] that `answers` names.

    Where the token is chosen here, it is the only one left, whatever the server's sampling.
    """
    _regroup(answers.values(), logits)
    seated = [
        cohort.seat({row: answers[row] for row in rows})
        for rows in _grouped(sorted(answers), lambda row: answers[row].cohort)
        if (cohort := answers[rows[0]].cohort)
    ]
    for each in seated:
        if each.cohort.barring or not each.reweights:
            _bias(each, logits)
    chosen_here = [each for each in seated if each.cohort.barring or each.reweights]
    for alike in _grouped(chosen_here, lambda each: (each.cohort.decoding, each.reweights)):
        _choose(alike, answers, logits)
    return logits


def _regroup(answers: Collection[Answer], logits: Tensor) -> None:
    present = Counter(answer.cohort for answer in answers)

    def stays(answer: Answer) -> bool:
        if not (cohort := answer.cohort) or len(answer.tokens) != cohort.step.position + 1:
            return False
        # A comparison's batch is alone, but a server's last answers must not hold up the new ones.
        return bool(cohort.barring) or _MOST_COPIES * present[cohort] >= cohort.step.rows

    def kind(answer: Answer) -> object:
        scheme = answer.scheme and (type(answer.scheme), answer.scheme.name)
        return scheme, answer.decoding, id(answer.barring), len(answer.tokens)

    for alike in _grouped([answer for answer in answers if not stays(answer)], kind):
        _Cohort(alike, logits.shape[1], logits.device)


def _bias(seated: _Seated, logits: Tensor) -> None:
    cohort, rows = seated.cohort, [seated.rows[source] for source in seated.sources]
    # Most often the rows lie side by side, and a view of them spares two copies.
    in_a_row = rows == list(range(rows[0], rows[0] + len(rows)))
    own = logits[rows[0] : rows[0] + len(rows)] if in_a_row else logits[rows]
    if cohort.barring:
        cohort.barring.apply(own, cohort.step.tokens)
    marked = marked_logits(cohort.scheme, cohort.step, own)
    if not (in_a_row and marked is own):
        logits[seated.rows] = marked[seated.places]


def _choose(seated: Sequence[_Seated], answers: Mapping[int, Answer], logits: Tensor) -> None:
    """For cohorts of one decoding, which share the work on the device."""
    lead, rows = seated[0].cohort, [row for each in seated for row in each.rows]
    uniforms = noise([answers[it].seed for it in rows], [len(answers[it].tokens) for it in rows])
    own = logits if rows == list(range(len(logits))) else logits[rows]
    if seated[0].reweights:
        ids, chances = candidates(lead.scheme, own, lead.decoding)
        sizes = [len(each.rows) for each in seated]
        marked = [
            reweighted(cohort.scheme, cohort.step, some[sources], plain[sources])[places]
            for (cohort, _, places, sources), some, plain in zip(
                seated, ids.split(sizes), chances.split(sizes), strict=True
            )
            if isinstance(cohort.scheme, DistributionMarker)
        ]
        chosen = choose_among(ids, torch.cat(marked), uniforms)
    else:
        chosen = choose(own, lead.decoding, uniforms)
    # A comparison must fail on logits that are no numbers. A server must go on with the others.
    tokens = fetched(chosen) if lead.barring else chosen.cpu().numpy()
    picks = {row: token for row, token in zip(rows, tokens.tolist(), strict=True) if token >= 0}
    logits[[*picks]] = -torch.inf
    logits[[*picks], [*picks.values()]] = 0


def _grouped(items: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    groups: dict[object, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())
