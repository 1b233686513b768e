"""`wmbench.tune`."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from wmbench.api.keywords import (
    KEYWORDS,
    Named,
    Several,
    read_keywords,
    trusts_remote_code,
    with_keywords_of_a_run,
)
from wmbench.api.progress import Quiet, running, show_progress
from wmbench.api.results import Results
from wmbench.errors import InputError
from wmbench.plugins.registry import Registry
from wmbench.report.kinds.table import Table
from wmbench.report.kinds.tunings import Tunings
from wmbench.results.flags import TableFormat
from wmbench.results.outcomes import Outcomes
from wmbench.run.asking.request import OF_TUNING
from wmbench.run.planning.shelves import Stage
from wmbench.run.tuning.replays import tune_all
from wmbench.run.tuning.search import TEXTS, Goal

USUAL_COST = 1.25


class OutcomeResults(Results):
    """Results that were worked out from each text's outcome, and not from a folder's rows."""

    def __init__(
        self,
        table: Table,
        format: TableFormat,
        outcomes: Sequence[tuple[str, Outcomes]],
        folders: Sequence[Path] = (),
    ) -> None:
        super().__init__({Path(): table.comparisons[0]}, format, lambda _: table)
        self.whole_table, self._outcomes, self._folders = table, outcomes, folders

    @property
    def folders(self) -> list[Path]:
        return list(self._folders)

    def samples(self) -> list[dict[str, Any]]:
        """A flat dict for each text and attack, with its outcome and without the text."""
        return [
            {"scheme": spec, "bits": batch.bits, "attack": attack, "group": group}
            | {"match_rate": match, "excess_surprisal": excess, "length": tokens}
            for spec, batch in self._outcomes
            for attack, matched in batch.matched.items()
            for group, match, excess, tokens in zip(
                batch.groups, matched, batch.excess, batch.tokens, strict=True
            )
        ]


@with_keywords_of_a_run("attacks", *KEYWORDS.keys() - {*OF_TUNING})
def tune(
    *, cost: float = USUAL_COST, attack: Several[Named] | None = None, **keywords: Any
) -> Results:
    """Find each scheme's best parameters and strength on a recording, as `wmbench tune` does.

    The best parameters are those with which the scheme carries the most bits within the cost.

    Args:
        cost: The highest stepwise cost that a scheme may have.
        attack: An attack to apply before reading, such as "token-edit". With several attacks, the
            mean of their results is maximised.
        replay: The recording, from `record`. It is required.
        samples: How many replayed texts each scheme gets.
        bits: A message length. If it is given, the match rate at this length is maximised instead
            of the bits carried.

    Returns:
        A row for each scheme, whose `best` can be given to any command as a scheme.

    Example:
        >>> [row] = wmbench.tune(replay="chat.recording", schemes="yoo", cost=1.25).rows()
        >>> wmbench.compare(config="chat", schemes=row["best"], bits=12)
    """
    given = {name: it for name, it in keywords.items() if it is not None}
    if stray := [name for name in given if name in KEYWORDS and name not in OF_TUNING]:
        raise InputError(f"tune takes no {stray[0]}: it only replays a recording; leave it out")
    if "replay" not in given:
        raise InputError(
            "tune works on a recording; make one with wmbench record and give --replay"
        )
    asked = {"samples": TEXTS} | given | {"attacks": attack or given.get("attacks")}
    request, registry = read_keywords(asked)
    if several := [name for name in ("bits", "tokens") if len(getattr(request, name)) > 1]:
        raise InputError(f"tune takes one value for --{several[0]}; run it once for each")
    bits = request.bits[0] if "bits" in given else None
    goal = Goal(checked_cost(cost), request.attacks, request.samples, bits)
    with progress_of(keywords, registry) as progress:
        found = tune_all(request, registry, goal, progress, trusts_remote_code(keywords))
    outcomes = [(it.best, batch) for it in found.schemes for batch in it.outcomes]
    return OutcomeResults(Tunings(found), request.format, outcomes)


def checked_cost(cost: object) -> float:
    """The cost as a float. Raises `InputError` unless it is a finite number of at least 1."""
    if isinstance(cost, bool) or not (isinstance(cost, int | float) and 1 <= cost < math.inf):
        raise InputError(
            f"a cost cannot be {cost!r}: unmarked text costs 1, so give 1 or more, such as 1.25"
        )
    return float(cost)


class _BarByBar(Quiet):
    """Shows one stage's progress bar at a time, since a terminal cannot hold hundreds."""

    def __init__(self, wanted: bool) -> None:
        self._wanted, self._shown = wanted, Quiet()

    def begin(self, stage: Stage, texts: int) -> None:
        self._shown.close()
        self._shown = show_progress(self._wanted)
        self._shown.begin(stage, texts)

    def step(self, texts: float) -> None:
        self._shown.step(texts)

    def finish(self, title: str, batch: range) -> None:
        self._shown.finish(title, batch)

    def close(self) -> None:
        self._shown.close()


def progress_of(keywords: dict[str, Any], registry: Registry) -> AbstractContextManager[Quiet]:
    """Like `running`, but for a call that has hundreds of stages."""
    return running(_BarByBar(keywords.get("progress", True)), registry)
