"""Text without fields: a list of prompts, or running text."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from statistics import median

from wmbench.data.lines import first_lines
from wmbench.errors import InputError
from wmbench.interfaces.dataset import Passage

_SENTENCE_END = re.compile(r"""[.?!。？！]["'”’)\]]*$""")
_BETWEEN_SENTENCES = re.compile(r"(?<=[.?!])\s+|(?<=[。？！])")
_PROMPT_WORDS = 50
_WRAP_WIDTHS = (50, 130)
_JOINED_LINES = 100


def plain_passages(lines: Iterator[str], name: str, field: str | None) -> Iterator[Passage]:
    """Yield a prompt for each line if all lines are short, and otherwise yield running text."""
    stripped = (text for line in lines if (text := line.strip()))
    head = first_lines(stripped)
    wrapped = _is_wrapped(head)
    pieces: Iterable[str] = chain(head, stripped)
    if bare_role(head, name, field or ("text" if wrapped else None)) == "prompt":
        return (Passage(prompt=line) for line in pieces)
    if wrapped:
        pieces = _unwrap(pieces)
    elif len(head) == 1:
        pieces = chain(filter(None, _BETWEEN_SENTENCES.split(head[0])), stripped)
    return (Passage(text=piece, continues=True) for piece in pieces)


def bare_role(texts: list[str], name: str, field: str | None) -> str:
    """Decide whether texts that have no field name are ready prompts or running text."""
    if field:
        if (role := field.strip().lower()) in ("prompt", "text"):
            return role
        raise InputError(
            f"{name} is plain text and has no field {field!r}; leave out --field, or pass "
            "--field prompt for ready prompts or --field text for running text"
        )
    # Characters count too, since not every script puts spaces between words.
    sizes = [max(len(text.split()), len(text.encode(errors="replace")) // 8) for text in texts]
    short = sizes and median(sizes) < _PROMPT_WORDS and max(sizes) < 2 * _PROMPT_WORDS
    return "prompt" if short else "text"


def _is_wrapped(lines: list[str]) -> bool:
    """Whether lines are broken at a margin: they are of even width, and start in mid-sentence."""
    if len(lines) < 2:
        return False
    widths = sorted(map(len, lines))
    margin = widths[len(widths) * 9 // 10]
    return (
        _WRAP_WIDTHS[0] <= margin <= _WRAP_WIDTHS[1]
        and median(widths) >= 0.85 * margin
        and sum(line[0].islower() for line in lines) > len(lines) / 3
    )


def _unwrap(lines: Iterable[str]) -> Iterator[str]:
    """Join lines until one ends a sentence, so that every prompt starts with a sentence."""
    pending: list[str] = []
    for line in lines:
        pending.append(line)
        if _SENTENCE_END.search(line[-8:]) or len(pending) == _JOINED_LINES:
            yield " ".join(pending)
            pending = []
    if pending:
        yield " ".join(pending)
