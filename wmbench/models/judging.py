"""Scoring finished texts with a causal model: logits, surprisals and entropies."""

import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from wmbench.generation.decoding import Decoding
from wmbench.generation.truncation import truncate
from wmbench.maths.arrays import Floats
from wmbench.models.loading import context_length

_POSITIONS_AT_ONCE = 16
"""How many positions' logits are converted to float32 at once, to stay in the CPU's cache."""
_BATCH_TOKENS = 1024


class Judge:
    """The methods of `LanguageModel` that score finished texts."""

    def __init__(self, module: Any) -> None:
        self.module = module
        # A model with a device map accepts input on any device. Its device is "meta" if its first
        # layers are offloaded.
        self.device = torch.device("cpu" if module.device.type == "meta" else module.device)
        self.context = context_length(module.config)
        """The most tokens that the model takes, where it has a limit."""
        self._accepts = set(inspect.signature(module.forward).parameters)

    def logits(self, ids: Tensor, last: int) -> Tensor:
        """Run the model on a batch of texts, without a cache.

        Args:
            ids: The token ids [rows, length], without padding.
            last: For how many of the final positions to give logits.

        Returns:
            Float32 logits [rows, last, width]. Those at a position predict the token after it.
        """
        return self._raw_logits(ids, last).float()

    def surprisal(self, ids: Sequence[int], start: int) -> float:
        """Compute a text's mean surprisal, which is the logarithm of its perplexity.

        Args:
            ids: The token ids [length] of the prompt and the text.
            start: The position of the first id to score, which is at least 1.

        Returns:
            The mean of `surprisals`, in nats.
        """
        return float(self.surprisals(ids, start).mean())

    def surprisals(self, ids: Sequence[int], start: int) -> Floats:
        """Compute −ln p of each token, given the tokens before it.

        A text that exceeds the model's context is scored in overlapping windows.

        Args:
            ids: The token ids [length] of the prompt and the text.
            start: The position of the first id to score, which is at least 1.

        Returns:
            The surprisal of each of ids[start:] in nats: [length − start].
        """
        return _losses(self._predictions(ids, start))

    def surprisals_batch(self, texts: Sequence[tuple[Sequence[int], int]]) -> list[Floats]:
        """Compute `surprisals` for several texts in fewer passes. Only the rounding differs.

        Args:
            texts: Each text's `ids` and `start`, as for `surprisals`.

        Returns:
            For each text in order, its surprisals [length − start].
        """
        found: dict[int, Floats] = {}
        for places in self._batches(texts):
            if len(places) == 1:
                found[places[0]] = self.surprisals(*texts[places[0]])
                continue
            for place, logits, targets in self._padded_pass(texts, places):
                found[place] = _losses(_in_chunks(logits, targets))
        return [found[place] for place in range(len(texts))]

    def logits_batch(
        self, texts: Sequence[tuple[Sequence[int], int]]
    ) -> Iterator[tuple[int, Tensor]]:
        """Compute the logits for several texts, running texts of similar length together.

        Args:
            texts: Each text's ids, which must fit the context, and the place of the first id that
                is to be predicted, which is at least 1.

        Returns:
            In any order, each text's place in `texts` with the logits [length − start, width]
            that predict ids[start:], in the model's own precision.
        """
        for places in self._batches(texts):
            yield from (found[:2] for found in self._padded_pass(texts, places))

    def _padded_pass(
        self, texts: Sequence[tuple[Sequence[int], int]], places: list[int]
    ) -> Iterator[tuple[int, Tensor, Tensor]]:
        """Run the texts numbered `places` as one batch, and yield (place, logits, target ids)."""
        # A causal model never looks at the padding behind a text.
        rows = [torch.tensor(texts[place][0]) for place in places]
        ids, first = pad_sequence(rows, batch_first=True).to(self.device), texts[places[0]][1]
        logits = self._raw_logits(ids[:, :-1], ids.shape[1] - first)
        for place, row, scores in zip(places, ids, logits, strict=True):
            start, end = texts[place][1], len(texts[place][0])
            yield place, scores[start - first : end - first], row[start:end]

    def _batches(self, texts: Sequence[tuple[Sequence[int], int]]) -> list[list[int]]:
        """Group the texts' numbers into batches of similar length, each sorted by `start`."""
        most = _BATCH_TOKENS if self.device.type == "cpu" else 4 * _BATCH_TOKENS
        batches: list[list[int]] = []
        for place in sorted(range(len(texts)), key=lambda at: (texts[at][1], len(texts[at][0]))):
            lengths = [len(texts[at][0]) for at in [*(batches[-1] if batches else []), place]]
            padded = len(lengths) * max(lengths)
            fits = padded <= min(most, 1.1 * sum(lengths)) and max(lengths) <= (
                self.context or most
            )
            if batches and fits:
                batches[-1].append(place)
            else:
                batches.append([place])
        return batches

    def entropies(self, ids: Sequence[int], start: int, decoding: Decoding) -> Floats:
        """Compute the entropy of the distribution from which each token would be sampled.

        Args:
            ids: The token ids [length] of the prompt and the text.
            start: The position of the first id to score, which is at least 1.
            decoding: The temperature and truncation to apply, such as `bench.decoding`.

        Returns:
            The entropy at each of ids[start:] in nats: [length − start].
        """
        if decoding.method == "greedy":
            return np.zeros(len(ids) - start)
        chances = (truncate(logits, decoding)[1] for logits, _ in self._predictions(ids, start))
        return torch.cat([torch.special.entr(some).sum(1) for some in chances]).cpu().numpy()

    def _predictions(self, ids: Sequence[int], start: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield chunks of float32 logits [chunk, width] for ids[start:], with those ids [chunk].

        In a text that exceeds the model's context, each token sees at least half a context before
        it.
        """
        context = self.context or len(ids)
        done = start
        while done < len(ids):
            first = 0 if done < context else done - max(1, context // 2)
            window = torch.tensor(ids[first : first + context + 1], device=self.device)
            targets = window[done - first :]
            yield from _in_chunks(self._raw_logits(window[None, :-1], len(targets))[0], targets)
            done += len(targets)

    @torch.inference_mode()
    def _raw_logits(self, ids: Tensor, last: int) -> Tensor:
        options = self._if_accepted(use_cache=False, logits_to_keep=last)
        logits: Tensor = self.module(input_ids=ids.to(self.device), **options).logits[:, -last:]
        return logits

    def _if_accepted(self, **options: object) -> dict[str, object]:
        return {name: value for name, value in options.items() if name in self._accepts}


def _in_chunks(logits: Tensor, targets: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    chunk = _POSITIONS_AT_ONCE if logits.is_cpu else 1024
    for some, wanted in zip(logits.split(chunk), targets.split(chunk), strict=True):
        yield some.float(), wanted


def _losses(predictions: Iterator[tuple[Tensor, Tensor]]) -> Floats:
    losses = (torch.nn.functional.cross_entropy(*pair, reduction="none") for pair in predictions)
    return torch.cat([*losses]).cpu().double().numpy()
