"""One setting in one folder: from a request to its table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import get_args

from wmbench.data.fingerprint import model_fingerprint
from wmbench.data.sources import Source
from wmbench.errors import InputError
from wmbench.maths.digest import digest
from wmbench.models.names import stated_context
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry
from wmbench.results.comparison import CellName, Sweeps
from wmbench.results.stored import TOKENIZATION, StoredResults
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.planning.plan import Planner, RowShelves, Shelf, Unwatermarked
from wmbench.run.planning.prompting import longest_prompt, prompt_records, whole_batches
from wmbench.run.runner import Progress, Runner
from wmbench.run.storage.batches import Record, batch_edges
from wmbench.run.storage.folder import Fit, RunFolder
from wmbench.run.summary import Summary
from wmbench.run.versions import versions_in_use
from wmbench.run.work.stages import ChooseBatchSize, TryScheme
from wmbench.run.work.worker import Conditions, Executor, Failure, SchemeChoice, Skip


class Experiment:
    """`run` may be called many times, for any schemes."""

    def __init__(
        self,
        request: Request,
        registry: Registry,
        source: Source,
        folder: RunFolder,
        conditions: Conditions,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self._request, self._registry, self._source, self.folder = request, registry, source, folder
        self._conditions, self._executor, self._progress = conditions, executor, progress
        self._setting = conditions.setting
        self._runner = Runner(folder.path, executor, conditions, progress)
        self._prompts = Shelf("prompts", folder.manifest.identity, "prompts", "prompts")
        self._oracle = oracle = request.oracle if request.oracle != self._setting.model else None
        self._judge = (model_fingerprint(oracle) or oracle) if oracle else ""
        self._batches: list[range] = []
        self._fresh_prompts: list[Record] | None = None
        self._bench = Workbench(
            self._setting.model,
            chat=self._setting.chat,
            trust_remote_code=conditions.trust_remote_code,
        )
        self._bench.template = self._setting.template
        self._plugins = NamedPlugins({}, {}, {})

    def _plan_for(self, schemes: Sequence[str]) -> None:
        """The first call also reads the prompts, so that wrong data is refused before all else."""
        if not self._plugins.metrics:
            self._fresh_prompts = self._missing_prompts()
        elif self._plugins.schemes.keys() >= set(schemes):
            return
        every = list(dict.fromkeys([*self._request.schemes, *self._plugins.schemes, *schemes]))
        request = self._request.model_copy(update={"schemes": every})
        self._plugins = NamedPlugins.of(request, self._registry, self.folder.manifest.plugins)
        self._planner = Planner(
            self._prompts,
            self._setting,
            self._plugins,
            request,
            self._judge,
            self.folder.holds,
            self._adds_space(),
        )
        for named in self._plugins.each():
            if named.identity.edited:
                self._progress.say(
                    f"note: the code of {named.plugin.name} has changed and its version has not, "
                    "so its stored work is reused; raise `version` if its results changed"
                )

    def run(
        self, schemes: Sequence[str], lengths: Sequence[int], sweeps: Sweeps | None = None
    ) -> StoredResults:
        """The table for these schemes and lengths of message. The folder keeps it too."""
        request = self._request
        self._plan_for(schemes)
        places: list[tuple[CellName, RowShelves | Skip | Failure]] = []
        for bits, spec, tokens in product(lengths, schemes, sorted(set(request.tokens))):
            choice = self.choose(spec, bits, tokens)
            if isinstance(choice, Skip):
                self._progress.say(f"skipping {spec} at {bits} bits: {choice.reason}")
            for attack in request.attacks:
                name = CellName(scheme=spec, bits=bits, tokens=tokens, attack=attack)
                if isinstance(choice, SchemeChoice):
                    places.append((name, self._planner.row(choice, tokens, attack)))
                else:
                    places.append((name, choice))
        if self._fresh_prompts:
            self._store_prompts(self._fresh_prompts)
            self._fresh_prompts = None
        self._record_versions()
        self.folder.save_manifest()

        rows = [shelves for _, shelves in places if isinstance(shelves, RowShelves)]
        references = [
            (source, tokens, self._planner.reference_scores(source, tokens))
            for tokens in sorted(set(request.tokens))
            for source in get_args(Unwatermarked)
            if rows
        ]
        wanted = [shelf for row in rows for shelf in (row.readings, *row.scores.values())]
        wanted += [shelf for *_, scores in references for shelf in scores.values()]
        self._runner.fill(wanted, self._batches)

        summary = Summary(request, self._plugins, self._runner, self._batches, self.folder)
        entries = [summary.entry(name, shelves) for name, shelves in places]
        if self._adds_space():
            for entry in entries:
                entry.sources[TOKENIZATION] = "after a lead-in"
        unmarked_and_human = [summary.reference(*reference) for reference in references]
        metrics = self._plugins.metrics
        results = StoredResults(
            setting=self._setting,
            identity=self.folder.manifest.identity,
            files=self.folder.manifest.files,
            oracle=self._oracle,
            oracle_metrics=[spec for spec in metrics if metrics[spec].plugin.uses_oracle],
            hardware=sorted(summary.hardware),
            versions={name: ", ".join(it) for name, it in self.folder.manifest.versions.items()},
            columns={spec: self._planner.column(spec) for spec in metrics},
            entries=entries,
            reference_failures=summary.reference_failures,
            references=[reference for reference in unmarked_and_human if reference],
            notes=self.folder.manifest.notes + summary.notes,
            paper=request.paper,
            sweeps=sweeps,
        )
        self.folder.add_results(results, self._planner.renamed())
        return results

    def choose(self, spec: str, bits: int, tokens: int) -> SchemeChoice | Skip | Failure:
        """What to generate for a row of `tokens`: the full length, where a prefix of it serves."""
        self._plan_for([spec])
        exact = SchemeChoice(spec, self._request.delta, bits, tokens)
        fit = self._fit(exact)
        if not isinstance(fit, Fit):
            return fit
        full = replace(exact, length=self._setting.tokens)
        return exact if fit.plans_length or not isinstance(self._fit(full), Fit) else full

    def _fit(self, choice: SchemeChoice) -> Fit | Skip | Failure:
        fits = self.folder.manifest.fits
        identity = self._plugins.schemes[choice.spec].identity
        names = [
            digest(it, choice.bits, choice.length) for it in (identity.work, *identity.former_work)
        ]
        name = next((name for name in names if name in fits), names[0])
        if name not in fits:
            outcome = self._runner.ask(TryScheme(choice))
            if isinstance(outcome, Failure):
                return outcome
            fits[name] = Fit(unfit=outcome.reason) if isinstance(outcome, Skip) else Fit(**outcome)
        reason = fits[name].unfit
        return fits[name] if reason is None else Skip(reason)

    def _record_versions(self) -> None:
        models = {"model": self._setting.model, "oracle": self._oracle}
        plugins = [named.plugin for named in self._plugins.each()]
        for name, version in versions_in_use(plugins, self._registry, self._source, models).items():
            seen = self.folder.manifest.versions.setdefault(name, [])
            if version not in seen:
                if seen and name == "model":
                    self._progress.say(
                        f"warning: {self._setting.model} has a new revision since this folder's "
                        "texts were made; choose another --out to keep the two apart"
                    )
                seen.append(version)

    def _missing_prompts(self) -> list[Record] | None:
        """All prompts, unless the folder already holds them."""
        samples = self._request.samples
        self._batches = whole_batches(batch_edges(self.folder.path / self._prompts.path), samples)
        stored = self._batches[-1].stop if self._batches else 0
        records = None
        if stored < samples or not all(self._runner.holds(self._prompts, b) for b in self._batches):
            if self._request.oracle:
                stated_context(self._request.oracle)
            records, self.folder.manifest.notes = prompt_records(
                self._source, self._setting, max(stored, samples), self._bench
            )
        for note in self.folder.manifest.notes:
            self._progress.say(note)
        return records

    def _adds_space(self) -> bool:
        known = self.folder.manifest.adds_space
        models = [*filter(None, [self._setting.model, self._oracle])]
        for name in set(models) - known.keys():
            known[name] = bool(self._bench.tokenizer_of(name).lead_ins)
        return any(known[name] for name in models)

    def _store_prompts(self, records: list[Record]) -> None:
        stored = self._batches[-1].stop if self._batches else 0
        if stored < len(records):
            size = self._request.batch_size or self._batch_size(longest_prompt(records))
            starts = range(stored, len(records), size)
            self._batches += [range(start, min(start + size, len(records))) for start in starts]
        for batch in self._batches:
            fresh = records[batch.start : batch.stop]
            # A later release may keep more about the same prompts, which must not cost their texts.
            held = self._runner.holds(self._prompts, batch)
            if not held or _given(self._runner.records(self._prompts, batch)) != _given(fresh):
                self._runner.put(self._prompts, batch, fresh)

    def _batch_size(self, longest_prompt: int) -> int:
        outcome = self._runner.ask(ChooseBatchSize(longest_prompt + self._setting.tokens))
        if isinstance(outcome, Skip | Failure):
            cause = outcome.error if isinstance(outcome, Failure) else outcome.reason
            raise InputError(f"cannot prepare {self._setting.model} for generation: {cause}")
        return int(outcome["rows"])


def _given(prompts: list[Record]) -> list[object]:
    return [(prompt["prompt_ids"], prompt["human"]) for prompt in prompts]
