"""The parts of a request that `--replay` takes from the recording."""

from typing import Any

from wmbench.errors import InputError
from wmbench.results.setting import SettingFlags
from wmbench.run.asking.request import Request
from wmbench.run.recording.file import load_recording

RECORDED = [
    *(name for name in SettingFlags.model_fields if name not in ("keys", "seed", "replay")),
    *("dataset", "decoding", "temperature", "top_p", "top_k"),
]
"""The flags whose values are fixed by a recording."""


def under_replay(request: Request, flags: set[str]) -> Request:
    """The request with the recording's setting in place of a config's and of the defaults.

    Args:
        request: One whose `replay` names a recording.
        flags: The fields that the user gave as flags. One that the recording contradicts is
            refused. `--model` only says where the tokenizer is.
    """
    recording = load_recording(str(request.replay))
    setting = recording.header.setting
    recorded: dict[str, Any] = setting.model_dump() | setting.decoding.model_dump()
    recorded |= {"dataset": [setting.dataset], "decoding": [setting.decoding.method]}
    recorded["date"] = setting.date if setting.chat else None
    for name in sorted(flags & {*RECORDED}):
        if (getattr(request, name) or None) != (recorded[name] or None):
            [value] = it if isinstance(it := recorded[name], list) else [it]
            raise InputError(
                f"{request.replay} was recorded with --{name.replace('_', '-')} "
                f"{'unset' if value in (None, {}) else value}; leave that flag out, or record again"
            )
    tokens = [min(it, setting.tokens) for it in request.tokens]
    if "tokens" in flags and tokens != request.tokens:
        raise InputError(f"{request.replay} holds texts of {setting.tokens} tokens; lower --tokens")
    if request.clean or "oracle" in flags:
        flag = "--clean" if request.clean else "--oracle"
        raise InputError(
            f"a replayed text is not readable prose, so {flag} cannot apply; leave it out"
        )
    if "model" in flags and len(request.model) > 1:
        raise InputError("with --replay, --model says where the tokenizer is; give one")
    update = {name: recorded[name] for name in RECORDED} | {
        "model": request.model if "model" in flags else [setting.model],
        "tokens": [*dict.fromkeys(tokens)]
        if "tokens" in request.model_fields_set
        else [setting.tokens],
        "oracle": None,
        "paper": None,
    }
    replayed = request.model_copy(update=update)
    if "metrics" in request.model_fields_set:
        return replayed
    # Leave `metrics` marked as unset, so that a command can still supply its own default metrics.
    metrics = [name.replace("perplexity", "stepwise_cost") for name in request.metrics]
    return Request.model_construct(
        replayed.model_fields_set, **vars(replayed) | {"metrics": metrics}
    )
