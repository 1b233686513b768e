"""`wmbench.cite`."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from wmbench.api.results import read_folders
from wmbench.interfaces.citation import Citation, citation_of
from wmbench.plugins.registry import NO_ATTACK, Registry
from wmbench.plugins.spec import parse_spec, split_chain
from wmbench.report.tables.escaping import latex_text, visible
from wmbench.results.comparison import CLEANED, Comparison
from wmbench.run.asking.history import read_history

File = str | os.PathLike[str]
_ARXIV = re.compile(r"https://arxiv\.org/abs/([\w./-]+)")
_UNSAFE_IN_URL = re.compile(r"[^\w:/?#@!&'()*+,;=.~%-]", re.ASCII)


def cite(*folders: File, plugin: Sequence[File] = ()) -> str:
    """Make BibTeX for the schemes and attacks that finished runs used, as `wmbench cite` does.

    Plugins that declare no paper are named on standard error. A run folder stores its plugins'
    citations, so no plugin file is run unless it is given here.

    Args:
        folders: Run folders, or parents of several.
        plugin: Plugin files, for a paper that was declared only after the run.

    Returns:
        An entry for each paper, and one for wmbench. Each has only the fields that are declared.

    Example:
        >>> print(wmbench.cite("runs/first"))
    """
    files = [plugin] if isinstance(plugin, str | os.PathLike) else plugin
    registry, found = Registry(map(Path, files)), read_folders(*folders)
    papers: dict[Citation, dict[str, None]] = {}
    uncited: dict[str, None] = {}
    for folder, comparison in found.items():
        kept = read_history(folder).citations
        for kind, name in _used(comparison):
            known, paper = registry.plugins[kind].get(name), kept.get(f"{kind} {name}")
            # A run lists a plugin under this name only if it came from a file or a class. A later
            # built-in may have the same name, and its paper must not be cited for that plugin.
            is_outside = f"{kind} {name}" in comparison.versions
            if known and not (is_outside and registry.is_built_in(known)):
                paper = citation_of(known) or paper
            (papers.setdefault(paper, {}) if paper else uncited)[name] = None
    for problem in registry.problems:
        print(visible(f"warning: {problem}"), file=sys.stderr)
    if uncited:
        print(visible(f"note: no paper is declared for {', '.join(uncited)}"), file=sys.stderr)
    keys = {"wmbench"}
    entries = [_paper(paper, [*names], keys) for paper, names in papers.items()]
    return "\n".join([*entries, _wmbench([*found.values()])])


def _used(comparison: Comparison) -> Iterator[tuple[str, str]]:
    for row in comparison.rows:
        yield "scheme", row.plugin
    for chain in dict.fromkeys(row.attack.removesuffix(CLEANED) for row in comparison.rows):
        names = (parse_spec(link).name for link in split_chain(chain))
        yield from (("attack", name) for name in names if name != NO_ATTACK)


def _paper(paper: Citation, plugins: Sequence[str], keys: set[str]) -> str:
    """One paper's BibTeX entry. Its new citation key is added to `keys`, the keys in use."""
    lead = paper.authors[0].partition(",")[0] if paper.authors else paper.title
    stem = f"{_word(lead)[:20] or 'paper'}{paper.year or ''}"
    key = next(
        it for it in (stem, *(f"{stem}-{n + 2}" for n in range(len(keys)))) if it not in keys
    )
    keys.add(key)
    arxiv = _ARXIV.fullmatch(paper.url or "")
    fields = {
        # BibTeX would take the first word of "Kordi Boroujeny" for a given name.
        "author": " and ".join(
            f"{{{latex_text(it)}}}" if " " in it and "," not in it else latex_text(it)
            for it in paper.authors
        ),
        "title": f"{{{latex_text(paper.title)}}}",
        "booktitle": latex_text(paper.venue or ""),
        "year": str(paper.year or ""),
        "eprint": arxiv[1] if arxiv else "",
        "archiveprefix": "arXiv" if arxiv else "",
        "url": _UNSAFE_IN_URL.sub(lambda it: f"%{it[0].encode().hex('%')}", paper.url or ""),
    }
    names = ", ".join(re.sub(r"[^\w.-]", "?", name) for name in plugins)
    return f"% {names}\n{_entry('inproceedings' if paper.venue else 'misc', key, fields)}"


def _wmbench(comparisons: Sequence[Comparison]) -> str:
    versions = ", ".join(dict.fromkeys(it.versions.get("wmbench", "") for it in comparisons))
    fields = {"author": "{The wmbench contributors}", "title": "{wmbench}"}
    return _entry(
        "misc", "wmbench", fields | {"note": versions and f"Version {latex_text(versions)}"}
    )


def _entry(kind: str, key: str, fields: Mapping[str, str]) -> str:
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
    return f"@{kind}{{{key},\n{lines}}}\n"


def _word(text: str) -> str:
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())
