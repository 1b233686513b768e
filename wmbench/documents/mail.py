"""The text of a saved mail, and the mails of a mailbox."""

import email
import quopri
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from email.errors import InvalidBase64LengthDefect
from email.message import Message
from itertools import pairwise
from typing import NamedTuple, cast

from wmbench.data.encoding import decode_text
from wmbench.documents.pages import page_text
from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_BYTES

SUFFIXES = (".eml", ".emlx", ".mbox", ".mht", ".mhtml")
_HEADERS = re.compile(
    rb"\s*+(?>(?:[0-9]+ *\r?\n|From .*\n)?)((?>(?:[!-9;-~]++:.*+\n(?>(?:[ \t].*+\n)*))+))"
)
_MAILERS_HEADER = re.compile(
    rb"^(?:mime-version|content-type|content-transfer-encoding|message-id|received):", re.I | re.M
)
_MAIL_START = re.compile(rb"^From \S+ +\w{3} \w{3} .*\d\d:\d\d.*\n(?=[!-9;-~]+:)", re.MULTILINE)
_LONGEST_START = 2000
_WORDLESS = re.compile(r"image/|audio/|video/|font/|text/css|.*-signature|.*javascript")
_FLOWED_BREAK = re.compile(r"(?<!\n--) \n(?=[^\n>])")
_PADDED_BREAK = re.compile(rb"=[ \t]++(?=\r?\n)")
_SHARED_WORDS = 0.9


class Mail(NamedTuple):
    text: str
    id: str | None
    """The Message-ID."""
    unread: list[str]
    """Why each part that may hold text was left out."""


def is_mail(head: bytes, named: bool = False) -> bool:
    """Whether bytes start with a mail's headers.

    Unless the file's suffix says that it is a mail (`named`), one header must be of a kind that
    only mail programs write, since a model may write From and To as well.
    """
    headers = _HEADERS.match(head)
    return bool(headers and (named or _MAILERS_HEADER.search(headers[1])))


def is_mailbox(head: bytes) -> bool:
    return bool(_MAIL_START.match(head))


def split_mailbox(chunks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Each mail of an mbox file."""
    held = bytearray()
    for chunk in chunks:
        searched = max(1, len(held) - _LONGEST_START)
        held += chunk
        starts = [0, *(found.start() for found in _MAIL_START.finditer(held, searched))]
        yield from (bytes(held[a:b]) for a, b in pairwise(starts))
        del held[: starts[-1]]
        if len(held) > MAX_EXTRACTED_BYTES:
            raise InputError(f"{name}: a mail exceeds {MAX_EXTRACTED_BYTES >> 20} MiB; remove it")
    yield bytes(held)


def read_mail(data: bytes, encoding: str | None = None) -> Mail:
    """Decode a mail.

    Args:
        data: The mail as it was saved, with its headers.
        encoding: Used for every part in place of the one that the part declares.

    Returns:
        Its bodies and its attached texts, with a blank line between them.
    """
    headers = _HEADERS.match(data)
    try:
        message = email.message_from_bytes(data[headers.start(1) if headers else 0 :])
        parts = [part for part in message.walk() if not part.is_multipart()]
    except RecursionError:
        raise InputError("the mail's parts are nested too deeply; save the text alone") from None
    texts: list[str] = []
    words: set[str] = set()
    unread = []
    for part in parts:
        try:
            text = _text_of(part, encoding)
        except InputError as error:
            unread.append(str(error))
            continue
        own = set(text.split())
        # Most mails say the same twice, in plain text and in HTML.
        repeats = part.get_content_subtype() == "html" and (
            len(own & words) >= _SHARED_WORDS * len(own)
        )
        if own and not repeats:
            texts.append(text)
            words |= own
    return Mail("\n\n".join(texts), str(message.get("Message-ID", "")).strip() or None, unread)


def _text_of(part: Message, encoding: str | None) -> str:
    kind, file = part.get_content_type(), part.get_filename()
    name = f"the attachment {file[:80]!r}" if file else "the mail's body"
    if _WORDLESS.match(kind):
        return ""
    data = _payload(part)
    if kind.startswith("multipart/") or InvalidBase64LengthDefect in map(type, part.defects):
        raise InputError(f"{name} is damaged; save the mail again")
    if "pkcs7-mime" in kind or "pgp-encrypted" in kind:
        raise InputError(f"{name} is encrypted; decrypt it, and save its text")
    text = _decoded(data, name, encoding, part.get_content_charset())
    if str(part.get_param("format")).lower() == "flowed":
        text = _FLOWED_BREAK.sub("" if str(part.get_param("delsp")).lower() == "yes" else " ", text)
    return page_text(text) if kind == "text/html" else text


def _payload(part: Message) -> bytes:
    """Undo a part's transfer encoding, which the library gets wrong where lines end in blanks."""
    transfer = str(part.get("Content-Transfer-Encoding", "")).strip(' \t\r\n";').lower()
    del part["Content-Transfer-Encoding"]
    if transfer == "quoted-printable":
        written = cast(bytes, part.get_payload(decode=True))
        return quopri.decodestring(_PADDED_BREAK.sub(b"=", written))
    part["Content-Transfer-Encoding"] = transfer
    return cast(bytes, part.get_payload(decode=True))


def _decoded(data: bytes, name: str, given: str | None, declared: str | None) -> str:
    if given or not declared:
        return decode_text(data, name, given)
    # Try UTF-8 first. Mailers often declare the wrong encoding, and other encodings are hardly ever
    # valid UTF-8.
    for encoding in (declared,) if data.isascii() else ("utf-8", declared):
        with suppress(InputError):
            return decode_text(data, name, encoding)
    return decode_text(data, name)
