"""Deciding which user a marked passage names. A p-value says only that a mark is there."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from wmbench.interfaces.checked import check_bits, opened
from wmbench.interfaces.salted import salt_bits
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.fitting import Piece
from wmbench.marking.reader import Reader, Reading, best_of_blocks
from wmbench.marking.rivals import lead
from wmbench.marking.users import Users
from wmbench.marking.windows import Families, Window

_MOST_CANDIDATES = 4
_UNSPENT_CHECK_BITS = 14
"""Each check bit beyond this number doubles how many readings of a passage may be tried."""
LIST_RISK = 1e-3
"""The largest estimated chance of error at which the list of users may decide a message."""
_CLEAR_NATS = 4.0
"""The lead over similar messages that is needed in two cases.

These are a text with several messages, and a list of users that overrules failed check bits.
"""
_LIST_SLACK_NATS = 4.0
"""Without check bits, how far a listed message may fall behind a very similar message."""
_OTHER_PASSAGES = 8

Doubt = Literal["unverified", "ambiguous", "unlisted"]


class Claim(NamedTuple):
    window: Window
    p_value: float
    message: int | None = None
    doubt: Doubt | None = None
    """Why nobody is named."""
    verified: bool | None = None
    candidates: int = 0
    """How many readings had their check bits tried."""
    list_risk: float | None = None
    """If the list of users decided: the estimated chance that another listed user is the author."""


class Attribution:
    """Decides the message of each marked passage of a document.

    `pieces` has the strongest first.
    """

    def __init__(
        self, scheme: Scheme, reader: Reader[Families], pieces: Sequence[Piece], users: Users | None
    ) -> None:
        self._scheme, self._reader, self._pieces, self._users = scheme, reader, pieces, users
        self._alone = len({piece.reading.message for piece in pieces}) == 1
        self._unverified = False if check_bits(scheme) else None

    def claims(self) -> Iterator[Claim]:
        if not self._pieces:
            return
        nearby = self._nearby_readings() if check_bits(self._scheme) else {}
        for rank, piece in enumerate(self._pieces):
            if check_bits(self._scheme):
                claim = _by_check_bits(self._scheme, piece, nearby[piece.reading.window])
            else:
                claim = self._by_clarity(piece, self._pieces[: min(rank, _OTHER_PASSAGES)])
            if self._users is None or claim.message in self._users:
                yield claim
            elif claim.verified:
                yield claim._replace(message=None, doubt="unlisted", verified=False)
            elif not piece.disputed and (listed := self.by_list(claim.window, claim.p_value)):
                yield listed._replace(candidates=claim.candidates)
            else:
                yield claim._replace(message=None, doubt=claim.doubt or "unlisted")

    def by_list(self, window: Window, p_value: float = 1.0) -> Claim | None:
        """Claim a window for the best listed message, if that is clearly ahead of the others.

        Returns None if there is no list of users, or the scheme cannot score given messages.
        """
        scheme, users, tokens = self._scheme, self._users, self._reader.tokens(window)
        if users is None or not (best := best_of_blocks(scheme, tokens, users.blocks())):
            return None
        message, listed_p = best
        p_value = min(p_value, self._reader.corrected(window, listed_p))
        nobody = Claim(window, p_value, None, "ambiguous", self._unverified)
        if listed_p > LIST_RISK:
            return nobody
        # An author who is not listed resembles some listed user, and must not be taken for them.
        if self._reader.read(window).nats > -math.log(listed_p):
            return nobody._replace(doubt="unlisted")
        near = lead(scheme, tokens, message) or 0.0
        if near <= (_CLEAR_NATS if check_bits(scheme) else -_LIST_SLACK_NATS):
            return nobody
        ahead = lead(scheme, tokens, message, users.blocks(without=message)) or 0.0
        rivals = (len(users) - 1) << salt_bits(scheme)
        risk = rivals * math.exp(-max(0.0, ahead)) + listed_p
        if risk > LIST_RISK:
            return nobody
        verified = True if check_bits(scheme) else None
        return Claim(window, p_value, message, None, verified, list_risk=risk)

    def _by_clarity(self, piece: Piece, stronger: Sequence[Piece]) -> Claim:
        reading = piece.reading
        claim = Claim(reading.window, piece.p_value, verified=reading.verified)
        if reading.verified is False:
            return claim._replace(doubt="unverified")
        if reading.verified or (not piece.disputed and self._is_clear(reading, stronger)):
            return claim._replace(message=reading.message)
        return claim._replace(doubt="ambiguous")

    def _is_clear(self, reading: Reading, stronger: Sequence[Piece]) -> bool:
        reader, (start, end) = self._reader, reading.window
        # A weakly marked stretch of one user's text is easily misread as a similar message.
        others = {piece.reading.message for piece in stronger} - {reading.message}
        if not all(reader.contradicts(reading, other) for other in others):
            return False
        ahead = lead(reader.scheme, reader.tokens(reading.window), reading.message)
        if ahead is not None:
            if ahead > _CLEAR_NATS or not self._alone:
                return ahead > _CLEAR_NATS
            # If bits are embedded in order, a shortened text's last bits are read from noise.
            return ahead > 0 and not (reader.scheme.needs_start and reader.is_cut_short(reading))
        if self._alone or reader.scheme.needs_start:
            return True
        # The scheme cannot score given messages, so require the same message when either end of the
        # passage is trimmed.
        trim = reading.window.width // 8
        trimmed = Window(start + trim, end), Window(start, end - trim)
        messages = (reader.extract(part).message for part in trimmed)
        return all(message == reading.message for message in messages)

    def _nearby_readings(self) -> dict[Window, list[Reading]]:
        """For each piece, list the readings of nearly the same window, smallest p-value first."""
        windows = sorted(piece.reading.window for piece in self._pieces)
        nearby: dict[Window, list[Reading]] = {window: [] for window in windows}
        marked = (reading for reading in self._reader.readings.values() if reading.p_value < 1)
        for reading in sorted(marked, key=lambda reading: reading.p_value):
            start, end = reading.window
            own = windows[max(0, bisect_right(windows, ((start + end) // 2, 0)) - 1)]
            if 4 * own.overlap(reading.window) >= 3 * max(own.width, reading.window.width):
                nearby[own].append(reading)
        return nearby


def _by_check_bits(scheme: Scheme, piece: Piece, nearby: list[Reading]) -> Claim:
    words = list(dict.fromkeys(reading.message for reading in (piece.reading, *nearby)))
    affordable = min(_MOST_CANDIDATES, 1 << max(0, check_bits(scheme) - _UNSPENT_CHECK_BITS))
    tried = [opened(scheme, word) for word in words[:affordable]]
    verified = [message for message, agrees in tried if agrees]
    claim = Claim(piece.reading.window, piece.p_value, verified=False, candidates=len(tried))
    if not verified:
        return claim._replace(doubt="unverified")
    return claim._replace(message=verified[0], verified=True)
