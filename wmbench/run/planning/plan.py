"""Which shelves of stored records a table needs, and what each is made from."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from wmbench.errors import InputError
from wmbench.interfaces.calling import endpoint_of
from wmbench.interfaces.metric import Text, Trial, VariantMetric
from wmbench.interfaces.plugin import Plugin
from wmbench.interfaces.provider import Access
from wmbench.maths.digest import digest
from wmbench.plugins import release_1
from wmbench.results.comparison import Column, Setting
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.conditions import SchemeChoice
from wmbench.run.planning.companions import companions_of
from wmbench.run.planning.prompting import Prompts
from wmbench.run.planning.shelves import RowShelves, Shelf, Stage
from wmbench.run.work.accounts import Author, Pool, pools_for
from wmbench.run.work.attacking import ApplyAttack, AttackService, GeneratePool
from wmbench.run.work.scoring import ApplyMetric
from wmbench.run.work.stages import CutGenerated, CutHuman, Extract, Generate, GenerateAgain
from wmbench.run.work.worker import Task

Unwatermarked = Literal["unmarked", "human"]
_CLEANING = 2
"""The version of `clean_text`. Increase it after a change, so cleaned texts are read again."""


class Planner:
    """Works out the shelves that each row needs.

    Shelves are identified by what plugins do, so that `ours`, `qu` and `ours:delta=6` share them.
    """

    def __init__(
        self,
        prompts: Prompts,
        setting: Setting,
        plugins: NamedPlugins,
        request: Request,
        oracle: str,
        is_stored: Callable[[str], bool],
        adds_space: bool,
        call_store: Path,
    ) -> None:
        self._call_store = call_store
        self.fields = Shelf("prompts", digest("fields", prompts.shelf.identity), "fields", "fields")
        self._prompts, self._setting, self._plugins = prompts.shelf, setting, plugins
        self._all_prompts = prompts
        self._oracle, self._is_stored = oracle, is_stored
        self._adds_space = adds_space
        self._clean, self._samples = request.clean, request.samples
        metrics = (named.plugin for named in plugins.metrics.values())
        self._keeps_excess = any(metric.needs_excess_surprisal is True for metric in metrics)

    def reference_scores(self, source: Unwatermarked, tokens: int) -> dict[str, Shelf]:
        if source == "unmarked":
            return self._text_scores(self._unmarked(tokens), None, tokens)
        human = self._human(tokens)
        if self._setting.stop == "natural":
            needs = {"prompt": self._prompts, "like": self._unmarked(tokens)}
            human = self._shelf("prefixes", "human", "human text", CutHuman(tokens), needs, tokens)
        # Skip the metrics that regenerate a text or compare it with a reference. Human text cannot
        # be regenerated, and is itself the reference.
        return {
            spec: self._scores(spec, None, {"text": human})
            for spec, metric in self._plugins.metrics.items()
            if metric.plugin.reads is Text
            and not isinstance(metric.plugin, VariantMetric)
            and metric.plugin.needs_references is not True
        }

    def row(
        self, choice: SchemeChoice, tokens: int, attack: str, access: Access | None
    ) -> RowShelves:
        """The row for the first `tokens` of the texts that `choice` generates.

        `access` is what the first link of the attack asks of the service, if anything.
        """
        scheme = self._plugins.schemes[choice.spec]
        whole, as_release_1 = self._marked(
            choice, "regular" if access and access.own_account else 0
        )
        texts = attacked = self._prefix(whole, choice.length, tokens)
        for link, named in enumerate(self._plugins.attacks[attack]):
            attacked = self._shelf(
                "attacked",
                f"{attacked.name}-{named.plugin.name}",
                f"{named.spec} on {texts.title}",
                ApplyAttack(named.spec, link, self._store_for(named.plugin)),
                {"text": attacked, "human": self._human(tokens)},
                named.identity.work,
                former=named.identity.in_release_1.work,
            )
            if access and not link:
                task = AttackService(named.spec, choice, tokens, access)
                attacked = self._served(attacked, task)
            attacked = replace(attacked, given={"prompt": self._prompts})
        reader = [scheme.identity.work, self._clean and _CLEANING]
        readings = self._shelf(
            "readings",
            f"{scheme.plugin.name}-{choice.bits}{attacked.name.removeprefix(whole.name)}",
            attacked.title,
            Extract(choice, self._clean),
            {"text": texts, "attacked": attacked},
            reader,
            former=release_1.reader_inputs(as_release_1),
        )

        scores = self._text_scores(texts, choice, tokens)
        for spec, metric in self._plugins.metrics.items():
            if spec not in scores:
                needs = {"text": texts, "human": self._human(tokens)}
                if metric.plugin.needs_unmarked:
                    needs["unmarked"] = self._unmarked(tokens)
                if metric.plugin.reads is Trial:
                    needs |= {"attacked": attacked, "reading": readings}
                scores[spec] = self._scores(spec, choice, needs, reader, as_release_1, tokens)
        for spec, metric in self._plugins.metrics.items():
            scores |= dict.fromkeys(companions_of(spec, metric.plugin), scores[spec])
        in_order = {spec: scores[spec] for spec in self._plugins.metrics}
        return RowShelves(texts, attacked, readings, in_order)

    def column(self, spec: str) -> Column:
        named = self._plugins.metrics[spec]
        identity = self._judged(spec, named.identity.work)
        return Column(better=named.plugin.better, unit=named.plugin.unit, identity=identity)

    def renamed(self) -> dict[str, str]:
        """Map release 1's hashes of the plugins and columns to today's equivalents."""
        identities = [named.identity for named in self._plugins.each()]
        return {old: it.code for it in identities for old in it.in_release_1.code} | {
            self._judged(spec, old): self.column(spec).identity
            for spec, named in self._plugins.metrics.items()
            for old in named.identity.in_release_1.work
        }

    def _human(self, tokens: int) -> Shelf:
        needs = {"prompt": self._prompts}
        return self._shelf("prefixes", "human", "human text", CutHuman(tokens), needs, tokens)

    def _unmarked(self, tokens: int) -> Shelf:
        needs = {"prompt": self._prompts}
        whole = self._shelf("texts", "unmarked", "unmarked text", Generate(None), needs)
        return self._prefix(whole, self._setting.tokens, tokens)

    def _served(self, plain: Shelf, task: AttackService) -> Shelf:
        """An attack's shelf, with the fellows' texts and the pools that its access asks for."""
        choice, needs = task.choice, dict(plain.needs)
        for fellow in range(1, task.access.fellows + 1):
            whole, _ = self._marked(choice, fellow)
            needs[f"fellow {fellow}"] = self._prefix(whole, choice.length, task.tokens)
        sizes = pools_for(task.access, self._setting.keys, range(self._all_prompts.count))
        pools = {pool.name: self._pool(pool, texts, task) for pool, texts in sizes.items()}
        # Include the reader's identity, since `symbols` may change while the texts do not.
        own = [plain.identity, self._plugins.schemes[choice.spec].identity.work]
        own += [shelf.identity for shelf in pools.values()]
        shelf = self._shelf("attacked", plain.name, plain.title, task, needs, own)
        return replace(shelf, pools=pools)

    def _pool(self, pool: Pool, texts: int, attack: AttackService) -> Shelf:
        prompts, marked = self._all_prompts.spare, pool.kind != "unmarked"
        if texts > len(prompts) and self._setting.decoding.method == "greedy":
            raise InputError(
                f"{attack.spec} needs {texts} texts of a user, and greedy decoding gives only one "
                f"for each of the {len(prompts)} spare prompts; ask for fewer, or sample"
            )
        source = self._marked(attack.choice)[0] if marked else self._unmarked(attack.tokens)
        task = GeneratePool(pool, attack.choice if marked else None, attack.tokens, prompts)
        own = [source.identity, pool.name, attack.tokens, self._all_prompts.spare_hash]
        name, title = f"{source.name}-{pool.name}", f"a pool of {source.title}"
        shelf = self._shelf("pools", name, title, task, {}, own)
        return replace(shelf, batches=pool.batches(texts))

    def _marked(self, choice: SchemeChoice, author: Author = 0) -> tuple[Shelf, bool]:
        """Get the shelf of a scheme's texts, and whether release 1's readings still hold."""
        scheme = self._plugins.schemes[choice.spec]

        def shelf(name: str, identity: str) -> Shelf:
            title, needs = f"{choice.spec}, {choice.bits} bits", {"prompt": self._prompts}
            own = [identity, choice.bits, choice.length, *filter(None, [author])]
            name = f"{name}-{choice.bits}" + (f"-user-{author}" if author else "")
            task = Generate(choice, author, self._keeps_excess)
            return self._shelf("texts", name, title, task, needs, own)

        for old in () if author else scheme.identity.in_release_1.texts:
            if self._is_stored((former := shelf(scheme.plugin.name, old)).path):
                return former, old in scheme.identity.in_release_1.work and not self._clean
        return shelf(scheme.identity.texts_name, scheme.identity.texts), False

    def _prefix(self, whole: Shelf, length: int, tokens: int) -> Shelf:
        if tokens == length:
            return whole
        name, title = f"{whole.name}-first-{tokens}", f"{whole.title}, {tokens} tokens"
        return self._shelf("prefixes", name, title, CutGenerated(tokens), {"text": whole}, tokens)

    def _text_scores(
        self, texts: Shelf, choice: SchemeChoice | None, tokens: int
    ) -> dict[str, Shelf]:
        """Get the shelves of the metrics that score any text, marked or not."""
        scores = {}
        for spec, named in self._plugins.metrics.items():
            metric, needs = named.plugin, {"text": texts}
            if isinstance(metric, VariantMetric):
                task = GenerateAgain(choice, tokens, metric.prompts, metric.texts - 1)
                name, title = f"again-{texts.name}", f"more texts like {texts.title}"
                own = [metric.prompts, metric.texts]
                needs["variants"] = self._shelf("variants", name, title, task, {"text": texts}, own)
            if metric.reads is Text:
                scores[spec] = self._scores(spec, None, needs)
        return scores

    def _scores(
        self,
        spec: str,
        choice: SchemeChoice | None,
        needs: dict[str, Shelf],
        reader: object = None,
        as_release_1: bool = True,
        tokens: int = 0,
    ) -> Shelf:
        named, scored = self._plugins.metrics[spec], needs.get("reading", needs["text"])
        if named.plugin.needs_references is True:
            needs = needs | {"prompt": self._prompts}
        if named.plugin.needs_fields is True:
            needs = needs | {"fields": self.fields}
        samples = self._samples if named.plugin.needs_sample_count is True else None
        old_work = named.identity.in_release_1.work if as_release_1 else ()
        former = [self._judged(spec, old) for old in old_work]
        uses_oracle, store = named.plugin.uses_oracle, self._store_for(named.plugin)
        return self._shelf(
            "scores",
            f"{named.plugin.name}-{scored.name}",
            f"{spec} of {scored.title}",
            ApplyMetric(spec, choice, self._clean, samples, uses_oracle, tokens, store),
            needs,
            [self.column(spec).identity, reader, samples],
            former=release_1.metric_inputs(former, has_scheme=bool(choice)),
        )

    def _store_for(self, plugin: Plugin) -> Path | None:
        return self._call_store if endpoint_of(plugin) else None

    def _judged(self, spec: str, identity: str) -> str:
        uses_oracle = self._plugins.metrics[spec].plugin.uses_oracle
        return digest(identity, self._oracle if uses_oracle else None)

    def _shelf(
        self,
        stage: Stage,
        name: str,
        title: str,
        task: Task,
        needs: dict[str, Shelf],
        own: object = None,
        former: Sequence[object] = (),
    ) -> Shelf:
        """Make a shelf, whose identity is a hash of its stage, `own` and the shelves in `needs`.

        `own` is everything else that the results depend on. `former` lists what release 1 would
        have used for `own`. A shelf that is stored under such an older identity is reused.
        """
        if self._adds_space and stage != "texts":
            own, former = [own, release_1.LEAD_IN], ()
        inputs = {role: shelf.identity for role, shelf in needs.items()}
        *earlier, current = (
            Shelf(stage, digest(stage, it, inputs), name, title, task, needs)
            for it in (*former, own)
        )
        return next((shelf for shelf in earlier if self._is_stored(shelf.path)), current)
