"""From a text as it was found to a verdict: a message, or no watermark."""

from dataclasses import dataclass

from wmbench.interfaces.scheme import Scheme
from wmbench.marking.cleaning import clean_text, plain_line_ends
from wmbench.marking.document import Document
from wmbench.marking.search import Track, find_passage, read_whole

DEFAULT_ALPHA = 1e-4
BOUND_ALPHA = 1e-3


@dataclass(frozen=True)
class Verdict:
    p_value: float
    """Corrected for every reading and window."""
    tokens: int
    windows: int
    """How many were read."""
    message: int | None = None
    """None, like the fields below, when no watermark was found."""
    robust_bound: int | None = None
    lines: tuple[int, int] | None = None
    """The first and the last line of the passage, roughly."""
    cleaned: bool | None = None
    """Whether the passage was read after cleaning had changed the text."""


def trace(
    scheme: Scheme,
    text: str,
    *,
    alpha: float = DEFAULT_ALPHA,
    clean: bool = True,
    search: bool = True,
    track: Track = iter,
) -> Verdict:
    """Look for the scheme's watermark. A text written without the key passes with chance ≤ α."""
    readings = [text]
    if clean:
        # The model itself may have written what cleaning removes, so both forms are read.
        text = plain_line_ends(text).rstrip()
        readings = list(dict.fromkeys([clean_text(text), text]))
    found = []
    for reading in readings:
        document = Document.of(reading, scheme.bench.tokenizer)
        passage = (
            find_passage(scheme, document, alpha, track) if search else read_whole(scheme, document)
        )
        start, end = passage.window
        lines = document.line_of(start), document.line_of(end - 1)
        found.append((passage, lines, len(document.tokens), reading != text))
    # Paying for two readings even where they are one keeps a stray character from moving p.
    p_value = min(1.0, (2 if clean else 1) * min(passage.p_value for passage, *_ in found))
    windows = sum(passage.windows_read for passage, *_ in found)
    passage, lines, tokens, cleaned = min(found, key=lambda reading: reading[0].evidence)
    if p_value > alpha:
        return Verdict(p_value, found[0][2], windows)
    bound = scheme.robust_bound(passage.tokens, passage.message, BOUND_ALPHA)
    bound = None if bound is None else int(bound)
    return Verdict(p_value, tokens, windows, passage.message, bound, lines, cleaned)
