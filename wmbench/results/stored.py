"""The finished rows of a folder, gathered over all the runs into it."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Literal

from pydantic import BaseModel

from wmbench.plugins import release_1
from wmbench.results.comparison import (
    CLEANED,
    CellName,
    Column,
    Comparison,
    Failed,
    Reference,
    Row,
    Setting,
    Skipped,
    Sweeps,
)
from wmbench.results.paper import Paper


class Entry(BaseModel):
    """A stored row, or the reason why it is missing, with the flags that its name does not show."""

    row: Row | None = None
    skipped: Skipped | None = None
    failed: list[Failed] = []
    name: CellName
    follows_delta: bool
    """Whether the scheme takes its strength from --delta."""
    delta: float | None
    clean: bool
    sources: dict[str, str]
    """A hash of the code and of each input file of the scheme and the attacks, by name."""
    texts: str = ""
    """A hash of the texts behind the row. Scores are merged into a row only if this is equal."""
    contents: str = ""
    """See `Row.contents`."""


class StoredResults(BaseModel):
    format: Literal[1] = 1
    setting: Setting
    identity: str
    """A hash of the setting, with the contents of its files in place of their names."""
    files: dict[str, str] = {}
    oracle: str | None = None
    oracle_metrics: list[str] = []
    hardware: list[str] = []
    versions: dict[str, str] = {}
    columns: dict[str, Column] = {}
    entries: list[Entry] = []
    references: list[Reference] = []
    reference_failures: list[Failed] = []
    notes: list[str] = []
    paper: Paper | None = None
    sweeps: Sweeps | None = None

    def check_figures(self) -> None:
        """Raise ValueError for figures that no run can have written, as in a damaged file."""
        if any(0 < _size(line) < line.samples for line in self.references):
            raise ValueError("a reference has fewer scores than samples")
        for line in self._lines():
            for name, cell in line.metrics.items():
                if name not in self.columns:
                    raise ValueError(f"{name} has no column")
                if cell is None:
                    continue
                if isinstance(line, Row) and len(cell.scores) != line.samples:
                    raise ValueError(f"{name} has not one score for each sample")
                shares = all(0 <= score <= 1 for score in cell.scores if score is not None)
                if self.columns[name].unit == "rate" and shares and not 0 <= cell.value <= 1:
                    raise ValueError(f"{name} is no rate")
                if cell.low is not None and cell.high is not None and cell.low > cell.high:
                    raise ValueError(f"the interval of {name} is upside down")

    def _lines(self) -> list[Row | Reference]:
        return [*(entry.row for entry in self.entries if entry.row), *self.references]

    def then(
        self, newer: "StoredResults", renamed: Mapping[str, str], say: Callable[[str], None]
    ) -> "StoredResults":
        """Merge a newer run's results into these, keeping old figures that are still valid.

        Args:
            newer: The results of the newer run, which win where both have a figure.
            renamed: Maps the hashes of earlier releases to their equivalents today.
            say: Is called with a message for the user whenever figures are dropped.
        """
        if self.identity != newer.identity:
            return newer
        older, newer = self.model_copy(deep=True), newer.model_copy(deep=True)
        for column in older.columns.values():
            column.identity = renamed.get(column.identity, column.identity)
        for entry in older.entries:
            entry.sources = release_1.updated_sources(entry.sources, renamed)
        same_oracle = self.oracle == newer.oracle or not newer.oracle_metrics
        columns = {
            name: column
            for name, column in older.columns.items()
            if newer.columns.get(name, column) == column
            and (same_oracle or name not in self.oracle_metrics)
        }
        for name in older.columns.keys() - columns.keys():
            scored = [entry for entry in older.entries if entry.row and name in entry.row.metrics]
            if lost := _not_replaced(scored, newer.entries if name in newer.columns else []):
                say(f"the metric {name} or its oracle has changed; dropped its figures for {lost}")
        for line in older._lines():
            line.metrics = {name: cell for name, cell in line.metrics.items() if name in columns}
        sweeps = [it for it in (self.sweeps, newer.sweeps) if it]
        judged = [name for name in self.oracle_metrics if name in columns]
        return newer.model_copy(
            update={
                "oracle": self.oracle if judged and not newer.oracle_metrics else newer.oracle,
                "oracle_metrics": sorted({*judged, *newer.oracle_metrics}),
                "hardware": sorted({*self.hardware, *newer.hardware}),
                "columns": columns | newer.columns,
                "entries": _gathered_entries(older.entries, newer.entries, say),
                "references": _gathered_references(older.references, newer.references),
                "notes": list(dict.fromkeys([*newer.notes, *_remarks(older)])),
                "paper": newer.paper or self.paper,
                "sweeps": reduce(Sweeps.then, sweeps) if sweeps else None,
            }
        )

    def comparison(self) -> Comparison:
        """Build the comparison. If runs differed in --delta or --clean, the rows' names say so."""
        deltas = {entry.delta for entry in self.entries if entry.follows_delta}
        cleaned = {entry.clean for entry in self.entries}
        named: dict[tuple[object, ...], Entry] = {}
        for entry in self.model_copy(deep=True).entries:
            for cell in filter(None, [entry.name, entry.row, entry.skipped, *entry.failed]):
                if len(deltas) > 1 and entry.delta is not None:
                    cell.scheme += f":delta={entry.delta:.15g}"
                if len(cleaned) > 1 and entry.clean:
                    cell.attack += CLEANED
            if entry.row:
                entry.row.texts, entry.row.contents = entry.texts, entry.contents
            named[tuple(entry.name)] = entry
        return Comparison(
            setting=self.setting,
            identity=self.identity,
            files=self.files,
            oracle=self.oracle,
            delta=deltas.pop() if len(deltas) == 1 else None,
            clean=cleaned == {True},
            hardware=self.hardware,
            versions=self.versions,
            columns=self.columns,
            rows=[entry.row for entry in named.values() if entry.row],
            skipped=[entry.skipped for entry in named.values() if entry.skipped],
            failed=[failed for entry in named.values() for failed in entry.failed]
            + self.reference_failures,
            references=self.references,
            notes=self.notes,
            paper=self.paper,
            sweeps=self.sweeps,
        )


