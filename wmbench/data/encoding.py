"""Bytes to text, however the file was saved. Every reader of users' files starts here."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Literal

from wmbench.data.western import is_crowded, is_surely_western, likely_encoding, western_words
from wmbench.errors import InputError

CHUNK_BYTES = 1 << 16
Named = str | Literal[False] | None
"""The user's `--encoding`, or False for a kind of file to which that flag does not apply."""

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip, Excel or Word file; export it as CSV or plain text",
    b"\xd0\xcf\x11\xe0": "an Excel, Word or Outlook file; export it as CSV or plain text",
    b"%PDF-": "a PDF; export it as plain text",
    b"{\\rtf": "rich text; save it as plain text",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"%!PS": "PostScript; export it as plain text",
    b"!BDN": "an Outlook mailbox; export it as .mbox or as .eml files",
    b"SQLite format 3": "an SQLite database; export its table as CSV or JSON Lines",
    b"\x89PNG": "a binary image; turn it into plain text first",
    b"\xff\xd8\xff": "a binary image; turn it into plain text first",
}
# Python counts these among its text encodings, but no editor saves a file in them.
_NOT_FOR_FILES = ("charmap", "idna", "punycode", "raw-unicode-escape", "unicode-escape", "utf-7")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1f]")
_MULTIBYTE = re.compile("[^\0-\x7f\udc80-\udcff]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# ISO-2022 uses seven bits, so only its switches of character set tell it from UTF-8.
_ISO_2022 = re.compile(rb"\x1b\$(?:[@B][!-~]+\x1b\([BJ]|\)C)")
_MOST_FOREIGN_WORDS = 0.15
# In so little text, another encoding may well give no word that looks foreign.
_SHORT_BYTES = 256


def read_text(path: Path | str, limit_bytes: int, encoding: Named = False) -> str:
    """The text of a file of at most `limit_bytes`, with "\\n" for every line ending."""
    with reading(path), Path(path).open("rb") as file:
        data = bytearray()
        too_large = Path(path).stat().st_size > limit_bytes
        # A pipe has no size, so count as well.
        while not too_large and (chunk := file.read(CHUNK_BYTES)):
            data += chunk
            too_large = len(data) > limit_bytes
    if too_large:
        raise InputError(f"{path} exceeds the limit of {limit_bytes:,} bytes; use a smaller file")
    return decode_text(bytes(data), str(path), encoding)


def decode_text(data: bytes, name: str, encoding: Named = None) -> str:
    """Decode Unicode, Windows-1252 or the user's `--encoding`. Errors call the data `name`."""
    starts = range(0, len(data), CHUNK_BYTES)
    return "".join(decode_chunks((data[at : at + CHUNK_BYTES] for at in starts), name, encoding))


def decode_chunks(
    chunks: Iterable[bytes], name: str, encoding: Named = None, lenient: bool = False
) -> Iterator[str]:
    """`decode_text` for a stream. The first chunk must be long enough to show the encoding.

    With `lenient`, a byte that is not valid UTF-8 becomes a lone surrogate instead of an error,
    so that the caller can refuse one row and read the others.
    """
    rest = iter(chunks)
    head = next(rest, b"")
    decoder = _Decoder(head, name, encoding)
    started = False
    for chunk in chain([head], rest, [b""]):
        text = decoder.decode_leniently(chunk) if lenient else decoder.decode(chunk)
        text = text if started else text.lstrip("\ufeff")
        if text:
            started = True
            yield text


def refuse_other_formats(head: bytes, name: str) -> None:
    """Raise InputError if a file's first bytes are those of a format that wmbench does not read."""
    for start, kind in _NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(f"{name} is {kind}")


def codec_name(encoding: str) -> str:
    """Get Python's canonical name for the user's `--encoding`."""
    with suppress(LookupError, ValueError):
        "a".encode(encoding)  # Unlike the look-up, this refuses codecs such as base64.
        if (codec := codecs.lookup(encoding).name) not in _NOT_FOR_FILES:
            return codec
    raise InputError(
        f"--encoding {encoding[:40]!r} is not a known encoding of text files; "
        "name one such as utf-8, cp1250 or shift_jis"
    )


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn the system's refusal to read `path` into a plain message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


class _Decoder:
    """Decodes a file in chunks.

    A file without a byte-order mark is taken as UTF-8, until invalid bytes suggest Windows-1252.
    """

    def __init__(self, head: bytes, name: str, named: Named) -> None:
        given = codec_name(named) if isinstance(named, str) else None
        if given in ("utf-16", "utf-32"):
            given += "-be" if _wide_encoding(head) == f"{given}-be" else "-le"
        refuse_other_formats(head, name)
        marked = (encoding for mark, encoding in _MARKS.items() if head.startswith(mark))
        known = next(marked, None) or given or _wide_encoding(head)
        self.name = name
        self.nameable = named is not False
        self.short = len(head) < _SHORT_BYTES
        self.encoding = known or "utf-8"
        self.settled = known is not None
        self.guessed = known is None
        self.state = (b"", 0) if self.guessed else self._codec().getstate()
        self.line = 1
        self.words = self.foreign_words = 0
        self.newlines = io.IncrementalNewlineDecoder(None, translate=True)

    def decode(self, chunk: bytes) -> str:
        """The next piece of text. An empty chunk ends the stream."""
        data, final = self.state[0] + chunk, not chunk
        if not self.settled and not data.isascii():
            self._settle(data, final or self.short)
        if self.guessed and self.encoding == "cp1252":
            self._check_western(data)
        if self.guessed and (switch := _ISO_2022.search(data)):
            raise self._undecodable(data, switch.start())
        decoder = self._codec()
        decoder.setstate((b"", self.state[1]))
        try:
            text = self.newlines.decode(decoder.decode(data, final), final)
        except UnicodeDecodeError as error:
            raise self._undecodable(data, error.start) from None
        self.state = decoder.getstate()
        if "\0" in text:
            line = self.line + text.count("\n", 0, text.index("\0"))
            raise self._refusal(line, "a zero byte, so the file is binary, damaged or in UTF-16")
        self.line += text.count("\n")
        return text

    def decode_leniently(self, chunk: bytes) -> str:
        pending, newlines = self.state[0], self.newlines.getstate()
        try:
            return self.decode(chunk)
        except InputError:
            if not (self.guessed or self.encoding == "utf-8") or _ISO_2022.search(chunk):
                raise
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        text = decoder.decode(pending + chunk, not chunk)
        self.encoding, self.settled, self.state = "utf-8", True, decoder.getstate()
        self.newlines.setstate(newlines)
        return self.newlines.decode(text.replace("\0", "\udc80"), not chunk)

    def _codec(self) -> codecs.IncrementalDecoder:
        return codecs.getincrementaldecoder(self.encoding)()

    def _settle(self, data: bytes, final: bool) -> None:
        valid, stray = _utf8_evidence(data, final)
        self.settled = valid + stray > 0
        if stray > valid:
            self.encoding = "cp1252"

    def _check_western(self, data: bytes) -> None:
        start = 0
        foreign: list[int] = []
        for line in data.splitlines(keepends=True):
            if not line.isascii():
                valid, stray = _utf8_evidence(line, final=True)
                # Two files may have been joined. The part in UTF-8 or another alphabet would be
                # garbled.
                if (valid > 1 and not stray) or is_crowded(line):
                    raise self._undecodable(data, start)
                words = western_words(line)
                self.words += len(words)
                foreign += [start] * words.count(False)
            start += len(line)
        self.foreign_words += len(foreign)
        if self.foreign_words > _MOST_FOREIGN_WORDS * self.words:
            raise self._undecodable(data, foreign[0])
        if self.short and not data.isascii() and not is_surely_western(data):
            first = next(n for n, each in enumerate(data.splitlines(), 1) if not each.isascii())
            raise self._refusal(first, "not UTF-8, and too short to tell its encoding", "cp1252")

    def _undecodable(self, data: bytes, at: int) -> InputError:
        readable = self.newlines.decode(data[:at].decode(self.encoding, "replace"), final=True)
        line = self.line + readable.count("\n")
        western = self.guessed and self.encoding == "cp1252"
        expected = "UTF-8 or Windows-1252" if western else self.encoding.upper()
        cause = "so the file is binary, damaged or in another or a mixed encoding"
        likely = likely_encoding(data) if western else None
        return self._refusal(line, f"not valid {expected}, {cause}", likely)

    def _refusal(self, line: int, cause: str, likely: str | None = None) -> InputError:
        hint = f" (perhaps {likely})" if likely else ""
        flag = f", or name its encoding with --encoding{hint}" if self.nameable else ""
        return InputError(f"{self.name}, line {line}: {cause}; save it as UTF-8{flag}")


def _utf8_evidence(data: bytes, final: bool) -> tuple[int, int]:
    """How many characters beyond ASCII are valid UTF-8, and how many bytes are not."""
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(data, final)
    return len(_MULTIBYTE.findall(text)), len(_STRAY_BYTE.findall(text))


def _wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 without a byte-order mark, by where the zero bytes fall."""
    if b"\0" not in head:
        # A single Greek, Cyrillic, Hebrew or Arabic word has no zero byte, and would pass for
        # ASCII.
        for encoding, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
            if len(head) > 1 and not high.strip(b"\3\4\5\6"):
                return encoding
        return None
    if len(head) >= 4:
        if not any(head[3::4]) and max(head[2::4]) <= 0x10 and any(head[0::4]):
            return "utf-32-le"
        if not any(head[0::4]) and max(head[1::4]) <= 0x10 and any(head[3::4]):
            return "utf-32-be"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    # Other alphabets have zeros only in their spaces. UTF-8 with a few zeros is merely damaged.
    narrow = not _CONTROL.search(head) and not _utf8_evidence(head, final=False)[1]
    share = 0.6 if narrow else 0.02
    if max(even, odd) >= max(share * len(head) / 2, 2 * min(even, odd) + 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
