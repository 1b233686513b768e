"""The text of a web page. Nothing in the page is fetched or run."""

import html
import re
from html.parser import HTMLParser

_PAGE_START = re.compile(
    r"\s*+(?:<!--.{0,500}?-->\s*+)?<(?:!doctype html|html|head|body|\?xml)", re.I | re.DOTALL
)
_MARKUP = re.compile(
    r"</(?:[abipu]|em|strong|span|div|li|td|h[1-6]|font|code|pre|mark|small|su[bp]|blockquote)>"
    r"|<(?:br|p) ?/?>|&(?:#[0-9]{2,6}|#x[0-9a-f]{2,5}|[a-z]{2,8});",
    re.IGNORECASE,
)
_CHARSET = re.compile(rb"<(?:meta|\?xml)[^<>]{0,200}(?:charset|encoding)=[\"']?([\w-]+)", re.I)
_BLOCK = re.compile(r"<(?:p|div|br|li|td|body)\b", re.IGNORECASE)
# `int` refuses so many digits, and no character has such a number.
_HUGE_REFERENCE = re.compile(r"&#[0-9]{100,};?")
_TAG = re.compile(r"<[^<>]*+>")
_BLANKS = re.compile(r"([ \t\r\n\f]+)")
_UNSEEN = ("script", "style")
_VERBATIM = ("pre", "textarea")
_BREAKS = {
    **dict.fromkeys(("p", "h1", "h2", "h3", "h4", "h5", "h6", "title", "pre", "blockquote"), 2),
    **dict.fromkeys(("ul", "ol", "table", "hr", "article", "section", "header", "footer"), 2),
    **dict.fromkeys(("div", "li", "tr", "td", "th", "dt", "dd", "nav", "figcaption", "option"), 1),
}
"""How many line ends stand before and after each kind of block."""


def is_page(text: str) -> bool:
    """Whether a text starts as a whole HTML or XML document does."""
    return bool(_PAGE_START.match(text))


def has_markup(text: str) -> bool:
    """Whether a text holds HTML tags or character references, as a piece of a page does."""
    return bool(_MARKUP.search(text))


def declared_encoding(data: bytes) -> str | None:
    found = _CHARSET.search(data, 0, 4096)
    return found and found[1].decode()


def page_text(source: str) -> str:
    """The text that a browser shows, with a blank line between paragraphs."""
    source = _HUGE_REFERENCE.sub("\ufffd", source)
    page = _Page(keeps_lines=not _BLOCK.search(source))
    try:
        page.feed(source)
    except AssertionError:  # This is how the parser refuses a declaration such as <![x]>.
        return _without_tags(source)
    # What follows an unclosed tag or comment is still text, and `close` takes quadratic time on it.
    page.hidden = False
    page.add(_without_tags(page.rawdata))
    return "".join(page.pieces)


def _without_tags(source: str) -> str:
    return html.unescape(_TAG.sub("", source))


class _Page(HTMLParser):
    """Collects a page's visible text.

    With `keeps_lines`, line breaks in the source are kept. That suits plain text with a few tags.
    """

    def __init__(self, keeps_lines: bool) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.hidden = False
        self._keeps_lines, self._verbatim = keeps_lines, 0
        self._breaks, self._space = 0, False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.hidden = tag in _UNSEEN
        self._verbatim += tag in _VERBATIM
        self._breaks = max(self._breaks + (tag == "br"), _BREAKS.get(tag, 0))

    def handle_endtag(self, tag: str) -> None:
        self.hidden = False
        self._verbatim = max(0, self._verbatim - (tag in _VERBATIM))
        self._breaks = max(self._breaks, _BREAKS.get(tag, 0))

    def handle_data(self, data: str) -> None:
        if not self.hidden:
            self.add(data)

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.add(data.removeprefix("CDATA["))

    def add(self, data: str) -> None:
        """Append some text, after the white space that is due before it."""
        if self._verbatim:
            self._write(data)
            return
        for piece in _BLANKS.split(data):
            if not _BLANKS.fullmatch(piece):
                self._write(piece)
                continue
            # Keep a blank line as a paragraph break, since a style sheet may show the text as it
            # is.
            ends = min(2, piece.count("\n"))
            self._breaks = max(self._breaks, ends if ends == 2 or self._keeps_lines else 0)
            self._space = True

    def _write(self, text: str) -> None:
        if text:
            gap = "\n" * self._breaks or " " * self._space
            self.pieces += [gap if self.pieces else gap.strip("\n"), text]
            self._breaks, self._space = 0, False
