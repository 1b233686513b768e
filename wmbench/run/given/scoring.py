"""From a key file and a file of texts to their table and their run folder."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from wmbench.data.fingerprint import content_fingerprint
from wmbench.data.sources import Source
from wmbench.errors import InputError
from wmbench.interfaces.plugin import parameter_model
from wmbench.interfaces.wrapping import unwrapped
from wmbench.limits import MAX_GENERATED_TOKENS
from wmbench.marking.keyfile import KeyFile, key_id
from wmbench.maths.digest import digest
from wmbench.plugins.describe import as_typed
from wmbench.plugins.registry import Registry
from wmbench.results.comparison import Comparison
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.experiment import Experiment
from wmbench.run.given.engine import KeyedWorker
from wmbench.run.given.plan import GivenPlanner
from wmbench.run.given.rows import GivenRow, read_rows
from wmbench.run.given.samples import sample_records
from wmbench.run.runner import Progress
from wmbench.run.settings import conditions_of
from wmbench.run.storage.batches import Record
from wmbench.run.storage.folder import Manifest, locate, open_folder

_METRICS = ["match_rate", "bit_accuracy", "detection_rate"]


def scheme_spec(key: KeyFile, registry: Registry) -> str:
    """The key's scheme as one would type it, with the parameters that are not at their defaults."""
    scheme = key.unbound_scheme(registry)
    fields = parameter_model(type(unwrapped(scheme))).model_fields
    defaults = {name: field.default for name, field in fields.items()}
    changed = (it for it in scheme.parameters.items() if it not in defaults.items())
    return ":".join([key.scheme, *(f"{name}={as_typed(value)}" for name, value in changed)])


def score_texts(
    key: KeyFile, request: Request, registry: Registry, progress: Progress, trust_remote_code: bool
) -> tuple[Path, Comparison]:
    """Attack, read and score the texts of a file.

    Args:
        key: The key that marked them.
        request: Its one data set is the file, and its one scheme is the key's.

    Returns:
        The run folder, and the table of this run.
    """
    NamedPlugins.of(request, registry)
    [conditions] = conditions_of(request, trust_remote_code)
    path = Path(conditions.setting.dataset).expanduser()
    rows = read_rows(path, request.field, conditions.setting.encoding, key.bits)
    with closing(KeyedWorker(registry, key, conditions)) as worker:
        name = key_id(key.bound_scheme(registry, worker.bench))
        if not key.tokenizer.splits_like(worker.bench.tokenizer):
            progress.say(
                "warning: the tokenizer splits some text differently from the key's tokenizer"
            )
        samples = sample_records(rows, worker.bench)
        request = _fitted(request, samples)
        setting = conditions.setting.model_copy(
            update={"tokens": _longest(samples), "key_id": name}
        )
        conditions = replace(conditions, setting=setting)
        worker.take_up(conditions, samples, _notes(rows, name))

        # The key's id distinguishes keys without revealing anything about the secret.
        public = key.model_dump(exclude={"secret", "tokenizer"})
        fingerprint = digest(content_fingerprint([path]), name, public, size=32)
        manifest = Manifest(setting=setting, contents={"dataset": fingerprint}, versions={})
        place, manifest = locate(request.out, [manifest], crossed=False)
        with open_folder(place, manifest, progress.say) as folder:
            folder.add_versions({"key": name})
            source = Source(str(path), lambda: iter(()), fingerprint)
            run = request, registry, source, folder, conditions, worker, progress
            experiment = Experiment(*run, GivenPlanner, [key.secret.get_secret_value()])
            results = experiment.run(request.schemes, [key.bits])
            progress.say(f"run folder: {place}")
    return place.absolute(), results.comparison()


def _longest(samples: list[Record]) -> int:
    texts = (text for sample in samples for text in (sample["marked"], *sample["unmarked"]))
    longest = max(1, *(len(text["generated_ids"]) for text in texts))
    if longest > MAX_GENERATED_TOKENS:
        raise InputError(
            f"a text has {longest:,} tokens, and the limit is {MAX_GENERATED_TOKENS:,}; "
            "wmbench extract searches longer documents"
        )
    return longest


def _fitted(request: Request, samples: list[Record]) -> Request:
    longest, given = _longest(samples), request.model_fields_set
    tokens = {min(it, longest) for it in request.tokens} if "tokens" in given else {longest}
    has_unmarked = any(sample["unmarked"] for sample in samples)
    metrics = _METRICS + ["false_positive_rate", "auc"] * has_unmarked
    fitted = {"samples": len(samples), "tokens": sorted(tokens)}
    return request.model_copy(update=fitted | ({} if "metrics" in given else {"metrics": metrics}))


def _notes(rows: list[GivenRow], key: str) -> list[str]:
    marked = sum(row.message is not None for row in rows)
    unmarked = sum(row.message is None and bool(row.text) for row in rows)
    notes = [
        f"Scored {marked} marked and {unmarked} unmarked texts under the key {key}. They were "
        "written elsewhere, so wmbench knows neither their model nor their decoding."
    ]
    if empty := len(rows) - marked - unmarked:
        notes.append(f"Left out {empty} rows that have neither a message nor a text.")
    if blank := sum(row.message is not None and not row.text.strip() for row in rows):
        notes.append(f"warning: {blank} marked texts are empty, and are scored as they are.")
    if echoes := sum(bool(row.prompt.strip()) and row.text.startswith(row.prompt) for row in rows):
        notes.append(f"warning: {echoes} texts begin with their prompt, which is read with them.")
    return notes
