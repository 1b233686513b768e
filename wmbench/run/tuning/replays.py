"""Tuning each scheme of a request on a recording."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from wmbench.errors import InputError, Unfit
from wmbench.interfaces.provider import ProviderAttack
from wmbench.plugins.registry import Registry
from wmbench.results.comparison import CellName, Comparison, Failed, Skipped
from wmbench.results.tuning import Tuning
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.engines.replay import ReplayEngine
from wmbench.run.recording.file import load_recording
from wmbench.run.runner import Progress
from wmbench.run.settings import conditions_of
from wmbench.run.tuning.search import Goal, tune_scheme
from wmbench.run.tuning.trials import Broken, ReplayedTrials
from wmbench.run.versions import versions_in_use
from wmbench.run.work.worker import Worker

TUNING_TEXTS = 96
"""The most recorded texts that tuning looks at."""


def split_recording(path: str) -> tuple[range, range]:
    """Split a recording's text numbers into those to tune on and those to report figures from."""
    count = len(load_recording(path))
    if count < 2:
        raise InputError(
            f"{path} holds one text, and figures must come from other texts than were tuned on; "
            "record 96 or more"
        )
    tuned = min(TUNING_TEXTS, (count + 1) // 2)
    return range(tuned), range(tuned, count)


def why_not_replayable(request: Request, registry: Registry) -> dict[str, str]:
    """The reason for each of the request's attacks that a replay cannot run."""
    reasons = {}
    for attack, links in NamedPlugins.of(request, registry).attacks.items():
        for link in links:
            if isinstance(link.plugin, ProviderAttack):
                raise InputError(f"{link.spec} asks a provider; use wmbench compare for it")
            try:
                ReplayEngine.check_attack(link.plugin)
            except Unfit as unfit:
                reasons[attack] = str(unfit)
    return reasons


def require_replayable(request: Request, registry: Registry) -> None:
    """Refuse a request with an attack that a replay cannot run."""
    if reasons := why_not_replayable(request, registry):
        raise InputError(f"{min(reasons.values())}; give none, token-edit or truncation")


@contextmanager
def replays(
    registry: Registry, progress: Progress, trust_remote_code: bool
) -> Iterator[Callable[[Request, range], ReplayedTrials]]:
    """A function that gives the trials on some recorded texts. All share one tokenizer."""
    with closing(Worker(registry)) as worker:

        def trials(request: Request, texts: range) -> ReplayedTrials:
            [conditions] = conditions_of(request, trust_remote_code)
            return ReplayedTrials(request, conditions, worker, texts, progress)

        yield trials


def tune_all(
    request: Request, registry: Registry, goal: Goal, progress: Progress, trust_remote_code: bool
) -> Tuning:
    """Tune each scheme. One that is unfit or breaks is listed, and the others go on."""
    require_replayable(request, registry)
    to_tune, to_report = split_recording(str(request.replay))
    found, skipped, failed = [], [], []
    with replays(registry, progress, trust_remote_code) as trials:
        tuning, reporting = trials(request, to_tune), trials(request, to_report)
        setting = tuning.conditions.setting
        for spec in request.schemes:
            name = dict(CellName(scheme=spec, bits=goal.bits or 0, tokens=setting.tokens))
            progress.say(f"tuning {spec}")
            progress.begin("texts", goal.texts)
            try:
                found.append(tune_scheme(spec, goal, tuning, reporting))
            except Unfit as unfit:
                skipped.append(Skipped(**name, reason=str(unfit)))
            except Broken as broken:
                progress.say(broken.failure.traceback)
                failed.append(Failed(**name, error=f"{spec}: {broken}", traceback="standard error"))
    plugins = [it.plugin for it in NamedPlugins.of(request, registry).each()]
    source, _ = ReplayEngine.inputs(setting, registry)
    comparison = Comparison(
        setting=setting,
        columns={},
        skipped=skipped,
        failed=failed,
        notes=tuning.notes,
        versions=versions_in_use(plugins, registry, source, {}),
    )
    return Tuning(
        comparison, found, goal.cost, [*goal.attacks], goal.bits, goal.texts, len(to_tune)
    )
