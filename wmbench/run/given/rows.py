"""The rows of a file for `wmbench score`: a text, and perhaps its message and its prompt."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wmbench.data import parquet
from wmbench.data.fields import MissingField, field_advice, passage_from_row, plain_name
from wmbench.data.folders import kind_suffix
from wmbench.data.json_rows import Rows, strictly
from wmbench.data.lines import text_chunks
from wmbench.documents.rows import text_rows
from wmbench.errors import InputError
from wmbench.interfaces.dataset import Passage
from wmbench.limits import MAX_SAMPLES
from wmbench.marking.embedding import parse_message

_ROLE = re.compile(r"\s*(text|prompt|message)\s*=(.+)", re.IGNORECASE)
_NO_MESSAGE = ("", "none", "null", "nan", "na", "n/a")
_EXACT_FLOATS = 2**53


@dataclass(frozen=True)
class GivenRow:
    text: str
    message: int | None
    """None for a text that carries no mark."""
    prompt: str
    turns: Sequence[tuple[str, str]]
    references: Sequence[str]
    fields: Mapping[str, object]


def read_rows(path: Path, field: str | None, encoding: str | None, bits: int) -> list[GivenRow]:
    """Read every row that is not blank. A faulty row is refused, as dropping it would bias rates.

    Args:
        path: A file of JSON Lines, JSON, CSV, TSV or Parquet.
        field: `NAME` for the text, or any of `text=NAME,prompt=NAME,message=NAME`.
        encoding: The file's text encoding, if it cannot be detected.
        bits: The length of the key's messages.
    """
    names, rows, seen = _names(field), [], dict[str, None]()
    unit, records = _records(path, names.get("text", "text"), encoding)
    for number, record in records:
        try:
            if not isinstance(record, Mapping | None):
                raise InputError('a row must be an object, such as {"text": "...", "message": 7}')
            if record and any(value not in (None, "") for value in record.values()):
                rows.append(_row(record, names, bits))
                seen |= dict.fromkeys(record)
        except InputError as error:
            raise InputError(f"{path}, {unit} {number}: {error}") from None
        if len(rows) > MAX_SAMPLES:
            raise InputError(f"{path} has over {MAX_SAMPLES:,} rows; split it")
    if not any(row.message is not None for row in rows):
        advice = (
            field_advice(tuple(seen)).replace("NAME", "message=NAME") if rows else "it is empty"
        )
        raise InputError(f"no row of {path} has a message, so none counts as marked; {advice}")
    if "prompt" in names and not any(row.prompt for row in rows):
        raise InputError(f"no row of {path} has a prompt in the field {names['prompt']!r}")
    return rows


def _names(field: str | None) -> dict[str, str]:
    roles = [_ROLE.fullmatch(part) for part in (field or "").split(",")]
    if not all(roles):
        return {"text": field} if field else {}
    return {role[1].lower(): role[2].strip() for role in roles if role}


def _records(path: Path, text: str, encoding: str | None) -> tuple[str, Rows]:
    if parquet.starts_as_parquet(path) or kind_suffix(path) == ".parquet":
        return "row", parquet.parquet_rows(path, list)
    rows: Iterator[tuple[int, object]] | None
    if (rows := text_rows(text_chunks(path, encoding), str(path), kind_suffix(path), text)) is None:
        raise InputError(
            f'{path} has no rows; write one a line, as {{"text": "...", "message": 7}}'
        )
    return "line", strictly(rows)


def _row(record: Mapping[str, object], names: Mapping[str, str], bits: int) -> GivenRow:
    text, message = (_column(record, names.get(role, role)) for role in ("text", "message"))
    if text is None:
        wanted = names.get("text", "text")
        raise InputError(f"no field {wanted!r}; {field_advice(tuple(record))}")
    if not isinstance(written := record[text], str):
        raise InputError(f"the field {text!r} holds no text; correct or remove the row")
    if re.search("[\ud800-\udfff]", written):
        raise InputError(f"the field {text!r} holds half of a surrogate pair; repair it")
    rest = {name: value for name, value in record.items() if name not in (text, message)}
    try:
        asked = passage_from_row(rest, f"prompt={names['prompt']}" if "prompt" in names else None)
    except MissingField:
        asked = Passage()
    number = None if message is None else _message(record[message], bits)
    return GivenRow(written, number, asked.prompt or "", asked.turns, asked.references, record)


def _column(record: Mapping[str, object], wanted: str) -> str | None:
    found = [name for name in record if plain_name(name) == plain_name(wanted)]
    if len(found) > 1:
        raise InputError(f"two fields are called {found[0]!r} and {found[1]!r}; rename one of them")
    return found[0] if found else None


def _message(value: object, bits: int) -> int | None:
    if isinstance(value, bool) and not bits:
        return 0 if value else None
    written = str(value).strip()
    if written.lower() in _NO_MESSAGE:
        return None
    # pandas turns a column of numbers with gaps into floats.
    if isinstance(value, float) or re.fullmatch(r"[0-9]+\.0+", written):
        if abs(float(written)) >= _EXACT_FLOATS:
            raise InputError(f"the message {written} has lost digits; store it as text, after 0x")
        written = re.sub(r"\.0+$", "", written)
    elif isinstance(value, str) and len(written) == bits > 1 and not written.strip("01"):
        raise InputError(f"the message {written} may be binary; write 0b{written} if it is")
    return parse_message(written, bits)
