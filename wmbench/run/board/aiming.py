"""Tuning for a leaderboard that is measured on the model. All results go in the run folder."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

from pydantic import ValidationError

from wmbench.errors import InputError
from wmbench.interfaces.sweep import sweep_of
from wmbench.interfaces.wrapping import unwrapped
from wmbench.maths.digest import digest
from wmbench.plugins.registry import NO_ATTACK
from wmbench.results.tuning import Tuned
from wmbench.run.asking.named import create_scheme
from wmbench.run.asking.replayed import under_replay
from wmbench.run.asking.request import Request
from wmbench.run.board.rows_file import identity_of
from wmbench.run.board.stored import StoredTrials
from wmbench.run.record import make_recording
from wmbench.run.recording.file import load_recording
from wmbench.run.runner import Progress
from wmbench.run.storage.batches import file_name, write_whole
from wmbench.run.tuning.replays import why_not_replayable
from wmbench.run.tuning.search import Goal, combinations_of, tune_scheme
from wmbench.run.tuning.trials import ReplayedTrials

RECORDING = "tuning.recording"
_CANDIDATES = 128


class Aiming:
    """Tunes schemes on a recording of prompts that the ranked samples do not use."""

    def __init__(
        self,
        real: StoredTrials,
        cost: float,
        replayed: Callable[[Request, range], ReplayedTrials],
        progress: Progress,
    ) -> None:
        self._real, self._replayed, self._progress = real, replayed, progress
        self._path = real.folder.path / RECORDING
        others = why_not_replayable(real.request, real.registry)
        attacks = [it for it in real.request.attacks if it not in others]
        self._goal = Goal(cost, attacks or [NO_ATTACK])

    @cached_property
    def trials(self) -> ReplayedTrials:
        """The trials that replay the recording, which is made first if the folder has none."""
        real, count = self._real, len(self._real.pilot)
        request = real.request.model_copy(update={"samples": count, "keys": 1, "oracle": None})
        wanted = [it["prompt_ids"] for it in real.prompts[real.pilot.start :]]
        if not self._path.exists():
            self._progress.say(f"recording {count} unmarked texts to tune on")
            candidates = max(_CANDIDATES, 2 * (request.top_k or 0))
            trust = real.conditions.trust_remote_code
            recording = make_recording(request, real.registry, self._progress, candidates, trust)
            real.folder.save_manifest()
            recording.save(self._path)
        recording = load_recording(str(self._path))
        free = {"keys", "dtype", "engine"}
        ours, theirs = (
            it.model_dump(exclude=free)
            for it in (real.conditions.setting, recording.header.setting)
        )
        if ours != theirs or recording.prompts != wanted:
            raise InputError(
                f"{self._path} was not recorded from this setting's first {count} prompts; delete "
                "it, or choose another --out"
            )
        request = request.model_copy(update={"replay": str(self._path), "batch_size": None})
        return self._replayed(under_replay(request, set()), range(count))

    def tuned(self, spec: str) -> Tuned:
        """The scheme's best setting. Raises `Unfit` if replay cannot find one."""
        trials, registry, goal = self.trials, self._real.registry, self._goal
        scheme = unwrapped(create_scheme(registry, spec, None))
        identity = digest(
            identity_of(combinations_of(registry, spec), goal.attacks, registry),
            [spec, repr(sweep_of(scheme)), goal.cost, goal.texts],
            load_recording(str(self._path)).fingerprint,
        )
        path = self._real.folder.path / "tuned" / f"{file_name(scheme.name, identity)}.json"
        # A missing or damaged file is no loss, since the scheme can be tuned again.
        with suppress(FileNotFoundError, ValidationError):
            return Tuned.model_validate_json(path.read_bytes())
        self._progress.say(f"tuning {spec}")
        self._progress.begin("texts", goal.texts)
        found = tune_scheme(spec, goal, trials, trials)
        write_whole(path, found.model_dump_json() + "\n")
        return found
