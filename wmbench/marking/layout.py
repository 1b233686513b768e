"""Undoing what mail and editors do to lines, and keeping the breaks that the writer made."""

import re
import statistics
import unicodedata
from itertools import groupby, pairwise

_QUOTE_MARKS = re.compile(r"^[ \t]*>(?:[ \t]?>)*[ \t]?", re.MULTILINE)
_MAY_BE_LAID_OUT = re.compile(r"\S[ \t]*\n[ \t]*\S|^(?:\t| [ \t])", re.MULTILINE)
_LIST_ITEM = re.compile(r"(?:[-*•#]+|\d{1,2}[.)])[ \t]")
_SENTENCE_END = re.compile(r"[.!?:;。][\"'”’)\]]*$")
_BROKEN_WORD = re.compile(r"\w-$")
_BLANKS = re.compile(r"[ \t]{2,}")
_WRAP_WIDTHS = range(12, 161)
_NEARBY_LINES = 2
_FULL = 0.9
"""The share of the margin at which a line counts as full.

Lines vary in length if they were wrapped in a proportional font, or before they were quoted.
"""


def unquoted(text: str) -> str:
    """Remove the `>` marks of quoted mail from the start of each line, and keep the line breaks."""
    return _QUOTE_MARKS.sub("", text) if ">" in text else text


def unwrapped(text: str) -> str:
    """Join wrapped lines, and remove indentation. Only white space changes."""
    if not _MAY_BE_LAID_OUT.search(text):
        return text
    found = [line if line.strip() else "" for line in text.split("\n")]
    broken = [len(line) for line, after in pairwise(found) if _ends_in_mid_sentence(line, after)]
    usual = statistics.median(broken or [0])
    lines: list[str] = []
    for filled, group in groupby(found, key=bool):
        block = list(group)
        is_prose = filled and not any(_opens_code(*pair) for pair in pairwise(block))
        lines += _joined(block, usual) if is_prose and usual >= _WRAP_WIDTHS.start else block
    return "\n".join(_dedented(lines))


def _joined(block: list[str], usual: float) -> list[str]:
    """Join a block of non-blank lines into paragraphs. `usual` is the width of a wrapped line."""
    widths = [len(line.rstrip()) for line in block]
    paragraphs = [[block[0]]]
    for row in range(1, len(block)):
        nearby = widths[max(0, row - 1 - _NEARBY_LINES) : row + _NEARBY_LINES]
        margin = max([usual, *(width for width in nearby if width in _WRAP_WIDTHS)])
        before, after = block[row - 1].rstrip(), block[row].strip()
        if not _was_wrapped(before, after, margin):
            paragraphs.append([block[row]])
            continue
        paragraphs[-1][-1] = paragraphs[-1][-1].rstrip()
        unspaced = _BROKEN_WORD.search(before[-2:]) or (_is_wide(before[-1]) and _is_wide(after[0]))
        paragraphs[-1] += ["" if unspaced else " ", after]
    return [
        parts[0] if len(parts) == 1 else _BLANKS.sub(" ", "".join(parts).lstrip())
        for parts in paragraphs
    ]


def _was_wrapped(before: str, after: str, margin: float) -> bool:
    """A line was wrapped if it ends in mid-sentence, or if the next word had no room on it."""
    if _ends_in_mid_sentence(before, after):
        return True
    ends_sentence = _SENTENCE_END.search(before[-8:])
    listed = _LIST_ITEM.match(after) and (ends_sentence or _LIST_ITEM.match(before.lstrip()))
    if listed or len(before) >= _WRAP_WIDTHS.stop:
        return False
    word = after[0] if _is_wide(after[0]) else f" {after.split(maxsplit=1)[0]}"
    return len(before) + len(word) > (1 if ends_sentence else _FULL) * margin


def _ends_in_mid_sentence(line: str, after: str) -> bool:
    last, first = line.rstrip()[-1:], after.lstrip()[:1]
    if len(line) >= _WRAP_WIDTHS.stop or "=" in line or "=" in after:
        return False
    # Many scripts have no capitals.
    return (last.isalpha() or last == ",") and first.isalpha() and not first.isupper()


def _opens_code(line: str, after: str) -> bool:
    return line.endswith((":", "{", "(", "[")) and _indent(after) > _indent(line)


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _is_wide(character: str) -> bool:
    """Chinese and Japanese are wrapped between any two characters."""
    wide = unicodedata.east_asian_width(character) in "WF"
    return wide and not unicodedata.name(character, "").startswith("HANGUL")


def _dedented(lines: list[str]) -> list[str]:
    """Remove the common margin from each run of indented lines, unless it is a block of code."""
    moved: list[str] = []
    for indented, group in groupby(lines, key=lambda line: not line or _is_indented(line)):
        run = list(group)
        if indented and not (moved and _opens_code(moved[-1], run[0])):
            margin = min((_indent(line) for line in run if line), default=0)
            run = [line[margin:] for line in run]
        moved += run
    return moved


def _is_indented(line: str) -> bool:
    # A single space is no indent, because a model's continuation usually starts with one.
    return line.startswith(("\t", "  ", " \t"))
