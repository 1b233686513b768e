"""Write a grid of cells for a terminal, Markdown, LaTeX, CSV or JSON."""

import csv
import html
import io
import json
import textwrap
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from tabulate import tabulate

from wmbench.report.tables.escaping import csv_text, latex_text, markdown_text, visible
from wmbench.report.tables.names import without_folders
from wmbench.report.tables.quantities import DASH, Quantity
from wmbench.results.flags import TableFormat

WIDTH = 110
Entry = str | int | float | Quantity | None
"""None is a dash for people, an empty field in CSV and null in JSON."""


@dataclass(frozen=True)
class Grid:
    headers: Sequence[str]
    rows: Sequence[Sequence[Entry]]
    caption: str = ""
    notes: Sequence[str] = ()
    breaks: Collection[int] = ()
    """The rows that start a new group."""
    cuts: Sequence[int] = ()
    """The columns at which a table that is too wide for the terminal may be split.

    The columns before the first cut are repeated in every part.
    """
    spans: Sequence[str] = ()
    """For each column, a heading that it shares with its neighbours, or ""."""
    label: str = ""
    """For LaTeX's `\\ref`."""

    @property
    def full_headers(self) -> list[str]:
        """Each header prefixed by its span, for formats that have only one line of headers."""
        both = zip(self.spans or [""] * len(self.headers), self.headers, strict=True)
        return [f"{span}, {header}" if span else header for span, header in both]

    def for_people(self) -> "Grid":
        """Copy the grid with every absolute path cut to its last part."""
        rows = [
            [without_folders(it) if isinstance(it, str) else it for it in row] for row in self.rows
        ]
        headers, notes, spans = (
            [*map(without_folders, texts)] for texts in (self.headers, self.notes, self.spans)
        )
        caption = without_folders(self.caption)
        return replace(self, headers=headers, rows=rows, caption=caption, notes=notes, spans=spans)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float | Quantity) for row in self.rows)


def write_grid(grid: Grid, format: TableFormat) -> str:
    if format in ("csv", "json"):
        return (_csv if format == "csv" else _json)(grid)
    return {"table": _terminal, "markdown": _markdown, "latex": _latex}[format](grid.for_people())


def entry_text(entry: Entry) -> str:
    if entry is None:
        return DASH
    return f"{entry:g}" if isinstance(entry, float) else str(entry)


def _terminal(grid: Grid) -> str:
    columns = [_padded([row[at] for row in grid.rows]) for at in range(len(grid.headers))]
    headers = [*map(visible, grid.headers)]
    if any(grid.spans):
        headers = [f"{visible(span)}\n{it}" for span, it in zip(grid.spans, headers, strict=True)]

    def block(shown: Sequence[int]) -> str:
        lines = tabulate(
            list(zip(*(columns[at] for at in shown), strict=True)),
            [headers[at] for at in shown],
            colalign=_alignments(grid, shown),
            disable_numparse=True,
            preserve_whitespace=True,
        ).splitlines()
        top = len(lines) - len(grid.rows)
        *header, rule = filter(str.strip, lines[:top])
        rows = enumerate(lines[top:])
        body = [("\n" if at in grid.breaks else "") + line for at, line in rows]
        return "\n".join(line.rstrip(" ") for line in (*header, rule.replace("-", "─"), *body))

    edges = [*grid.cuts, len(columns)]
    blocks = [list(range(edges[0]))]
    for start, end in pairwise(edges):
        wider = [*blocks[-1], *range(start, end)]
        if start == edges[0] or max(map(len, block(wider).splitlines())) <= WIDTH:
            blocks[-1] = wider
        else:
            blocks.append([*range(edges[0]), *range(start, end)])
    notes = "\n".join(_wrapped(note, indent="  ") for note in grid.notes)
    return _paragraphs(_wrapped(grid.caption), *map(block, blocks), notes)


def _padded(entries: Sequence[Entry]) -> list[str]:
    """Pad one column's entries, so that the values line up and so do the intervals."""
    tails = [
        entry.interval + entry.mark if isinstance(entry, Quantity) else "" for entry in entries
    ]
    width = max(map(len, tails), default=0)
    return [
        visible(entry.value if isinstance(entry, Quantity) else entry_text(entry))
        + (f" {tail:{width}}" if width else "")
        for entry, tail in zip(entries, tails, strict=True)
    ]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        visible(text),
        WIDTH,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _markdown(grid: Grid) -> str:
    table = tabulate(
        _escaped(grid, markdown_text),
        [markdown_text(header) for header in grid.full_headers],
        tablefmt="pipe",
        colalign=_alignments(grid, range(len(grid.headers))),
        disable_numparse=True,
    )
    notes = "\n".join(f"- {markdown_text(note)}" for note in grid.notes)
    return _paragraphs(markdown_text(grid.caption), table, notes)


