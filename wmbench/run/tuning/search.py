"""Successive halving over the settings that a scheme declares worth trying."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from wmbench.errors import InputError, Unfit
from wmbench.interfaces.sweep import settings_worth_trying
from wmbench.interfaces.wrapping import unwrapped
from wmbench.maths.carried import fit_length
from wmbench.plugins.describe import as_typed
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import parse_spec
from wmbench.results.outcomes import Outcomes, against_budget, readings, stepwise_cost
from wmbench.results.tuning import Tuned
from wmbench.run.asking.named import create_scheme, is_valid
from wmbench.run.tuning.lengths import FIRST_LENGTH, aim, deal, limit_of, nearest_length, split
from wmbench.run.tuning.strength import Strength
from wmbench.run.tuning.trials import Trials

TEXTS = 768
"""How many replayed texts each scheme gets, unless the user says otherwise."""
_FOR_STRENGTHS = _FOR_REPORTING = 1 / 4
"""The shares of those texts for finding strengths and for reporting. The rounds get the rest."""
_FIRST_STEPS, _LATER_STEPS = 3, 2
"""How many lots a candidate writes in its first and later rounds. Each lot adjusts its aim."""


@dataclass(frozen=True)
class Goal:
    """What tuning maximises, and what it may spend."""

    cost: float
    attacks: Sequence[str]
    """With several attacks, the mean of their figures is maximised."""
    texts: int = TEXTS
    bits: int | None = None
    """If set, the match rate at this length is maximised, and otherwise the bits carried."""


@dataclass(eq=False)
class _Candidate:
    combination: str
    strength: Strength | None
    read: list[Outcomes] = field(default_factory=list)
    written: dict[str, list[Outcomes]] = field(default_factory=dict)
    """All its outcomes, by the spec that wrote them."""

    @property
    def spec(self) -> str:
        return self.strength.spec if self.strength else self.combination


def combinations_of(registry: Registry, spec: str) -> list[str]:
    """List `spec` combined with each valid setting worth trying. Its own parameters stay fixed."""
    given, found = parse_spec(spec).given, []
    for setting in settings_worth_trying(unwrapped(create_scheme(registry, spec, None))):
        free = (f"{name}={as_typed(it)}" for name, it in setting.items() if name not in given)
        found.append(":".join([spec, *free]))
    return [it for it in dict.fromkeys(found) if is_valid(registry, it)]


def tune_scheme(spec: str, goal: Goal, tuning: Trials, reporting: Trials) -> Tuned:
    """The best setting of a scheme, with its outcomes on other texts than it was chosen on.

    Args:
        spec: The scheme, with any parameters that are to stay as they are.
        goal: What to maximise.
        tuning: The samples on which settings are compared.
        reporting: The samples on which the winner is measured.

    Raises:
        Unfit: If the scheme's defaults cannot run here, or no setting is within the cost.
    """
    if create_scheme(tuning.registry, spec, None).carries_message is False:
        raise Unfit("it carries no message")
    search = _Search(spec, goal, tuning)
    best = search.winner()
    places = range(goal.texts - search.spent)
    if goal.bits:
        outcomes = [reporting.run(best.spec, goal.bits, places, goal.attacks)]
    else:
        outcomes = [*deal(reporting, best.spec, places, goal.attacks, best.read)]
    return Tuned(
        scheme=spec,
        best=best.spec,
        combination=best.combination,
        strength=best.strength.value if best.strength else None,
        candidates=[it.spec for it in search.entered],
        left_out=search.left_out,
        texts=goal.texts,
        outcomes=outcomes,
        limit=None if goal.bits else limit_of(reporting, best.spec, outcomes),
    )


class _Search:
    """One scheme's search. All candidates in a round get the same prompts, messages and noise."""

    def __init__(self, spec: str, goal: Goal, trials: Trials) -> None:
        self._spec, self._goal, self._trials = spec, goal, trials
        self.spent = self._next_place = 0
        self.left_out: dict[str, str] = {}
        registry = trials.registry
        self._alive = [
            _Candidate(it, Strength.of(registry, it, goal.cost))
            for it in combinations_of(registry, spec)
        ]
        self._default = self._alive[0]
        # The authors' own strength is a candidate too, and stands first so that it wins a tie.
        self._as_given = _Candidate(spec, None) if self._default.strength else self._default
        self.entered = [*dict.fromkeys([self._as_given, *self._alive])]
        count = len(self.entered)
        if goal.texts < (least := 8 * _FIRST_STEPS * count):
            raise InputError(
                f"{spec} has {count} settings worth trying, which need --samples {least} or more"
            )

    def winner(self) -> _Candidate:
        self._for_each(lambda it: self._length(it, FIRST_LENGTH))
        if self._default.strength:
            lots = self._lots(int(self._goal.texts * _FOR_STRENGTHS), _FIRST_STEPS)
            self._for_each(lambda it: [self._write(it, FIRST_LENGTH, lot, []) for lot in lots])
            self._alive.insert(0, self._as_given)
            self._drop_the_dear()
        steps = _FIRST_STEPS
        while self._alive:
            rounds = max(1, math.ceil(math.log2(len(self._alive))))
            left = int(self._goal.texts * (1 - _FOR_REPORTING)) - self.spent
            self._play(self._lots(left // rounds, steps))
            self._drop_the_dear()
            if rounds == 1:
                break
            self._halve()
            steps = _LATER_STEPS
        if not self._alive:
            raise Unfit(f"no setting is within the cost; {[*self.left_out.values()][-1]}")
        return self._best()

    def _lots(self, texts: int, steps: int) -> list[range]:
        """Take fresh samples, split into `steps` lots.

        Every remaining candidate writes them all.
        """
        start = self._next_place
        self._next_place += max(1, texts // len(self._alive))
        return split(range(start, self._next_place), steps)

    def _play(self, lots: Sequence[range]) -> None:
        attacks = self._goal.attacks

        def play(candidate: _Candidate) -> None:
            for lot in lots:
                guide = candidate.read or next((it.read for it in self._alive if it.read), [])
                wanted = aim(guide, [], attacks[len(candidate.read) % len(attacks)])
                candidate.read.append(self._write(candidate, wanted, lot, attacks))

        self._for_each(play)

    def _for_each(self, work: Callable[[_Candidate], object]) -> None:
        for candidate in [*self._alive]:
            try:
                work(candidate)
            except Unfit as unfit:
                if candidate in (self._default, self._as_given):
                    raise
                self._drop(candidate, str(unfit))

    def _length(self, candidate: _Candidate, wanted: float) -> int:
        if not self._goal.bits:
            return nearest_length(self._trials, candidate.combination, wanted)
        if reason := self._trials.why_unfit(candidate.combination, self._goal.bits):
            raise Unfit(reason)
        return self._goal.bits

    def _write(
        self, candidate: _Candidate, wanted: float, lot: range, attacks: Sequence[str]
    ) -> Outcomes:
        outcomes = self._trials.run(candidate.spec, self._length(candidate, wanted), lot, attacks)
        self.spent += len(lot)
        candidate.written.setdefault(candidate.spec, []).append(outcomes)
        if candidate.strength:
            candidate.strength.learn([outcomes])
        return outcomes

    def _drop(self, candidate: _Candidate, reason: str) -> None:
        self._alive.remove(candidate)
        self.left_out[candidate.spec] = reason

    def _drop_the_dear(self) -> None:
        for it in [*self._alive]:
            if create_scheme(self._trials.registry, it.spec, None).unbiased is True:
                continue
            written, strength = it.written.get(it.spec, []), self._default.strength
            if against_budget(written, self._goal.cost) == "above":
                cost = stepwise_cost(written)
                self._drop(it, f"it costs {cost and cost.value:.2f}")
            elif it is self._as_given and strength and not strength.covers_default():
                self._drop(it, "its default strength costs more than the budget")

    def _ranked(self) -> list[_Candidate]:
        """The best first. The sort is stable, so the authors' default wins an exact tie."""
        return sorted(self._alive, key=lambda it: -self._score(it)[0])

    def _halve(self) -> None:
        kept = self._ranked()[: math.ceil(len(self._alive) / 2)]
        if self._default in self._alive and self._default not in kept:
            kept[-1] = self._default
        self._alive = [it for it in self._alive if it in kept]

    def _best(self) -> _Candidate:
        """Pick the leader, unless the default parameters are within one standard error of it.

        The default strength is weaker than the budget allows, so it wins only an exact tie.
        """
        leader = self._ranked()[0]
        if self._default not in self._alive:
            return leader
        (lead, one), (behind, other) = self._score(leader), self._score(self._default)
        if lead - behind > math.hypot(one, other):
            return leader
        is_level = self._as_given in self._alive and self._score(self._as_given)[0] == behind
        return self._as_given if is_level else self._default

    def _score(self, candidate: _Candidate) -> tuple[float, float]:
        """The match rate or ln(bits carried), and its standard error."""
        each = [_figure(candidate.read, it, bool(self._goal.bits)) for it in self._goal.attacks]
        score, error = np.mean(each, axis=0)
        return float(score), float(error / math.sqrt(len(each)))


def _figure(batches: Sequence[Outcomes], attack: str, by_rate: bool) -> tuple[float, float]:
    bits, matched, _ = readings(batches, attack)
    if not len(bits):
        raise Unfit(f"{attack} gave no usable text")
    lengths, column = np.unique(bits, return_inverse=True)
    matches, texts = np.bincount(column, matched).astype(float), np.bincount(column).astype(float)
    log, error = map(float, fit_length(lengths.astype(float), matches, texts))
    if not by_rate and lengths[0] <= math.exp(log) <= lengths[-1]:
        return log, error
    # Beyond the lengths tried, the match rate at the nearest one tells settings apart. Near 50%,
    # a point of match rate is worth about one percent in bits.
    end = -1 if math.exp(log) > lengths[-1] else 0
    rate = matches[end] / texts[end]
    return math.log(lengths[end]) + rate - 0.5, math.sqrt(rate * (1 - rate) / texts[end])
