"""`wmbench.compare`, `frontier`, `leaderboard` and `capacity`."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from wmbench.api.keywords import (
    Named,
    Several,
    listed,
    read_keywords,
    trusts_remote_code,
    with_keywords_of_a_run,
)
from wmbench.api.progress import running, show_progress
from wmbench.api.ranking import PRESET, leaderboard_by_bits
from wmbench.api.results import Results
from wmbench.errors import InputError, unknown_name
from wmbench.limits import MAX_BITS
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import split_list
from wmbench.report.kinds.capacities import Capacities
from wmbench.report.kinds.frontiers import Frontiers
from wmbench.report.kinds.leaderboards import Leaderboards
from wmbench.results.comparison import Comparison, CostMetric, Sweeps
from wmbench.results.frontier import COST_METRICS, RATE
from wmbench.run.asking.request import Request
from wmbench.run.capacity import METRICS, search
from wmbench.run.experiment import Experiment
from wmbench.run.frontier import sweep
from wmbench.run.settings import experiments

T = TypeVar("T")
Numbers = Iterable[float] | float | str
_COST_ADVICE = "it is the ratio of marked to unmarked perplexity, so give 1 or more, such as 1.25"


@with_keywords_of_a_run()
def compare(**keywords: Any) -> Results:
    """Mark texts with each scheme, attack them and read them back, as `wmbench compare` does.

    All work is stored in the run folder `out`, so a repeated call computes only what is missing.
    `schemes`, `attacks`, `metrics` and `dataset` take names such as "yoo:delta=2", plugin classes
    or instances. A plugin that raises an error fails only its own rows, which `Results.failed`
    lists.

    Returns:
        A table with a row for each scheme, message length, text length and attack.

    Example:
        >>> results = wmbench.compare(schemes=["ours", "yoo:delta=2"], bits=20, out="runs/first")
        >>> print(results.table("markdown"))
        >>> results.rows()[0]["metrics"]["match_rate"]["value"]
    """
    request, registry = read_keywords(keywords)
    found = _in_each_setting(
        request, registry, keywords, lambda it: it.run(request.schemes, request.bits).comparison()
    )
    return Results(found, request.format)


@with_keywords_of_a_run("delta")
def frontier(
    *,
    costs: Numbers = (1.1, 1.25, 1.5),
    deltas: Numbers | None = None,
    cost_metric: str | None = None,
    **keywords: Any,
) -> Results:
    """Compare the schemes' match rates at equal cost, as `wmbench frontier` does.

    Each scheme runs at several strengths, and its match rate is interpolated at each cost.

    Args:
        costs: The costs at which to compare. A cost is the perplexity of marked text divided by
            that of unmarked text, so it is at least 1.
        deltas: The values of δ with which a sweep starts. By default each scheme has its own.
        cost_metric: "perplexity" or "stepwise_cost". The default is "perplexity", or
            "stepwise_cost" in a replay.
        metrics: Further metrics to compute, beside the match rate and the cost.

    Returns:
        A table of each scheme's match rate at each cost.

    Example:
        >>> wmbench.frontier(schemes=["ours", "yoo"], bits=32, costs=[1.1, 1.5], keys=8)
    """
    request, found = _sweep(keywords, costs, deltas, cost_metric)
    return Results(found, request.format, Frontiers)


@with_keywords_of_a_run("delta")
def leaderboard(
    *,
    add: Several[Named] = (),
    cost: float | None = None,
    deltas: Numbers | None = (2, 3),
    shorter_bits: int = 16,
    cost_metric: str | None = None,
    by: str | None = None,
    fresh: bool = False,
    rows: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Results:
    """Rank all schemes at equal cost, as `wmbench leaderboard` does.

    The schemes and the setting come from the preset `leaderboard`, and are ranked by match rate.
    With `by="bits"` they come from the preset `leaderboard-bits`. Each scheme is then tuned, and
    ranked by the bits that it carries.

    Args:
        add: Schemes to rank beside the preset's, as names, classes or instances.
        cost: The cost at which to compare. The default is 1.5, or by bits a stepwise cost of 1.25.
        deltas: The values of δ with which a sweep starts, or None for each scheme's own. Not for
            `by="bits"`.
        shorter_bits: The message length for schemes that cannot carry `bits`. Not for `by="bits"`.
        cost_metric: "perplexity" or "stepwise_cost", as in `frontier`. Not for `by="bits"`.
        by: "bits" to rank by bits carried, or None to rank by match rate.
        fresh: With `by="bits"`, whether to measure even the schemes that have a published row.
        rows: With `by="bits"`, a file of finished rows to use in place of the published ones. Each
            new row is added to it.

    Returns:
        The ranked table.

    Example:
        >>> wmbench.leaderboard(by="bits", add=MyScheme)
    """
    if by not in (None, "bits"):
        raise InputError(f"--by cannot be {by!r}: give bits, or leave it out for the match rate")
    if not by and (fresh or rows is not None):
        raise InputError("--fresh and --rows work only with --by bits; add it, or leave them out")
    keywords["config"] = keywords.get("config") or (PRESET if by else "leaderboard")
    schemes = keywords.get("schemes") or read_keywords(keywords | {"grid": []})[0].schemes
    both = (split_list(it) if isinstance(it, str) else listed(it) for it in (schemes, add))
    keywords["schemes"] = [scheme for some in both for scheme in some]
    if by:
        if str(deltas) not in ("(2, 3)", "2,3") or shorter_bits != 16 or cost_metric:
            raise InputError("--by bits takes no --deltas, --shorter-bits or --cost-metric")
        return leaderboard_by_bits(cost, rows, fresh, keywords)
    cost = 1.5 if cost is None else cost
    if not (isinstance(shorter_bits, int) and 1 <= shorter_bits <= MAX_BITS):
        raise InputError(f"--shorter-bits runs from 1 to {MAX_BITS}, not {shorter_bits!r}")
    request, found = _sweep(keywords, [cost], deltas, cost_metric, shorter_bits)
    return Results(found, request.format, Leaderboards)


def _sweep(
    keywords: Mapping[str, Any],
    costs: Numbers,
    deltas: Numbers | None,
    cost_metric: str | None,
    shorter_bits: int | None = None,
) -> tuple[Request, dict[Path, Comparison]]:
    budgets = _numbers(costs, "cost", lambda cost: cost >= 1, _COST_ADVICE)
    strengths = None
    if deltas is not None:
        strengths = _numbers(deltas, "delta", lambda it: it > 0, "give more than 0, such as 1,2,4")
    if keywords.get("delta") is not None:
        raise InputError("frontier sweeps each scheme's strength; give --deltas, not --delta")
    request, registry = read_keywords(keywords)
    more = request.metrics if "metrics" in request.model_fields_set else []
    asked = Sweeps(costs=budgets, points={}, cost_metric=_cost_metric(cost_metric, request))
    metrics = list(dict.fromkeys([RATE, COST_METRICS[asked.cost_metric], *more]))
    request = request.model_copy(update={"metrics": metrics, "delta": None, "paper": None})

    def work(experiment: Experiment) -> Comparison:
        return sweep(experiment, request, registry, asked, strengths, shorter_bits)

    return request, _in_each_setting(request, registry, keywords, work)


def _cost_metric(given: str | None, request: Request) -> CostMetric:
    if given is None:
        return "stepwise_cost" if request.replay else "perplexity"
    if given == "perplexity" and request.replay:
        raise InputError("a replayed text has no perplexity; leave out --cost-metric")
    for known in COST_METRICS:
        if known == given:
            return known
    raise unknown_name("cost metric", str(given), COST_METRICS)


@with_keywords_of_a_run("bits", "attacks", "metrics")
def capacity(
    *,
    match_rate: float = 0.95,
    attack: Named | None = None,
    step: int = 1,
    max_bits: int = MAX_BITS,
    **keywords: Any,
) -> Results:
    """Find the longest message that each scheme carries, as `wmbench capacity` does.

    `model`, `dataset`, `decoding` and `tokens` take only one value each here.

    Args:
        match_rate: The share of texts whose whole message must be read correctly.
        attack: The attack to apply before reading. By default there is none.
        step: Only multiples of this many bits are tried.
        max_bits: The longest message to try.

    Returns:
        A table of each scheme's capacity in bits.

    Example:
        >>> wmbench.capacity(schemes=["ours", "trellis"], attack="deletion", step=8, samples=32)
    """
    if not (isinstance(match_rate, int | float) and 0 < match_rate <= 1):
        raise InputError(f"--match-rate is a share such as 0.95, not {match_rate!r}")
    whole = isinstance(step, int) and isinstance(max_bits, int)
    if not (whole and 1 <= step <= max_bits <= MAX_BITS):
        raise InputError(
            f"--step and --max-bits run from 1 to {MAX_BITS}, and --step cannot exceed --max-bits"
        )
    if chosen := [name for name in ("bits", "metrics") if keywords.get(name) is not None]:
        raise InputError(f"capacity chooses its own {chosen[0]}; leave that out")
    request, registry = read_keywords({**keywords, "attacks": attack or keywords.get("attacks")})
    request = request.model_copy(update={"metrics": METRICS, "paper": None})
    lists = request.model_dump(include={"attacks", "tokens", "model", "dataset", "decoding"})
    if several := [name for name, values in lists.items() if len(values) > 1]:
        raise InputError(f"capacity takes one value for --{several[0]}; run it once for each")
    lengths = range(step, max_bits + 1, step)
    [(folder, findings)] = _in_each_setting(
        request, registry, keywords, lambda it: search(it, request, lengths, match_rate)
    ).items()
    table = Capacities(findings, match_rate, request.attacks[0])
    return Results({folder: findings.table}, request.format, lambda _: table)


def _numbers(
    given: Numbers, name: str, is_valid: Callable[[float], bool], advice: str
) -> list[float]:
    numbers = set()
    for item in split_list(given) if isinstance(given, str) else listed(given):
        try:
            numbers.add(number := float(str(item)))
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and is_valid(number)):
            raise InputError(f"a {name} cannot be {item!r}: {advice}")
    if not numbers:
        raise InputError(f"--{name}s is empty; give at least one")
    return sorted(numbers)


def _in_each_setting(
    request: Request,
    registry: Registry,
    keywords: Mapping[str, Any],
    work: Callable[[Experiment], T],
) -> dict[Path, T]:
    trust = trusts_remote_code(keywords)
    with (
        running(show_progress(keywords.get("progress", True)), registry) as progress,
        closing(experiments(request, registry, progress, trust)) as each,
    ):
        return {experiment.folder.path.absolute(): work(experiment) for experiment in each}
