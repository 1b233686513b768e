"""What a run asks of an engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple, Protocol

from wmbench.data.fingerprint import model_fingerprint
from wmbench.data.sources import Source, open_source
from wmbench.generation.barring import Barring
from wmbench.interfaces.attack import Attack, Target
from wmbench.interfaces.metric import Metric
from wmbench.interfaces.scheme import Scheme
from wmbench.models.endings import barring_for
from wmbench.models.names import check_model_name
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry
from wmbench.results.setting import Setting
from wmbench.run.conditions import Conditions, SchemeChoice
from wmbench.run.engines.prompt_records import prompt_records, row_fields
from wmbench.run.storage.batches import Record

if TYPE_CHECKING:
    from wmbench.generation.loop import Row, Written
    from wmbench.generation.ruled import RuledModel
    from wmbench.generation.watching import Watch


class Writing(NamedTuple):
    """A text to write."""

    prompt_ids: Sequence[int]
    key: int
    """The number of the key that marks it."""
    message: int
    noise: int
    """The seed of its sampling noise."""
    sample: int = 0
    """The number of the sample whose prompt it answers."""


@dataclass(frozen=True)
class Batch:
    """Texts to write together."""

    choice: SchemeChoice | None
    """None gives unmarked texts."""
    tokens: int
    rows: Sequence[Writing]
    watch: Watch | None = None
    """A function that extracts the notes to keep from each step of generation."""


class Host(Protocol):
    """The worker in which an engine runs."""

    conditions: Conditions
    bench: Workbench
    registry: Registry

    def schemes_under(self, choice: SchemeChoice | None, keys: Sequence[int]) -> list[Scheme]: ...

    def forget_plugins(self) -> None: ...


class Engine(ABC):
    """Writes a run's texts. The defaults suit an engine that runs the setting's own model."""

    texts_are_given = False
    """Whether the texts come from a user's file, and so must be scored as they are."""

    def __init__(self, host: Host) -> None:
        self.host, self.bench, self.setting = host, host.bench, host.conditions.setting

    @classmethod
    def new_bench(cls, conditions: Conditions) -> Workbench:
        """The tokenizer and models for the run's plugins."""
        return Workbench(
            conditions.setting.model,
            device=conditions.device,
            dtype=conditions.setting.dtype,
            trust_remote_code=conditions.trust_remote_code,
            device_map=conditions.device_map,
        )

    @classmethod
    def check_conditions(cls, conditions: Conditions) -> None:
        """Raise InputError for what the engine cannot do, before anything is loaded."""
        for name in filter(None, [conditions.setting.model, conditions.oracle]):
            check_model_name(name)

    @classmethod
    def inputs(cls, setting: Setting, registry: Registry) -> tuple[Source, list[dict[str, str]]]:
        """Get the source of prompts, and the sets of fingerprints that may identify its folder.

        The first set is this release's. The others are those that earlier releases would compute.
        """
        source = open_source(setting.dataset, setting.field, registry, setting.encoding)
        model = {"model": mark} if (mark := model_fingerprint(setting.model)) else {}
        return source, [{"dataset": it} | model for it in (source.fingerprint, *source.former)]

    def check_attack(self, attack: Attack) -> None:  # noqa: B027
        """Raise `Unfit` if the attack does not apply to this engine's texts."""

    def check_metric(self, metric: Metric) -> None:  # noqa: B027
        """Raise `Unfit` if the metric does not apply to this engine's texts."""

    @classmethod
    def versions(cls) -> dict[str, str]:
        """Get the versions of the packages that this engine adds to a run, by name."""
        return {}

    def check_scheme(self, scheme: Scheme) -> None:
        """Raise `Unfit` if this engine cannot write with the scheme."""
        scheme.check_decoding(self.setting.decoding)

    def remark_on(self, scheme: Scheme) -> str | None:
        """Get a note about this engine to show with the scheme's rows, if one is needed."""
        return None

    def remark_on_metric(self, metric: Metric) -> str | None:
        """Get a note about this engine to show with the metric's column, if one is needed."""
        return None

    def metric_bench(self) -> Workbench:
        """The bench that metrics are given."""
        return self.bench

    def row_fields(self, source: Source, samples: int) -> list[Record]:
        """Each sample's whole row of the data."""
        return row_fields(source, self.setting, samples, self.bench)

    def prompt_records(
        self, source: Source, samples: int, spare: int = 0
    ) -> tuple[list[Record], list[str]]:
        """A record for each sample and for up to `spare` more, and notes for the user."""
        return prompt_records(source, self.setting, samples, self.bench, spare)

    @abstractmethod
    def batch_size(self, positions: int) -> int:
        """How many texts to write at once, if a prompt and its text have `positions` tokens."""

    @abstractmethod
    def write(self, batch: Batch, on_progress: Callable[[float], None]) -> list[Written]:
        """Write each row's text. `on_progress` is called with each further share that is done."""

    def attack(self, attack: Attack, targets: Sequence[Target]) -> Sequence[str | None]:
        """Apply the attack to this engine's texts. A text on which it failed gives None."""
        return attack.apply_batch(targets)

    def revived(self, record: Record) -> Record:
        """Convert a stored record to the form that tasks expect. `to_store` is the inverse."""
        return record

    def to_store(self, record: Record) -> Record:
        """Convert a task's record to the form in which it is stored."""
        return record

    def barring(self) -> Barring:
        """Get the setting's rules on barred tokens as token ids, without loading the weights."""
        from wmbench.models.loading import load_generation_config

        name = self.setting.model
        configs = self.bench.config_of(name), load_generation_config(name)
        return barring_for(self.setting.rules, self.bench.tokenizer, *configs)

    def model(self) -> str | None:
        """Get the name of the model that this engine runs, so that its revision can be recorded."""
        return self.setting.model

    def hardware(self) -> str:
        """Describe the hardware that wrote the texts, for the notes under a table."""
        from wmbench.models.hardware import describe_hardware

        return describe_hardware(self.bench.device, self.bench.dtype)

    def stepped_model(self) -> RuledModel:
        """Get the model, for the attacks and metrics that run it one token at a time."""
        from wmbench.generation.ruled import RuledModel

        self.bench.make_room(self.setting.model)
        model = self.bench.language_model()
        return RuledModel(model, model.barring(self.setting.rules))

    def loop_rows(self, batch: Batch) -> list[Row]:
        """The batch's rows for wmbench's own loop, each with the scheme under its key."""
        from wmbench.generation.loop import Row

        schemes = self.host.schemes_under(batch.choice, [row.key for row in batch.rows])
        each = zip_longest(batch.rows, schemes)
        return [Row(row.prompt_ids, row.noise, scheme, row.message) for row, scheme in each]

    def make_room(self) -> None:
        """Free memory for the model, and refuse now an oracle that could never be loaded."""
        for name in (self.bench.model_name, self.bench.oracle_name):
            self.bench.check_fit(name)
        self.bench.make_room(self.bench.model_name)
