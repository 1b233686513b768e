"""One step of a batch, from the model's logits through a scheme's marking to the chosen tokens.

The loop, a server and `model.generate` all mark a step in this one way.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.choosing import choose, choose_among
from wmbench.generation.decoding import Decoding
from wmbench.generation.masks import add_bias
from wmbench.generation.seats import EVERY_ROW, Seats
from wmbench.generation.step import Step
from wmbench.generation.truncation import truncate
from wmbench.maths.arrays import Bools, Bytes, Floats, Ints

ChangeLogits = Callable[[Tensor], Tensor]
ChangeProbabilities = Callable[[Ints, Tensor], Tensor]


class StepMarker(Protocol):
    """The two stages at which a step can be marked. `wmbench.Scheme` describes them."""

    def mark_before_truncation(self, step: Step, offer: "Offer") -> None: ...

    def mark_after_truncation(self, step: Step, offer: "Offer") -> None: ...


@dataclass
class _Candidates:
    """What temperature and truncation leave of each row: [rows, K]."""

    ids: Tensor
    host_ids: Ints
    probabilities: Tensor
    is_sound: Tensor
    """False for a row with no valid distribution, such as one with NaN logits: [rows, 1]."""


class NextToken:
    """The distribution of each row's next token. It overwrites its float32 logits [rows, width]."""

    def __init__(self, logits: Tensor, decoding: Decoding, min_p: float = 0.0) -> None:
        self.logits, self.decoding, self.width = logits, decoding, logits.shape[1]
        self._min_p = min_p
        self._candidates: _Candidates | None = None

    def copy(self) -> Self:
        """A copy that keeps the unmarked logits while the original is marked."""
        twin = copy.copy(self)
        twin.logits = self.logits.clone()
        return twin

    def logit_of(self, tokens: Tensor) -> Tensor:
        """The logit [rows] of one token id in each row."""
        return self.logits.gather(1, tokens.to(self.logits.device).clamp(min=0)[:, None])[:, 0]

    def dense_logits(self, seats: Seats) -> Tensor:
        """The logits of some rows over the whole vocabulary: [rows, width]."""
        return seats.take(self.logits)

    def mark(self, marker: StepMarker | None, step: Step) -> None:
        """Let one scheme mark all rows."""
        self.mark_parts([(marker, step, EVERY_ROW)])

    def mark_parts(self, parts: Sequence[tuple[StepMarker | None, Step, Seats]]) -> None:
        """Let each scheme mark its own rows. Truncation is slow on a GPU, so it is done once."""
        marked = [(marker, step, Offer(self, seats)) for marker, step, seats in parts if marker]
        for marker, step, offer in marked:
            step.width = self.width
            marker.mark_before_truncation(step, offer)
        for marker, step, offer in marked:
            marker.mark_after_truncation(step, offer)

    @property
    def is_truncated(self) -> bool:
        """Whether a scheme has acted after truncation. If so, `logits` do not show its mark."""
        return self._candidates is not None

    def choose(self, uniforms: Floats) -> Tensor:
        """Each row's token [rows] from its sampling noise, or −1 where none can be chosen."""
        if self.is_truncated or self._min_p:
            return choose_among(*self.distribution(), uniforms)
        return choose(self.logits, self.decoding, uniforms)

    def distribution(self) -> tuple[Tensor, Tensor]:
        """The candidate ids [rows, K], and the probabilities that they are sampled with."""
        if (kept := self._candidates) is None:
            return self._truncate()
        return kept.ids, kept.probabilities * kept.is_sound.to(kept.probabilities.device)

    def log_probabilities(self) -> Tensor:
        """`distribution` as logarithms over the whole vocabulary: [rows, width]."""
        ids, probabilities = self.distribution()
        whole = self.logits.new_zeros(len(ids), self.width)
        # Padding repeats an id at probability 0, so the probabilities are added.
        return whole.scatter_add_(1, ids.to(whole.device), probabilities.to(whole)).log()

    def force(self, rows: Ints, tokens: Ints) -> None:
        """Make `tokens[i]` the only possible token in row `rows[i]`."""
        self.logits[torch.from_numpy(rows)] = -torch.inf
        self.logits[torch.from_numpy(rows), torch.from_numpy(tokens)] = 0

    def change_logits(self, seats: Seats, change: ChangeLogits) -> None:
        self.logits = seats.change(self.logits, change)

    def add_bias(self, seats: Seats, green: Bytes | Bools, delta: float) -> None:
        self.change_logits(seats, lambda logits: add_bias(logits, green, delta))

    def change_probabilities(
        self, seats: Seats, change: ChangeProbabilities, on_host: bool
    ) -> None:
        kept = self._candidates = self._candidates or self._first_candidates(on_host)
        ids = seats.take(kept.host_ids)
        kept.probabilities = seats.change(kept.probabilities, lambda plain: change(ids, plain))

    def _truncate(self) -> tuple[Tensor, Tensor]:
        ids, probabilities = truncate(self.logits, self.decoding)
        if self._min_p:
            probabilities *= probabilities >= self._min_p * probabilities.amax(1, keepdim=True)
            probabilities /= probabilities.sum(1, keepdim=True)
        return ids, probabilities

    def _first_candidates(self, on_host: bool) -> _Candidates:
        ids, plain = self._truncate()
        if on_host:
            ids, plain = ids.cpu(), plain.cpu()
        # A scheme might choose a token even in a row of NaN, and so hide the fault. It sees such a
        # row with probability 1 on the first candidate, and `distribution` sets it to 0 again.
        is_sound = plain.sum(1, keepdim=True) > 0
        plain = plain.where(is_sound, torch.arange(plain.shape[1], device=plain.device) == 0)
        return _Candidates(ids, ids.cpu().numpy(), plain, is_sound)


