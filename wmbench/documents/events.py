"""Reassembling a streamed API response, which arrives a word at a time."""

import re
from collections.abc import Iterable, Iterator, Mapping

from wmbench.data.json_rows import Rows, one_a_line
from wmbench.documents.strings import leaves_of

_EVENT_START = re.compile(r"\s*+(?>(?:(?:event|id|retry)?:.*+\n\s*+)*)data: ?\{")
_NO_DATA = re.compile(r"(?:event|id|retry)?:|data: ?\[DONE\]")
_PIECE_NAMES = ("content", "text", "delta", "response")
_END_NAMES = ("finish_reason", "finishReason", "stop_reason", "done")
_END_TYPES = ("message_stop", "response.completed")
_OPEN_AT_ONCE = 1000


def is_event_stream(head: str) -> bool:
    """Whether a text starts as server-sent events that carry JSON."""
    return bool(_EVENT_START.match(head))


def event_rows(lines: Iterable[str], name: str) -> Rows:
    """The responses in a stream of server-sent events."""
    data = ("" if _NO_DATA.match(line) else line.removeprefix("data:") for line in lines)
    return joined_pieces(one_a_line(data, name), all_are_pieces=True)


def joined_pieces(rows: Rows, all_are_pieces: bool = False) -> Rows:
    """Pass rows through, but join a streamed response's pieces into a row of `id` and `text`."""
    streams: dict[object, tuple[int, dict[object, list[str]]]] = {}

    def closed(name: object) -> Iterator[tuple[int, object]]:
        line, choices = streams.pop(name)
        if texts := [text for pieces in choices.values() if (text := "".join(pieces))]:
            yield line, {"id": name, "text": "\n\n".join(texts)}

    for line, row in rows:
        if not isinstance(row, Mapping):
            yield line, row
            continue
        name = row["id"] if isinstance(row.get("id"), str) else None
        if not (all_are_pieces or _is_piece(row) or (name and name in streams)):
            yield line, row
            continue
        leaves = [(path[-1], value) for path, value in leaves_of(row) if path]
        choice = next((value for last, value in leaves if last == "index"), 0)
        pieces = streams.setdefault(name, (line, {}))[1].setdefault(choice, [])
        pieces += [it for last, it in leaves if last in _PIECE_NAMES and isinstance(it, str)]
        ends = any(value for last, value in leaves if last in _END_NAMES)
        # If a response has several choices, the end of one choice is not the end of the response.
        if (ends and len(streams[name][1]) == 1) or row.get("type") in _END_TYPES:
            yield from closed(name)
        elif len(streams) > _OPEN_AT_ONCE:
            yield from closed(next(iter(streams)))
    for name in list(streams):
        yield from closed(name)


def _is_piece(row: Mapping[str, object]) -> bool:
    choices = row.get("choices")
    first = choices[0] if isinstance(choices, list) and choices else None
    return (
        (isinstance(first, Mapping) and "delta" in first)
        or (isinstance(row.get("done"), bool) and {"model", "created_at"} <= row.keys())
        or ("delta" in row and str(row.get("type")).endswith("delta"))
    )
