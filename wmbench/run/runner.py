"""Filling shelves a stage at a time, and only where a batch is not yet stored."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Protocol, get_args

from wmbench.errors import InputError
from wmbench.maths.digest import digest
from wmbench.run.conditions import Conditions
from wmbench.run.planning.shelves import Shelf, Stage
from wmbench.run.storage.batches import Record, batch_path, read_batch, store_batch
from wmbench.run.work.worker import Executor, Failure, Inputs, Skip, Task

Job = tuple[Shelf, range]


class Progress(Protocol):
    def say(self, message: str) -> None: ...

    def begin(self, stage: Stage, texts: int) -> None: ...

    def step(self, texts: float) -> None:
        """Report progress within the current batch, as a number of texts."""

    def finish(self, title: str, batch: range) -> None: ...


class Runner:
    """Runs tasks and stores their records. Only the runner writes shelves; workers never do."""

    def __init__(
        self, folder: Path, executor: Executor, conditions: Conditions, progress: Progress
    ) -> None:
        self._folder, self._executor = folder, executor
        self._conditions, self._progress = conditions, progress
        self._checks: dict[tuple[str, range], str] = {}
        self._stopped: dict[str, Skip | Failure] = {}

    def fill(self, wanted: Iterable[Shelf], batches: Sequence[range]) -> None:
        """Fill the wanted shelves and all that they need, one stage at a time.

        All texts are generated first, so that the model and the oracle need not share memory.
        """
        shelves = dict.fromkeys(needed for shelf in wanted for needed in _with_needs(shelf))
        for _, level in groupby(sorted(shelves, key=_turn), key=_turn):
            # A pool that is asked for in two sizes is made once.
            jobs = {
                (shelf.identity, batch): (shelf, batch)
                for shelf in level
                for batch in shelf.batches or batches
                if not self.stop(shelf) and not self.holds(shelf, batch)
            }
            if jobs:
                self._run([*jobs.values()])

    def ask(self, task: Task) -> Record | Skip | Failure:
        """Run a task that reads no sample, and return its one record."""
        [(_, outcome)] = self._executor.run(self._conditions, [(None, task, [{}])])
        return outcome[0] if isinstance(outcome, list) else outcome

    def holds(self, shelf: Shelf, batch: range) -> bool:
        """Whether the batch is stored whole, and was made from the inputs that are stored now."""
        if (shelf.identity, batch) not in self._checks:
            stored = read_batch(self._folder / shelf.path, batch, self._inputs(shelf, batch))
            if stored:
                self._checks[shelf.identity, batch] = stored.check
            elif (path := batch_path(self._folder / shelf.path, batch)).exists():
                self._progress.say(f"{path} is damaged or out of date, and is made again")
        return (shelf.identity, batch) in self._checks

    def put(self, shelf: Shelf, batch: range, records: Sequence[Record]) -> None:
        path, inputs = self._folder / shelf.path, self._inputs(shelf, batch)
        self._checks[shelf.identity, batch] = store_batch(path, batch, records, inputs)

    def records(self, shelf: Shelf, batch: range) -> list[Record]:
        stored = read_batch(self._folder / shelf.path, batch, self._inputs(shelf, batch))
        if not stored or stored.check != self._checks[shelf.identity, batch]:
            path = batch_path(self._folder / shelf.path, batch)
            raise InputError(f"{path} changed during the run; run the command again")
        return stored.records

    def checks(self, shelf: Shelf, batches: Sequence[range]) -> list[str]:
        """A hash of what the shelf holds for each batch."""
        return [self._checks[shelf.identity, batch] for batch in batches]

    def stop(self, shelf: Shelf) -> tuple[Shelf, Skip | Failure] | None:
        """If the shelf cannot be filled, get the shelf where the trouble began and the reason."""
        needs = _with_needs(shelf) if self._stopped else ()
        stops = (origin for origin in needs if origin.identity in self._stopped)
        return next(((origin, self._stopped[origin.identity]) for origin in stops), None)

    def _run(self, jobs: Sequence[Job]) -> None:
        self._progress.begin(jobs[0][0].stage, sum(len(batch) for _, batch in jobs))
        for (shelf, batch), outcome in self._executor.run(self._conditions, self._loaded(jobs)):
            if isinstance(outcome, list):
                self.put(shelf, batch, outcome)
            else:
                self._stopped.setdefault(shelf.identity, outcome)
            if isinstance(outcome, Failure):
                self._progress.say(f"{shelf.title} failed: {outcome.error}")
            self._progress.finish(shelf.title, batch)

    def _loaded(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Task, Sequence[Inputs]]]:
        for shelf, batch in jobs:
            if shelf.task and shelf.identity not in self._stopped:
                yield (shelf, batch), shelf.task, self._samples(shelf, batch)

    def _samples(self, shelf: Shelf, batch: range) -> list[Inputs]:
        if shelf.batches:
            return [{"pool": {"sample": number}} for number in batch]
        needs = {**shelf.needs, **shelf.given}
        columns = {role: self.records(needed, batch) for role, needed in needs.items()}
        if shelf.pools:
            pools = {
                name: [it["text"] for part in pool.batches for it in self.records(pool, part)]
                for name, pool in shelf.pools.items()
            }
            columns["pools"] = [pools] * len(batch)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _inputs(self, shelf: Shelf, batch: range) -> str:
        checks: dict[str, object] = {
            role: self._checks[needed.identity, batch] for role, needed in shelf.needs.items()
        }
        checks |= {name: self.checks(pool, pool.batches) for name, pool in shelf.pools.items()}
        return digest(shelf.identity, checks)


def _with_needs(shelf: Shelf) -> Iterator[Shelf]:
    for needed in (*shelf.needs.values(), *shelf.pools.values()):
        yield from _with_needs(needed)
    yield shelf


def _turn(shelf: Shelf) -> tuple[int, int, bool]:
    """The sort key for filling shelves: by stage, then by link of a chain, with the oracle last."""
    links = sum(needed.stage == shelf.stage for needed in _with_needs(shelf))
    return get_args(Stage).index(shelf.stage), links, shelf.is_judged
