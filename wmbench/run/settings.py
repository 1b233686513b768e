"""Crossing a request's models, data sets and decodings, and opening a folder for each."""

from collections.abc import Generator
from contextlib import ExitStack
from itertools import product

from wmbench.data.fingerprint import model_fingerprint
from wmbench.data.sources import open_source
from wmbench.generation.decoding import Decoding
from wmbench.models.names import check_model_name
from wmbench.plugins.registry import Registry
from wmbench.results.comparison import Setting
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.experiment import Experiment
from wmbench.run.runner import Progress
from wmbench.run.storage.folder import Manifest, locate, open_folder
from wmbench.run.work.worker import Conditions, Executor, Worker


def experiments(
    request: Request, registry: Registry, progress: Progress, trust_remote_code: bool = False
) -> Generator[Experiment, None, None]:
    """One for each setting. Its folder stays locked until the next is asked for."""
    plugins = NamedPlugins.of(request, registry)
    for name in filter(None, [*request.model, request.oracle]):
        check_model_name(name)
    sources = {name: open_source(name, request.field, registry) for name in request.dataset}
    settings = _settings(request)
    with ExitStack() as stack:
        executor: Executor = Worker(registry, progress.step)
        if request.workers or request.scheduler:
            from wmbench.run.work.cluster import join_cluster

            executor = stack.enter_context(join_cluster(request, registry, plugins, progress.say))
        for setting in settings:
            source = sources[setting.dataset]
            contents = {"dataset": source.fingerprint, "model": model_fingerprint(setting.model)}
            manifest = Manifest(setting=setting, contents={k: v for k, v in contents.items() if v})
            path = locate(request.out, manifest, crossed=len(settings) > 1)
            conditions = Conditions(
                setting, request.oracle, request.device, request.batch_size, trust_remote_code
            )
            with open_folder(path, manifest, progress.say) as folder:
                yield Experiment(request, plugins, source, folder, conditions, executor, progress)
                progress.say(f"run folder: {path}")


def _settings(request: Request) -> list[Setting]:
    sampling = request.model_dump(include={"temperature", "top_p", "top_k"})
    shared = request.model_dump(include={"field", "prompt_tokens", "chat", "seed", "dtype"})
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
