"""Marked generation, against `model.generate` and against our own loop with no watermark."""

import random
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import torch
from transformers import AutoModelForCausalLM, WatermarkingConfig

from wmbench.generation.decoding import Decoding

from .lines import Line, at_most, faster, seconds
from .texts import BENCH, NUCLEUS, ROWS, TOKENS, bound_scheme, continuations, generation, prompts

LIMITS = {
    NUCLEUS: dict.fromkeys(["ours", "yoo", "cohen", "fernandez", "trellis"], 1.05) | {"wang": 1.15},
    Decoding.checked("multinomial", top_k=50): dict.fromkeys(
        ["trellis-unbiased", "bimark", "stealthink", "weavemark", "binomial"], 1.15
    ),
}
STEPS_A_TURN = 2


def stock_generate(rows: int, dtype: torch.dtype, watermark: bool) -> float:
    """Seconds a text."""
    model: Any = AutoModelForCausalLM.from_pretrained(BENCH.model_name, dtype=dtype)
    model.to(BENCH.device)
    ids = torch.tensor(prompts()[:rows], device=BENCH.device)

    def run(tokens: int) -> None:
        model.generate(
            ids,
            attention_mask=torch.ones_like(ids),
            do_sample=True,
            top_p=0.95,
            top_k=0,
            min_new_tokens=tokens,
            max_new_tokens=tokens,
            pad_token_id=0,
            watermarking_config=WatermarkingConfig(0.5, bias=6.0) if watermark else None,
        )

    run(2)
    return seconds(lambda: run(TOKENS), repeats=3 if rows == 1 else 1) / rows


def against_transformers() -> Iterator[Line]:
    dtype, work = BENCH.language_model().dtype, "marked generation"
    scheme, half = bound_scheme("ours", 20), dtype != torch.float32
    list(islice(generation(scheme), 8))
    ours = seconds(partial(continuations, scheme)) / ROWS
    plain = stock_generate(1, torch.float32, watermark=False)
    yield faster(work, "model.generate, one text, float32", 10 if half else 7, ours, plain)
    marked = stock_generate(1, torch.float32, watermark=True)
    yield faster(work, "the same with transformers' watermark", 15, ours, marked)
    batched = stock_generate(ROWS, dtype, watermark=True)
    yield faster(work, "that, batched, in the same precision", 1.8, ours, batched)


def against_no_watermark() -> Iterator[Line]:
    """The generations take turns, because a shared machine drifts by more than they differ.

    The first step is left out. It reads the prompts, which would only dilute each ratio.
    """
    order = random.Random(0)
    for decoding, limits in LIMITS.items():
        running = {
            spec: generation(bound_scheme(spec, 20) if spec else None, ROWS, decoding)
            for spec in [None, *limits]
        }
        for steps in running.values():
            next(steps)
        spent = dict.fromkeys(running, 0.0)
        for _ in range(0, TOKENS, STEPS_A_TURN):
            for spec in order.sample(list(running), len(running)):
                spent[spec] += seconds(partial(list, islice(running[spec], STEPS_A_TURN)))
        for spec, limit in limits.items():
            ratio, figures = (
                spent[spec] / spent[None],
                f"{spent[spec]:.1f} s against {spent[None]:.1f} s",
            )
            yield at_most(f"{spec}, {decoding}", "our loop, unmarked", limit, ratio, figures)