class KnownToken(NextToken):
    """A step whose tokens [rows] are already written, shown to a scheme to rebuild its state."""

    def __init__(self, tokens: Ints, width: int, decoding: Decoding, device: torch.device) -> None:
        super().__init__(torch.zeros(1, 1, device=device).expand(len(tokens), width), decoding)
        self._tokens = torch.from_numpy(np.ascontiguousarray(tokens))[:, None]

    def change_logits(self, seats: Seats, change: ChangeLogits) -> None:
        change(seats.take(self.logits).clone())

    def _first_candidates(self, on_host: bool) -> _Candidates:
        certain = torch.ones(self._tokens.shape, dtype=torch.float64)
        certain = certain if on_host or self.logits.is_mps else certain.to(self.logits.device)
        return _Candidates(self._tokens, self._tokens.numpy(), certain, certain > 0)


@dataclass(frozen=True)
class Offer:
    """The rows of a `NextToken` that one scheme may change."""

    _next_token: NextToken
    _seats: Seats

    def part(self, rows: Ints) -> "Offer":
        """An offer of only some of these rows."""
        return Offer(self._next_token, self._seats.part(rows))

    def change_logits(self, change: ChangeLogits) -> None:
        """Replace the raw logits [rows, width] with `change(logits)`."""
        self._next_token.change_logits(self._seats, change)

    def tempered_logits(self) -> Tensor:
        """The logits [rows, width] divided by the temperature, before any truncation."""
        return self._next_token.dense_logits(self._seats) / self._next_token.decoding.temperature

    def add_bias(self, green: Bytes | Bools, delta: float) -> None:
        """Add `delta` to the raw logits of a green list."""
        self._next_token.add_bias(self._seats, green, delta)

    def change_probabilities(self, change: ChangeProbabilities, on_host: bool = False) -> None:
        """Replace the candidates' probabilities [rows, K] with `change(ids, probabilities)`."""
        self._next_token.change_probabilities(self._seats, change, on_host)
