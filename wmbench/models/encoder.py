"""Models that read a text in both directions, run on texts of any length."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wmbench.maths.arrays import Floats
from wmbench.models.loading import context_length
from wmbench.models.tokenizer import Tokenizer

_WINDOW = 256
"""The most tokens read at once. Sentence encoders are trained on passages about this short."""
_TOKENS_AT_ONCE = 2048


class Encoder:
    """A model that reads whole texts of any length, as `Workbench.encoder` gives it.

    Attributes:
        module: The transformers model.
        tokenizer: The model's own tokenizer.
    """

    def __init__(self, module: Any, tokenizer: Tokenizer) -> None:
        self.module, self.tokenizer = module, tokenizer

    @torch.inference_mode()
    def embed(self, texts: Sequence[str]) -> Floats:
        """Embed each text as the mean of its tokens' last hidden states, scaled to length 1.

        Args:
            texts: Texts of any length. A long text is read in pieces of up to 256 tokens.

        Returns:
            An array [texts, hidden size]. The vector of a text without tokens is 0.
        """
        owners, windows = self._windows(self.tokenizer.encode_batch(texts))
        sums = np.zeros((len(texts), self.module.config.hidden_size))
        for rows, ids, mask in self._batches(windows):
            states = self.module(input_ids=ids, attention_mask=mask)[0].float()
            totals = _finite((states * mask[..., None]).sum(1))
            np.add.at(sums, [owners[row] for row in rows], totals.cpu().numpy())
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        vectors: Floats = sums / np.where(lengths > 0, lengths, 1)
        return vectors

    @torch.inference_mode()
    def fill_masks(self, texts: Sequence[Sequence[int]], top: int) -> list[list[dict[int, float]]]:
        """Find the tokens that a masked language model would put in place of each mask.

        Args:
            texts: Each text's token ids, with `tokenizer.pretrained.mask_token_id` at the gaps and
                no other special tokens.
            top: How many tokens to give for a mask.

        Returns:
            For each text and each of its masks in order, the likeliest ids with their
            log-probabilities.
        """
        mask_id = self.tokenizer.pretrained.mask_token_id
        owners, windows = self._windows(texts)
        guesses: list[list[dict[int, float]]] = [[] for _ in windows]
        for rows, ids, mask in self._batches([w if mask_id in w else [] for w in windows]):
            masked = ids == mask_id
            logits = self._logits_at(masked, ids, mask)[:, : self.tokenizer.size]
            scores, tokens = _finite(logits.float()).log_softmax(1).topk(min(top, logits.shape[1]))
            places = masked.nonzero()[:, 0].tolist()
            for place, *best in zip(places, tokens.tolist(), scores.tolist(), strict=True):
                guesses[rows[place]].append(dict(zip(*best, strict=True)))
        filled: list[list[dict[int, float]]] = [[] for _ in texts]
        for owner, found in zip(owners, guesses, strict=True):
            filled[owner] += found
        return filled

    def _logits_at(self, places: Tensor, ids: Tensor, mask: Tensor) -> Tensor:
        """The logits [places, width] at the chosen places only, since the output head is slow."""

        def keep_places(_module: Any, _inputs: Any, output: Any) -> None:
            output.last_hidden_state = output.last_hidden_state[places][None]

        with self.module.base_model.register_forward_hook(keep_places):
            logits: Tensor = self.module(input_ids=ids, attention_mask=mask).logits[0]
        return logits

    def _windows(self, texts: Sequence[Sequence[int]]) -> tuple[list[int], list[list[int]]]:
        """Cut texts into even pieces that fit the model. Returns (text numbers, pieces)."""
        opening, closing = self.tokenizer.opening, self.tokenizer.closing
        # RoBERTa's first two positions are not for text.
        positions = (context_length(self.module.config) or _WINDOW + 2) - 2
        room = min(_WINDOW, positions) - len(opening + closing)
        owners, windows = [], []
        for owner, ids in enumerate(texts):
            cuts = np.linspace(0, len(ids), -(-len(ids) // room) + 1).round().astype(int)
            for start, stop in pairwise(cuts):
                owners.append(owner)
                windows.append([*opening, *ids[start:stop], *closing])
        return owners, windows

    def _batches(self, windows: Sequence[list[int]]) -> Iterator[tuple[list[int], Tensor, Tensor]]:
        """Yield (window numbers, ids, mask) for non-empty windows of similar length."""
        order = [row for row, window in enumerate(windows) if window]
        order.sort(key=lambda row: -len(windows[row]))
        pad, device = self.tokenizer.pretrained.pad_token_id or 0, self.module.device
        done = 0
        while done < len(order):
            longest = len(windows[order[done]])
            rows = order[done : done + _TOKENS_AT_ONCE // longest]
            done += len(rows)
            ids = [windows[row] + [pad] * (longest - len(windows[row])) for row in rows]
            lengths = torch.tensor([len(windows[row]) for row in rows])
            mask = (torch.arange(longest) < lengths[:, None]).long()
            yield rows, torch.tensor(ids, device=device), mask.to(device)


def _finite(values: Tensor) -> Tensor:
    if not bool(values.isfinite().all()):
        raise FloatingPointError("the encoder's outputs are NaN or infinite; try --dtype float32")
    return values
