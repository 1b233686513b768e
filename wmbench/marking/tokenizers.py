"""Recognising a key's tokenizer, and loading it without torch where that gives the same ids."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import tokenizers
from pydantic import BaseModel

from wmbench.errors import InputError
from wmbench.models.names import check_model_name, saved_file
from wmbench.models.tokenizer import Tokenizer
from wmbench.models.workbench import Workbench

_MOST_ADDED = 16
# Key files hold a hash of these texts' ids, so they must never change.
_PROBES = (
    "The quick brown fox isn't here; I'LL pay $1,234,567.89 (or 2024%)...\n\n  Twice\tover!\n",
    " na\u00efve cafe\u0301 \u201cquoted\u201d \ufb01ne\u00a0\u03bb\u03cc\u03b3\u03bf\u03c2 "
    "\u0441\u043b\u043e\u0432\u043e \u4e2d\u6587 \U0001f600 camelCase x_y/z.\r\n",
    "\nend <|endoftext|> <s> </s> [SEP]",
)


class TokenizerRecord(BaseModel):
    """What a key file says of its tokenizer."""

    name: str
    fingerprint: str
    """A hash of the vocabulary."""
    probe: str
    """A hash of the token ids of some fixed texts."""

    @classmethod
    def of(cls, bench: Workbench) -> Self:
        name = bench.model_name
        return cls(
            name=str(Path(name).resolve()) if Path(name).is_dir() else name,
            fingerprint=bench.tokenizer.fingerprint,
            probe=_probe(bench.tokenizer),
        )

    def check(self, bench: Workbench) -> None:
        """Refuse a tokenizer whose vocabulary differs from the key's.

        Special tokens that were appended to the vocabulary, such as a pad token, are allowed,
        because they change no text's ids. The size of the bench's tokenizer is then set back to the
        size that the key was made with, since a scheme may depend on it.
        """
        tokenizer = bench.tokenizer
        if tokenizer.fingerprint == self.fingerprint:
            return
        size = tokenizer.size
        while size - 1 in tokenizer.special_ids and tokenizer.size - size < _MOST_ADDED:
            size -= 1
            if _FirstTokens(tokenizer.pretrained, size).fingerprint == self.fingerprint:
                tokenizer.size, tokenizer.fingerprint = size, self.fingerprint
                return
        other = "the one that the key was made for" if bench.model_name == self.name else self.name
        raise InputError(
            f"the tokenizer of {bench.model_name} (fingerprint {tokenizer.fingerprint}) has "
            f"another vocabulary than {other} ({self.fingerprint});\n"
            "use a model or tokenizer with the key's vocabulary, and no ordinary tokens added"
        )

    def splits_like(self, tokenizer: Tokenizer) -> bool:
        return _probe(tokenizer) == self.probe


class _FirstTokens(Tokenizer):
    """A tokenizer as it was when it had only `size` tokens."""

    def __init__(self, pretrained: Any, size: int) -> None:
        super().__init__(pretrained)
        self.size = size

    def _vocabulary(self) -> dict[str, int]:
        return {token: id for token, id in super()._vocabulary().items() if id < self.size}


class ReadingBench(Workbench):
    """A bench that loads its tokenizer without transformers, which saves seconds and 300 MB."""

    def __init__(self, record: TokenizerRecord, name: str | None = None, **options: Any) -> None:
        super().__init__(name or record.name, **options)
        self._record = record

    @cached_property
    def tokenizer(self) -> Tokenizer:
        load_whole = partial(self.tokenizer_of, self.model_name)
        if (backend := _saved_backend(self.model_name)) is not None:
            light = _LightTokenizer(backend, load_whole)
            # transformers may alter the tokenizer that it loads, so compare this one with the
            # key's.
            if light.fingerprint == self._record.fingerprint and self._record.splits_like(light):
                return light
        return load_whole()


class _LightTokenizer(Tokenizer):
    """Encodes and decodes straight from tokenizer.json. Any other use loads transformers."""

    def __init__(self, backend: Any, load_whole: Callable[[], Tokenizer]) -> None:
        backend.no_truncation()
        backend.no_padding()
        backend.encode_special_tokens = True
        self._backend, self._load_whole = backend, load_whole

    @cached_property
    def pretrained(self) -> Any:
        return self._load_whole().pretrained

    def _call(self, texts: Sequence[str], **options: bool) -> Any:
        encoded = self._backend.encode_batch(list(texts), add_special_tokens=False)
        spans = [it.offsets for it in encoded] if options.get("return_offsets_mapping") else None
        return {"input_ids": [it.ids for it in encoded], "offset_mapping": spans}

    def _vocabulary(self) -> dict[str, int]:
        return dict(self._backend.get_vocab())

    def _decode(self, ids: list[int]) -> str:
        return str(self._backend.decode(ids, skip_special_tokens=False))


def _saved_backend(name: str) -> Any:
    """The tokenizer.json in a folder or in the hub's cache, if there is a usable one."""
    check_model_name(name)
    try:
        file = saved_file(name, "tokenizer.json")
        return file and tokenizers.Tokenizer.from_file(str(file))
    except Exception:  # tokenizers raises nothing narrower. transformers will name the fault.
        return None


def _probe(tokenizer: Tokenizer) -> str:
    return hashlib.sha256(json.dumps(tokenizer.encode_batch(_PROBES)).encode()).hexdigest()[:16]
