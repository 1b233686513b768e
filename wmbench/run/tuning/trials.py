"""Writing and reading a few texts at a time, each time with its own scheme and message length."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wmbench.errors import Unfit
from wmbench.interfaces.metric import Metric
from wmbench.maths.intervals import Estimate
from wmbench.plugins.identity import Memory
from wmbench.plugins.registry import NO_ATTACK, Registry
from wmbench.results.outcomes import Outcomes
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.conditions import Conditions, SchemeChoice
from wmbench.run.planning.plan import Planner
from wmbench.run.planning.shelves import RowShelves, Shelf
from wmbench.run.runner import Progress
from wmbench.run.storage.batches import Record
from wmbench.run.work.stages import TryScheme
from wmbench.run.work.worker import Executor, Failure, Inputs, Outcome, Skip, Task, Worker

_MATCH, _COST = "match_rate", "stepwise_cost"


class Broken(Exception):
    """A plugin raised an error, which fails the scheme that was being tried."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.error)
        self.failure = failure


def records_of(outcome: Outcome) -> list[Record]:
    """A task's records. A skip is raised as `Unfit`, and a failure as `Broken`."""
    if isinstance(outcome, Skip):
        raise Unfit(outcome.reason)
    if isinstance(outcome, Failure):
        raise Broken(outcome)
    return outcome


@dataclass
class _Prompts:
    """What a `Planner` needs. No attack here asks a provider, so there are no spare prompts."""

    shelf: Shelf
    count: int = 0
    spare: Sequence[Sequence[int]] = ()
    spare_hash: str = ""


class Trials(ABC):
    """A supply of samples, numbered from 0, on which any scheme can be tried."""

    def __init__(
        self,
        request: Request,
        registry: Registry,
        conditions: Conditions,
        executor: Executor,
        prompts: Shelf,
        memory: Memory | None = None,
        judge: str = "",
        call_store: Path = Path(),
    ) -> None:
        """`memory`, `judge` and `call_store` matter only if the work is stored."""
        self.request, self.registry, self.conditions = request, registry, conditions
        self._executor, self._prompts = executor, prompts
        self._memory, self._judge, self._call_store = memory, judge, call_store
        self._reasons: dict[SchemeChoice, str | None] = {}

    @abstractmethod
    def _records(self, shelves: Sequence[Shelf], places: range) -> list[list[Record]]:
        """Each shelf's record for each of these samples."""

    @abstractmethod
    def _group_of(self, place: int) -> int:
        """Get a sample's group. Samples that share a key or a recorded text are in one group."""

    def choice(self, spec: str, bits: int) -> SchemeChoice:
        return SchemeChoice(spec, None, bits, self.conditions.setting.tokens)

    def ask(self, task: Task) -> Record:
        """Run a task that reads no sample, and return its one record."""
        return self._perform(task, [{}])[0]

    def why_unfit(self, spec: str, bits: int) -> str | None:
        """Why the scheme cannot carry so many bits here, or None if it can."""
        if (choice := self.choice(spec, bits)) not in self._reasons:
            try:
                self.ask(TryScheme(choice))
                self._reasons[choice] = None
            except Unfit as unfit:
                self._reasons[choice] = str(unfit)
        return self._reasons[choice]

    def run(self, spec: str, bits: int, places: range, attacks: Sequence[str]) -> Outcomes:
        """Write a text for each of these samples, and read it after each attack.

        Without attacks nothing is read, and the outcomes hold only the cost.
        """
        rows = self._plan(spec, bits, attacks or [NO_ATTACK], [_MATCH, _COST])
        wanted = [next(iter(rows.values())).scores[_COST]]
        wanted += [rows[it].scores[_MATCH] for it in attacks]
        costs, *matches = ([it["scores"] for it in some] for some in self._records(wanted, places))
        matched = [[int(it[0]) if it else None for it in scores] for scores in matches]
        return Outcomes.model_validate(
            {
                "bits": bits,
                "groups": [*map(self._group_of, places)],
                "matched": dict(zip(attacks, matched, strict=True)),
                "excess": [round(it[0], 3) if it else 0 for it in costs],
                "tokens": [it[1] if it else 0 for it in costs],
            }
        )

    def figure(self, spec: str, bits: int, places: range, metric: str) -> Estimate | None:
        """A metric of these samples' unedited texts, or None where it does not apply."""
        shelf = self._plan(spec, bits, [NO_ATTACK], [metric, _COST])[NO_ATTACK].scores[metric]
        try:
            scores = [it["scores"] for it in self._records([shelf], places)[0]]
            if not any(scores):
                return None
            keys = min(self.conditions.setting.keys, len(scores))
            return self.registry.create(Metric, metric).summarise_samples(scores, keys)[0]
        except Unfit:
            return None

    def _plan(
        self, spec: str, bits: int, attacks: Sequence[str], metrics: list[str]
    ) -> Mapping[str, RowShelves]:
        asked = {"schemes": [spec], "attacks": attacks, "metrics": metrics, "delta": None}
        request = self.request.model_copy(update=asked)
        plugins = NamedPlugins.of(request, self.registry, self._memory)
        setting, prompts = self.conditions.setting, _Prompts(self._prompts)
        planner = Planner(
            prompts,
            setting,
            plugins,
            request,
            self._judge,
            lambda _: False,
            False,
            self._call_store,
        )
        return {
            it: planner.row(self.choice(spec, bits), setting.tokens, it, None) for it in attacks
        }

    def _perform(self, task: Task, samples: Sequence[Inputs]) -> list[Record]:
        [(_, outcome)] = self._executor.run(self.conditions, [(None, task, samples)])
        return records_of(outcome)


