"""How often `extract` names the wrong user: python -m benchmarks.tracing FOLDER

The marked texts are generated once, by GPT-2, and kept in FOLDER.
"""

import argparse
import json
import random
import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import wmbench
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import generate
from wmbench.plugins.registry import installed

from .texts import BENCH, TOKENS, prompts

SCHEMES = ("ours", "yoo", "bimark", "trellis")
BITS, CHECK, TEXTS, FILES = 20, 12, 32, 200
SAMPLING = Decoding.checked("multinomial", top_k=50)


class Pool(NamedTuple):
    scheme: wmbench.Scheme
    messages: list[int]
    ids: list[list[int]]

    def text(self, row: int, tokens: int) -> str:
        return BENCH.tokenizer.decode(self.ids[row][:tokens])

    def reads_right(self, row: int, tokens: int) -> bool:
        found = self.scheme.extract(BENCH.tokenizer.encode(self.text(row, tokens)))
        return found.message == self.messages[row] and found.verified is not False


def bound(spec: str, bits: int, state: dict[str, object] | None = None) -> wmbench.Scheme:
    key = f"pool {spec.partition(':')[0]}".encode()
    scheme = installed().create(wmbench.Scheme, spec)
    return scheme.bind(bits=bits, key=key, bench=BENCH, state=state)


def pool_of(spec: str, folder: Path) -> Pool:
    file = folder / f"gpt2-{spec}-{BITS}.json"
    if not file.exists():
        scheme, messages = bound(spec, BITS), random.Random(spec).sample(range(1 << BITS), TEXTS)
        model, rows = BENCH.language_model(), range(TEXTS)
        ids = generate(model, prompts()[:TEXTS], TOKENS, SAMPLING, rows, scheme, messages).tolist()
        file.write_text(json.dumps({"state": scheme.state, "messages": messages, "ids": ids}))
    saved = json.loads(file.read_text())
    return Pool(bound(spec, BITS, saved["state"]), saved["messages"], saved["ids"])


def laid_out(passages: list[str], style: int) -> str:
    """As paragraphs, joined in mid-line, wrapped, or wrapped and quoted."""
    if style < 2:
        return ("\n\n", "")[style].join(passages)
    lines = "\n\n".join(passage.strip() for passage in passages).split("\n")
    wrapped = "\n".join(textwrap.fill(line, 72) for line in lines)
    return wrapped if style == 2 else textwrap.indent(wrapped, "> ", lambda line: True)


def files(pool: Pool) -> Counter[str]:
    """Two to five users' passages of 60 to 200 tokens."""
    counts, rng = Counter[str](), random.Random(2)
    for number in range(FILES):
        rows = rng.sample(range(len(pool.ids)), rng.randint(2, 5))
        lengths = {row: rng.randint(60, TOKENS) for row in rows}
        text = laid_out([pool.text(*passage) for passage in lengths.items()], number % 4)
        verdict = wmbench.trace(pool.scheme, text)
        named = {passage.message for passage in verdict.passages} - {None}
        authors = {pool.messages[row] for row in rows}
        right = {pool.messages[row] for row in rows if pool.reads_right(row, lengths[row])}
        counts["files with a wrong user"] += bool(named - authors)
        counts["files with a true author"] += bool(named & authors)
        counts["files whose passages all read right alone"] += right == authors
        counts["of those, with a true author"] += right == authors and bool(named & authors)
        counts["passages that read right alone"] += len(right)
        counts["of those, named"] += len(right & named)
        counts["candidates"] += verdict.candidates
    return counts


def matches(pool: Pool) -> Counter[str]:
    rows = range(len(pool.ids))
    right = {f"right at {n}": sum(pool.reads_right(row, n) for row in rows) for n in (60, 100, 200)}
    return Counter({"texts": len(rows), **right})


def few_check_bits(pool: Pool) -> Counter[str]:
    """The texts' last bits are taken as the check bits, and short pieces are misread."""
    counts, name = Counter[str](), pool.scheme.name
    carried = pool.scheme.bits + pool.scheme.parameters.get("check", 0)
    for check in (2, 4):
        scheme = bound(f"{name}:check={check}", carried - check, pool.scheme.state)
        wrong = {}
        for ids, message in zip(pool.ids, pool.messages, strict=True):
            sent = getattr(pool.scheme, "carried", list)([message])[0] >> check
            for start in range(0, TOKENS, 25):
                found = scheme.extract(ids[start : start + 25])
                if found.message != sent:
                    wrong.setdefault(found.message, found.verified)
        counts[f"wrong with {check}"] = len(wrong)
        counts[f"verified with {check}"] = sum(wrong.values())
    return counts


def listed(pool: Pool) -> Counter[str]:
    """Texts of 30, 45 and 70 tokens, and lists of 1,000 others or of the authors' neighbours."""
    authors = set(pool.messages)
    others = set(random.Random(0).sample(range(1 << BITS), 1000)) - authors
    near = {author ^ 1 << bit for author in authors for bit in range(BITS)} - authors
    lists = {"no list": None, "list": others | authors, "near list": near | authors}
    counts = Counter({"texts": 3 * len(pool.ids)})
    for label, users in (lists | {"unlisted": others, "unlisted and near": near}).items():
        for row, author in enumerate(pool.messages):
            for tokens in (30, 45, 70):
                message = wmbench.trace(pool.scheme, pool.text(row, tokens), users=users).message
                if message is not None:
                    counts[f"{label}: {'right' if message == author else 'wrong'}"] += 1
    return counts


def unmarked(pool: Pool) -> Counter[str]:
    counts = Counter[str]()
    for number, passage in enumerate(islice(wmbench.prose_passages(), FILES // 2)):
        p_value = wmbench.trace(pool.scheme, laid_out([passage], number % 4), alpha=0.1).p_value
        counts.update({"texts": 1, "p ≤ 0.1": p_value <= 0.1, "p ≤ 0.01": p_value <= 0.01})
    return counts


PARTS = {part.__name__: part for part in (files, matches, few_check_bits, listed, unmarked)}


def measure(folder: Path, parts: list[str], schemes: list[str]) -> Iterator[str]:
    folder.mkdir(parents=True, exist_ok=True)
    for spec in (f"{name}{check}" for name in schemes for check in ("", f":check={CHECK}")):
        pool = pool_of(spec, folder)
        yield from (f"{spec}, {part}: {dict(PARTS[part](pool))}" for part in parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.tracing", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--schemes", nargs="+", default=SCHEMES)
    for line in measure(**vars(parser.parse_args())):
        print(line, flush=True)
