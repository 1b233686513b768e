"""Read an earlier JSON output, and pair its runs with those of the same setting today."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wmbench.data.encoding import read_text
from wmbench.errors import InputError
from wmbench.limits import MAX_BASELINE_BYTES
from wmbench.report.output import FILES, JsonOutput
from wmbench.results.setting import LATER_SETTINGS

_REMEDY = "make one with `wmbench report DIR --format json`"
# These change the noise in a figure, not what it measures.
_INCIDENTAL = {"seed", "samples", "dtype", "hardware", "versions", "keys", "encoding"}


def read_baseline(path: Path) -> JsonOutput:
    text = read_text(path, MAX_BASELINE_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty, so it is no baseline; {_REMEDY}")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        where = f"{path}, line {error.lineno}"
        raise InputError(f"{where}: not valid JSON ({error.msg}); {_REMEDY}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply or holds too long a number; {_REMEDY}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > 1:
        raise InputError(f"{path} has format {version}, from a later version; upgrade wmbench")
    try:
        baseline = JsonOutput.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "the top level"
        raise InputError(f"{path} is no baseline ({where}: {problem['msg']}); {_REMEDY}") from None
    if not baseline.rows:
        raise InputError(f"{path} holds no rows, so nothing could fail; {_REMEDY}")
    if any(not 0 <= row.run < len(baseline.runs) for row in baseline.rows):
        raise InputError(f"{path} has a row whose run it does not list; {_REMEDY}")
    return baseline


def pair_runs(old: JsonOutput, new: JsonOutput) -> dict[int, int | None]:
    """Map each baseline run to the new run with the same setting, or to None if there is none."""
    pairs: dict[int, int | None] = dict.fromkeys(range(len(old.runs)))
    free = list(range(len(new.runs)))
    for before in pairs:
        fitting = [after for after in free if not _differences(old, before, new, after)]
        if fitting:
            # Folders can share a setting and differ in their schemes or seeds.
            pairs[before] = after = max(fitting, key=lambda at: _likeness(old, before, new, at))
            free.remove(after)
    lost = [before for before, after in pairs.items() if after is None]
    if lost and free:
        nearest = min((_differences(old, lost[0], new, after) for after in free), key=len)
        raise InputError(
            f"the settings differ: {'; '.join(nearest)}. "
            "Run with the baseline's settings, or make a new baseline"
        )
    return pairs


def _differences(old: JsonOutput, before: int, new: JsonOutput, after: int) -> list[str]:
    was, now = _comparable(old.settings_of(before)), _comparable(new.settings_of(after))
    if bool(was["replay"]) != bool(now["replay"]):
        run, baseline = ("replayed", "measured") if now["replay"] else ("measured", "replayed")
        return [f"this run was {run} and the baseline was {baseline}"]
    if None in (was.get("delta"), now["delta"]):
        # Giving --delta its default value changes nothing.
        rows_then, rows_now = _deltas(old, before), _deltas(new, after)
        if all(rows_then[name] == rows_now[name] for name in rows_then.keys() & rows_now.keys()):
            was.pop("delta", None)
    changed = []
    for name in FILES:
        marks = [side.pop(f"{name}_fingerprint", None) for side in (was, now)]
        if None not in marks:
            # Compare files by their contents, not their paths.
            was.pop(name, None)
            if marks[0] != marks[1]:
                changed.append(f"{name} {now[name]!r} has other contents than the baseline's")
    return changed + [
        f"{name} is {now[name]!r} here and {was[name]!r} in the baseline"
        for name in now
        if name in was and name not in _INCIDENTAL and was[name] != now[name]
    ]


def _comparable(settings: dict[str, Any]) -> dict[str, Any]:
    plain = LATER_SETTINGS | settings
    if plain.get("oracle") is not None and plain["oracle"] == plain.get("model"):
        plain["oracle"] = None
    return plain


def _deltas(document: JsonOutput, run: int) -> dict[str, Any]:
    return {row.scheme: row.parameters.get("delta") for row in document.rows if row.run == run}


def _likeness(old: JsonOutput, before: int, new: JsonOutput, after: int) -> tuple[int, bool]:
    was, now = (
        {(row.scheme, row.bits, row.attack, row.tokens) for row in document.rows if row.run == run}
        for document, run in ((old, before), (new, after))
    )
    return len(was & now), old.settings_of(before).get("seed") == new.settings_of(after)["seed"]
