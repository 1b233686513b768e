"""Keep names and generated text as plain text in each kind of markup."""

import re
import unicodedata

# Controls, direction overrides, lone surrogates and line separators, none of which is visible.
_HIDDEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_MARKDOWN = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {sign: f"\\{sign}" for sign in "\\`*_[]|~$#"}
)
_BLOCK_START = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+](?:[- ]|$)))")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    # Bare, these would be options of the line break before them, or form ligatures.
    | {sign: f"{{{sign}}}" for sign in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
        "†": r"\dag{}",
        "α": r"$\alpha$",
        "γ": r"$\gamma$",
        "δ": r"$\delta$",
        "∞": r"$\infty$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "≈": r"$\approx$",
        "−": "$-$",
    }
)
_SIGNED_NUMBER = re.compile(r"[-+][\d.]+(e[-+]?\d+)?%?")


def visible(text: str, keep: str = "") -> str:
    """Escape the characters that a terminal or an editor would act on, except those in `keep`."""
    return "".join(
        ascii(sign)[1:-1] if sign not in keep and unicodedata.category(sign) in _HIDDEN else sign
        for sign in text
    )


def markdown_text(text: str) -> str:
    return _BLOCK_START.sub(r"\1\\", visible(text).strip().translate(_MARKDOWN))


def latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-\0", visible(text)).translate(_LATEX).replace("\0", "{}")


def csv_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    shown = visible(text)
    runs = shown.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(shown)
    return f"'{shown}" if runs else shown
