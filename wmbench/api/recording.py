"""`wmbench.record`."""

from contextlib import closing
from pathlib import Path
from typing import Any

from wmbench.api.keywords import read_keywords, trusts_remote_code, with_keywords_of_a_run
from wmbench.api.progress import show_progress
from wmbench.errors import InputError
from wmbench.run.asking.request import NOT_RECORDED
from wmbench.run.engines.replay import warnings_about
from wmbench.run.record import check_destination, make_recording


@with_keywords_of_a_run(*NOT_RECORDED, "no_repeat")
def record(*, candidates: int = 128, **keywords: Any) -> Path:
    """Record the likeliest tokens at each step of unmarked texts, as `wmbench record` does.

    `compare`, `frontier` and `tune` can then run schemes on the recording, with `replay=` and no
    model. `model`, `dataset`, `decoding` and `tokens` take only one value each here.

    Args:
        candidates: How many of the likeliest tokens to keep at each step. A bias lifts tokens from
            beyond top-k, so keep more than top-k.
        out: The file to write. It is required.
        samples: How many texts to record.

    Returns:
        The path of the recording.

    Example:
        >>> file = wmbench.record(config="chat", samples=96, out="chat.recording")
        >>> wmbench.compare(replay=file, schemes=["ours", "yoo"], samples=1024)
    """
    if stray := [name for name in NOT_RECORDED if keywords.get(name) is not None]:
        raise InputError(f"a recording holds unmarked texts, so it takes no {stray[0]}")
    if keywords.get("out") is None:
        raise InputError("give --out, the file for the recording, such as chat.recording")
    request, registry = read_keywords(keywords)
    lists = request.model_dump(include={"tokens", "model", "dataset", "decoding"})
    if several := [name for name, values in lists.items() if len(values) > 1]:
        raise InputError(f"a recording has one value of --{several[0]}; make one for each")
    if request.no_repeat or request.replay:
        flag = "--no-repeat" if request.no_repeat else "--replay"
        raise InputError(f"a recording cannot be made with {flag}; leave it out")
    if type(candidates) is not int or candidates < max(2, request.top_k or 0):
        least = f"--top-k, which is {request.top_k}" if request.top_k else "2"
        raise InputError(f"--candidates cannot be {candidates!r}: give at least {least}")
    check_destination(path := Path(str(request.out)).expanduser())
    request = request.model_copy(update={"keys": 1, "oracle": None})
    with closing(show_progress(keywords.get("progress", True))) as progress:
        trust = trusts_remote_code(keywords)
        recording = make_recording(request, registry, progress, candidates, trust)
        recording.save(path)
        progress.say(
            f"recorded {len(recording):,} texts in {path}; "
            f"{recording.header.cut_mass:.2%} of the sampler's probability was cut"
        )
        for warning in warnings_about(recording):
            progress.say(warning)
    return path
