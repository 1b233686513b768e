"""Telling a model's reasoning, which a server keeps out of the answer, from the answer itself.

vLLM parses reasoning in another process, after the tokens are chosen. So the same tags are looked
for here. A token that may belong to the answer is marked, and marking starts afresh when the
reasoning closes.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wmbench.models.tokenizer import Tokenizer

_TAG_TOKENS = 32
"""The most tokens that a tag may take."""
_UNSTATED = {
    "deepseek_v3": ("<think>", "</think>"),
    "granite": ("Here(?:'s| is) my thought process:", "Here(?:'s| is) my response:"),
    "hunyuan_a13b": ("<think>", r"</think>\s*<answer>"),
    "openai_gptoss": (
        r"<\|channel\|>",
        r"<\|channel\|>\s*final[^<]*(?:<\|constrain\|>[^<]*)?<\|message\|>",
    ),
}
"""Patterns for the opening and the closing tag, for the parsers that do not tell vLLM theirs."""


@dataclass(frozen=True)
class Tags:
    """The patterns between which a model reasons. They match text, however it is tokenized."""

    opening: str
    closing: str
    tokenizer: Tokenizer

    def is_left_open(self, prompt: Sequence[int]) -> bool:
        """Whether the template has opened the reasoning.

        Only the prompt's end counts, or a client could switch the mark off by quoting the tag.
        """
        return bool(re.search(rf"(?:{self.opening})\w*\s*\Z", self._end_of(prompt)))

    def is_left_closed(self, prompt: Sequence[int]) -> bool:
        """Whether the template has closed the reasoning, so that the answer comes at once."""
        return bool(re.search(rf"(?:{self.closing})\s*\Z", self._end_of(prompt)))

    def opens(self, written: Sequence[int]) -> bool:
        """Whether the model's first tokens open its reasoning."""
        is_early = len(written) <= _TAG_TOKENS
        return is_early and bool(re.match(rf"\s*(?:{self.opening})", self._end_of(written)))

    def closes(self, written: Sequence[int]) -> bool:
        """Whether the model's latest tokens hold the closing tag."""
        return bool(re.search(self.closing, self._end_of(written)))

    def _end_of(self, ids: Sequence[int]) -> str:
        return self.tokenizer.decode([it for it in ids[-_TAG_TOKENS:] if it < self.tokenizer.size])


def reasoning_tags(vllm_config: Any, tokenizer: Tokenizer) -> Tags | None:
    """The tags of the server's `--reasoning-parser`.

    Args:
        vllm_config: The server's `VllmConfig`.
        tokenizer: The served model's tokenizer.

    Returns:
        None if the server has no parser, and so shows all that the model writes. None too, with a
        warning, if the parser's tags are unknown.
    """
    if not (parser := vllm_config.structured_outputs_config.reasoning_parser):
        return None
    if (stated := vllm_config.reasoning_config) and stated.enabled:
        both = stated.reasoning_start_token_ids, stated.natural_reasoning_end_token_ids
        opening, closing = (re.escape(tokenizer.decode(ids).strip()) for ids in both)
        return Tags(opening, closing, tokenizer)
    if parser in _UNSTATED:
        return Tags(*_UNSTATED[parser], tokenizer)
    warnings.warn(
        f"wmbench cannot tell where the parser {parser} ends reasoning, so the reasoning is marked "
        "too, which weakens the answer's mark; give reasoning_start_str and reasoning_end_str in "
        "--reasoning-config",
        stacklevel=2,
    )
    return None
