"""Trials on the real model. Their texts are stored in a run folder, so that a run can resume."""

from collections.abc import Sequence
from functools import cached_property

from wmbench.data.fingerprint import model_fingerprint
from wmbench.data.sources import Source
from wmbench.errors import InputError
from wmbench.maths.digest import digest
from wmbench.plugins.registry import Registry
from wmbench.run.asking.request import Request
from wmbench.run.conditions import Conditions
from wmbench.run.planning.shelves import Shelf
from wmbench.run.runner import Progress, Runner
from wmbench.run.storage.batches import Record
from wmbench.run.storage.folder import RunFolder
from wmbench.run.tuning.replays import TUNING_TEXTS
from wmbench.run.tuning.trials import Trials, records_of
from wmbench.run.work.calling import CallsStayHere
from wmbench.run.work.worker import Executor, local_worker

_MOST_ROWS = 64
"""The texts in a stored batch. This ignores --batch-size, so that any machine can resume."""


class StoredTrials(Trials):
    """Trials on the model, which keep the setting's first prompts for tuning.

    The ranked samples answer the prompts after those. The samples whose numbers are in `pilot`
    answer the tuning prompts.
    """

    def __init__(
        self,
        request: Request,
        registry: Registry,
        conditions: Conditions,
        executor: Executor,
        source: Source,
        folder: RunFolder,
        progress: Progress,
    ) -> None:
        kept = min(TUNING_TEXTS, request.samples * 3 // 5)
        self.pilot = range(request.samples, request.samples + kept)
        identity = digest(folder.manifest.identity, kept, request.samples)
        shelf = Shelf("prompts", identity, "ranked", "prompts")
        oracle = request.oracle if request.oracle != conditions.setting.model else None
        judge = (model_fingerprint(oracle) or oracle) if oracle else ""
        memory, calls = folder.manifest.plugins, folder.path.absolute() / "calls"
        local = local_worker(executor, registry, conditions)
        executor = executor if executor is local else CallsStayHere(executor, local)
        super().__init__(request, registry, conditions, executor, shelf, memory, judge, calls)
        self.folder, self._source, self._engine = folder, source, local.engine
        self._runner = Runner(folder.path, executor, conditions, progress)
        self.hardware: set[str] = set()
        """The hardware that wrote the texts which were requested since this set was cleared."""

    @cached_property
    def prompts(self) -> list[Record]:
        """The prompt of every sample, including the samples in `pilot`."""
        kept = len(self.pilot)
        try:
            records, self.folder.manifest.notes = self._engine.prompt_records(
                self._source, self.pilot.stop
            )
        except InputError as error:
            raise InputError(
                f"{error}\nThis leaderboard needs {kept} prompts to tune on and "
                f"{self.request.samples} others to rank on."
            ) from None
        return records[kept:] + records[:kept]

    def _group_of(self, place: int) -> int:
        keys = self.conditions.setting.keys
        return place % keys if keys > 1 else place

    def _records(self, shelves: Sequence[Shelf], places: range) -> list[list[Record]]:
        runner = self._runner
        batches = [places[at : at + _MOST_ROWS] for at in range(0, len(places), _MOST_ROWS)]
        for batch in batches:
            if not runner.holds(self._prompts, batch):
                runner.put(self._prompts, batch, self.prompts[batch.start : batch.stop])
        self.folder.save_manifest()
        runner.fill(shelves, batches)
        for shelf in shelves:
            if stopped := runner.stop(shelf):
                records_of(stopped[1])
        texts = shelves[0].needs["text"]
        self.hardware |= {it["hardware"] for part in batches for it in runner.records(texts, part)}
        return [[it for part in batches for it in runner.records(one, part)] for one in shelves]
