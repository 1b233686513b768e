"""Building the leaderboard by bits carried, from stored rows and newly measured ones."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wmbench.errors import InputError, Unfit
from wmbench.interfaces.plugin import declared
from wmbench.interfaces.wrapping import unwrapped
from wmbench.models.names import stated_context
from wmbench.plugins.registry import Registry
from wmbench.results.board import Board, BoardRow
from wmbench.results.comparison import Column, Comparison, Failed, Skipped
from wmbench.results.outcomes import Outcomes
from wmbench.results.setting import LATER_SETTINGS
from wmbench.run.asking.named import NamedPlugins, create_scheme
from wmbench.run.asking.request import Request
from wmbench.run.board.aiming import Aiming
from wmbench.run.board.measuring import AskIfReaderNeedsModel, measure, piloted, start_from
from wmbench.run.board.rows_file import PUBLISHED, add_row, identity_of, is_current, read_rows
from wmbench.run.board.stored import StoredTrials
from wmbench.run.engines.choosing import engine_for
from wmbench.run.runner import Progress
from wmbench.run.settings import conditions_of, executor_for
from wmbench.run.storage.folder import Manifest, RunFolder, locate, open_folder
from wmbench.run.tuning.lengths import LOTS, limit_of, split
from wmbench.run.tuning.replays import (
    replays,
    require_replayable,
    split_recording,
    why_not_replayable,
)
from wmbench.run.tuning.search import Goal, combinations_of, tune_scheme
from wmbench.run.tuning.trials import Broken, Trials
from wmbench.run.versions import versions_in_use
from wmbench.run.work.worker import Failure

_OF_THE_MACHINE = {"dtype", "engine", "replay", "recorded_texts"}
"""Settings in which rows of one table may differ."""
_UNKNOWN_TO_A_REPLAY = {"keys", "samples", "oracle", "contents"}
Measurer = Callable[[str], BoardRow]


@dataclass(frozen=True)
class Sources:
    """Where finished rows come from."""

    rows: Path | None = None
    """A file that replaces the published rows, and to which new rows are added."""
    fresh: bool = False
    """Whether all rows are measured, even those that the file has."""


class Builder:
    """Builds the leaderboard of one setting. No model is loaded if all its rows are stored."""

    def __init__(
        self, request: Request, registry: Registry, cost: float, progress: Progress, trust: bool
    ) -> None:
        self._request, self._registry, self._cost = request, registry, cost
        self._progress, self._trust = progress, trust
        self._plugins = NamedPlugins.of(request, registry)
        # A wrong attack or declaration is refused now, and not after hours of other schemes.
        (require_replayable if request.replay else why_not_replayable)(request, registry)
        for spec in request.schemes:
            combinations_of(registry, spec)
        for spec, metric in self._plugins.metrics.items():
            if metric.plugin.needs_fields is True:
                raise InputError(f"{spec} reads fields of the data; use wmbench compare for it")
        [self._conditions] = conditions_of(request, trust)
        self._setting = setting = self._conditions.setting
        self._source, self._contents = engine_for(setting).inputs(setting, registry)
        self._oracle = request.oracle if request.oracle != setting.model else None
        self._shared: dict[str, Any] = setting.model_dump(mode="json", exclude=_OF_THE_MACHINE) | {
            "cost": cost,
            "attacks": request.attacks,
            "samples": request.samples,
            "oracle": self._oracle,
            "contents": self._contents[0],
        }
        self._notes: list[str] = []
        self.folder: RunFolder | None = None

    def build(self, sources: Sources) -> Board:
        """Build the leaderboard. A scheme that is unfit or fails is listed, and the rest go on."""
        request, stored = self._request, read_rows(sources.rows or PUBLISHED)
        rows = {} if sources.fresh else self._usable(stored)
        published, skipped, failed = {*rows}, [], []
        with ExitStack() as stack:
            measurer: Measurer | None = None
            for spec in (it for it in request.schemes if it not in published):
                name: dict[str, Any] = {"scheme": spec, "bits": 0, "tokens": self._setting.tokens}
                if self._plugins.schemes[spec].plugin.carries_message is False:
                    skipped.append(Skipped(**name, reason="it carries no message"))
                    continue
                opening = self._replaying if request.replay else self._generating
                measurer = measurer or stack.enter_context(opening())
                try:
                    rows[spec] = measurer(spec)
                except Unfit as unfit:
                    skipped.append(Skipped(**name, reason=str(unfit)))
                except (Broken, InputError) as error:
                    # One scheme's missing model must not end a run of many hours.
                    failed.append(Failed(**name, **self._failure(spec, error)))
                else:
                    if sources.rows and not request.replay:
                        add_row(sources.rows, rows[spec])
        in_order = [rows[spec] for spec in request.schemes if spec in rows]
        comparison = self._comparison(in_order).model_copy(
            update={"skipped": skipped, "failed": failed}
        )
        if rows and published == rows.keys():
            # All rows were measured on the model, so the table is no replay even under --replay.
            comparison.setting = self._setting.model_copy(update={"replay": None})
        return Board(comparison, in_order, published, self._cost, request.attacks, request.samples)

    def _usable(self, stored: list[BoardRow]) -> dict[str, BoardRow]:
        names = self._shared.keys() - (_UNKNOWN_TO_A_REPLAY if self._request.replay else set())
        found = {}
        for row in stored:
            # A row from before a setting existed was measured at that setting's default.
            conditions = LATER_SETTINGS | row.conditions
            is_alike = all(conditions.get(name) == self._shared[name] for name in names)
            if is_alike and row.scheme in self._request.schemes:
                if is_current(row, self._registry):
                    found[row.scheme] = row
                else:
                    self._progress.say(
                        f"note: the stored row of {row.scheme} comes from another version of the "
                        "scheme or an attack, so it is measured again"
                    )
        return found

    @contextmanager
    def _replaying(self) -> Iterator[Measurer]:
        request, goal = self._request, Goal(self._cost, self._request.attacks)
        with replays(self._registry, self._progress, self._trust) as trials:
            to_tune, to_rank = split_recording(str(request.replay))
            # Under a single key, one scheme object marks a whole batch at once, which is faster.
            tuning = trials(request.model_copy(update={"keys": 1}), to_tune)
            ranked = trials(request, to_rank)
            self._notes += ranked.notes

            def row(spec: str) -> BoardRow:
                self._progress.say(f"tuning and replaying {spec}")
                self._progress.begin("texts", goal.texts + request.samples)
                start = start_from(tune_scheme(spec, goal, tuning, tuning), ranked, self._cost)
                ran, outcomes = measure(start, ranked, self._cost)
                return self._row(spec, ran, outcomes, ranked, tuned=True)

            yield row

    @contextmanager
    def _generating(self) -> Iterator[Measurer]:
        request, registry, progress = self._request, self._registry, self._progress
        if self._oracle:
            stated_context(self._oracle)  # Refuses a missing oracle before any text is written.
        manifests = [
            Manifest(setting=self._setting, contents=it, versions={}) for it in self._contents
        ]
        path, manifest = locate(request.out, manifests, crossed=False)
        with (
            executor_for(request, registry, progress) as executor,
            open_folder(path, manifest, progress.say) as folder,
            replays(registry, progress, self._trust) as replayed,
        ):
            self.folder = folder
            real = StoredTrials(
                request, registry, self._conditions, executor, self._source, folder, progress
            )
            aiming = Aiming(real, self._cost, replayed, progress)
            self._notes += [*aiming.trials.notes, *folder.manifest.notes]

            def row(spec: str) -> BoardRow:
                try:
                    start, tuned = start_from(aiming.tuned(spec), real, self._cost), True
                except Unfit as unfit:
                    progress.say(f"{spec} keeps its defaults, since replay cannot tune it: {unfit}")
                    start, tuned = piloted(spec, real, real.pilot, self._cost), False
                progress.say(f"measuring {start.spec}")
                real.hardware.clear()
                ran, outcomes = measure(start, real, self._cost)
                found = self._row(spec, ran, outcomes, real, tuned)
                return found.model_copy(update={"hardware": "; ".join(sorted(real.hardware))})

            yield row
            progress.say(f"run folder: {path}")

    def _row(
        self, spec: str, ran: str, outcomes: list[Outcomes], trials: Trials, tuned: bool
    ) -> BoardRow:
        request, registry, bits = self._request, self._registry, outcomes[0].bits
        first = split(range(request.samples), LOTS)[0]
        scheme = create_scheme(registry, ran, None)
        models = {} if request.replay else {"model": self._setting.model, "oracle": self._oracle}
        return BoardRow(
            scheme=spec,
            ran=ran,
            identity=identity_of([spec, ran], request.attacks, registry),
            conditions=self._shared,
            tuned=tuned,
            reads_with_model=trials.ask(AskIfReaderNeedsModel(trials.choice(ran, bits)))["asked"],
            provenance=declared(type(unwrapped(scheme)), "provenance", str),
            limit=limit_of(trials, ran, outcomes),
            figures={it: trials.figure(ran, bits, first, it) for it in request.metrics},
            hardware="",
            versions=versions_in_use([scheme], registry, self._source, models),
            outcomes=outcomes,
        )

    def _failure(self, spec: str, error: Exception) -> dict[str, Any]:
        failure = error.failure if isinstance(error, Broken) else Failure.of(error)
        self._progress.say(f"{spec} failed: {error}")
        if self.folder:
            where = self.folder.save_traceback(spec, failure.traceback)
        else:
            self._progress.say(failure.traceback)
            where = "standard error"
        return {"error": f"{spec}: {error}", "traceback": where}

    def _comparison(self, rows: list[BoardRow]) -> Comparison:
        metrics = {it: self._plugins.metrics[it].plugin for it in self._request.metrics}
        versions: dict[str, set[str]] = {}
        for name, version in (it for row in rows for it in row.versions.items()):
            versions.setdefault(name, set()).add(version)
        return Comparison(
            setting=self._setting,
            oracle=self._oracle,
            columns={name: Column(better=it.better, unit=it.unit) for name, it in metrics.items()},
            hardware=sorted({row.hardware for row in rows if row.hardware}),
            versions={name: ", ".join(sorted(it)) for name, it in versions.items()},
            notes=self._notes,
        )