def _latex(grid: Grid) -> str:
    # tabulate's own LaTeX leaves | and Greek letters as they are, and has no caption or notes.
    sides = "".join("r" if grid.is_numeric(at) else "l" for at in range(len(grid.headers)))
    best = _best_entries(grid)
    notes = ["Bold marks the best of its group."] * bool(best) + [*grid.notes]
    body = [
        ("\\addlinespace\n" if line in grid.breaks else "")
        + " & ".join(_latex_entry(entry, (line, at) in best) for at, entry in enumerate(row))
        + r" \\"
        for line, row in enumerate(grid.rows)
    ]
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\frenchspacing",
        *([rf"\caption{{{latex_text(grid.caption)}}}"] if grid.caption else []),
        *([rf"\label{{{grid.label}}}"] if grid.label else []),
        r"\sbox0{%",
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        *_latex_spans(grid.spans),
        " & ".join(map(latex_text, grid.headers)) + r" \\",
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        "% With graphicx, a table that is too wide is scaled to fit.",
        r"\ifdefined\resizebox\ifdim\wd0>\linewidth"
        r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
        r"\usebox0",
        *(rf"\par\smallskip{{\raggedright {latex_text(note)}\par}}" for note in notes),
        r"\end{table}",
    ]
    return "\n".join(lines)


def _best_entries(grid: Grid) -> set[tuple[int, int]]:
    """The row and the column of the best figures of each group, where not all are equal."""
    best: set[tuple[int, int]] = set()
    for start, stop in pairwise(sorted({0, *grid.breaks, len(grid.rows)})):
        for at in range(len(grid.headers)):
            entries = ((line, grid.rows[line][at]) for line in range(start, stop))
            merits = {
                line: entry.merit
                for line, entry in entries
                if isinstance(entry, Quantity) and entry.merit is not None
            }
            if len(set(merits.values())) > 1:
                highest = max(merits.values())
                best |= {(line, at) for line in merits if merits[line] == highest}
    return best


def _latex_entry(entry: Entry, is_best: bool) -> str:
    text = latex_text(entry_text(entry))
    if not (is_best and isinstance(entry, Quantity)):
        return text
    value = latex_text(entry.value)
    return rf"\textbf{{{value}}}{text.removeprefix(value)}"


def _latex_spans(spans: Sequence[str]) -> list[str]:
    headings, rules, start = [], "", 1
    for span, columns in groupby(spans):
        count = len(list(columns))
        headings.append(rf"\multicolumn{{{count}}}{{c}}{{{latex_text(span)}}}")
        rules += rf"\cmidrule(lr){{{start}-{start + count - 1}}}" if span else ""
        start += count
    return [" & ".join(headings) + r" \\", rules] if rules else []


def html_grid(grid: Grid) -> str:
    """A fragment for a notebook."""
    grid = grid.for_people()
    table = tabulate(
        _escaped(grid, visible),
        [visible(header) for header in grid.full_headers],
        tablefmt="html",
        colalign=_alignments(grid, range(len(grid.headers))),
        disable_numparse=True,
    )
    caption, *notes = (f"<p>{html.escape(visible(it))}</p>" for it in (grid.caption, *grid.notes))
    # The classes keep MathJax from typesetting a name with dollar signs.
    parts = ['<div class="tex2jax_ignore mathjax_ignore">', caption, table, *notes, "</div>"]
    return "\n".join(parts)


def _csv(grid: Grid) -> str:
    sheet = io.StringIO()
    csv.writer(sheet, lineterminator="\n").writerows(
        [csv_text(str(entry)) if isinstance(entry, str | Quantity) else entry for entry in row]
        for row in (grid.headers, *grid.rows)
    )
    return sheet.getvalue().removesuffix("\n")


def _json(grid: Grid) -> str:
    rows = [
        {
            header: str(entry) if isinstance(entry, Quantity) else entry
            for header, entry in zip(grid.headers, row, strict=True)
        }
        for row in grid.rows
    ]
    whole = {"format": 1, "caption": grid.caption, "rows": rows, "notes": list(grid.notes)}
    return json.dumps(whole, indent=2, allow_nan=False)


def _alignments(grid: Grid, columns: Sequence[int]) -> list[str] | None:
    return ["right" if grid.is_numeric(at) else "left" for at in columns] if grid.rows else None


def _escaped(grid: Grid, escape: Callable[[str], str]) -> list[list[str]]:
    return [[escape(entry_text(entry)) for entry in row] for row in grid.rows]


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)
