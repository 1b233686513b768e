"""Cutting a passage into a prompt and its human continuation, by tokens."""

from collections.abc import Sequence
from dataclasses import dataclass

from wmbench.interfaces.dataset import Passage
from wmbench.models.tokenizer import Tokenizer

DEFAULT_PROMPT_TOKENS = 50
# A generous estimate, so that the first slice of a long text usually holds enough tokens.
_CHARACTERS_PER_TOKEN = 8
# Tokens this close to the edge of a slice may differ from those of the whole text.
_EDGE_TOKENS = 16
_BROKEN = "\ufffd"
_BYTES_PER_CHARACTER = 4


@dataclass(frozen=True)
class Prompt:
    """The text that the model continues, and the human continuation if there is one."""

    prompt: str
    human: str | None
    turns: Sequence[tuple[str, str]] = ()
    references: Sequence[str] = ()


@dataclass(frozen=True)
class Cutter:
    """The lengths that a run asks for, and the tokenizer that counts them."""

    tokenizer: Tokenizer
    tokens: int
    prompt_tokens: int | None
    keeps_start: bool = False
    """Whether a long ready prompt keeps its start rather than its end.

    A causal model continues the prompt's end, but an encoder-decoder reads it from the start.
    """

    @property
    def needed(self) -> int:
        """The tokens that running text must have."""
        return (self.prompt_tokens or DEFAULT_PROMPT_TOKENS) + self.tokens

    def has(self, text: str, tokens: int) -> bool:
        """Whether `text` has at least `tokens` tokens. Enough words make tokenising needless."""
        words = len(text.split(maxsplit=tokens))
        return words >= tokens or len(self._window(text, tokens)) >= tokens

    def cut(self, passage: Passage) -> Prompt | None:
        """The passage's prompt and human text, or None for running text that is too short."""
        text = passage.text or ""
        if passage.prompt is not None:
            human = self._start(text, self.tokens) if text.strip() else None
            return Prompt(self._shortened(passage.prompt), human, passage.turns, passage.references)
        ids = self._window(text, self.needed)
        if len(ids) < self.needed:
            return None
        split = self._whole(ids, self.needed - self.tokens)
        end = self._whole(ids, split + self.tokens)
        decode = self.tokenizer.decode
        return Prompt(decode(ids[:split]), decode(ids[split:end], after=ids[:split]))

    def _start(self, text: str, tokens: int) -> str:
        ids = self._window(text, tokens)
        if len(ids) <= tokens:
            return text
        start = self.tokenizer.decode(ids[: self._whole(ids, tokens)])
        # SentencePiece drops the space that joins the text to its prompt.
        return text[: len(text) - len(text.lstrip())] + start.lstrip()

    def _shortened(self, prompt: str) -> str:
        if self.prompt_tokens is None:
            return prompt
        if self.keeps_start:
            return self._start(prompt, self.prompt_tokens)
        ids = self._window(prompt, self.prompt_tokens, at_end=True)
        if len(ids) <= self.prompt_tokens:
            return prompt
        return self.tokenizer.decode(ids[-self.prompt_tokens :]).lstrip(_BROKEN) or prompt[-1]

    def _window(self, text: str, tokens: int, at_end: bool = False) -> list[int]:
        """Encode a slice at one end of `text` that holds `tokens` tokens, or else all of it."""
        size = (tokens + _EDGE_TOKENS) * _CHARACTERS_PER_TOKEN
        while True:
            ids = self.tokenizer.encode(text[-size:] if at_end else text[:size])
            if size >= len(text) or len(ids) >= tokens + _EDGE_TOKENS:
                return ids
            size *= 2

    def _whole(self, ids: list[int], count: int) -> int:
        """Return `count`, or a little less if a cut there would split a character's bytes."""
        for cut in range(count, max(count - _BYTES_PER_CHARACTER, 0), -1):
            if not self.tokenizer.decode(ids[:cut]).endswith(_BROKEN):
                return cut
        return count
