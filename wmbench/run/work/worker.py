"""Carrying out tasks, the same in this process and on a cluster's worker."""

import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

from wmbench.errors import InputError, Unfit, is_out_of_memory
from wmbench.interfaces.attack import Attack
from wmbench.interfaces.scheme import Scheme
from wmbench.models.workbench import Workbench
from wmbench.plugins.blame import with_origin
from wmbench.plugins.registry import Registry
from wmbench.run.asking.named import create_scheme
from wmbench.run.conditions import Conditions, SchemeChoice
from wmbench.run.engines.choosing import engine_for
from wmbench.run.engines.engine import Batch, Engine
from wmbench.run.storage.batches import Record
from wmbench.run.work.seeding import comparison_key

if TYPE_CHECKING:
    from wmbench.generation.loop import Written

K = TypeVar("K")
Inputs = Mapping[str, Record]
"""One sample's records from earlier stages, by their role."""


@dataclass(frozen=True)
class Skip:
    reason: str


@dataclass(frozen=True)
class Failure:
    error: str
    traceback: str
    title: str | None = None
    """What failed, where that is not the row's scheme."""

    @classmethod
    def of(cls, error: BaseException) -> Self:
        return cls(with_origin(error), "".join(traceback.format_exception(error)))


Outcome = list[Record] | Skip | Failure


class Task(Protocol):
    """Work on a batch, which returns a record for each sample.

    A task is plain data that names its plugins, so that it can be sent to another process.
    """

    def __call__(self, worker: "Worker", samples: Sequence[Inputs], /) -> list[Record]: ...


class Executor(Protocol):
    def run(
        self, conditions: Conditions, jobs: Iterable[tuple[K, Task, Sequence[Inputs]]]
    ) -> Iterator[tuple[K, Outcome]]:
        """Yield each job's outcome when it ends. A job is taken only when it can be started."""


class Worker:
    """Holds the models and bound schemes from one task to the next."""

    conditions: Conditions
    bench: Workbench
    engine: Engine

    def __init__(self, registry: Registry, on_step: Callable[[float], None] | None = None) -> None:
        self.registry = registry
        self.on_step = on_step or (lambda texts: None)
        """Is called with the progress since its last call, measured in texts."""
        self.scheme = lru_cache(maxsize=256)(self._scheme)
        self.attack = lru_cache(maxsize=16)(self.new_attack)
        self.attackers: dict[Task, dict[object, Any]] = {}
        """The attacks that have already learnt from a provider, kept for the latest such task."""
        self._bench_for: object = None
        self._rows_that_fit: dict[Task, int] = {}

    def run(
        self, conditions: Conditions, jobs: Iterable[tuple[K, Task, Sequence[Inputs]]]
    ) -> Iterator[tuple[K, Outcome]]:
        for name, task, samples in jobs:
            yield name, self.perform(conditions, task, samples)

    def perform(self, conditions: Conditions, task: Task, samples: Sequence[Inputs]) -> Outcome:
        """Run a task. An InputError is raised, and any other error fails only this task."""
        self.enter(conditions)
        try:
            with redirect_stdout(sys.stderr):
                return self._in_parts(task, samples)
        except Unfit as unfit:
            return Skip(str(unfit))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            return Failure.of(error)

    def enter(self, conditions: Conditions) -> None:
        """Switch to new conditions, and keep the loaded models if they are still the right ones."""
        setting = conditions.setting
        if conditions == getattr(self, "conditions", None):
            return
        self.conditions = conditions
        self.forget_plugins()
        self._rows_that_fit.clear()
        placing = (conditions.device, conditions.device_map, conditions.trust_remote_code)
        bench_for = setting.model, setting.dtype, setting.replay, conditions.tokenizer, *placing
        if bench_for != self._bench_for:
            self.close()
            self._bench_for, self.bench = bench_for, engine_for(setting).new_bench(conditions)
        self.bench.decoding, self.bench.template = setting.decoding, setting.template
        self.bench.chat, self.bench.oracle_name = setting.chat, conditions.oracle or setting.model
        self.engine = engine_for(setting)(self)

    def forget_plugins(self) -> None:
        self.scheme.cache_clear()
        self.attack.cache_clear()
        self.attackers.clear()

    def close(self) -> None:
        """End any engine's processes."""
        if self._bench_for:
            self.bench.close_engine()

    def write(self, batch: Batch, progress: float) -> list["Written"]:
        """Write each row's text. In progress reports, the batch counts as `progress` texts."""
        return self.engine.write(batch, lambda share: self.on_step(progress * share))

    def key_of(self, sample: int) -> int:
        """The number of the key that marks a sample."""
        return sample % self.conditions.setting.keys

    def schemes_under(self, choice: SchemeChoice | None, keys: Sequence[int]) -> list[Scheme]:
        """The scheme under each of these keys. Unmarked text has none."""
        schemes = {key: self.scheme(choice, key) for key in set(keys) if choice}
        return [schemes[key] for key in keys if choice]

    def _in_parts(self, task: Task, samples: Sequence[Inputs]) -> list[Record]:
        """Run the task on all samples at once, halving the number whenever memory runs out."""
        records: list[Record] = []
        while len(records) < len(samples):
            rows = self._rows_that_fit.get(task) or self.conditions.batch_size or len(samples)
            part = samples[len(records) : len(records) + rows]
            try:
                given = [{role: self.engine.revived(it[role]) for role in it} for it in part]
                records += map(self.engine.to_store, task(self, given))
            except Exception as error:
                if len(part) == 1 or not is_out_of_memory(error):
                    raise
                self._rows_that_fit[task] = len(part) // 2
                print(f"out of memory; going on with {len(part) // 2} texts at a time")
        return records

    def _scheme(self, choice: SchemeChoice, key_number: int) -> Scheme:
        key = comparison_key(self.conditions.setting.seed, key_number)
        scheme = create_scheme(self.registry, choice.spec, choice.delta)
        return scheme.bind(bits=choice.bits, key=key, bench=self.bench, length=choice.length)

    def new_attack(self, spec: str) -> Attack:
        attack = self.registry.create(Attack, spec)
        attack.bench = self.bench
        return attack


def local_worker(executor: Executor, registry: Registry, conditions: Conditions) -> Worker:
    """Get a worker in this process. Without a cluster, that is the executor itself."""
    local = executor if isinstance(executor, Worker) else Worker(registry)
    local.enter(conditions)
    return local
