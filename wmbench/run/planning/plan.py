"""Which shelves of stored records a table needs, and what each is made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from wmbench.interfaces.metric import Text, Trial
from wmbench.maths.digest import digest
from wmbench.results.comparison import Column
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.storage.batches import file_name
from wmbench.run.work.scoring import ApplyMetric
from wmbench.run.work.stages import ApplyAttack, CutGenerated, CutHuman, Extract, Generate
from wmbench.run.work.worker import SchemeChoice, Task

Stage = Literal["prompts", "texts", "prefixes", "attacked", "readings", "scores"]
Unwatermarked = Literal["unmarked", "human"]


@dataclass(frozen=True)
class Shelf:
    """A folder with a record for each sample. Equal identities mean equal work."""

    stage: Stage
    identity: str
    name: str = field(compare=False)
    title: str = field(compare=False)
    """What progress and errors call it."""
    task: Task | None = field(default=None, compare=False)
    needs: Mapping[str, "Shelf"] = field(default_factory=dict, compare=False)

    @property
    def path(self) -> str:
        return f"{self.stage}/{file_name(self.name, self.identity)}"


@dataclass(frozen=True)
class RowShelves:
    """All that one row of the table is read from."""

    texts: Shelf
    attacked: Shelf
    readings: Shelf
    scores: Mapping[str, Shelf]


class Planner:
    """Names shelves by the plugins' own names, so that `ours` and `ours:delta=6` share one."""

    def __init__(
        self, prompts: Shelf, tokens: int, plugins: NamedPlugins, oracle: str, clean: bool
    ):
        self._prompts, self._tokens, self._plugins = prompts, tokens, plugins
        self._oracle, self._clean = oracle, clean

    def references(self) -> dict[Unwatermarked, Callable[[int], Shelf]]:
        return {"unmarked": self.unmarked, "human": self.human}

    def human(self, tokens: int) -> Shelf:
        needs = {"prompt": self._prompts}
        return _shelf("prefixes", "human", "human text", CutHuman(tokens), needs, tokens)

    def unmarked(self, tokens: int) -> Shelf:
        needs = {"prompt": self._prompts}
        whole = _shelf("texts", "unmarked", "unmarked text", Generate(None), needs)
        return _prefix(whole, self._tokens, tokens)

    def row(self, choice: SchemeChoice, tokens: int, attack: str) -> RowShelves:
        """The row for the first `tokens` of the texts that `choice` generates."""
        scheme = self._plugins.schemes[choice.spec]
        whole = _shelf(
            "texts",
            f"{scheme.plugin.name}-{choice.bits}",
            f"{choice.spec}, {choice.bits} bits",
            Generate(choice),
            {"prompt": self._prompts},
            [scheme.identity, choice.bits, choice.length],
        )
        texts = attacked = _prefix(whole, choice.length, tokens)
        for link, named in enumerate(self._plugins.attacks[attack]):
            attacked = _shelf(
                "attacked",
                f"{attacked.name}-{named.plugin.name}",
                f"{named.spec} on {texts.title}",
                ApplyAttack(named.spec, link),
                {"text": attacked, "human": self.human(tokens)},
                named.identity,
            )
        needs = {"text": texts, "attacked": attacked}
        extract = Extract(choice, self._clean)
        readings = _shelf("readings", attacked.name, attacked.title, extract, needs, self._clean)

        scores = self.text_scores(texts)
        for spec, metric in self._plugins.metrics.items():
            if spec not in scores:
                needs = {"text": texts, "human": self.human(tokens)}
                if metric.plugin.needs_unmarked:
                    needs["unmarked"] = self.unmarked(tokens)
                if metric.plugin.reads is Trial:
                    needs |= {"attacked": attacked, "reading": readings}
                scores[spec] = self._scores(spec, choice, needs)
        in_order = {spec: scores[spec] for spec in self._plugins.metrics}
        return RowShelves(texts, attacked, readings, in_order)

    def text_scores(self, texts: Shelf) -> dict[str, Shelf]:
        """The scores of the metrics that take any text."""
        return {
            spec: self._scores(spec, None, {"text": texts})
            for spec, metric in self._plugins.metrics.items()
            if metric.plugin.reads is Text
        }

    def column(self, spec: str) -> Column:
        named = self._plugins.metrics[spec]
        metric = named.plugin
        identity = digest(named.identity, self._oracle if metric.uses_oracle else None)
        return Column(better=metric.better, unit=metric.unit, identity=identity)

    def _scores(self, spec: str, choice: SchemeChoice | None, needs: dict[str, Shelf]) -> Shelf:
        scored = needs.get("attacked", needs["text"])
        name = f"{self._plugins.metrics[spec].plugin.name}-{scored.name}"
        title, task = f"{spec} of {scored.title}", ApplyMetric(spec, choice, self._clean)
        own = [self.column(spec).identity, self._clean] if choice else self.column(spec).identity
        return _shelf("scores", name, title, task, needs, own)


def _prefix(whole: Shelf, length: int, tokens: int) -> Shelf:
    if tokens == length:
        return whole
    name, title = f"{whole.name}-first-{tokens}", f"{whole.title}, {tokens} tokens"
    return _shelf("prefixes", name, title, CutGenerated(tokens), {"text": whole}, tokens)


def _shelf(
    stage: Stage, name: str, title: str, task: Task, needs: dict[str, Shelf], own: object = None
) -> Shelf:
    identity = digest(stage, own, {role: shelf.identity for role, shelf in needs.items()})
    return Shelf(stage, identity, name, title, task, needs)