class ReplayedTrials(Trials):
    """Samples that follow some of a recording's texts. Nothing is stored, since replay is cheap."""

    def __init__(
        self,
        request: Request,
        conditions: Conditions,
        worker: Worker,
        texts: range,
        progress: Progress,
    ) -> None:
        """`texts` are the numbers of the recorded texts that the samples follow in turn."""
        shelf = Shelf("prompts", "replayed", "prompts", "prompts")
        super().__init__(request, worker.registry, conditions, worker, shelf)
        worker.enter(conditions)
        source, _ = worker.engine.inputs(conditions.setting, worker.registry)
        count = conditions.setting.recorded_texts
        self._recorded, self.notes = worker.engine.prompt_records(source, count)
        self._texts, self._progress = texts, progress
        self._most_rows = request.batch_size or worker.engine.batch_size(0)

    def _sample(self, place: int) -> int:
        """The number of a sample that follows the right recorded text, with noise of its own."""
        lap, at = divmod(place, len(self._texts))
        return lap * len(self._recorded) + self._texts[at]

    def _group_of(self, place: int) -> int:
        setting = self.conditions.setting
        return self._sample(place) % setting.groups(setting.recorded_texts + 1)

    def _records(self, shelves: Sequence[Shelf], places: range) -> list[list[Record]]:
        found: list[list[Record]] = [[] for _ in shelves]
        for start in range(0, len(places), self._most_rows):
            samples = [*map(self._sample, places[start : start + self._most_rows])]
            prompts = [self._recorded[it % len(self._recorded)] | {"sample": it} for it in samples]
            done = {self._prompts: prompts}
            for records, shelf in zip(found, shelves, strict=True):
                records += self._worked_out(shelf, done)
        self._progress.finish(shelves[0].needs["text"].title, places)
        return found

    def _worked_out(self, shelf: Shelf, done: dict[Shelf, list[Record]]) -> list[Record]:
        if shelf not in done:
            assert shelf.task
            needs = {**shelf.needs, **shelf.given}
            columns = [self._worked_out(it, done) for it in needs.values()]
            samples = [dict(zip(needs, row, strict=True)) for row in zip(*columns, strict=True)]
            made = zip(done[self._prompts], self._perform(shelf.task, samples), strict=True)
            done[shelf] = [{"sample": prompt["sample"], **record} for prompt, record in made]
        return done[shelf]
