"""The engine and the worker of `wmbench score`. Only the worker holds the secret."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, cast

from wmbench.data.sources import Source
from wmbench.errors import Unfit
from wmbench.interfaces.attack import Attack
from wmbench.interfaces.metric import Metric, VariantMetric
from wmbench.interfaces.provider import ProviderAttack
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.keyfile import KeyFile
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry
from wmbench.run.conditions import Conditions, SchemeChoice
from wmbench.run.engines.engine import Batch, Engine, Host
from wmbench.run.storage.batches import Record
from wmbench.run.work.seeding import comparison_key
from wmbench.run.work.worker import Worker

_ROWS_A_BATCH = 64
_WRITES = "it needs more texts from the model, and these were written elsewhere"
_SAMPLER = "it needs the sampler that wrote the texts, and these were written elsewhere"


class GivenEngine(Engine):
    """Writes nothing. Its samples already hold their texts."""

    texts_are_given = True

    def __init__(self, host: Host, samples: Sequence[Record], notes: Sequence[str]) -> None:
        super().__init__(host)
        self._samples, self._notes = samples, notes

    def check_attack(self, attack: Attack) -> None:
        if isinstance(attack, ProviderAttack):
            raise Unfit(_WRITES)

    def check_metric(self, metric: Metric) -> None:
        if isinstance(metric, VariantMetric):
            raise Unfit(_WRITES)
        if metric.needs_excess_surprisal is True:
            raise Unfit(_SAMPLER)
        if not metric.needs_unmarked:
            return
        pairs = [(it, it["unmarked"][0]) for it in self._samples if it["unmarked"]]
        if not pairs:
            raise Unfit("it needs unmarked texts, and every row has a message")
        is_paired = any(it["prompt"] and it["prompt"] == other["prompt"] for it, other in pairs)
        if metric.needs_references is True and not is_paired:
            raise Unfit("it needs a marked and an unmarked text with the same prompt")

    def remark_on_metric(self, metric: Metric) -> str | None:
        counts = [len(it["unmarked"]) for it in self._samples]
        reads_all = metric.reads_more_unmarked is True or metric.needs_references is True
        if reads_all or not metric.needs_unmarked or max(counts) <= 1:
            return None
        read, given = sum(map(bool, counts)), sum(counts)
        return f"it takes one unmarked text for each marked one, and so reads {read} of the {given}"

    def check_scheme(self, scheme: Scheme) -> None:
        """Accept any scheme, since the texts need only be read."""

    def prompt_records(
        self, source: Source, samples: int, spare: int = 0
    ) -> tuple[list[Record], list[str]]:
        return list(self._samples), list(self._notes)

    def row_fields(self, source: Source, samples: int) -> list[Record]:
        """Return empty rows, since each given text carries its fields in its own record."""
        return [{} for _ in range(samples)]

    def metric_bench(self) -> Workbench:
        return cast(Workbench, _WithoutDecoding(self.bench))

    def batch_size(self, positions: int) -> int:
        return _ROWS_A_BATCH

    def write(self, batch: Batch, on_progress: Callable[[float], None]) -> NoReturn:
        raise Unfit(_WRITES)

    def stepped_model(self) -> NoReturn:
        raise Unfit(_SAMPLER)


class _WithoutDecoding:
    """A bench that raises `Unfit` when asked for the decoding, which is unknown for given texts."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench

    def __getattr__(self, name: str) -> Any:
        if name == "decoding":
            raise Unfit(_SAMPLER)
        return getattr(self._bench, name)


class KeyedWorker(Worker):
    """A worker whose key 0 is the key file's. It runs in the user's process, with the secret."""

    def __init__(self, registry: Registry, key: KeyFile, conditions: Conditions) -> None:
        super().__init__(registry)
        self._key = key
        super().enter(conditions)

    def take_up(self, conditions: Conditions, samples: list[Record], notes: list[str]) -> None:
        """Set the samples, and the final conditions, which depend on the texts' lengths."""
        super().enter(conditions)
        self.engine = GivenEngine(self, samples, notes)

    def _scheme(self, choice: SchemeChoice, key_number: int) -> Scheme:
        key = self._key
        if not key_number:
            return key.bound_scheme(self.registry, self.bench)
        other = comparison_key(self.conditions.setting.seed, key_number)
        scheme = key.unbound_scheme(self.registry)
        return scheme.bind(bits=key.bits, key=other, bench=self.bench, length=key.length)