def joined(runs: Sequence[StoredResults]) -> StoredResults:
    """Merge the results of one command's several runs, which all used the same plugins."""
    return reduce(lambda older, newer: older.then(newer, {}, lambda _: None), runs)


def _remarks(results: StoredResults) -> list[str]:
    """Get the notes that schemes gave on their own rows, for the rows that are still stored."""
    names = (entry.name for entry in results.entries if entry.row)
    openings = tuple(remark_on(name.scheme, name.bits, "") for name in names)
    return [note for note in results.notes if note.startswith(openings)]


def remark_on(scheme: str, bits: int, remark: str) -> str:
    return f"{scheme} at {bits} bits: {remark}"


def _gathered_entries(
    older: list[Entry], newer: list[Entry], say: Callable[[str], None]
) -> list[Entry]:
    current = {name: source for entry in newer for name, source in entry.sources.items()}
    entries = {_place(entry): entry for entry in older}
    for name, source in current.items():
        outdated = [
            entry for entry in entries.values() if entry.sources.get(name, source) != source
        ]
        if lost := _not_replaced(outdated, newer):
            say(f"the {name} has changed; dropped its earlier rows for {lost}")
        elif outdated:
            say(f"the {name} has changed; its rows were made again")
        for entry in outdated:
            del entries[_place(entry)]
    kept = []
    for entry in newer:
        before = entries.get(_place(entry))
        larger = before and before.row and entry.row and before.row.samples > entry.row.samples
        if larger and before and before.row and before.row.metrics:
            kept.append(before)
            continue
        if before and before.row and entry.row and before.texts == entry.texts:
            entry.row.metrics = before.row.metrics | entry.row.metrics
        entries[_place(entry)] = entry
    if kept:
        say(f"the folder keeps its rows of more samples for {_not_replaced(kept, [])}")
    return list(entries.values())


def _not_replaced(older: list[Entry], newer: list[Entry]) -> str:
    """Name the older rows that no newer row replaces, for a message."""
    places = set(map(_place, newer))
    lost = (entry.name for entry in older if entry.row and _place(entry) not in places)
    return "; ".join(
        f"{name.scheme} at {name.bits} bits in {name.tokens} tokens"
        + ("" if name.attack == "none" else f" under {name.attack}")
        for name in lost
    )


def _gathered_references(older: list[Reference], newer: list[Reference]) -> list[Reference]:
    references = {(line.source, line.tokens): line for line in older if line.metrics}
    for line in newer:
        before = references.get((line.source, line.tokens))
        if before and _size(before) > _size(line):
            continue
        if before and before.samples == line.samples:
            line.metrics = before.metrics | line.metrics
        references[line.source, line.tokens] = line
    return list(references.values())


def _size(reference: Reference) -> int:
    return max((len(cell.scores) for cell in reference.metrics.values() if cell), default=0)


def _place(entry: Entry) -> tuple[object, ...]:
    return (*entry.name, entry.delta, entry.clean)
