"""`--config RUN`: the flags that give a finished folder's rows again.

They are worked out from its results, so that folders of every release can be repeated.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from wmbench.errors import InputError
from wmbench.generation.decoding import Decoding
from wmbench.results.comparison import CLEANED, Comparison
from wmbench.results.setting import SettingFlags
from wmbench.run.asking.history import read_history
from wmbench.run.asking.request import Request
from wmbench.run.storage.folder import read_comparisons

T = TypeVar("T")
_CROSSED = ("model", "dataset", "decoding")


class Repeat(Request):
    """A request that was read from a run folder."""

    folder: Path = Field(exclude=True)


def settings_of_run(path: Path) -> dict[str, Any]:
    """Get the values of Request's fields for a run folder, or for the parent of several.

    The folder never decides where the run writes, which machines it uses, or what code it loads.
    """
    found = read_comparisons(path)
    each = [_settings(folder, comparison) for folder, comparison in found.items()]
    # Take the sampling settings from the folder that keeps most: a greedy folder stores no
    # temperature, and only a nucleus folder stores top_p.
    settings = max(each, key=lambda it: ["greedy", "multinomial", "nucleus"].index(it["decoding"]))
    sampling = {name: settings[name] for name in ("temperature", "top_p", "top_k")}
    for own, comparison in zip(each, found.values(), strict=True):
        differs = [it for it in own.keys() - {*_CROSSED, *sampling} if own[it] != settings[it]]
        if differs or Decoding.checked(own["decoding"], **sampling) != comparison.setting.decoding:
            raise InputError(f"{path} holds different experiments; name one of its folders")
    crossed = {name: _once(it[name] for it in each) for name in _CROSSED}
    settings |= {**crossed, "folder": path}
    return {name: value for name, value in settings.items() if value not in (None, [])}


def plugin_advice(path: Path) -> str:
    """Get the advice to append when a name is unknown and the folder's run used plugin files."""
    last = {
        Path(file).name: folder / file
        for folder in read_comparisons(path)
        for command in read_history(folder).commands
        for file in command.plugins
    }
    if not last:
        return ""
    flags = " ".join(f"--plugin {file}" for file in last.values())
    return f"\nThat run used plugin files. Read them, and if you trust them, add {flags}"


def _settings(folder: Path, comparison: Comparison) -> dict[str, Any]:
    if "key" in comparison.versions:
        raise InputError(f"{folder} holds texts from elsewhere; repeat it with wmbench score")
    setting = comparison.setting
    # A failure of a reference has no bits, and is named "unmarked text" or "human text".
    failed = [it for it in comparison.failed if not it.scheme.endswith(" text")]
    cells = [*comparison.rows, *comparison.skipped, *failed]
    shared = setting.model_dump(include={*SettingFlags.model_fields, "model", "dataset"})
    return {
        **shared,
        **setting.decoding.model_dump(exclude={"method"}),
        "decoding": setting.decoding.method,
        "date": setting.date if setting.chat else None,
        "schemes": _once(it.scheme for it in cells),
        "bits": _once(it.bits for it in cells if it.bits),
        "attacks": _once(it.attack.removesuffix(CLEANED) for it in cells),
        "tokens": sorted({setting.tokens, *(it.tokens for it in cells)}),
        "metrics": list(comparison.columns),
        "samples": max((row.samples for row in comparison.rows), default=None),
        "delta": comparison.delta,
        "clean": comparison.clean,
        "oracle": comparison.oracle,
        "paper": comparison.paper,
        "batch_size": _batch_size(folder),
    }


def _batch_size(folder: Path) -> object:
    """Get the batch size that the user chose, if any. It is kept because it affects rounding."""
    commands = read_history(folder).commands
    return commands[0].flags.get("batch_size") if commands else None


def _once(values: Iterable[T]) -> Sequence[T]:
    return list(dict.fromkeys(values))
