"""Measuring one scheme's row, starting from the strength and lengths that tuning found."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from wmbench.data.prose import prose_passages
from wmbench.errors import Unfit
from wmbench.results.outcomes import Outcomes, against_budget
from wmbench.results.tuning import Tuned
from wmbench.run.asking.named import create_scheme
from wmbench.run.conditions import SchemeChoice
from wmbench.run.storage.batches import Record
from wmbench.run.tuning.lengths import LOTS, aim, deal, nearest_length, split
from wmbench.run.tuning.strength import Strength
from wmbench.run.tuning.trials import Trials
from wmbench.run.work.seeding import comparison_key
from wmbench.run.work.worker import Inputs, Worker

_CORRECTIONS = 2
_FIRST_LOTS = 2
"""After each of this many lots, the strength may be corrected up or down.

After the last lot, it may be corrected only downwards.
"""
_PILOT_LOTS, _PILOT_TEXTS = 3, 48
_PROSE_CHARACTERS = 400


class Start(NamedTuple):
    """What is known of a scheme before its ranked samples are written."""

    spec: str
    strength: Strength | None
    earlier: Sequence[Outcomes]


def start_from(tuned: Tuned, trials: Trials, cost: float) -> Start:
    """Start from the tuned parameters, with a new search in case the strength needs correcting."""
    strength = None
    if tuned.strength and (strength := Strength.of(trials.registry, tuned.combination, cost)):
        strength.value = tuned.strength
    return Start(tuned.best, strength, tuned.outcomes)


def piloted(spec: str, trials: Trials, places: range, cost: float) -> Start:
    """Find a starting point for a scheme that replay cannot tune, from a few real texts.

    The scheme keeps its parameters. The texts show which message lengths to try, and also give its
    strength, if it has a strength and a stepwise cost.
    """
    try:
        create_scheme(trials.registry, spec, None).check_stepwise()
    except Unfit:
        strength = None
    else:
        strength = Strength.of(trials.registry, spec, cost)
    attacks, batches = trials.request.attacks, list[Outcomes]()
    for lot in split(places[:_PILOT_TEXTS], _PILOT_LOTS):
        now = strength.spec if strength else spec
        bits = nearest_length(trials, now, aim(batches, [], attacks[0]))
        batches.append(trials.run(now, bits, lot, attacks))
        if strength:
            strength.learn(batches[-1:])
    return Start(strength.spec if strength else spec, strength, batches)


def measure(start: Start, trials: Trials, cost: float) -> tuple[str, list[Outcomes]]:
    """Write and read the ranked samples, and start again if the cost clearly misses the budget.

    Returns:
        The spec that ran last, and its outcomes, which all come from that one strength.
    """
    spec, strength, request = start.spec, start.strength, trials.request
    corrections = _CORRECTIONS
    while True:
        batches: list[Outcomes] = []
        for batch in deal(trials, spec, range(request.samples), request.attacks, start.earlier):
            batches.append(batch)
            side = against_budget(batches, cost)
            is_due = len(batches) <= _FIRST_LOTS or (len(batches) == LOTS and side == "above")
            if strength and corrections and side and is_due:
                strength.learn(batches)
                if strength.spec != spec:
                    spec, corrections = strength.spec, corrections - 1
                    break
        else:
            return spec, batches


@dataclass(frozen=True)
class AskIfReaderNeedsModel:
    """Sets the scheme up and reads some prose, with a bench that notes any request for a model."""

    choice: SchemeChoice

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        asked = []

        def refuse(*arguments: object, **options: object) -> NoReturn:
            asked.append(arguments)
            raise Unfit("it asks for a model")

        bench = copy.copy(worker.bench)
        vars(bench).update(language_model=refuse, pretrained=refuse, encoder=refuse)
        scheme, choice = create_scheme(worker.registry, self.choice.spec, None), self.choice
        with suppress(Unfit):
            scheme.bind(bits=choice.bits, key=comparison_key(0), bench=bench, length=choice.length)
            scheme.extract_text(next(prose_passages())[:_PROSE_CHARACTERS])
        return [{"asked": bool(asked)}]
