"""From stored scores to the rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from wmbench.errors import Unfit
from wmbench.interfaces.metric import Trial
from wmbench.plugins.spec import parse_spec
from wmbench.results.comparison import (
    CellName,
    Example,
    Failed,
    Measurement,
    Reference,
    Row,
    Skipped,
)
from wmbench.results.stored import Entry, remark_on
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.planning.plan import Unwatermarked
from wmbench.run.planning.shelves import RowShelves, Shelf
from wmbench.run.runner import Runner
from wmbench.run.samples import contents_hash, texts_hash
from wmbench.run.storage.batches import Record
from wmbench.run.storage.folder import RunFolder
from wmbench.run.work.stages import EXAMPLES
from wmbench.run.work.worker import Failure, Skip

_MOST_DELAY = 1.2
_DELAYED = (
    "warning: other work on the machine slowed its readings, so do not compare its times. "
    "Delete the folder's readings, and run again when the machine is idle."
)


class Summary:
    def __init__(
        self,
        request: Request,
        plugins: NamedPlugins,
        runner: Runner,
        batches: Sequence[range],
        folder: RunFolder,
    ) -> None:
        self._request, self._plugins, self._runner = request, plugins, runner
        self._batches, self._folder, self._setting = batches, folder, folder.manifest.setting
        self.hardware: set[str] = set()
        """The hardware that wrote the texts of the rows so far."""
        self.reference_failures: list[Failed] = []
        self.notes: list[str] = []

    def entry(self, name: CellName, shelves: RowShelves | Skip | Failure) -> Entry:
        scheme = self._plugins.schemes[name.scheme].plugin
        follows = "delta" in scheme.parameters and "delta" not in parse_spec(name.scheme).given
        entry = Entry(
            name=name,
            follows_delta=follows,
            delta=self._request.delta if follows else None,
            clean=self._request.clean,
            sources=self._plugins.sources(name.scheme, name.attack),
        )
        title = f"{name.scheme}, {name.bits} bits"
        stop = None if isinstance(shelves, RowShelves) else shelves
        if isinstance(shelves, RowShelves):
            if stopped := self._runner.stop(shelves.readings):
                title, stop = stopped[0].title, stopped[1]
            else:
                entry.row = self._row(name, shelves, entry.failed)
                checks = self._runner.checks(shelves.attacked, self._batches)
                entry.texts = texts_hash(checks, self._request.samples)
                entry.contents = contents_hash(self._records(shelves.attacked))
        if isinstance(stop, Skip):
            entry.skipped = Skipped(**dict(name), reason=stop.reason)
        elif stop:
            entry.failed.append(self._failed(name, title, stop))
        return entry

    def reference(
        self, source: Unwatermarked, tokens: int, scores: Mapping[str, Shelf]
    ) -> Reference | None:
        name = CellName(scheme=f"{source} text", bits=0, tokens=tokens)
        metrics = self._measurements(name, scores, self.reference_failures)
        counts = [sum(score is not None for score in m.scores) for m in metrics.values() if m]
        if not counts:
            return None
        return Reference(source=source, tokens=tokens, samples=max(counts), metrics=metrics)

    def _row(self, name: CellName, shelves: RowShelves, failed: list[Failed]) -> Row:
        scheme = self._plugins.schemes[name.scheme].plugin
        unattacked, examples, times = 0, [], []
        for text, attacked, reading in zip(
            *map(self._records, (shelves.texts, shelves.attacked, shelves.readings)), strict=True
        ):
            self.hardware.add(text["hardware"])
            unattacked += attacked["text"] is None
            times += [(reading["seconds"], reading["waited"])] if "waited" in reading else []
            is_prose = shelves.attacked == shelves.texts and not self._setting.replay
            if text["sample"] < EXAMPLES and is_prose:
                pieces = _pieces(text["text"], reading["green"] or [])
                examples.append(
                    Example(prompt=text["prompt"], message=text["message"], pieces=pieces)
                )
        metrics = [self._plugins.metrics[spec].plugin for spec in shelves.scores]
        if _was_delayed(times) and any(
            it.unit == "seconds" and it.reads is Trial for it in metrics
        ):
            self.notes.append(remark_on(name.scheme, name.bits, _DELAYED))
        return Row(
            **dict(name),
            samples=self._request.samples,
            unattacked=unattacked,
            plugin=scheme.name,
            parameters=scheme.parameters,
            metrics=self._measurements(name, shelves.scores, failed),
            examples=examples,
        )

    def _measurements(
        self, name: CellName, scores: Mapping[str, Shelf], failed: list[Failed]
    ) -> dict[str, Measurement | None]:
        """Summarise each metric's scores.

        A metric that failed is left out and added to `failed`.
        """
        measurements: dict[str, Measurement | None] = {}
        for spec, shelf in scores.items():
            origin, outcome = self._runner.stop(shelf) or (shelf, self._measure(spec, shelf))
            if isinstance(outcome, Failure):
                failed.append(self._failed(name, origin.title, outcome))
            else:
                measurements[spec] = None if isinstance(outcome, Skip) else outcome
        return measurements

    def _measure(self, spec: str, shelf: Shelf) -> Measurement | Failure | None:
        samples = [record["scores"] for record in self._records(shelf)]
        if not any(samples):
            return None
        try:
            metric = self._plugins.metrics[spec].plugin
            estimate, scores = metric.summarise_samples(samples, self._setting.groups(len(samples)))
            if len(scores) != len(samples):
                raise ValueError("summarise_samples must give one number or None for each sample")
            return Measurement(**dict(estimate), scores=scores)
        except Unfit as unfit:
            self.notes.append(f"No {shelf.title}: {unfit}.")
            return None
        except Exception as error:
            return Failure.of(error)

    def _failed(self, name: CellName, title: str, failure: Failure) -> Failed:
        path = self._folder.save_traceback(title, failure.traceback)
        return Failed(
            **dict(name), error=f"{failure.title or title}: {failure.error}", traceback=path
        )

    def _records(self, shelf: Shelf) -> Iterator[Record]:
        for batch in self._batches:
            yield from self._runner.records(shelf, batch)[: self._request.samples - batch.start]


def _was_delayed(times: Sequence[tuple[float, float]]) -> bool:
    """Whether waiting for a CPU slowed the readings. Each time is (total, waiting) in seconds."""
    if not times:
        return False
    return median(whole for whole, _ in times) > _MOST_DELAY * median(a - b for a, b in times)


def _pieces(text: str, green_spans: Sequence[Sequence[int]]) -> list[tuple[str, bool]]:
    pieces, done = [], 0
    for start, stop in green_spans:
        # Tokens that share a character have overlapping spans.
        start, stop = max(start, done), max(stop, done)
        pieces += [(text[done:start], False), (text[start:stop], True)]
        done = stop
    return [piece for piece in [*pieces, (text[done:], False)] if piece[0]]
