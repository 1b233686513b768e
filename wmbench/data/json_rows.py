"""The rows of JSON Lines and of JSON arrays, streamed."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from wmbench.data.lines import row_too_long, split_lines
from wmbench.errors import InputError
from wmbench.limits import MAX_ROW_CHARACTERS, MAX_ROW_NESTING

Rows = Iterator[tuple[int, object]]
"""Pairs of the line number at which a value starts, and the value."""

JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"|\s*\[\s*"[^\n]*"\s*[,\]]')
_NOT_SPACE = re.compile(r"[^ \t\n\ufeff]")
# The start of an indented object, whose first line cannot be the whole object.
_INDENTED = re.compile(r"\s*\{([^\n]*[\[{,])?[ \t]*\n")
_SECOND_LINE = re.compile(r"\s*+(?!\[\s*\n).*+\n\s*+(?<=\n)([\[{].*+)\s*+(?![\]},])")
# An error this near the end of the buffer may only be a `false` or an escape that is cut in two.
_CUT_MARGIN = 16


def json_rows(chunks: Iterator[str], name: str) -> Rows:
    """The items of an array, or the objects that follow one another, one a line or indented."""
    return strictly(json_rows_or_errors(chunks, name))


def json_rows_or_errors(chunks: Iterator[str], name: str) -> Rows:
    """As `json_rows`, but a faulty line of JSON Lines gives an InputError in place of its row."""
    head = "".join(islice(chunks, 2))
    text = chain([head], chunks)
    # A whole row on the second line shows JSON Lines, even if the first is a list or is cut short.
    if not ((second := _SECOND_LINE.match(head)) and is_json(second[1])):
        if head.lstrip().startswith("["):
            return _Scanner(text, name).array()
        if _INDENTED.match(head):
            return _Scanner(text, name).sequence()
    return one_a_line(split_lines(text, name), name)


def is_json(text: str) -> bool:
    """Whether a text is one valid JSON object or array."""
    try:
        return isinstance(json.loads(text, parse_int=float), dict | list)
    except (ValueError, RecursionError):
        return False


def strictly(rows: Rows) -> Rows:
    """The rows up to the first that is an error, which is raised."""
    for number, row in rows:
        if isinstance(row, InputError):
            raise row
        yield number, row


def one_a_line(lines: Iterable[str], name: str) -> Rows:
    """The value on each line that is not blank, or an InputError that says why it has none."""
    for number, line in enumerate(lines, 1):
        if text := line.strip():
            try:
                value, end = _decode(text, 0, name, number)
            except json.JSONDecodeError as error:
                value = _invalid(name, number, f"{_cause(error)}, column {error.colno}")
            except InputError as error:
                value = error
            else:
                if end < len(text):
                    value = _invalid(name, number, f"more follows the row, column {end + 1}")
            yield number, value


class _Scanner:
    """Decodes one value at a time from a window that moves along the text."""

    def __init__(self, chunks: Iterator[str], name: str) -> None:
        self.chunks, self.name = chunks, name
        self.window, self.at, self.line = "", 0, 1

    def sequence(self) -> Rows:
        while self._peek():
            yield self._value()

    def array(self) -> Rows:
        self._take("[")
        while self._peek() != "]":
            yield self._value()
            if self._peek() != "]":
                self._take(",")
        self._take("]")
        if self._peek():
            raise _invalid(self.name, self.line, "more follows the end of the array")

    def _take(self, mark: str) -> None:
        if (found := self._peek()) != mark:
            cause = f"expecting {mark!r}" if found else "the file ends inside the array"
            raise _invalid(self.name, self.line, cause)
        self.at += 1

    def _peek(self) -> str:
        """Move to the next character that is not white space, and return it.

        At the end, return "".
        """
        while not (found := _NOT_SPACE.search(self.window, self.at)):
            self._move(len(self.window))
            if not self._widen():
                return ""
        self._move(found.start())
        return found[0]

    def _value(self) -> tuple[int, object]:
        line = self.line
        while True:
            try:
                value, end = _decode(self.window, self.at, self.name, line)
            except json.JSONDecodeError as error:
                where = line + self.window.count("\n", self.at, error.pos)
                near_end = error.pos >= len(self.window) - _CUT_MARGIN
                if not ((near_end or error.msg.startswith("Unterminated")) and self._widen()):
                    raise _invalid(self.name, where, _cause(error)) from None
            else:
                self._move(end)
                return line, value

    def _move(self, to: int) -> None:
        self.line += self.window.count("\n", self.at, to)
        self.at = to

    def _widen(self) -> bool:
        """Double the unread part of the window, so that a long row is decoded only a few times."""
        pieces = [self.window[self.at :]]
        unread = size = len(pieces[0])
        if unread > MAX_ROW_CHARACTERS:
            raise row_too_long(self.name, self.line)
        for chunk in self.chunks:
            pieces.append(chunk)
            size += len(chunk)
            if size > min(2 * unread, MAX_ROW_CHARACTERS):
                break
        self.window, self.at = "".join(pieces), 0
        return size > unread


class _RepeatedKey(Exception):
    """An object gives one key two values."""


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise _RepeatedKey(key[:40])
        found[key] = value
    return found


def _integer(digits: str) -> int | float:
    # An id must keep every digit, but `int` refuses very long numbers.
    return int(digits) if len(digits) <= 100 else float(digits)


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer)


def _decode(text: str, start: int, name: str, line: int) -> tuple[object, int]:
    try:
        value, end = _DECODER.raw_decode(text, start)
    except _RepeatedKey as key:
        raise _invalid(name, line, f"the key {key.args[0]!r} has two values") from None
    except RecursionError:
        raise _too_deep(name, line) from None
    level = [value]
    for _ in range(MAX_ROW_NESTING + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return value, end
        level = [v for item in containers for v in (item.values() if type(item) is dict else item)]
    raise _too_deep(name, line)


def _cause(error: json.JSONDecodeError) -> str:
    return error.msg.lower().removesuffix(" at").removesuffix(" starting")


def _invalid(name: str, line: int, cause: str) -> InputError:
    return InputError(f"{name}, line {line}: not valid JSON ({cause}); correct or remove the row")


def _too_deep(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: nesting exceeds the limit of {MAX_ROW_NESTING} levels; "
        "flatten the row"
    )
