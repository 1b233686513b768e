"""How often each token occurs in natural text. Counted once for each tokenizer and corpus."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import wmbench
from wmbench import InputError, Ints, Workbench

MAX_CORPUS_CHARACTERS = 20_000_000
"""Counting stops here. The weights then stay far below the 2^31 that cutting allows."""
_BATCH_CHARACTERS = 100_000
# Each token starts with a quarter of a count, in whole numbers.
_WEIGHT_OF_A_COUNT = 4

_COUNTED: WeakKeyDictionary[Any, dict[object, Ints]] = WeakKeyDictionary()


def token_weights(bench: Workbench, corpus: str | None) -> Ints:
    """Smoothed counts [V] in a file or folder, or else in the built-in prose."""
    if corpus is not None and not Path(corpus).exists():
        raise InputError(f"the corpus {corpus} does not exist; check the path")
    tokenizer = bench.tokenizer
    counted = _COUNTED.setdefault(tokenizer.pretrained, {})
    source = (Path(corpus).resolve(), Path(corpus).stat().st_mtime_ns) if corpus else None
    if source not in counted:
        counts = np.zeros(tokenizer.size, np.int64)
        for batch in _batches(_corpus_texts(corpus) if corpus else wmbench.reference_prose()):
            counts += np.bincount(tokenizer.encode(batch), minlength=len(counts))
        # Models do not write the unknown token, so a segment that it filled would stay empty.
        counts[_unknown_ids(tokenizer.pretrained)] = 0
        if corpus and not counts.any():
            raise InputError(f"the corpus {corpus} holds no text that the tokenizer knows")
        counted[source] = _WEIGHT_OF_A_COUNT * counts + 1
    return counted[source]


def _corpus_texts(corpus: str) -> Iterator[str]:
    for passage in wmbench.read_passages(corpus):
        if text := (passage.prompt or "") + (passage.text or ""):
            yield text


def _batches(texts: Iterable[str]) -> Iterator[str]:
    """The texts with blank lines between them, as models write, in pieces of bounded size."""
    pending, left = "", MAX_CORPUS_CHARACTERS
    for text in texts:
        pending += text[:left] + "\n\n"
        left -= len(text) + 2
        while len(pending) >= _BATCH_CHARACTERS:
            yield pending[:_BATCH_CHARACTERS]
            pending = pending[_BATCH_CHARACTERS:]
        if left <= 0:
            break
    if pending:
        yield pending


def _unknown_ids(pretrained: Any) -> list[int]:
    model = getattr(getattr(pretrained, "backend_tokenizer", None), "model", None)
    spellings = {pretrained.unk_token, getattr(model, "unk_token", None)} - {None}
    ids = pretrained.convert_tokens_to_ids(list(spellings))
    return [id for id in ids if id is not None]
