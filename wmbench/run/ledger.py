"""The finished rows of a folder, gathered over all the runs into it."""

from typing import Literal

from pydantic import BaseModel

from wmbench.run.results import (
    CellName,
    Column,
    Comparison,
    Failed,
    Paper,
    Reference,
    Row,
    Setting,
    Skipped,
)


class Entry(BaseModel):
    """A place in the table, with the flags that its name does not show."""

    row: Row | None = None
    skipped: Skipped | None = None
    failed: list[Failed] = []
    name: CellName
    follows_delta: bool
    """Whether the scheme takes its strength from --delta."""
    delta: float | None
    clean: bool
    texts: str = ""
    """A hash of the texts behind the row. Only scores of the same texts may share it."""


class Ledger(BaseModel):
    format: Literal[1] = 1
    setting: Setting
    identity: str
    """A hash of the setting, with the contents of its files in place of their names."""
    files: dict[str, str] = {}
    oracle: str | None = None
    oracle_metrics: list[str] = []
    hardware: list[str] = []
    columns: dict[str, Column] = {}
    entries: list[Entry] = []
    references: list[Reference] = []
    reference_failures: list[Failed] = []
    notes: list[str] = []
    paper: Paper | None = None

    def then(self, newer: "Ledger") -> "Ledger":
        """`newer`, with those of these figures that it neither replaces nor outdates."""
        if self.identity != newer.identity:
            return newer
        same_oracle = self.oracle == newer.oracle or not newer.oracle_metrics
        columns = {
            name: column
            for name, column in self.columns.items()
            if newer.columns.get(name, column) == column
            and (same_oracle or name not in self.oracle_metrics)
        }
        sources = {item for e in newer.entries if e.row for item in e.row.sources.items()}
        edited = {name for name, _ in sources}

        entries = {}
        for entry in self.model_copy(deep=True).entries:
            if entry.row:
                entry.row.metrics = {m: v for m, v in entry.row.metrics.items() if m in columns}
                if any(
                    item[0] in edited and item not in sources for item in entry.row.sources.items()
                ):
                    continue
            entries[_place(entry)] = entry
        for entry in newer.model_copy(deep=True).entries:
            older = entries.get(_place(entry))
            if older and older.row and entry.row and older.texts == entry.texts:
                entry.row.metrics = older.row.metrics | entry.row.metrics
            entries[_place(entry)] = entry

        references = {}
        for reference in self.references:
            kept = {name: cell for name, cell in reference.metrics.items() if name in columns}
            if kept:
                references[reference.source, reference.tokens] = reference.model_copy(
                    update={"metrics": kept}
                )
        for reference in newer.references:
            before = references.get((reference.source, reference.tokens))
            kept = before.metrics if before and before.samples == reference.samples else {}
            update = {"metrics": kept | reference.metrics}
            references[reference.source, reference.tokens] = reference.model_copy(update=update)

        judged = [name for name in self.oracle_metrics if name in columns]
        return newer.model_copy(
            update={
                "oracle": self.oracle if judged and not newer.oracle_metrics else newer.oracle,
                "oracle_metrics": sorted({*judged, *newer.oracle_metrics}),
                "hardware": sorted({*self.hardware, *newer.hardware}),
                "columns": columns | newer.columns,
                "entries": list(entries.values()),
                "references": list(references.values()),
                "paper": newer.paper or self.paper,
            }
        )

    def comparison(self) -> Comparison:
        """Where runs differed in --delta or --clean, the rows' names say so."""
        deltas = {entry.delta for entry in self.entries if entry.follows_delta}
        cleaned = {entry.clean for entry in self.entries}
        named: dict[tuple[object, ...], Entry] = {}
        for entry in self.model_copy(deep=True).entries:
            for cell in filter(None, [entry.name, entry.row, entry.skipped, *entry.failed]):
                if len(deltas) > 1 and entry.delta is not None:
                    cell.scheme += f":delta={entry.delta:.15g}"
                if len(cleaned) > 1 and entry.clean:
                    cell.attack += " (cleaned)"
            named[tuple(entry.name)] = entry
        return Comparison(
            setting=self.setting,
            files=self.files,
            oracle=self.oracle,
            delta=deltas.pop() if len(deltas) == 1 else None,
            clean=cleaned == {True},
            hardware=self.hardware,
            columns=self.columns,
            rows=[entry.row for entry in named.values() if entry.row],
            skipped=[entry.skipped for entry in named.values() if entry.skipped],
            failed=[failed for entry in named.values() for failed in entry.failed]
            + self.reference_failures,
            references=self.references,
            notes=self.notes,
            paper=self.paper,
        )


def _place(entry: Entry) -> tuple[object, ...]:
    return (*entry.name, entry.delta, entry.clean)
