"""The cumulative entropy along a text. It ignores the prompt, so that writer and reader agree."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

import wmbench
from wmbench import Floats, Ints, Step

if TYPE_CHECKING:
    from torch import Tensor

_CALIBRATION_TEXTS = 32
_PERCENTILE = 5
_POSITIONS_AT_ONCE = 16
# Every message length and key of a comparison shares one calibration for each model and length.
_low_totals: WeakKeyDictionary[Any, dict[int, float]] = WeakKeyDictionary()


class Meter:
    """Sums a model's next-token entropy in nats, over texts of up to `length` tokens."""

    def __init__(self, bench: wmbench.Workbench, model: str, length: int) -> None:
        self._bench, self._name, self._length = bench, model or bench.model_name, length
        if bench.tokenizer_of(self._name).fingerprint != bench.tokenizer.fingerprint:
            raise wmbench.Unfit(
                f"{self._name} has another vocabulary than {bench.model_name}; "
                "set cohen:model to a model of the same family"
            )

    def spent(self, tokens: Ints) -> Floats:
        """The entropy of all choices before each token [length]. The first token counts as 0."""
        import torch

        if len(tokens) < 3:
            return np.zeros(len(tokens))
        ids = torch.tensor([self._bench.tokenizer.opening + self._known(tokens[:-2]).tolist()])
        logits = self._model().logits(ids, len(tokens) - 2)[0]
        entropies = [self._entropy(some) for some in logits.split(_POSITIONS_AT_ONCE)]
        return np.concatenate([np.zeros(2), *entropies]).cumsum()

    def follow(self, step: Step) -> Iterator[Floats]:
        """Yield at each step the value that `spent` will give for each row's next token: [rows]."""
        import torch

        total = np.zeros(step.rows)
        yield total
        yield total
        opening = self._bench.tokenizer.opening
        prompts = [[*opening, first] for first in self._known(step.tokens[:, 0]).tolist()]
        predict, chosen = self._model().start(prompts, self._length, may_end=True), None
        while True:
            with torch.inference_mode():
                total = total + self._entropy(predict(chosen))
            yield total
            chosen = torch.tensor(self._known(step.tokens[:, -2]))

    def low_total(self) -> float:
        """The total that 95% of passages of the reference prose reach."""
        known = _low_totals.setdefault(self._model(), {})
        if self._length not in known:
            passages = islice(self._passages(), _CALIBRATION_TEXTS)
            totals = [self.spent(passage)[-1] for passage in passages]
            known[self._length] = float(np.percentile(totals, _PERCENTILE))
        if not known[self._length] > 0:
            raise wmbench.Unfit(f"a text of {self._length} tokens has no entropy to divide")
        return known[self._length]

    def _passages(self) -> Iterator[Ints]:
        paragraphs = wmbench.reference_prose()
        for start in range(0, len(paragraphs), len(paragraphs) // _CALIBRATION_TEXTS):
            words = " ".join(paragraphs[start:] + paragraphs[:start]).split(" ", self._length)
            ids = self._bench.tokenizer.encode(" ".join(words[: self._length]))
            yield np.array(ids[: self._length])

    def _model(self) -> Any:
        model = self._bench.language_model(self._name, exact=True)
        if model.context and self._length + len(self._bench.tokenizer.opening) > model.context:
            raise wmbench.Unfit(
                f"entropy blocks need the whole text of {self._length} tokens in the context of "
                f"{self._name}, which holds {model.context}"
            )
        return model

    def _known(self, tokens: Ints) -> Ints:
        # Wide logits can yield ids beyond the tokenizer, for which the model has no embedding.
        return np.minimum(tokens, self._bench.tokenizer.size - 1)

    def _entropy(self, logits: Tensor) -> Floats:
        import torch

        probabilities = logits[:, : self._bench.tokenizer.size].softmax(-1)
        return np.asarray(torch.special.entr(probabilities).sum(-1).cpu().numpy(), np.float64)
