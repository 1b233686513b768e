"""The special ids of a bench's tokenizer, without the seconds that loading it would take."""

import json
from functools import lru_cache
from pathlib import Path

from wmbench.errors import InputError
from wmbench.models.names import cannot_load, check_model_name, saved_file
from wmbench.models.workbench import Workbench


def special_ids(bench: Workbench) -> frozenset[int]:
    """The special ids, or an empty set for a tokenizer that is not on disk, to work offline."""
    if not isinstance(bench, Workbench):
        return frozenset()
    name = bench.model_name
    if bench.has_loaded_tokenizer:
        return bench.tokenizer.special_ids
    try:
        check_model_name(name)
    except InputError:
        return frozenset()
    if file := saved_file(name, "tokenizer.json"):
        try:
            return _listed_in(file, file.stat().st_mtime_ns)
        except (OSError, ValueError, LookupError, AttributeError, TypeError) as error:
            raise cannot_load("tokenizer", name, error) from None
    saved_otherwise = saved_file(name, "tokenizer_config.json")
    return bench.tokenizer.special_ids if saved_otherwise else frozenset()


@lru_cache(maxsize=8)
def _listed_in(file: Path, changed_at: int) -> frozenset[int]:
    added = json.loads(file.read_bytes()).get("added_tokens", ())
    return frozenset(token["id"] for token in added if token["special"])
