"""vLLM against our own loop, and what marking adds to it. It needs vLLM's environment:

.venv-vllm/bin/python -m benchmarks.engines
"""

import os
import tempfile
from functools import partial
from pathlib import Path

import wmbench
from wmbench.generation.loop import generate
from wmbench.marking.keyfile import KeyFile
from wmbench.plugins.registry import installed
from wmbench.report.tables.grid import Grid, write_grid

from .lines import Line, at_most, seconds
from .texts import TOP_50, prompts

MODEL, SCHEME, ROWS, TOKENS = "HuggingFaceTB/SmolLM2-135M-Instruct", "race:check=16", 16, 32


def main(folder: str) -> None:
    from vllm import LLM, SamplingParams

    bench, key = wmbench.Workbench(MODEL, decoding=TOP_50), Path(folder, "key")
    scheme = installed().create(wmbench.Scheme, SCHEME)
    KeyFile.create(scheme, bits=32, length=TOKENS, bench=bench).save(key)
    os.environ |= {"WMBENCH_KEY": str(key), "VLLM_WORKER_MULTIPROC_METHOD": "spawn"}
    engine = LLM(
        MODEL,
        dtype=str(bench.dtype).removeprefix("torch."),
        max_model_len=256,
        kv_cache_memory_bytes=1 << 30,
        enforce_eager=bench.device.type == "cpu",
        logits_processors=["wmbench.vllm:WatermarkProcessor"],
    )
    # Short prompts, and no two answers alike, so that nearly all the time goes into writing.
    openings = [[token % bench.tokenizer.size for token in ids[:4]] for ids in prompts()[:ROWS]]

    def serve(marked: bool) -> None:
        sampling = partial(SamplingParams, top_k=50, max_tokens=TOKENS, ignore_eos=True)
        asked = [
            sampling(extra_args={"wmbench_message": n} if marked else None) for n in range(ROWS)
        ]
        engine.generate([{"prompt_token_ids": ids} for ids in openings], asked, use_tqdm=False)

    rows = range(ROWS)
    own = partial(generate, bench.language_model(), openings, TOKENS, TOP_50, rows, scheme, rows)
    works = [partial(serve, False), partial(serve, True), own]
    # They take turns, and the best of three leaves out warming up.
    plain, marked, ours = map(min, zip(*([*map(seconds, works)] for _ in range(3)), strict=True))
    figures = f"{marked:.1f} s against {plain:.1f} s for {ROWS} texts"
    lines = [
        at_most(f"vLLM with {SCHEME}", "vLLM, unmarked", 1.1, marked / plain, figures),
        Line(
            f"our loop with {SCHEME}",
            "vLLM with the same",
            "",
            f"{ours / marked:.2f}×",
            "",
            f"{ours:.1f} s",
        ),
    ]
    print(write_grid(Grid(Line._fields, lines, f"{MODEL} on {bench.device}."), "markdown"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
