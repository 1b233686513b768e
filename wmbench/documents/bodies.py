"""The text inside a mail, a web page or a piece of JSON, wherever such a body turns up."""

import re
from typing import Literal, NamedTuple

from wmbench.data.json_rows import JSON_START, json_rows_or_errors, strictly
from wmbench.documents.events import event_rows, is_event_stream, joined_pieces
from wmbench.documents.mail import is_mail, read_mail
from wmbench.documents.pages import has_markup, is_page, page_text
from wmbench.documents.strings import texts_in
from wmbench.errors import InputError

Format = Literal["mail", "html", "json", "escapes"]
WRITTEN_CHARACTERS = 20_000
"""A page or piece of JSON up to this length may have been written by the model itself."""
_DEPTH = 3
_HEAD = 1 << 16
_ESCAPE = re.compile(r"""\\(?:u[0-9a-fA-F]{4}|[nrt"'/\\])""")
_TELLING_ESCAPE = re.compile(r'\\(?:u[0-9a-fA-F]{4}|[n"])')
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}


class Body(NamedTuple):
    text: str
    """The text, with every encoding undone."""
    format: Format | None = None
    """The outermost encoding, or None for plain text."""
    source: str | None = None
    """The text before it was decoded, if a model may have written it in that form."""
    unread: tuple[str, ...] = ()
    """Why each part that may hold text was left out."""


def decode_body(text: str, depth: int = _DEPTH) -> Body:
    """Decode a text by what it looks like.

    Args:
        text: Plain text, a mail, HTML, JSON, or a log with JSON's escapes in it.
        depth: How many encodings within one another are undone.
    """
    if not depth:
        return Body(text)
    if is_mail(text[:_HEAD].encode(errors="replace")):
        return mail_body(text.encode(errors="replace"))[0]
    short = text if len(text) <= WRITTEN_CHARACTERS else None
    if (strings := _json_strings(text)) is not None:
        return joined_bodies(strings, depth - 1)._replace(format="json", source=short)
    if is_page(text):
        shown = page_text(text)
        scripted = not shown.strip() and "<script" in text.lower()
        unread = ("the page has no text but its scripts; copy the text from a browser",) * scripted
        # A feed holds its articles as escaped HTML.
        inner = page_text(shown) if text.lstrip().startswith("<?xml") else shown
        return Body(inner, "html", short, unread)
    # From here on the format is a guess, so the undecoded text is also read, however long it is.
    unescaped = _unescaped(text) if _TELLING_ESCAPE.search(text) else text
    decoded = page_text(unescaped) if has_markup(unescaped) else unescaped
    if decoded == text:
        return Body(text)
    return Body(decoded, "html" if unescaped == text else "escapes", text)


def mail_body(data: bytes, encoding: str | None = None) -> tuple[Body, str | None]:
    """A saved mail's text, and its Message-ID."""
    mail = read_mail(data, encoding)
    # A mail may quote or attach an API response or a log.
    inner = (
        decode_body(mail.text, 1) if not is_mail(mail.text[:_HEAD].encode()) else Body(mail.text)
    )
    return Body(inner.text, "mail", inner.source, (*mail.unread, *inner.unread)), mail.id


def joined_bodies(texts: list[str], depth: int = _DEPTH) -> Body:
    """Decode each text separately, and join the results with blank lines."""
    return as_one([decode_body(text, depth) for text in texts])


def as_one(bodies: list[Body]) -> Body:
    sourced = any(body.source for body in bodies)
    return Body(
        "\n\n".join(body.text for body in bodies),
        next((body.format for body in bodies if body.format), None),
        "\n\n".join(body.source or body.text for body in bodies) if sourced else None,
        tuple(reason for body in bodies for reason in body.unread),
    )


def _json_strings(text: str) -> list[str] | None:
    """Get the texts inside a piece of JSON. Returns None unless it is valid and holds some text."""
    if is_event_stream(text):
        rows = event_rows(text.split("\n"), "")
    elif JSON_START.match(text) or text.startswith('"'):
        rows = joined_pieces(json_rows_or_errors(iter([text.replace("\r\n", "\n")]), ""))
    else:
        return None
    try:
        strings = list(texts_in([row for _, row in strictly(rows)]).values())
    except InputError:
        return None
    return list(map(_whole_characters, strings))


def _unescaped(text: str) -> str:
    def character(escape: re.Match[str]) -> str:
        code = escape[0][1:]
        return chr(int(code[1:], 16)) if code[0] == "u" else _ESCAPED.get(code, code)

    return _whole_characters(_ESCAPE.sub(character, text))


def _whole_characters(text: str) -> str:
    """Join surrogate pairs, and replace any lone surrogate by U+FFFD."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
