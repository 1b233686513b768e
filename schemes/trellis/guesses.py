"""What a model expects at each place of a text, from the text alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import wmbench
from wmbench import InputError, Ints, Workbench

from .guessed import GuessedTexts
from .guessed import Guesses as Guesses

RIVALS = 7
NEUTRAL_REQUEST = "Write."
_PIECE = 512
"""The most tokens of a text in one pass, which bounds the memory of their logits."""
_BATCHED_PIECE = 1024
"""The same limit for a batch, which needs that memory anyway. Longer pieces overlap less."""
_ROWS_AT_ONCE = 32
_ALIGNED_TOKENS = 50_000
"""Aligning a variant with its text takes quadratic time, so a longer one gets its own pass."""
_SHARED: WeakKeyDictionary[Workbench, dict[object, GuessedTexts]] = WeakKeyDictionary()


@dataclass
class Guesser:
    """The reader's model, which loads when it is first asked."""

    bench: Workbench
    name: str
    temperature: float
    chat: bool
    prompt_file: str | None
    scheme: str = "race"
    """The name of the scheme that reads, for error messages."""
    rivals: int = RIVALS
    _last: Guesses | None = None

    def guess(self, tokens: Ints) -> Guesses:
        """The guesses for a text's token ids [length], or for a part of one that was read ahead."""
        if known := self._ahead.find(tokens):
            return known
        # The last text's guesses are kept, since a search weighs several messages in one text.
        last = self._last
        if last is None or not np.array_equal(last.tokens[:, 0], tokens):
            last = self._last = self._run(tokens)
        return last

    def read_ahead(self, texts: Sequence[Ints], variants: Sequence[tuple[Ints, Ints]]) -> None:
        """Guess many texts in batches, for all keys on this bench. See `Scheme.read_ahead`."""
        if not texts:
            self._ahead.clear()
            return
        long = [tokens for tokens, _ in variants if len(tokens) > _ALIGNED_TOKENS]
        new = {it.tobytes(): it for it in (*texts, *long) if len(it) and it not in self._ahead}
        for guesses in self._run_batch(list(new.values())):
            self._ahead.add(guesses)
        for tokens, similar in variants:
            if len(tokens) and tokens not in self._ahead:
                self._ahead.borrow(tokens, similar)

    @cached_property
    def _ahead(self) -> GuessedTexts:
        same = self.name, self.temperature, self.chat, self.prompt_file, self.rivals
        return _SHARED.setdefault(self.bench, {}).setdefault(same, GuessedTexts())

    def _run(self, tokens: Ints) -> Guesses:
        import torch

        found, room = self._unguessed(tokens), self._room(_PIECE)
        for first, start, end in _pieces(len(tokens), room, room // 4):
            ids = torch.tensor([self._opening + self._known(tokens[first : end - 1]).tolist()])
            self._fill(found.between(start, end), self._model.logits(ids, end - start)[0])
        return found

    def _run_batch(self, texts: Sequence[Ints]) -> list[Guesses]:
        if not texts:
            return []
        found, room = list(map(self._unguessed, texts)), self._room(_BATCHED_PIECE)
        parts, inputs = [], []
        for tokens, guesses in zip(texts, found, strict=True):
            for first, start, end in _pieces(len(tokens), room, min(room, _PIECE) // 4):
                ids = self._opening + self._known(tokens[first:end]).tolist()
                inputs.append((ids, len(ids) - (end - start)))
                parts.append(guesses.between(start, end))
        for place, logits in self._model.logits_batch(inputs):
            self._fill(parts[place], logits)
        return found

    def _unguessed(self, tokens: Ints) -> Guesses:
        shape = (len(tokens), 1 + min(self.rivals, self._size))
        found = Guesses(np.empty(shape, np.int64), np.empty(shape))
        found.tokens[:, 0] = tokens
        return found

    def _fill(self, found: Guesses, logits: Any) -> None:
        """Write the chances and rivals of `found`'s tokens, from their logits [length, width]."""
        import torch

        tokens, count = found.tokens[:, 0], found.tokens.shape[1] - 1
        # A few rows at a time stay in the CPU's cache. A GPU would wait for the CPU after each.
        step = _ROWS_AT_ONCE if logits.is_cpu else _PIECE
        for place in range(0, len(tokens), step):
            rows = slice(place, place + step)
            chances = (logits[rows, : self._size].float() / self.temperature).softmax(1)
            own = torch.tensor(self._known(tokens[rows])[:, None], device=chances.device)
            found.chances[rows, :1] = chances.gather(1, own).cpu().numpy()
            rival_chances, rivals = wmbench.top_tokens(chances.scatter_(1, own, 0), count)
            found.chances[rows, 1:] = rival_chances.cpu().numpy()
            found.tokens[rows, 1:] = rivals.cpu().numpy()
        if not np.isfinite(found.chances).all():
            raise FloatingPointError(f"the logits of {self.name} are not numbers")
        found.chances[tokens >= self._size, 0] = 0

    def _room(self, most: int) -> int:
        """How many tokens of a text go into one pass."""
        context, opening = self._model.context, self._opening
        room: int = most if context is None else min(most, context - len(opening))
        if room < 1:
            raise InputError(
                f"the prompt has {len(opening):,} tokens, which leaves no room for the text in "
                f"the {context:,} that {self.name} takes; shorten it"
            )
        return room

    def _known(self, tokens: Ints) -> Ints:
        return np.where(tokens < self._size, tokens, 0)

    @cached_property
    def _size(self) -> int:
        model = self._model
        return int(min(model.tokenizer.size, model.module.get_input_embeddings().num_embeddings))

    @cached_property
    def _model(self) -> Any:
        tokenizer, scheme = self.bench.tokenizer, self.scheme
        or_blind = (
            f"or read without a model, and fewer bits, with {scheme}:reader=blind "
            "(in extract, --reader reader=blind)"
        )
        try:
            model = self.bench.language_model(self.name)
        except InputError as error:
            # Keep the error's type, so that a replay skips the row on `Unfit` and goes on.
            raise type(error)(
                f"{scheme} reads with a model, which did not load; name another with "
                f"{scheme}:model=NAME, {or_blind}\n{error}"
            ) from None
        if model.tokenizer is not tokenizer and (
            model.tokenizer.fingerprint != tokenizer.fingerprint
        ):
            raise InputError(
                f"{scheme} cannot read with {self.name}, whose tokenizer is not that of "
                f"{self.bench.model_name}; name a model of the same family, {or_blind}"
            )
        return model

    @cached_property
    def _opening(self) -> list[int]:
        """What the model sees before each piece of the text. It needs at least one token."""
        neutral = NEUTRAL_REQUEST if self.chat else ""
        prompt = _read_prompt(self.prompt_file, self.scheme) if self.prompt_file else neutral
        tokenizer = self._model.tokenizer
        opening: list[int] = tokenizer.encode_prompt(prompt, self.chat)
        return opening or [tokenizer.pretrained.eos_token_id or 0]


def _read_prompt(file: str, scheme: str) -> str:
    try:
        return Path(file).expanduser().read_text(encoding="utf-8-sig").removesuffix("\n")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{scheme}:prompt_file={file} must be a UTF-8 text file: {error}"
        ) from None


def _pieces(length: int, room: int, overlap: int) -> Iterator[tuple[int, int, int]]:
    """Yield (first, start, end) for each pass of the model over a long text.

    The pass sees the tokens from `first` on, and guesses tokens[start:end].
    """
    first = start = 0
    while start < length:
        end = min(length, first + room)
        yield first, start, end
        first, start = end - overlap, end
