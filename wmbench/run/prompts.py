"""A folder's prompts, stored in batches. The data is read only if some prompts are missing."""

from functools import cached_property

from wmbench.data.sources import Source
from wmbench.errors import InputError
from wmbench.maths.digest import digest
from wmbench.models.names import stated_context
from wmbench.run.asking.request import Request
from wmbench.run.engines.engine import Engine
from wmbench.run.engines.prompt_records import longest_prompt
from wmbench.run.planning.prompting import whole_batches
from wmbench.run.planning.shelves import Shelf
from wmbench.run.runner import Runner
from wmbench.run.storage.batches import Record, batch_edges
from wmbench.run.storage.folder import RunFolder
from wmbench.run.work.stages import ChooseBatchSize
from wmbench.run.work.worker import Failure, Skip

_SPARE_PROMPTS = 512


class StoredPrompts:
    """The prompts of a run. The data is read at once, to find faults before any model loads."""

    def __init__(
        self, request: Request, source: Source, folder: RunFolder, runner: Runner, engine: Engine
    ) -> None:
        self._batch_size, self._runner = request.batch_size, runner
        self._setting, self._source, self._engine = folder.manifest.setting, source, engine
        self._samples = request.samples
        self.shelf = Shelf("prompts", folder.manifest.identity, "prompts", "prompts")
        self._batches = whole_batches(batch_edges(folder.path / self.shelf.path), request.samples)
        self._fresh: list[Record] = []
        held = (runner.holds(self.shelf, batch) for batch in self._batches)
        if self._stored < request.samples or not all(held):
            if request.oracle:
                stated_context(request.oracle)
            self._fresh, folder.manifest.notes = engine.prompt_records(
                source, max(self._stored, request.samples)
            )

    def store(self) -> list[range]:
        """Write what is missing, and give the batches of the run."""
        records, self._fresh = self._fresh, []
        if self._stored < len(records):
            size = self._batch_size or self._fitting_size(longest_prompt(records))
            starts = range(self._stored, len(records), size)
            self._batches += [range(start, min(start + size, len(records))) for start in starts]
        for batch in self._batches if records else ():
            fresh = records[batch.start : batch.stop]
            # Keep stored prompts whose ids and human text are unchanged, even if this release
            # stores more fields. Rewriting them would outdate all their texts.
            held = self._runner.holds(self.shelf, batch)
            if not held or _given(self._runner.records(self.shelf, batch)) != _given(fresh):
                self._runner.put(self.shelf, batch, fresh)
        return self._batches

    @property
    def count(self) -> int:
        return max(self._stored, self._samples)

    @cached_property
    def spare(self) -> list[list[int]]:
        records, _ = self._engine.prompt_records(self._source, self.count, _SPARE_PROMPTS)
        if len(records) == self.count:
            raise InputError(
                f"the samples use all {self.count} prompts of {self._source.name}, and the attack "
                "needs others to learn from; give more data, or fewer --samples and another --out"
            )
        return [record["prompt_ids"] for record in records[self.count :]]

    @cached_property
    def spare_hash(self) -> str:
        return digest(self.spare)

    @property
    def _stored(self) -> int:
        return self._batches[-1].stop if self._batches else 0

    def _fitting_size(self, longest_prompt: int) -> int:
        outcome = self._runner.ask(ChooseBatchSize(longest_prompt + self._setting.tokens))
        if isinstance(outcome, Skip | Failure):
            cause = outcome.error if isinstance(outcome, Failure) else outcome.reason
            raise InputError(f"cannot prepare {self._setting.model} for generation: {cause}")
        return int(outcome["rows"])


def _given(prompts: list[Record]) -> list[object]:
    return [(prompt["prompt_ids"], prompt["human"]) for prompt in prompts]
