"""Texts that an attacker writes a token at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import wmbench
from wmbench import Target, Workbench

if TYPE_CHECKING:
    from torch import Tensor

    Predict = Callable[[Sequence[int], dict[int, list[int]]], Tensor]
    """Takes each row's last token (none at first) and the open rows' tokens, and gives logits."""


class Sampling(NamedTuple):
    temperature: float
    top_k: int | None
    top_p: float

    @classmethod
    def of_run(cls, bench: Workbench) -> Sampling:
        run = bench.decoding
        return cls(run.temperature, 1 if run.method == "greedy" else run.top_k, run.top_p)


class Forgery:
    """A batch of texts in a model's tokens, each about as long as its target."""

    def __init__(
        self,
        bench: Workbench,
        model: str,
        targets: Sequence[Target],
        instruction: str | None = None,
        lengths: tuple[float, float] = (1, 1),
    ) -> None:
        """The model rewrites each text if it has an `instruction`, or else answers its prompt."""
        self._model, self._targets = bench.language_model(model), targets
        self._tokenizer = tokenizer = bench.tokenizer_of(model)
        chat = bool(bench.chat and tokenizer.pretrained.chat_template)
        self.prompts: list[Sequence[int]] = [
            tokenizer.encode_prompt(f"{instruction}: {target.text}", chat=True)
            if instruction
            else target.prompt_ids
            if model == bench.model_name
            else tokenizer.encode_prompt(target.prompt, chat)
            for target in targets
        ]
        sizes = [len(tokenizer.encode_continuation(target.text)) for target in targets]
        self._fewest, self._most = ([round(share * it) for it in sizes] for share in lengths)
        self.steps = max(1, *self._most)
        if self._model.context:
            self.steps = min(self.steps, self._model.context - max(map(len, self.prompts)))

    def steered(self, steer: Callable[[int, list[int], Tensor], None]) -> Predict:
        """The model's logits, changed in place by `steer(row, tokens so far, logits)`."""
        import torch

        predict = self._model.start(self.prompts, self.steps, may_end=True)
        silent = sorted(set(self._model.special_tokens()) - set(self._model.end_tokens()))

        def logits(last: Sequence[int], rows: dict[int, list[int]]) -> Tensor:
            scores = predict(torch.tensor(last) if last else None)
            for row, tokens in rows.items():
                scores[row, silent] = -torch.inf
                steer(row, tokens, scores[row])
            return scores[list(rows)]

        return logits

    def write(self, predict: Predict, sampling: Sampling) -> list[str | None]:
        import torch

        written: list[list[int]] = [[] for _ in self._targets]
        rows = {row: tokens for row, tokens in enumerate(written) if self._most[row]}
        ends, last = self._model.end_tokens(), list[int]()
        with torch.inference_mode():
            for _ in range(self.steps):
                if not rows:
                    break
                rngs = [self._targets[row].rng for row in rows]
                logits = predict(last, rows)
                for row, own in zip(rows, logits, strict=True):
                    # A scheme that picks its token outright may leave nothing but the end.
                    early = len(written[row]) < self._fewest[row]
                    if early and own.isfinite().sum() > own[ends].isfinite().sum():
                        own[ends] = -torch.inf
                chosen = wmbench.sample_tokens(logits, rngs, *sampling)
                last = [0] * len(written)
                for row, token in zip(list(rows), chosen, strict=True):
                    last[row] = token
                    written[row] += [token] * (token not in ends)
                    if token in ends or len(written[row]) == self._most[row]:
                        del rows[row]
        pairs = zip(written, self.prompts, strict=True)
        return [self._tokenizer.decode(ids, after=prompt) or None for ids, prompt in pairs]


def repeating(tokens: Sequence[int], context: int) -> list[int]:
    """The tokens that have followed the last `context` tokens before."""
    last, places = tokens[len(tokens) - context :], range(len(tokens) - context)
    return sorted({tokens[at + context] for at in places if tokens[at : at + context] == last})
