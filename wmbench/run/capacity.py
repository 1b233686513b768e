"""The longest message that a scheme carries at a given match rate."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from wmbench.results.capacity import Capacity, Findings, has_enough_texts
from wmbench.results.comparison import Row
from wmbench.results.stored import StoredResults, joined
from wmbench.run.asking.request import Request
from wmbench.run.experiment import Experiment
from wmbench.run.work.worker import Skip

METRICS = ["match_rate", "perplexity"]
_FIRST_TRY = 32


def find_capacity(
    lengths: Sequence[int], measure: Callable[[int], Row | None], reaches: Callable[[Row], bool]
) -> Capacity:
    """Search for the longest message whose row `reaches` the target, by doubling and bisecting.

    The match rate is assumed to fall as messages grow. `measure` returns None for a length that the
    scheme cannot take, and that length is then skipped.
    """
    open_lengths = sorted(lengths)
    best = beyond = None
    while open_lengths:
        if beyond:
            bits = open_lengths[len(open_lengths) // 2]
        else:
            aim = 2 * best.bits if best else _FIRST_TRY
            bits = min(open_lengths, key=lambda length: abs(length - aim))
        row = measure(bits)
        if row is None:
            open_lengths.remove(bits)
        elif reaches(row):
            best, open_lengths = row, [length for length in open_lengths if length > bits]
        else:
            beyond, open_lengths = row, [length for length in open_lengths if length < bits]
    return Capacity(best, beyond)


def search(
    experiment: Experiment, request: Request, lengths: Sequence[int], target: float
) -> Findings:
    """Each scheme's capacity. Every length tried stays in the run folder as an ordinary row."""
    tables: list[StoredResults] = []
    unfit: dict[str, str] = {}

    def measure(spec: str, bits: int) -> Row | None:
        choice = experiment.choose(spec, bits, request.tokens[0])
        if isinstance(choice, Skip):
            unfit.setdefault(spec, f"at {bits} bits, {choice.reason}")
            return None
        tables.append(experiment.run([spec], [bits]))
        table = tables[-1].comparison()
        if table.failed:
            raise _SchemeFailed
        return next(iter(table.rows), None)

    def reaches(row: Row) -> bool:
        rate = row.metrics["match_rate"]
        return rate is not None and rate.value >= target and has_enough_texts(row)

    capacities = {}
    for spec in request.schemes:
        if not experiment.carries_message(spec):
            capacities[spec], unfit[spec] = Capacity(None, None), "it carries no message"
            continue
        # The failure is in the table, which reports it.
        with suppress(_SchemeFailed):
            capacities[spec] = find_capacity(lengths, partial(measure, spec), reaches)
    return Findings(joined(tables or [experiment.run([], [])]).comparison(), capacities, unfit)


class _SchemeFailed(Exception):
    pass
