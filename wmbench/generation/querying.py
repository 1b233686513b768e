"""The marked distributions that a provider attack asks for, while it chooses the tokens itself."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Model
from wmbench.generation.next_token import NextToken, StepMarker
from wmbench.generation.step import Step

_MESSAGES_AT_ONCE = 16


class Queried:
    """A batch of texts. The model runs once for each, however many messages are asked about."""

    @torch.inference_mode()
    def __init__(
        self,
        model: Model,
        prompts: Sequence[Sequence[int]],
        tokens: int,
        decoding: Decoding,
        scheme: StepMarker,
        noise: int,
    ) -> None:
        self._prompts, self._decoding, self._scheme, self._noise = prompts, decoding, scheme, noise
        self._predict = model.start(prompts, tokens)
        self._groups: list[tuple[int, Step]] = []
        self._places: dict[tuple[int, int], tuple[int, int]] = {}
        """For each (row, message), its group's number and its row in that group's `Step`."""
        self._see(self._predict(None))

    def follow(self, row: int, messages: Sequence[int]) -> None:
        """Declare the messages that may be asked about in a row. Call this before any `append`."""
        new = [it for it in dict.fromkeys(messages) if (row, it) not in self._places]
        for start in range(0, len(new), _MESSAGES_AT_ONCE):
            some, group = new[start : start + _MESSAGES_AT_ONCE], len(self._groups)
            step = Step(some, [self._prompts[row]] * len(some), [self._noise] * len(some))
            self._groups.append((row, step))
            self._places |= {(row, message): (group, at) for at, message in enumerate(some)}

    @torch.inference_mode()
    def distribution(self, row: int, message: int) -> tuple[Tensor, Tensor]:
        """A row's next-token log-probabilities [width], marked with `message` and plain."""
        group, place = self._places[row, message]
        if row not in self._plain:
            self._plain[row] = self._tempered(self._logits[row])
        if group not in self._marked:
            next_token = self._mark(group)
            is_final = next_token.is_truncated
            marked = next_token.log_probabilities() if is_final else next_token.logits
            self._marked[group] = marked, is_final
        marked, is_final = self._marked[group]
        own = marked[place]
        return own.clone() if is_final else self._tempered(own), self._plain[row]

    @torch.inference_mode()
    def append(self, tokens: Sequence[int]) -> None:
        for group, (row, step) in enumerate(self._groups):
            # A scheme may keep state between steps, so it must also see the steps that nobody asked
            # about.
            if group not in self._marked:
                self._mark(group)
            step.append(np.full(step.rows, tokens[row]))
        self._see(self._predict(torch.tensor(tokens)))

    def _see(self, logits: Tensor) -> None:
        self._logits = logits
        self._plain: dict[int, Tensor] = {}
        self._marked: dict[int, tuple[Tensor, bool]] = {}
        """By group: its logits, or its log-probabilities if the second value is true."""

    def _mark(self, group: int) -> NextToken:
        row, step = self._groups[group]
        next_token = NextToken(self._logits[row].repeat(step.rows, 1), self._decoding)
        next_token.mark(self._scheme, step)
        return next_token

    def _tempered(self, logits: Tensor) -> Tensor:
        temperature = self._decoding.temperature
        return (logits if temperature == 1 else logits / temperature).log_softmax(0)
