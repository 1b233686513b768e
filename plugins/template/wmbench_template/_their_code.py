"""Stands in for a watermark that was written for transformers, and knows nothing of wmbench."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from transformers import LogitsProcessor


def split(previous: int, size: int, bits: int, key: int) -> tuple[int, torch.Tensor]:
    """Which bit the next token votes on, and which of the `size` tokens vote for a 1."""
    generator = torch.Generator().manual_seed(key + 7919 * previous)
    draws = torch.rand(size + 1, generator=generator)
    return int(draws[0] * bits), draws[1:] < 0.5


class VoteProcessor(LogitsProcessor):
    def __init__(self, digits: Sequence[int], size: int, delta: float, key: int) -> None:
        self.digits, self.size, self.delta, self.key = digits, size, delta, key

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        place, ones = split(int(input_ids[0, -1]), self.size, len(self.digits), self.key)
        scores[0, : self.size] += self.delta * (ones == bool(self.digits[place])).to(scores)
        return scores


def detect(ids: Sequence[int], size: int, bits: int, key: int) -> tuple[list[bool], float]:
    """The bits that win their votes, and a score that is higher for a marked text."""
    leads, pairs = [0] * bits, set(pairwise(ids))
    for previous, token in pairs:
        place, ones = split(previous, size, bits, key)
        leads[place] += 1 if ones[token] else -1
    return [lead > 0 for lead in leads], sum(map(abs, leads)) / (1 + len(pairs)) ** 0.5
