"""The result of tracing a text: its marked passages, and the message that each carries."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from wmbench.documents.bodies import Format
from wmbench.marking.claims import Doubt

DEFAULT_ALPHA = 1e-4


@dataclass(frozen=True)
class MarkedPassage:
    """A stretch of a text in which the search found a watermark."""

    message: int | None
    """The message that the passage carries. None if it is in doubt; `doubt` then says why."""
    p_value: float | None
    """The passage's p-value, corrected for the search. None if the scheme gives no p-value."""
    lines: tuple[int, int]
    """The passage's first and last line, counted from 1. They are approximate."""
    verified: bool | None = None
    """Whether the message agrees with its check bits. None for a key without check bits."""
    doubt: Doubt | None = None
    """Why `message` is None: "unverified", "ambiguous" or "unlisted". Otherwise None."""
    by_list: bool = False
    """Whether the message could be read only with the help of the list of users."""
    span: tuple[int, int] = (0, 0)
    """Where the evidence lies: [start, end) in characters of the decoded text."""
    excerpt: str = ""
    """The span's first and last words."""
    key: str = ""
    """The id of the key that marked the passage."""
    carries_message: bool = True
    """False under a zero-bit key, whose message is always 0 and names nobody."""


@dataclass(frozen=True)
class Verdict:
    """What `wmbench.trace` found in one text.

    If the text has marked passages, then `p_value`, `key` and the fields from `message` to
    `verified` describe the strongest of them.
    """

    p_value: float | None
    """The p-value, corrected for all the keys, windows and cleaned versions that were tried.

    It is None if the scheme gives no p-value.
    """
    tokens: int
    """The length of the text in tokens."""
    windows: int
    """How many windows the search read."""
    message: int | None = None
    """The message. None if no watermark was found, or if its message is in doubt."""
    robust_bound: int | None = None
    """How many token edits the message provably survives, if the scheme has such a bound."""
    lines: tuple[int, int] | None = None
    """The passage's first and last line, counted from 1."""
    cleaned: bool | None = None
    """Whether the passage was read after cleaning had changed the text."""
    verified: bool | None = None
    """Whether the message agrees with its check bits. None for a key without check bits."""
    passages: tuple[MarkedPassage, ...] = ()
    """Every marked passage, in the order of the text."""
    candidates: int = 0
    """How many readings had their check bits tried."""
    wrong_claim_bound: float | None = field(default=None, init=False)
    """A bound on the chance that any reported message is wrong.

    It is None unless check bits or a list of users confirm every reported message.
    """
    key: str = ""
    """The key's id. If no passage was found, this is the key with the smallest p-value."""
    carries_message: bool = True
    """False under a zero-bit key."""
    decoded: Format | None = None
    """The format, such as HTML, from which the text was decoded.

    Spans refer to the decoded text.
    """
    score: float | None = None
    """The scheme's own score, for a scheme that gives no p-value."""
    false_alarm_bound: float = 0.0
    """The chance that a text written without the keys is reported as marked. It is usually α."""
    risk: float | None = field(default=0.0, repr=False)
    """The chance of a wrong message, summed over all attempts. None if a message has no bound."""

    def __post_init__(self) -> None:
        if self.risk is not None and any(it.message is not None for it in self.passages):
            object.__setattr__(self, "wrong_claim_bound", min(1.0, self.risk))

    @property
    def detected(self) -> bool:
        """Whether a message was read."""
        return self.message is not None

    @property
    def mark_present(self) -> bool | None:
        """Whether a watermark was found, even if its message is in doubt.

        None without a p-value.
        """
        return None if self.p_value is None else bool(self.passages)

    def with_passages(
        self, passages: Sequence[MarkedPassage], strongest: MarkedPassage, **others: Any
    ) -> Self:
        """Copy the verdict with these passages, taking its message and lines from `strongest`."""
        others |= {"message": strongest.message, "lines": strongest.lines}
        return replace(self, passages=tuple(passages), verified=strongest.verified, **others)


def under_all_keys(verdicts: Sequence[Verdict]) -> Verdict:
    """Combine one text's verdicts under several keys into a single verdict."""
    best = min(verdicts, key=lambda it: (not it.passages, 2 if it.p_value is None else it.p_value))
    passages = [passage for verdict in verdicts for passage in verdict.passages]
    risks = [verdict.risk for verdict in verdicts]
    return replace(
        best,
        windows=sum(verdict.windows for verdict in verdicts),
        passages=tuple(sorted(passages, key=lambda it: it.span) if verdicts[1:] else passages),
        candidates=sum(verdict.candidates for verdict in verdicts),
        false_alarm_bound=sum(verdict.false_alarm_bound for verdict in verdicts),
        risk=None if None in risks else sum(filter(None, risks)),
    )
