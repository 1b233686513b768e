"""Marked generation, against `model.generate` and against our own loop with no watermark."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from transformers import AutoModelForCausalLM, WatermarkingConfig

from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Predict

from .lines import Line, at_most, faster, seconds
from .texts import BENCH, NUCLEUS, ROWS, TOKENS, bound_scheme, continuations, prompts

TOP_K = Decoding.checked("multinomial", top_k=50)
LIMITS = [
    (NUCLEUS, 1.05, ["ours", "yoo", "cohen", "fernandez", "trellis"]),
    (NUCLEUS, 1.15, ["wang"]),
    (TOP_K, 1.15, ["trellis-unbiased", "bimark", "stealthink", "weavemark", "binomial"]),
]


class Timing(NamedTuple):
    total: float
    in_model: float


class ClockedModel:
    in_model = 0.0

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        predict = BENCH.language_model().start(prompts, tokens)

        def clocked(chosen: torch.Tensor | None) -> torch.Tensor:
            start = time.perf_counter()
            logits = predict(chosen)
            logits[0, 0].item()  # Waits for a GPU.
            self.in_model += time.perf_counter() - start
            return logits

        return clocked


def our_loop(spec: str | None, decoding: Decoding = NUCLEUS) -> Timing:
    scheme, model = bound_scheme(spec, 20) if spec else None, ClockedModel()
    continuations(scheme, decoding=decoding, tokens=8)
    return Timing(seconds(lambda: continuations(scheme, ROWS, decoding, model)), model.in_model)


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
    ours, half = our_loop("ours").total / ROWS, dtype != torch.float32
    plain = stock_generate(1, torch.float32, watermark=False)
    yield faster(work, "model.generate, one text, float32", 10 if half else 7, ours, plain)
    marked = stock_generate(1, torch.float32, watermark=True)
    yield faster(work, "the same with transformers' watermark", 15, ours, marked)
    batched = stock_generate(ROWS, dtype, watermark=True)
    yield faster(work, "that, batched, in the same precision", 1.8, ours, batched)


def against_no_watermark() -> Iterator[Line]:
    """Each run is measured in units of its own time in the model, which is the same work in all.

    That cancels the drift of a shared machine, which is as large as the differences sought.
    """
    unmarked = {decoding: our_loop(None, decoding) for decoding in (NUCLEUS, TOP_K)}
    for decoding, limit, specs in LIMITS:
        plain = unmarked[decoding]
        for spec in specs:
            marked = our_loop(spec, decoding)
            ratio = (marked.total / marked.in_model) / (plain.total / plain.in_model)
            figures = f"{marked.total:.1f} s against {plain.total:.1f} s on the clock"
            yield at_most(f"{spec}, {decoding}", "our loop, unmarked", limit, ratio, figures)
