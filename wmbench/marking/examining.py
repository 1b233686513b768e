"""Reaching one key's verdict on a text: its marked passages, and the message of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from wmbench.interfaces.checked import check_bits
from wmbench.interfaces.salted import salt_bits
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.claims import Attribution, Claim
from wmbench.marking.document import Document
from wmbench.marking.fitting import tightened
from wmbench.marking.keyfile import key_id
from wmbench.marking.reader import NoPValue, Reader, support
from wmbench.marking.search import Search, Track, is_promising, read_whole, search_for
from wmbench.marking.users import Users
from wmbench.marking.verdict import DEFAULT_ALPHA, MarkedPassage, Verdict
from wmbench.marking.windows import LONG_TOKENS, NARROWEST, Sliding, Window

BOUND_ALPHA = 1e-3
_LISTED_AT_MOST = 4_000_000
"""The limit on listed ids times their salts times the windows tried, for each 2,048 tokens."""
_LIST_WINDOWS = range(2, 33)
_EXCERPT_CHARACTERS = 40


class Settings(NamedTuple):
    """The flags of `wmbench extract` that say how a text is searched."""

    alpha: float = DEFAULT_ALPHA
    clean: bool = True
    search: bool = True


class Examiner:
    """Reads texts under one key.

    `keys` counts all keys in use, for which p-values are corrected.
    """

    def __init__(self, scheme: Scheme, users: Users | None, settings: Settings, keys: int) -> None:
        self.scheme, self._users, self._settings, self._keys = scheme, users, settings, keys
        self._key = key_id(scheme)
        self._gives_p_values = True
        self.reads_ahead = scheme.__class__.read_ahead is not Scheme.read_ahead

    @property
    def screens(self) -> bool:
        """Whether an approximate reading may rule out a form of a text.

        It may not if there is a list of users, because a list can find fainter marks.
        """
        return self.reads_ahead and self._settings.search and self._users is None

    def read_ahead(
        self, texts: Sequence[list[Document]], variants: Sequence[list[Document]]
    ) -> None:
        """Let the scheme run its model in advance: exactly on `texts`, approximately on `variants`.

        Both arguments hold a list of forms for each text.
        """
        if not self.reads_ahead:
            return
        ids = {document.text: document.tokens for text in texts for document in text}
        pairs = [(it.tokens, ids[it.form.curled or ""]) for text in variants for it in text]
        self.scheme.read_ahead(list(ids.values()), pairs)

    def may_be_marked(self, variant: Document, others: list[Document], track: Track) -> bool:
        """Whether an approximately prepared form hints at a mark where its quotes differ."""
        if self.scheme.needs_start or len(variant.tokens) < 2:
            return True
        reader = Reader(self.scheme, Sliding(variant, self.scheme.length))
        beside = next(it for it in others if it.text == variant.form.curled).tokens.tobytes()
        try:
            return is_promising(reader, self._settings.alpha, track, beside)
        except NoPValue:
            return True

    def verdict(self, documents: list[Document], paid: int, track: Track) -> Verdict:
        """Search the given forms of one text.

        `paid` is the number of forms that might have been read, for which p-values are corrected.
        """
        if self._gives_p_values:
            try:
                return self._searched(documents, paid, track)
            except NoPValue:
                self._gives_p_values = False
        return self._unsearched(documents)

    @cached_property
    def _listing(self) -> bool:
        nothing = np.empty(0, np.int64)
        return self._users is not None and support(self.scheme, nothing, 0) is not None

    def _searched(self, documents: list[Document], paid: int, track: Track) -> Verdict:
        scheme, users, (alpha, clean, search) = self.scheme, self._users, self._settings
        # Correct for at least two forms, so that a stray character does not double the p-value.
        looks = max(paid, 2 if clean else 1) * (2 if self._listing else 1) * self._keys
        searches = [
            search_for(scheme, document, alpha, looks, track)
            if search
            else read_whole(scheme, document, alpha, looks)
            for document in documents
        ]
        ranked = sorted(searches, key=lambda each: (_least_p_value(each) > alpha, -_evidence(each)))
        # A short passage shows only in the fine windows, so it may be in a form that ranks lower.
        hinted = (each for each in ranked[1:] if is_promising(each.reader, alpha, track))
        found = ((each, pieces) for each in chain(ranked[:1], hinted) if (pieces := each.pieces()))
        chosen, pieces = next(found, (ranked[0], []))
        attribution = Attribution(scheme, chosen.reader, pieces, users)
        claims = list(attribution.claims())
        if users is not None and self._listing:
            searched = len(users) << salt_bits(scheme)
            claims += list(_by_list(attribution, chosen, claims, searched, alpha))
        least = min([*map(_least_p_value, searches), *(claim.p_value for claim in claims)])
        claims = [claim for claim in claims if claim.p_value <= alpha]
        windows = sum(len(each.reader.readings) for each in searches)
        if not claims:
            return self._unmarked(least, documents[0], windows)
        # The strongest passage is reported with the smallest p-value of the whole search.
        claims[0] = claims[0]._replace(p_value=least)
        return self._marked(chosen, claims, windows)

    def _unmarked(self, p_value: float | None, document: Document, windows: int) -> Verdict:
        return Verdict(
            p_value,
            len(document.tokens),
            windows,
            verified=False if check_bits(self.scheme) else None,
            key=self._key,
            carries_message=bool(self.scheme.bits),
            decoded=document.form.format,
            false_alarm_bound=0.0 if p_value is None else self._settings.alpha / self._keys,
        )

    def _marked(self, search: Search, claims: list[Claim], windows: int) -> Verdict:
        reader, best = search.reader, claims[0]
        document = reader.families.document
        passages = []
        for claim in _joined(claims):
            window = tightened(reader, claim.window) if self._settings.search else claim.window
            passages.append(self._passage(document, claim, window))
        strongest = next(
            it for it in passages if (it.message, it.p_value) == (best.message, best.p_value)
        )
        bound = None
        if best.message is not None:
            tokens = reader.tokens(best.window).copy()
            bound = self.scheme.robust_bound(tokens, best.message, BOUND_ALPHA)
        candidates = sum(claim.candidates for claim in claims)
        check = check_bits(self.scheme)
        by_list = self._keys * sum(it.list_risk or 0 for it in claims if it.message is not None)
        vouched = check or all(it.list_risk for it in claims if it.message is not None)
        return self._unmarked(best.p_value, document, windows).with_passages(
            passages,
            strongest,
            robust_bound=None if bound is None else int(bound),
            cleaned=document.form.is_cleaned,
            candidates=candidates,
            risk=candidates * 0.5**check + by_list if vouched else None,
        )

    def _unsearched(self, documents: list[Document]) -> Verdict:
        """Read each form whole.

        Without p-values, windows cannot be ranked, so there is no search.
        """
        scheme, check = self.scheme, check_bits(self.scheme)
        readings = [(it, scheme.extract_text(it.text)) for it in documents]
        scores = [found.score for _, found in readings if found.score is not None]
        candidates = len(readings) if check else 0
        risk = candidates * 0.5**check
        verdict = replace(
            self._unmarked(None, documents[0], len(readings)),
            score=max(scores, default=None),
            candidates=candidates,
            false_alarm_bound=risk,
        )
        verified = [(document, found.message) for document, found in readings if found.verified]
        if not verified:
            return verdict
        document, message = verified[0]
        whole = Window(0, len(document.tokens))
        claim = Claim(whole, 1.0, message, verified=True)
        if any(other != message for _, other in verified):
            claim = Claim(whole, 1.0, doubt="ambiguous", verified=False)
        elif self._users is not None and message not in self._users:
            claim = Claim(whole, 1.0, doubt="unlisted", verified=False)
        passage = replace(self._passage(document, claim, whole), p_value=None)
        return verdict.with_passages(
            [passage],
            passage,
            cleaned=document.form.is_cleaned,
            decoded=document.form.format,
            risk=risk or None,
        )

    def _passage(self, document: Document, claim: Claim, evident: Window) -> MarkedPassage:
        start, end = document.places.span(*document.characters(*evident))
        found, half = document.form.found, _EXCERPT_CHARACTERS
        ends = f"{found[start : start + half]} … {found[end - half : end]}"
        return MarkedPassage(
            claim.message,
            claim.p_value,
            document.places.lines(*document.characters(*claim.window)),
            claim.verified,
            claim.doubt,
            bool(claim.list_risk),
            span=(start, end),
            excerpt=ends if end - start > 2 * half else found[start:end],
            key=self._key,
            carries_message=bool(self.scheme.bits),
        )


def _least_p_value(search: Search) -> float:
    return min(reading.p_value for reading in search.reader.readings.values())


def _evidence(search: Search) -> float:
    readings = search.reader.readings
    scanned = [readings[window].nats for window in search.spread if window in readings]
    return sum(scanned) / len(scanned)


def _by_list(
    attribution: Attribution, search: Search, found: list[Claim], messages: int, alpha: float
) -> Iterator[Claim]:
    """Try the list of users on the most promising windows that hold no passage yet."""
    reader = search.reader
    each = min(max(_LISTED_AT_MOST // messages, _LIST_WINDOWS[0]), _LIST_WINDOWS[-1])
    taken = bytearray(reader.families.total)

    def is_free(window: Window) -> bool:
        return 1 not in taken[max(0, window.start) : window.end]

    def take(window: Window) -> None:
        taken[max(0, window.start) : window.end] = b"\1" * (window.end - max(0, window.start))

    for claim in found:
        take(claim.window)
    free = sorted(filter(is_free, search.spread), key=lambda window: -reader.read(window).nats)
    tried = map(attribution.by_list, free[: each * (1 + reader.families.total // LONG_TOKENS)])
    for claim in sorted(filter(None, tried), key=lambda claim: claim.p_value):
        if is_free(claim.window):
            yield claim
            if claim.p_value <= alpha:
                take(claim.window)


def _joined(claims: list[Claim]) -> list[Claim]:
    """Sort claims by position, and merge neighbours that name the same user."""
    first, *rest = sorted(claims, key=lambda claim: claim.window)
    joined = [first]
    for claim in rest:
        last = joined[-1]
        alike = claim.message is not None and claim.message == last.message
        if alike and claim.window.start - last.window.end < NARROWEST:
            window = Window(last.window.start, max(last.window.end, claim.window.end))
            joined[-1] = min(last, claim, key=lambda each: each.p_value)._replace(window=window)
        else:
            joined.append(claim)
    return joined
