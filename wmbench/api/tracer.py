"""Searching a stream of records for watermarks, in this process or in several."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from wmbench.api.keyring import KeyRing
from wmbench.documents.records import Origin, Record, name_of
from wmbench.errors import InputError, PluginError
from wmbench.marking.examining import Settings
from wmbench.marking.scanning import Scanner
from wmbench.marking.search import Track
from wmbench.marking.users import Users
from wmbench.marking.verdict import Verdict
from wmbench.plugins.registry import Registry

if TYPE_CHECKING:
    from wmbench.run.work.worker import Inputs, Worker

_BATCH_RECORDS = 64
_BATCH_CHARACTERS = 32_000


@dataclass(frozen=True)
class Traced:
    """The result for one record or file, as `trace_records` gives it.

    Attributes:
        origin: Where the text came from: its `file`, its `record` id and its `sha256`.
        verdict: What was found, or None if the text could not be read.
        error: Why the text could not be read. A text that was read in part has both this and a
            verdict.
    """

    origin: Origin
    verdict: Verdict | None = None
    error: str | None = None
    hidden: bool = field(default=False, repr=False)
    """Whether the result is not shown. It still counts towards the expected false alarms.

    A short file of records is also read as one text. That result is hidden unless it alone shows a
    mark.
    """


def traced(scanner: Scanner, records: Iterable[Record], track: Track = iter) -> Iterator[Traced]:
    """Each record's result, in order, as soon as its batch is read."""
    batches = _batches(records, _BATCH_RECORDS if scanner.prefers_batches else 1)
    return _with_spares_hidden(pair for batch in batches for pair in _scan(scanner, batch, track))


@dataclass(frozen=True)
class Spread:
    """The settings with which worker processes scan records. Each loads the keys and users."""

    keys: KeyRing
    users: str | None
    user_field: str | None
    settings: Settings

    def traced(
        self,
        records: Iterable[Record],
        workers: int,
        registry: Registry,
        say: Callable[[str], None],
    ) -> Iterator[Traced]:
        """Like the function `traced`, but spread over `workers` processes."""
        return _with_spares_hidden(self._in_order(records, workers, registry, say))

    def __call__(self, worker: "Worker", samples: Sequence["Inputs"]) -> list[dict[str, Any]]:
        """A worker's task. Its inputs and results have the shape of a run's records."""
        batch = [sample["document"]["record"] for sample in samples]
        scanner = _workers_scanner(self, worker.registry)
        return [{"scanned": pair} for pair in _scan(scanner, batch, iter)]

    def _in_order(
        self,
        records: Iterable[Record],
        workers: int,
        registry: Registry,
        say: Callable[[str], None],
    ) -> Iterator[tuple[Traced, bool]]:
        from wmbench.generation.decoding import Decoding
        from wmbench.results.setting import Setting
        from wmbench.run.asking.named import NamedPlugins
        from wmbench.run.asking.request import Request
        from wmbench.run.conditions import Conditions
        from wmbench.run.work.cluster import join_cluster

        # A worker must be given a run's setting, although this task does not use it.
        unused = Conditions(Setting(model="", dataset="", decoding=Decoding.checked(), tokens=1))
        jobs = (
            (number, self, [{"document": {"record": record}} for record in batch])
            for number, batch in enumerate(_batches(records, _BATCH_RECORDS))
        )
        early: dict[int, list[Any]] = {}
        due = 0
        request, plugins = Request(workers=workers), NamedPlugins({}, {}, {})
        with join_cluster(request, registry, plugins, say) as cluster:
            for number, outcome in cluster.run(unused, jobs):
                if not isinstance(outcome, list):
                    cause = getattr(outcome, "error", None) or getattr(outcome, "reason", "")
                    raise PluginError(f"a worker failed, so the scan is not complete: {cause}")
                early[number] = [result["scanned"] for result in outcome]
                while due in early:
                    yield from early.pop(due)
                    due += 1


def scanner_for(
    schemes: Sequence[Any], users: Any, user_field: str | None, settings: Settings
) -> Scanner:
    """Check the flags, and read the list of users."""
    if not all(hasattr(scheme, "bench") for scheme in schemes):
        raise InputError("the scheme has no key yet; make it with wmbench.load_scheme")
    if not (isinstance(alpha := settings.alpha, float) and 0 < alpha < 1):
        raise InputError(f"--alpha lies between 0 and 1, such as 1e-4, and cannot be {alpha!r}")
    if users is None:
        if user_field is not None:
            raise InputError("--user-field names a column of --users; give that file too")
        return Scanner(schemes, None, settings)
    if not (bits := max(scheme.bits for scheme in schemes)):
        raise InputError(f"{schemes[0].name} carries no message, so --users can name nobody")
    return Scanner(schemes, Users.of(users, bits, user_field), settings)


@lru_cache(maxsize=1)
def _workers_scanner(spread: Spread, registry: Registry) -> Scanner:
    schemes = spread.keys.schemes(registry)
    return scanner_for(schemes, spread.users, spread.user_field, spread.settings)


def _batches(records: Iterable[Record], most: int) -> Iterator[list[Record]]:
    batch: list[Record] = []
    size = 0
    for record in records:
        batch.append(record)
        size += len(record.body.text) + len(record.body.source or "")
        if len(batch) >= most or size >= _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _scan(scanner: Scanner, batch: Sequence[Record], track: Track) -> Iterator[tuple[Traced, bool]]:
    """Each record's result, and whether that record is a whole file read again as one text."""
    readable = [bool(record.body.text.strip() or not record.error) for record in batch]
    bodies = [record.body for record, has_text in zip(batch, readable, strict=True) if has_text]
    verdicts = iter(scanner.scan(bodies, track))
    for record, has_text in zip(batch, readable, strict=True):
        origin, found = record.origin, next(verdicts) if has_text else None
        if isinstance(found, InputError):
            place = f", record {origin.record}" if origin.row else ""
            result = Traced(origin, error=f"{name_of(origin.file)}{place}: {found}")
        elif record.refusal and not (found and found.passages):
            result = Traced(origin, error=record.refusal)
        else:
            result = Traced(origin, found, record.error)
        yield result, record.spare


def _with_spares_hidden(results: Iterable[tuple[Traced, bool]]) -> Iterator[Traced]:
    """Hide the result for a whole file, unless it shows a mark and none of its records does."""
    marked_file = None
    for result, is_spare in results:
        is_marked = bool(result.verdict and result.verdict.passages)
        is_news = is_marked and marked_file != result.origin.file
        yield replace(result, hidden=True) if is_spare and not is_news else result
        if is_marked and not is_spare:
            marked_file = result.origin.file
