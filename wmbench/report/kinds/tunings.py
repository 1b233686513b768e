"""The table of `wmbench tune`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from wmbench.maths.carried import Carried
from wmbench.report.kinds.table import Table
from wmbench.report.tables.captions import notes, setting_line
from wmbench.report.tables.grid import Entry, Grid
from wmbench.report.tables.lengths import after, bits_columns, bits_json, write_bits, write_cost
from wmbench.report.tables.quantities import write_estimate
from wmbench.report.tables.spreadsheet import Record, end_columns, ends
from wmbench.results.outcomes import LEVELS, carried, match_rate, stepwise_cost
from wmbench.results.tuning import Tuned, Tuning


class Tunings(Table):
    """The best setting of each scheme, as a spec that can be pasted."""

    name = "tuning"

    def __init__(self, tuning: Tuning) -> None:
        super().__init__([tuning.comparison])
        self._tuning = tuning

    @cached_property
    def _bits(self) -> dict[tuple[str, str], dict[str, Carried | None]]:
        """The bits carried, by scheme and attack, and then by the match rate's name in `LEVELS`."""
        return {
            (it.scheme, attack): {
                name: found.figure if (found := carried(it.outcomes, attack, level)) else None
                for name, level in LEVELS.items()
            }
            for it in self._tuning.schemes
            for attack in self._tuning.attacks
        }

    def grid(self, run: int) -> Grid:
        tuning = self._tuning
        title = f"match rate at {tuning.bits} bits" if tuning.bits else "bits carried"
        headers = ["scheme", "best", "stepwise cost", *(title + after(it) for it in tuning.attacks)]
        rows: list[list[Entry]] = [
            [
                it.scheme,
                it.best,
                write_cost(stepwise_cost(it.outcomes)),
                *(self._entry(it, attack) for attack in tuning.attacks),
            ]
            for it in tuning.schemes
        ]
        caption = (
            f"The best settings at a stepwise cost of {tuning.cost:g}, from {tuning.samples:,} "
            f"replayed texts a scheme. {setting_line(tuning.comparison)}"
        )
        others = tuning.comparison.setting.recorded_texts - tuning.tuned_on
        below = [
            f"Settings were chosen on {tuning.tuned_on} of the recorded texts. The figures are "
            f"from the other {others}, with 95% intervals.",
            *(line for it in tuning.schemes for line in self._remarks(it)),
            *notes(tuning.comparison),
        ]
        return Grid(headers, rows, caption, below, cuts=range(2, len(headers)))

    def records(self, run: int) -> Iterator[Record]:
        for it in self._tuning.schemes:
            for attack in self._tuning.attacks:
                record: Record = {"scheme": it.scheme, "best": it.best, "attack": attack}
                record |= end_columns("cost", stepwise_cost(it.outcomes))
                if self._tuning.bits:
                    record["bits"] = self._tuning.bits
                    record |= end_columns("match_rate", match_rate(it.outcomes, attack))
                else:
                    record |= bits_columns(self._bits[it.scheme, attack])
                yield record | {"texts": it.texts}

    def json_rows(self, run: int) -> Iterator[dict[str, Any]]:
        attacks = self._tuning.attacks
        for it in self._tuning.schemes:
            row = {"scheme": it.scheme, "best": it.best, "cost": ends(stepwise_cost(it.outcomes))}
            if self._tuning.bits:
                row["match_rate"] = {name: ends(match_rate(it.outcomes, name)) for name in attacks}
            else:
                row["bits_carried"] = {a: bits_json(self._bits[it.scheme, a]) for a in attacks}
            yield row | it.model_dump(include={"candidates", "left_out", "texts"})

    def own_settings(self, run: int) -> dict[str, Any]:
        names = ("cost", "attacks", "bits", "samples", "tuned_on")
        return {name: getattr(self._tuning, name) for name in names}

    def _entry(self, tuned: Tuned, attack: str) -> Entry:
        if not self._tuning.bits:
            return write_bits(self._bits[tuned.scheme, attack]["50"])
        rate = match_rate(tuned.outcomes, attack)
        return write_estimate(rate, "rate") if rate else None

    def _remarks(self, tuned: Tuned) -> Iterator[str]:
        if len(tuned.candidates) == 1:
            yield f"{tuned.scheme} has no other setting worth trying."
        for spec, reason in tuned.left_out.items():
            if spec != tuned.scheme:
                yield f"Left out {spec}: {reason.rstrip('.')}."
        if tuned.limit:
            halves = (self._bits[tuned.scheme, it]["50"] for it in self._tuning.attacks)
            if any(it and it.bound == "at_least" for it in halves):
                yield f"{tuned.scheme} may carry more, but {tuned.limit.rstrip('.')}."
