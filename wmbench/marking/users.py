"""The messages that a provider has issued, from a file as people save it or from Python."""

import operator
import os
import re
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from wmbench.data.encoding import read_text
from wmbench.errors import InputError
from wmbench.limits import MAX_USERS, MAX_USERS_BYTES
from wmbench.marking.embedding import parse_message
from wmbench.maths.arrays import Bytes

_BLANKS = " \t\u00a0\u200b\ufeff\x1a"
_SEPARATORS = ",;"
_PLAIN = re.compile("[1-9][0-9]{0,79}|0x[0-9a-fA-F]{1,64}")
_HEADER = re.compile(r"[^\W\d][^\x00-\x1f]*")
_BARE_HEXADECIMAL = re.compile(r"[0-9a-f]+", re.IGNORECASE)
# A data frame may write 167.0. Longer numbers may have been rounded, and 1.000 is ambiguous.
_EXACT_FLOAT = re.compile(r"^([0-9]{1,15})\.0$")
_LAST_CELL_IS_A_NUMBER = re.compile(r"[,;\t]\s*(?:0x[0-9a-f]+|[0-9]+)$", re.IGNORECASE)
_SECOND_COLUMN = re.compile(r"\S[,;\t ]+\S")


class Users:
    """Distinct messages of `bits` bits."""

    def __init__(self, messages: Iterable[int], bits: int, source: str = "users") -> None:
        self._rows: dict[int, int] = {}
        for message in messages:
            if self._rows.setdefault(message, len(self._rows)) >= MAX_USERS:
                raise InputError(f"{source} has more than {MAX_USERS:,} ids; use fewer")
        if not self._rows:
            raise InputError(f"{source} holds no id; list the messages that were issued")
        size = -(-bits // 8)
        packed = b"".join(message.to_bytes(size) for message in self._rows)
        unpacked = np.unpackbits(np.frombuffer(packed, np.uint8)).reshape(len(self._rows), -1)
        self.digits: Bytes = np.ascontiguousarray(unpacked[:, -bits:])
        """[messages, bits], the most significant first."""

    @classmethod
    def of(cls, given: str | os.PathLike[str] | Iterable[int], bits: int) -> Self:
        """From the path of a file with one message a line, or from numbers."""
        if isinstance(given, str | os.PathLike):
            path = os.fspath(given)
            return cls(_written(read_text(path, MAX_USERS_BYTES), path, bits), bits, path)
        if isinstance(given, bytes) or not isinstance(given, Iterable):
            raise InputError(f"users is a path or a list of numbers, not {type(given).__name__}")
        return cls(_numbers(given, bits), bits)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, message: object) -> bool:
        return message in self._rows

    def without(self, message: int) -> Bytes:
        """The digits of all the others."""
        return np.delete(self.digits, self._rows[message], axis=0)


def _numbers(given: Iterable[int], bits: int) -> Iterator[int]:
    for place, item in enumerate(given):
        try:
            message = operator.index(item)
        except TypeError:
            raise InputError(f"users[{place}] is a {type(item).__name__}, not an integer") from None
        if message < 0 or message >> bits:
            raise InputError(
                f"users[{place}] does not fit the key's {bits} bits; "
                f"ids run from 0 to {(1 << bits) - 1}"
            )
        yield message


def _written(text: str, path: str, bits: int) -> Iterator[int]:
    may_be_header = True
    for number, line in enumerate(text.split("\n"), start=1):
        # Nearly every line of a long list is this plain.
        if _PLAIN.fullmatch(line) and not (message := int(line, 0)) >> bits:
            may_be_header = False
            yield message
            continue
        cell = line.partition("#")[0].strip(_BLANKS).rstrip(_SEPARATORS + _BLANKS)
        cell = cell.strip("\"'" + _BLANKS)
        if not cell or cell.startswith("```") or (may_be_header and _is_header(cell)):
            continue
        may_be_header = False
        try:
            yield parse_message(_EXACT_FLOAT.sub(r"\1", cell), bits)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {_fault(cell) or error}") from None


def _is_header(cell: str) -> bool:
    """A word, unless it may be an id that lacks its 0x: that must not be dropped in silence."""
    has_id = _LAST_CELL_IS_A_NUMBER.search(cell[-200:]) or _fault_of_digits(cell)
    return bool(_HEADER.fullmatch(cell.replace("\t", " "))) and not has_id


def _fault_of_digits(cell: str) -> str | None:
    if _BARE_HEXADECIMAL.fullmatch(cell) and not cell.isdigit() and not cell.startswith("0b"):
        return f"{cell[:80]!r} is not a decimal number; write 0x before every hexadecimal id"
    return None


def _fault(cell: str) -> str | None:
    if _SECOND_COLUMN.search(cell[:200]):
        return f"{cell[:80]!r} is more than one number; keep only the column of ids, one a line"
    return _fault_of_digits(cell)
