"""`wmbench.score`."""

import os
from pathlib import Path
from typing import Any

from wmbench.api.keywords import KEYWORDS, read_keywords, trusts_remote_code, with_keywords_of_a_run
from wmbench.api.progress import running, show_progress
from wmbench.api.results import Results
from wmbench.errors import InputError, unknown_name
from wmbench.marking.keyfile import KeyFile, is_exposed
from wmbench.models.names import check_model_name
from wmbench.run.asking.grid import expand_grid, grid_as_typed
from wmbench.run.given.flags import FLAGS_OF_SCORE
from wmbench.run.given.scoring import scheme_spec, score_texts


@with_keywords_of_a_run(*KEYWORDS.keys() - {*FLAGS_OF_SCORE, "progress"})
def score(key: str | os.PathLike[str], texts: str | os.PathLike[str], **keywords: Any) -> Results:
    """Attack, read and score texts that were written elsewhere, as `wmbench score` does.

    Args:
        key: The key file, from `wmbench keygen`, that marked the texts. Its secret is not copied
            into the run folder.
        texts: A file of rows. Each has `text`, and may have `message` and `prompt`. The rows
            without a message are the unmarked texts.
        metrics: The metrics to compute. By default, rates of matching and of detection.
        tokens: Lengths to which the texts are cut. By default they are read whole.
        field: The name of the text's column, or "text=NAME,message=NAME,prompt=NAME".
        model: A model that has the key's tokenizer. By default, the one that the key file names.

    Returns:
        What `compare` returns, with one sample for each marked text.

    Example:
        >>> wmbench.score("key.json", "texts.jsonl", attacks=["none", "deletion"]).rows()
    """
    known = (*FLAGS_OF_SCORE, "progress")
    for name in (name for name in keywords if name not in known):
        if name in KEYWORDS:
            raise InputError(
                f"score takes no {name}: it scores existing texts under their key file"
            )
        raise unknown_name("keyword", name, known)
    if not all(isinstance(it, str | os.PathLike) for it in (key, texts)):
        raise InputError("give the paths of two files, as in score('key.json', 'texts.jsonl')")
    key_file = KeyFile.load(key_path := Path(key).expanduser())
    settled = {"dataset": [texts], "stop": "natural", "decoding": "multinomial"}
    settled["model"] = keywords.get("model") or [key_file.tokenizer.name]
    request, registry = read_keywords(keywords | settled | {"grid": None})
    if len(request.model) > 1:
        raise InputError("--model says where the key's tokenizer is; give one")
    try:
        check_model_name(request.model[0])
    except InputError as error:
        raise InputError(f"{error}; say where the key's tokenizer is with --model") from None
    # The grid may vary only the attacks.
    grid = grid_as_typed(keywords.get("grid") or [])
    request = expand_grid(request.model_copy(update={"schemes": [], "grid": grid}))
    request = request.model_copy(update={"schemes": [scheme_spec(key_file, registry)]})
    with running(show_progress(keywords.get("progress", True)), registry) as progress:
        if is_exposed(key_path):
            progress.say(f"warning: other users can read the key file {key}; use chmod 600")
        trust = trusts_remote_code(keywords)
        folder, comparison = score_texts(key_file, request, registry, progress, trust)
    return Results({folder: comparison}, request.format)
