"""A batch of the chat model on a CPU, against release 2 and against its matrix products alone."""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import torch

import wmbench
from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding
from wmbench.generation.drafting import write_draft
from wmbench.generation.loop import Job, Row, write
from wmbench.generation.ruled import RuledModel
from wmbench.models.language_model import LanguageModel
from wmbench.plugins.registry import installed

from .lines import Line, at_most, faster

MODEL, RELEASE_2 = "HuggingFaceTB/SmolLM2-135M-Instruct", "70c904c"
ROWS, TOKENS, SAMPLING = 64, 200, {"temperature": 0.7, "top_k": 50}
_WRITE_IN_RELEASE_2 = """
import json, sys, time, wmbench
from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding
from wmbench.models.writing import write

name, prompts, tokens, sampling, clock = json.load(sys.stdin)
model, clock = wmbench.Workbench(name, device="cpu").language_model(), getattr(time, clock)
decoding, rows = Decoding.checked("multinomial", **sampling), range(len(prompts))
model.start([[1, 2]], 1)(None)
start = clock()
texts = write(model, prompts, tokens, decoding, rows, [], [0] * len(rows), Rules("natural"))
print(json.dumps([clock() - start, texts]))
"""


def against_release_2() -> Iterator[Line]:
    """Unmarked answers under the settings of `--config chat`."""
    bench = wmbench.Workbench(MODEL, chat=True, device="cpu")
    prompts = instructions(bench)
    model = bench.language_model()
    barring, decoding = model.barring(Rules("natural")), Decoding.checked("multinomial", **SAMPLING)
    rows = [Row(prompt, seed) for seed, prompt in enumerate(prompts)]
    model.start([[1, 2]], 1)(None)
    with ThreadPoolExecutor(1) as pool, _timing_products(model) as products:
        earlier = pool.submit(_in_release_2, prompts)
        # CPU time lets both sides run at once, and so under the same load from other programs.
        if _clock_name() != "process_time":
            earlier.result()
        start = clock()
        written = write(Job(RuledModel(model, barring), rows, TOKENS, decoding, barring.ends))
        whole = clock() - start
    texts, (before, earlier_texts) = [text.tokens for text in written], earlier.result()

    work = f"{ROWS} answers of SmolLM2-135M-Instruct"
    line = faster(work, "release 2", 1.7, whole / ROWS, before / ROWS)
    equal = sum(new == old for new, old in zip(texts, earlier_texts, strict=True))
    length = np.mean([len(text) for text in texts])
    yield line._replace(figures=f"{line.figures} of {length:.0f} tokens; {equal} texts are equal")
    figures = f"{whole:.1f} s against {sum(products):.1f} s"
    yield at_most(work, "its matrix products alone", 2, whole / sum(products), figures)


def seconds_in_release_2() -> float:
    """What that release took for each answer of a batch."""
    prompts = instructions(wmbench.Workbench(MODEL, chat=True, device="cpu"))
    return _in_release_2(prompts)[0] / ROWS


def sixteen_sentences() -> Iterator[Line]:
    """Through `Draft.candidates`, where a batch lasts until its longest sentence has ended."""
    bench = wmbench.Workbench(MODEL, chat=True, device="cpu")
    model, spent = bench.language_model(), {1: 0.0, 16: 0.0}
    model.start([[1, 2]], 1)(None)

    def is_sentence(tokens: list[int]) -> bool:
        return len(tokens) > 4 and bench.tokenizer.decode(tokens[-1:]).endswith((*".!?\n",))

    def both(draft: wmbench.Draft) -> None:
        for _ in range(4):
            # The text so far is run beforehand, or only the first of the two would pay for it.
            draft.candidates(1, 1)
            for count in spent:
                start = clock()
                offered = draft.candidates(count, is_sentence)
                spent[count] += clock() - start
            draft.tokens += offered[0]
        draft.finish()

    ruled = RuledModel(model, model.barring(Rules()))
    job = Job(ruled, [], TOKENS, Decoding.checked("multinomial", **SAMPLING))
    for seed, prompt in enumerate(instructions(bench)[:3]):
        write_draft(job, Row(prompt, seed), both)
    work, figures = "16 candidates for a sentence", f"{spent[16]:.1f} s against {spent[1]:.1f} s"
    yield at_most(work, "one candidate", 5, spent[16] / spent[1], f"{figures} for 12 sentences")


def instructions(bench: wmbench.Workbench, count: int = ROWS) -> list[list[int]]:
    requests = islice(installed().create(wmbench.Dataset, "instructions").passages(None), count)
    return [bench.encode_prompt(request.prompt) for request in requests]


def _clock_name() -> str:
    """One thread's CPU time is its time on an idle machine. That does not hold for several."""
    return "process_time" if torch.get_num_threads() == 1 else "perf_counter"


def clock() -> float:
    return float(getattr(time, _clock_name())())


@contextmanager
def _timing_products(model: LanguageModel) -> Iterator[list[float]]:
    """Gives a list whose sum is the time that was spent in linear layers."""
    marks: list[float] = []
    with ExitStack() as hooks:
        for layer in model.module.modules():
            if isinstance(layer, torch.nn.Linear):
                before = layer.register_forward_pre_hook(lambda *_: marks.append(-clock()))
                hooks.enter_context(before)
                hooks.enter_context(layer.register_forward_hook(lambda *_: marks.append(clock())))
        yield marks


def _in_release_2(prompts: list[list[int]]) -> tuple[float, list[list[int]]]:
    """The seconds and the texts, from that commit's own code in this repository's history."""
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASE_2, "wmbench"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        # Python looks in the working folder first, and so imports that release.
        done = subprocess.run(
            [sys.executable, "-c", _WRITE_IN_RELEASE_2],
            input=json.dumps([MODEL, prompts, TOKENS, SAMPLING, _clock_name()]).encode(),
            cwd=folder,
            stdout=subprocess.PIPE,
            check=True,
        )
    seconds, texts = json.loads(done.stdout)
    return seconds, texts
