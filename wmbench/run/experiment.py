"""One setting in one folder: from a request to its table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, get_args

from wmbench.data.fingerprint import model_fingerprint
from wmbench.data.sources import Source
from wmbench.errors import InputError, Unfit
from wmbench.interfaces.attack import Attack
from wmbench.interfaces.calling import endpoint_of
from wmbench.interfaces.provider import Access, ProviderAttack
from wmbench.maths.digest import digest
from wmbench.models.endpoint import check_client
from wmbench.models.names import is_altered_writer
from wmbench.plugins import release_1
from wmbench.plugins.registry import Registry
from wmbench.results.comparison import CellName, Sweeps
from wmbench.results.stored import Entry, StoredResults, remark_on
from wmbench.run.asking.history import UnreadableHistory, add_to_history
from wmbench.run.asking.named import NamedPlugin, NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.conditions import Conditions, SchemeChoice
from wmbench.run.planning.companions import with_companions
from wmbench.run.planning.plan import Planner, Unwatermarked
from wmbench.run.planning.shelves import RowShelves
from wmbench.run.prompts import StoredPrompts
from wmbench.run.row_fields import store_fields
from wmbench.run.runner import Progress, Runner
from wmbench.run.storage.folder import Fit, RunFolder
from wmbench.run.summary import Summary
from wmbench.run.versions import versions_in_use
from wmbench.run.work.attacking import AskAccess, CheckFit, CheckModels
from wmbench.run.work.calling import CallsStayHere
from wmbench.run.work.stages import TryScheme
from wmbench.run.work.worker import Executor, Failure, Skip, local_worker

_IGNORES_KEY = (
    "warning: it never uses self.key, so all keys mark alike, and its intervals are not over keys"
)
_NOTHING_FITS = "it needs something that neither the rows nor the key's scheme give"


class Experiment:
    """Runs one setting into one folder. `run` may be called many times, for any schemes."""

    def __init__(
        self,
        request: Request,
        registry: Registry,
        source: Source,
        folder: RunFolder,
        conditions: Conditions,
        executor: Executor,
        progress: Progress,
        planner: type[Planner] = Planner,
        secrets: Sequence[str] = (),
    ) -> None:
        self._new_planner, self._secrets, self._is_in_history = planner, secrets, False
        self._request, self._registry, self._source, self.folder = request, registry, source, folder
        self._conditions, self._executor, self._progress = conditions, executor, progress
        self._setting = conditions.setting
        local = local_worker(executor, registry, conditions)
        executor = executor if executor is local else CallsStayHere(executor, local)
        self._runner = Runner(folder.path, executor, conditions, progress)
        self._oracle = oracle = request.oracle if request.oracle != self._setting.model else None
        self._judge = (model_fingerprint(oracle) or oracle) if oracle else ""
        self._bench, self._engine = local.bench, local.engine
        self._prompts = StoredPrompts(request, source, folder, self._runner, self._engine)
        for note in folder.manifest.notes:
            progress.say(note)
        self._plan_for(request.schemes)

    def _plan_for(self, schemes: Sequence[str]) -> None:
        metrics = with_companions(self._request.metrics, self._registry)
        named_anew = {"schemes": list(dict.fromkeys(schemes)), "metrics": metrics}
        request = self._request.model_copy(update=named_anew)
        self._plugins = NamedPlugins.of(request, self._registry, self.folder.manifest.plugins)
        self._planner = self._new_planner(
            self._prompts,
            self._setting,
            self._plugins,
            request,
            self._judge,
            self.folder.holds,
            self._adds_space(),
            self.folder.path.absolute() / "calls",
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
        if not self._plugins.schemes.keys() >= set(schemes):
            self._plan_for([*self._plugins.schemes, *schemes])
        places: list[tuple[CellName, RowShelves | Skip | Failure]] = []
        asked = product(lengths, schemes, sorted(set(request.tokens)))
        cells = dict.fromkeys((bits * self.carries_message(it), it, n) for bits, it, n in asked)
        remarks: list[str] = []
        for bits, spec, tokens in cells:
            choice = self.choose(spec, bits, tokens)
            if isinstance(choice, SchemeChoice):
                remarks += [remark_on(spec, bits, f"{it}.") for it in self._remarks(choice)]
            if isinstance(choice, Skip):
                self._progress.say(f"skipping {spec} at {bits} bits: {choice.reason}")
            for attack in request.attacks:
                name = CellName(scheme=spec, bits=bits, tokens=tokens, attack=attack)
                places.append((name, self._place(name, choice)))
        self._check_models([shelves for _, shelves in places if isinstance(shelves, RowShelves)])
        batches = self._prompts.store()
        if any(named.plugin.needs_fields is True for named in self._plugins.metrics.values()):
            store_fields(self._planner.fields, batches, self._runner, self._engine, self._source)
        models = {"model": self._engine.model(), "oracle": self._oracle}
        plugins = [named.plugin for named in self._plugins.each()]
        self.folder.add_versions(versions_in_use(plugins, self._registry, self._source, models))
        self.folder.add_versions(self._engine.versions())
        self.folder.save_manifest()
        self._note_command()

        rows = [shelves for _, shelves in places if isinstance(shelves, RowShelves)]
        references = [
            (source, tokens, self._planner.reference_scores(source, tokens))
            for tokens in sorted(set(request.tokens))
            for source in get_args(Unwatermarked)
            if rows
        ]
        wanted = [shelf for row in rows for shelf in (row.readings, *row.scores.values())]
        wanted += [shelf for *_, scores in references for shelf in scores.values()]
        self._runner.fill(wanted, batches)

        summary = Summary(request, self._plugins, self._runner, batches, self.folder)
        entries = [summary.entry(name, shelves) for name, shelves in places]
        remarks[:0] = self._remarks_on_metrics(rows, entries, summary.notes)
        if self._adds_space():
            for entry in entries:
                entry.sources[release_1.TOKENIZATION] = release_1.LEAD_IN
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
            notes=self.folder.manifest.notes + remarks + summary.notes,
            paper=request.paper,
            sweeps=sweeps,
        )
        self.folder.add_results(results, self._planner.renamed())
        return results

    def _note_command(self) -> None:
        try:
            if not self._is_in_history:
                add_to_history(self.folder.path, self._request, self._registry, self._secrets)
        except UnreadableHistory as error:
            self._progress.say(
                f"warning: this command is not added to the folder's history, since {error}"
            )
        self._is_in_history = True

    def _remarks_on_metrics(
        self, rows: Sequence[RowShelves], entries: Sequence[Entry], notes: Sequence[str]
    ) -> Iterator[str]:
        """Yield notes on why a metric's column is empty, and any remark of the engine about it."""
        engine = self._engine
        for spec, named in self._plugins.metrics.items():
            reason = _objection(engine.check_metric, named.plugin)
            cells = [it.row.metrics.get(spec, "failed") for it in entries if it.row]
            is_explained = any(note.startswith(f"No {spec} ") for note in notes)
            if not reason and engine.texts_are_given and cells and not (any(cells) or is_explained):
                stops = filter(None, (self._runner.stop(row.scores[spec]) for row in rows))
                reason = next((it.reason for _, it in stops if isinstance(it, Skip)), _NOTHING_FITS)
            if reason:
                yield f"Skipped {spec}: {reason}."
            elif remark := engine.remark_on_metric(named.plugin):
                yield f"{spec}: {remark}."

    def _place(
        self, name: CellName, choice: SchemeChoice | Skip | Failure
    ) -> RowShelves | Skip | Failure:
        if not isinstance(choice, SchemeChoice):
            return choice
        links, access = self._plugins.attacks[name.attack], None
        for link in links:
            if reason := _objection(self._engine.check_attack, link.plugin):
                return Skip(reason)
        if links and isinstance(links[0].plugin, ProviderAttack):
            answer = self._runner.ask(AskAccess(links[0].spec, choice))
            if isinstance(answer, Skip):
                self._progress.say(f"skipping {name.attack} on {name.scheme}: {answer.reason}")
                return answer
            if isinstance(answer, Failure):
                return replace(answer, title=f"{links[0].spec} on {name.scheme}")
            access = Access(**answer)
        return self._planner.row(choice, name.tokens, name.attack, access)

    def _check_models(self, rows: Sequence[RowShelves]) -> None:
        """Check the models of attacks and metrics now, so none is found missing after hours."""
        if all(self.folder.holds(it.path) for row in rows for it in row.scores.values()):
            return
        attacks = {link.spec: link for links in self._plugins.attacks.values() for link in links}
        engine, metrics = self._engine, self._plugins.metrics.values()
        plugins: list[NamedPlugin[Any]] = [
            *(it for it in attacks.values() if not _objection(engine.check_attack, it.plugin)),
            *(it for it in metrics if not _objection(engine.check_metric, it.plugin)),
        ]
        for named in plugins:
            if endpoint_of(named.plugin):
                check_client()
            for model in named.plugin.needed_models():
                try:
                    if is_altered_writer(model):
                        self._runner.ask(CheckFit(model))
                except InputError as error:
                    raise InputError(f"{named.spec}: {error}") from None
            check = getattr(type(named.plugin), "check_models", None)
            if isinstance(named.plugin, Attack) and check is not Attack.check_models:
                outcome = self._runner.ask(CheckModels(named.spec))
                if isinstance(outcome, Failure):
                    raise InputError(f"{named.spec}: {outcome.error}")

    def carries_message(self, spec: str) -> bool:
        """Whether the scheme carries a message. A zero-bit scheme gets one row, of 0 bits."""
        return self._plugins.schemes[spec].plugin.carries_message is not False

    def _remarks(self, choice: SchemeChoice) -> list[str]:
        if not isinstance(fit := self._fit(choice), Fit):
            return []
        return [*filter(None, [fit.remark, None if fit.uses_key else _IGNORES_KEY])]

    def choose(self, spec: str, bits: int, tokens: int) -> SchemeChoice | Skip | Failure:
        """Choose what to generate for a row of `tokens` tokens, or say why it cannot be done.

        If the scheme does not plan for a length, a full-length text is generated and its prefix is
        used.
        """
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
            digest(it, choice.bits, choice.length)
            for it in (identity.work, *identity.in_release_1.work)
        ]
        name = next((name for name in names if name in fits), names[0])
        if name not in fits:
            outcome = self._runner.ask(TryScheme(choice))
            if isinstance(outcome, Failure):
                return outcome
            fits[name] = Fit(unfit=outcome.reason) if isinstance(outcome, Skip) else Fit(**outcome)
        reason = fits[name].unfit
        return fits[name] if reason is None else Skip(reason)

    def _adds_space(self) -> bool:
        known = self.folder.manifest.adds_space
        models = [*filter(None, [self._setting.model, self._oracle])]
        for name in set(models) - known.keys():
            known[name] = bool(self._bench.tokenizer_of(name).lead_ins)
        return any(known[name] for name in models)


def _objection(check: Callable[[Any], None], plugin: Any) -> str | None:
    """Why an engine's `check` finds the plugin unfit, if it does."""
    try:
        check(plugin)
    except Unfit as unfit:
        return str(unfit)
    return None
