"""The list of users: the messages that a provider has issued, from a file or from Python."""

import operator
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wmbench.documents.ids import written_ids
from wmbench.errors import InputError
from wmbench.limits import MAX_USERS
from wmbench.marking.embedding import parse_message
from wmbench.maths.arrays import Bytes

_BLOCK_IDS = 1 << 20
_PLAIN = re.compile("[1-9][0-9]{0,79}|0x[0-9a-fA-F]{1,64}")
_BARE_HEXADECIMAL = re.compile(r"(?!0b)[0-9]*+[a-f][0-9a-f]*", re.IGNORECASE)
# A data frame may write 167.0. Longer numbers may have been rounded, and 1.000 is ambiguous.
_EXACT_FLOAT = re.compile(r"^([0-9]{1,15})\.0$")
_NAME = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}|\S+@\S+|[a-z]+[-_]?[0-9]+", re.I)


class Users:
    """A set of messages of `bits` bits, packed as bytes so that a long list takes little memory."""

    def __init__(self, packed: NDArray[Any], bits: int) -> None:
        """`packed` holds each message's big-endian bytes as one item, in ascending order."""
        self._packed, self._bits = packed, bits

    @classmethod
    def of(
        cls, given: str | os.PathLike[str] | Iterable[int], bits: int, field: str | None = None
    ) -> Self:
        """Read and check a list.

        Args:
            given: The path of a file with one id a line, or numbers.
            bits: The length of a message.
            field: The column of ids, where the file is a table.
        """
        source = "users"
        if isinstance(given, str | os.PathLike):
            source = os.fspath(given)
            messages = _written(source, bits, field)
        elif isinstance(given, bytes) or not isinstance(given, Iterable):
            raise InputError(f"users is a path or a list of numbers, not {type(given).__name__}")
        elif field is not None:
            raise InputError("user_field names a column of a file, and users is a list")
        else:
            messages = _numbers(given, bits)
        size, packed = -(-bits // 8), bytearray()
        for message in messages:
            packed += message.to_bytes(size)
            if len(packed) > size * MAX_USERS:
                raise InputError(f"{source} has more than {MAX_USERS:,} ids; use fewer")
        if not packed:
            raise InputError(f"{source} holds no id; list the messages that were issued")
        ordered = np.frombuffer(packed, f"S{size}")
        ordered.sort()
        return cls(ordered[np.r_[True, ordered[1:] != ordered[:-1]]], bits)

    def __len__(self) -> int:
        return len(self._packed)

    def __contains__(self, message: object) -> bool:
        return isinstance(message, int) and self._place(message + 1) > self._place(message)

    def within(self, bits: int) -> "Users":
        """Get the listed messages that fit in `bits` bits, for a key with shorter messages."""
        if not (count := self._place(1 << bits)):
            raise InputError(f"no id in --users fits the key of {bits} bits")
        return Users(self._packed[:count], bits)

    def blocks(self, without: int | None = None) -> Iterator[Bytes]:
        """Yield the digits [messages, bits] of all messages but `without`, a million at a time."""
        packed = self._packed if without is None else np.delete(self._packed, self._place(without))
        for block in np.array_split(packed, -(-len(packed) // _BLOCK_IDS)) if len(packed) else []:
            digits = np.unpackbits(block.view(np.uint8)).reshape(len(block), -1)
            yield np.ascontiguousarray(digits[:, -self._bits :])

    def _place(self, message: int) -> int:
        """Count the listed messages that are smaller than `message`."""
        if message >> self._bits:
            return len(self)
        return int(self._packed.searchsorted(message.to_bytes(self._packed.itemsize)))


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


def _written(path: str, bits: int, field: str | None) -> Iterator[int]:
    for unit, number, cell in written_ids(path, field):
        # Nearly every line of a long list is this plain.
        if _PLAIN.fullmatch(cell) and not (message := int(cell, 0)) >> bits:
            yield message
            continue
        try:
            yield parse_message(_EXACT_FLOAT.sub(r"\1", cell), bits)
        except InputError as error:
            raise InputError(f"{path}, {unit} {number}: {_fault(cell) or error}") from None


def _fault(cell: str) -> str | None:
    if len(cell) != 32 and _BARE_HEXADECIMAL.fullmatch(cell):
        return f"{cell[:80]!r} is not a decimal number; write 0x before every hexadecimal id"
    if _NAME.fullmatch(cell[:200].strip("{}")) and not cell.isdigit():
        return (
            f"{cell[:80]!r} is not a number; number your users, mark each text with the number, "
            "and keep the table of numbers and names"
        )
    return None
