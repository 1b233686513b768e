"""Wikipedia articles from WikiText-103 (Merity et al., 2016), put back into ordinary prose."""

import re
from collections.abc import Iterator

import wmbench

from ._hosted import Hosted

_HEADING = re.compile(r"((?:= )+).*?(?: =)+")
_REPAIRS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r" @([-,.])@ ", r"\1"),
        (r'" ([^"]*?) "', r'"\1"'),
        (r"(?<!\S)' ([^']*?) '(?!\w)", r"'\1'"),
        (r" ('(?:s|t|d|m|re|ve|ll)|n't)\b", r"\1"),
        (r"(?<=s) '(?= )", "'"),
        (r"(?<=\d) ([:–]) (?=\d)", r"\1"),
        (r" ([.,;:!?%)\]])", r"\1"),
        (r"([(\[$£€]) ", r"\1"),
    ]
]


class WikiText(Hosted):
    """Articles of WikiText-103, streamed from the hub, without headings or spaced punctuation."""

    name = "wikitext"
    version = 1
    source: str = wmbench.param("Salesforce/wikitext", "The id on the hub, or a folder with a copy")
    config: str = wmbench.param("wikitext-103-raw-v1", "The subset")
    split: str = wmbench.param("validation", "The split")

    def passages(self, field: str | None) -> Iterator[wmbench.Passage]:
        """Each row is one paragraph, which continues the previous row unless an article starts."""
        continues = False
        for row in super().passages(field):
            line = row.text or ""
            if heading := _HEADING.fullmatch(line):
                continues = continues and heading[1] != "= "
            elif line:
                yield wmbench.Passage(text=clean(line), continues=continues)
                continues = True


def clean(line: str) -> str:
    """Undo WikiText's tokenisation: `1 @,@ 000 ( or so ) .` becomes `1,000 (or so).`"""
    for pattern, replacement in _REPAIRS:
        line = pattern.sub(replacement, line)
    return line


@wmbench.hookimpl
def register_datasets(register: wmbench.Register) -> None:
    register(WikiText)
