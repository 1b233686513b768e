"""The time to scan news articles under the default key, against another release and the model.

python benchmarks/tracing_scan.py ARTICLES.jsonl FOLDER "path/to/other/.venv/bin/python"

The first 200 articles are read, with a marked passage in the middle of every twentieth. The three
sides take turns on 20 articles at a time, and FOLDER keeps each round, so a stopped run goes on.
Times are CPU seconds, and leave out loading the model.
"""

import argparse
import json
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

ARTICLES, ROUND, PASSAGE_TOKENS = 200, 20, 200
SIDES = ("this", "other", "model")


def prepare(articles: Path, folder: Path, other: list[str]) -> None:
    """Write each round's records, and the other release's default key, which both can read."""
    import wmbench
    from wmbench.generation.decoding import Decoding
    from wmbench.generation.loop import generate

    if not (folder / "key").exists():
        keygen = [*other, "-P", "-m", "wmbench", "keygen", "--out", folder / "key"]
        subprocess.run(keygen, check=True)
    scheme = wmbench.load_key(folder / "key")
    texts = [it.text for it in islice(wmbench.read_passages(articles), ARTICLES)]
    tokenizer, rounds = scheme.bench.tokenizer, range(ARTICLES // ROUND)
    prompts = [ids[:50] for ids in tokenizer.encode_batch(texts[::ROUND])]
    users = [1000 + number for number in rounds]
    model, sampling = scheme.bench.language_model(), Decoding.checked()
    passages = generate(model, prompts, PASSAGE_TOKENS, sampling, rounds, scheme, users).tolist()
    for number, ids in enumerate(passages):
        host, *others = texts[number * ROUND :][:ROUND]
        middle = host.find(". ", len(host) // 2) + 1
        marked = f"{host[:middle]}{tokenizer.decode(ids)}{host[middle:]}"
        rows = (json.dumps({"text": text}) for text in (marked, *others))
        (folder / f"{number}.jsonl").write_text("\n".join(rows))


def serve(side: str, folder: Path) -> None:
    """Do one side's work on each file that is named on standard input, and print the figures."""
    import torch

    import wmbench

    scheme = wmbench.load_key(folder / "key")
    wmbench.trace(scheme, "This text makes the model load.")
    tokenizer, model = scheme.bench.tokenizer, scheme.bench.language_model()

    def scan(file: Path, texts: list[str]) -> list[Any]:
        verdicts = (
            (result.verdict for result in wmbench.trace_records(scheme, file))
            if side == "this"
            else (wmbench.trace(scheme, text) for text in texts)
        )
        return [sorted({it.message for it in each.passages} - {None}) for each in verdicts]

    def run_model(file: Path, texts: list[str]) -> list[Any]:
        """Each token once, in full rows without padding, which is the least that a model can do."""
        ids = torch.tensor([id for text in tokenizer.encode_batch(texts) for id in text])
        for batch in ids.split(1024):
            rows = batch.view(2, -1) if len(batch) == 1024 else batch[None]
            model.logits(rows, rows.shape[1])
        return [len(ids)]

    work: Callable[[Path, list[str]], list[Any]] = run_model if side == "model" else scan
    for line in sys.stdin:
        file = Path(line.strip())
        texts = [json.loads(row)["text"] for row in file.read_text().splitlines()]
        start = time.process_time()
        found = work(file, texts)
        print(json.dumps({"seconds": time.process_time() - start, "found": found}), flush=True)


def measure(folder: Path, other: list[str], minutes: float) -> Iterator[dict[str, Any]]:
    """The figures of each round that is complete. No side starts a turn after `minutes`."""
    end = time.monotonic() + 60 * minutes
    with ExitStack() as stack:
        servers: dict[str, subprocess.Popen[str]] = {}
        for number in range(ARTICLES // ROUND):
            saved = {side: folder / f"{number}-{side}.json" for side in SIDES}
            for side in (side for side in SIDES if not saved[side].exists()):
                if time.monotonic() > end:
                    return
                if side not in servers:
                    python = other if side == "other" else [sys.executable]
                    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
                    command = [*python, "-P", __file__, "--serve", side, folder]
                    servers[side] = stack.enter_context(subprocess.Popen(command, **pipes))
                print(folder / f"{number}.jsonl", file=servers[side].stdin, flush=True)
                figures = json.loads(servers[side].stdout.readline())
                saved[side].write_text(json.dumps(figures))
            yield {side: json.loads(saved[side].read_text()) for side in SIDES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("articles", type=Path, help="a file of news, as --dataset takes it")
    parser.add_argument("folder", type=Path, help="where the records and the figures are kept")
    parser.add_argument("other", help="the Python of the release to compare with")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after so long")
    flags = parser.parse_args()
    flags.folder.mkdir(exist_ok=True)
    python = shlex.split(flags.other)
    if not (flags.folder / f"{ARTICLES // ROUND - 1}.jsonl").exists():
        prepare(flags.articles, flags.folder, python)
    if not (rounds := list(measure(flags.folder, python, flags.minutes))):
        sys.exit("no round is complete yet")
    this, other, model = (sum(each[side]["seconds"] for each in rounds) for side in SIDES)
    names, others, tokens = (
        [it for each in rounds for it in each[side]["found"]] for side in SIDES
    )
    right = sum(found == [1000 + number] for number, found in enumerate(names[::ROUND]))
    print(f"{len(names)} of {ARTICLES} articles, {sum(tokens):,} tokens, {this:.0f} s")
    print(f"{other / this:.2f}× as fast as the other release ({other:.0f} s); the target is 2×")
    print(f"{this / model:.2f}× the model's own pass ({model:.0f} s); the target is 1.5×")
    print(f"{right} of {len(rounds)} passages named right, and {sum(map(len, names))} names in all")
    print(
        f"{sum(a != b for a, b in zip(names, others, strict=True))} articles got other names there"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(sys.argv[2], Path(sys.argv[3]))
    else:
        main()
