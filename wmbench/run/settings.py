"""Combining a request's models, data sets and decodings into settings, each with its folder."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import product

from wmbench.data.encoding import codec_name
from wmbench.errors import InputError
from wmbench.generation.decoding import Decoding
from wmbench.models.chat import Template
from wmbench.plugins.registry import Registry
from wmbench.results.setting import Setting, SettingFlags
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.repeating import Repeat, plugin_advice
from wmbench.run.asking.request import Request
from wmbench.run.conditions import Conditions
from wmbench.run.engines.choosing import engine_for
from wmbench.run.experiment import Experiment
from wmbench.run.recording.file import load_recording
from wmbench.run.runner import Progress
from wmbench.run.storage.folder import Manifest, locate, open_folder
from wmbench.run.work.worker import Executor, Worker


def experiments(
    request: Request, registry: Registry, progress: Progress, trust_remote_code: bool = False
) -> Generator[Experiment, None, None]:
    """Yield an experiment for each setting. Its folder stays locked until the next is requested."""
    _check_names(request, registry)
    each = conditions_of(request, trust_remote_code)
    inputs = [engine_for(it.setting).inputs(it.setting, registry) for it in each]
    with executor_for(request, registry, progress) as executor:
        for conditions, (source, fingerprints) in zip(each, inputs, strict=True):
            manifests = [
                Manifest(setting=conditions.setting, contents=it, versions={})
                for it in fingerprints
            ]
            path, manifest = locate(request.out, manifests, crossed=len(each) > 1)
            with open_folder(path, manifest, progress.say) as folder:
                yield Experiment(request, registry, source, folder, conditions, executor, progress)
                progress.say(f"run folder: {path}")


def _check_names(request: Request, registry: Registry) -> None:
    """A misspelt name is refused before anything is opened."""
    try:
        NamedPlugins.of(request, registry)
    except InputError as error:
        if isinstance(request, Repeat):
            raise InputError(f"{error}{plugin_advice(request.folder)}") from None
        raise


def conditions_of(request: Request, trust_remote_code: bool) -> list[Conditions]:
    """Get the conditions of each of the request's settings. Refuse what its engine cannot do."""
    placing = request.device, request.batch_size, trust_remote_code, request.device_map
    each = [
        Conditions(setting, request.oracle, *placing, request.vllm_memory)
        for setting in _settings(request)
    ]
    if request.replay:
        each = [_replayed(conditions, request.samples) for conditions in each]
    for conditions in each:
        engine_for(conditions.setting).check_conditions(conditions)
    return each


@contextmanager
def executor_for(request: Request, registry: Registry, progress: Progress) -> Iterator[Executor]:
    """A worker in this process, or the cluster that the request asks for."""
    if not (request.workers or request.scheduler):
        with closing(Worker(registry, progress.step)) as worker:
            yield worker
        return
    from wmbench.run.work.cluster import join_cluster

    plugins = NamedPlugins.of(request, registry)
    with join_cluster(request, registry, plugins, progress.say) as cluster:
        yield cluster


def _replayed(conditions: Conditions, samples: int) -> Conditions:
    """Put the recording's model in the setting, and use `--model` only to find the tokenizer."""
    asked = conditions.setting
    recording = load_recording(str(asked.replay))
    recorded = {"model": recording.header.setting.model, "recorded_texts": len(recording)}
    setting = asked.model_copy(update=recorded)
    if setting.keys > 1 and setting.groups(samples) == 1:
        raise InputError(
            f"with --keys {setting.keys} and {len(recording)} recorded texts, no two groups of "
            f"samples are independent, so there could be no interval; give --keys a divisor of "
            f"{len(recording)}"
        )
    return replace(conditions, setting=setting, tokenizer=asked.model)


def _settings(request: Request) -> list[Setting]:
    if request.keys > request.samples:
        raise InputError(
            f"--keys {request.keys} is more than the {request.samples} samples, so some keys "
            "would mark nothing; lower --keys or raise --samples"
        )
    if request.min_tokens and request.stop != "natural":
        raise InputError("--min-tokens is for texts that may end; add --stop natural")
    if request.device_map and request.device != "auto":
        raise InputError("--device-map uses every GPU that is visible; leave out --device")
    encoding = request.encoding and codec_name(request.encoding)
    template = Template.checked(request.chat, request.system, request.template_vars, request.date)
    sampling = request.model_dump(include={"temperature", "top_p", "top_k"})
    shared = request.model_dump(include=set(SettingFlags.model_fields))
    shared.update(date=template.date, encoding=encoding)
    return [
        Setting(
            model=model,
            dataset=dataset,
            decoding=Decoding.checked(method, **sampling),
            tokens=max(request.tokens),
            **shared,
        )
        for model, dataset, method in product(request.model, request.dataset, request.decoding)
    ]
