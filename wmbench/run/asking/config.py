"""A request from a config file, a preset or a run folder, and the flags that override it."""

import datetime
import os
import re
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_origin

from pydantic import ValidationError

from wmbench.data.encoding import read_text
from wmbench.errors import InputError, unknown_name
from wmbench.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH
from wmbench.models.chat import parse_variables
from wmbench.plugins.spec import split_list
from wmbench.results.flags import flags_of
from wmbench.results.paper import Paper, PaperFigure
from wmbench.run.asking.endpoints import check_endpoints
from wmbench.run.asking.grid import expand_grid, grid_as_typed
from wmbench.run.asking.repeating import Repeat, settings_of_run
from wmbench.run.asking.request import Request

_PRESETS = Path(__file__).parents[2] / "presets"
_LISTS = [name for name, it in Request.model_fields.items() if get_origin(it.annotation) is list]
_PLURALS = {"models": "model", "datasets": "dataset", "decodings": "decoding"}
_RUNS_CODE = ("plugin", "plugins", "trust_remote_code")
# The TOML parser needs memory quadratic in a dotted key's length, so refuse long keys first.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


def presets() -> dict[str, str]:
    """Each preset's name and description."""
    files = sorted(_PRESETS.glob("*.toml"))
    return {file.stem: _read_toml(file)["description"] for file in files}


def build_request(config: str | None, flags: Mapping[str, object]) -> Request:
    """Build the request of a TOML file, a preset or a run folder, overridden by the user's flags.

    `flags` is keyed by the names of Request's fields. Its lists may be comma-separated text.
    """
    for name, value in flags.items():
        if name not in Request.model_fields:
            raise unknown_name("keyword", name, Request.model_fields)
        if _is_misplaced_switch(name, value):
            raise InputError(f"{_flag(name)} cannot be true or false; give it a value")
    settings = ({} if config is None else _read_config(config, flags)) | dict(flags)
    for name in _LISTS:
        if name in settings:
            settings[name] = _as_list(name, settings[name])
    if isinstance(variables := settings.get("template_vars"), str):
        settings["template_vars"] = parse_variables(variables)
    if isinstance(settings.get("date"), datetime.date):
        settings["date"] = str(settings["date"])
    try:
        request = (Repeat if "folder" in settings else Request).model_validate(settings)
    except ValidationError as error:
        raise _refusal(error, config, flags) from None
    once_each = {name: list(dict.fromkeys(getattr(request, name))) for name in _LISTS}
    given = {name: once_each[name] for name in _LISTS if name in settings}
    request = expand_grid(request.model_copy(update=given))
    check_endpoints(request, {name: given[name] for name in given if name in flags}, config)
    return request


def _read_config(config: str, flags: Mapping[str, object]) -> dict[str, Any]:
    names = [file.stem for file in _PRESETS.glob("*.toml")]
    if config not in names and os.path.isdir(config):  # noqa: PTH112 (never raises)
        return _with_fitting_keys(settings_of_run(Path(config)), flags)
    if os.path.isfile(config) or not re.fullmatch(r"[\w-]*", config):  # noqa: PTH113 (never raises)
        return _settings(Path(config))
    if config not in names:
        raise unknown_name("config file or preset", config, names)
    settings = _with_fitting_keys(_settings(_PRESETS / f"{config}.toml"), flags)
    if "model" in flags:
        # The preset's oracle suits the preset's model. A user who picks another model may have no
        # room for that oracle.
        settings.pop("oracle", None)
    if "dataset" not in flags:
        for dataset in _as_list("dataset", settings.get("dataset", [])):
            if Path(dataset).suffix and not Path(dataset).is_file():
                raise InputError(
                    f"the preset {config} reads the paper's prompts from {dataset}, which is not "
                    "in this folder; give --dataset FILE, or --dataset prose for the built-in prose"
                )
    return settings


def _with_fitting_keys(settings: dict[str, Any], flags: Mapping[str, object]) -> dict[str, Any]:
    if isinstance(samples := flags.get("samples"), int) and "keys" in settings:
        settings["keys"] = max(1, min(samples, settings["keys"]))
    return settings


def _settings(file: Path) -> dict[str, Any]:
    """A file's values under the names of Request's fields."""
    settings: dict[str, Any] = {}
    for key, value in _read_toml(file).items():
        name = _PLURALS.get(key, key.replace("-", "_"))
        if name == "description":
            continue
        if name in _RUNS_CODE:
            flag = _flag(name.removesuffix("s"))
            raise InputError(f"{file}: a config cannot run code; give {flag} on the command line")
        if name not in Request.model_fields:
            raise InputError(f"{file}: {unknown_name('key', key, Request.model_fields)}")
        if name in settings:
            raise InputError(f"{file}: {name} is set twice, the second time as {key}; keep one")
        if _is_misplaced_switch(name, value):
            raise InputError(f"{file}: {key} cannot be true or false; give it a value")
        settings[name] = value
    if not settings:
        raise InputError(f"{file} sets nothing; give it a key such as schemes, or leave it out")
    return settings


def _is_misplaced_switch(name: str, value: object) -> bool:
    """Whether true or false was given for a field that is no switch. pydantic would accept it."""
    items = value if isinstance(value, list) else [value]
    is_switch = Request.model_fields[name].annotation is bool
    return not is_switch and any(isinstance(item, bool) for item in items)


def _read_toml(file: Path) -> dict[str, Any]:
    text = read_text(file, MAX_CONFIG_BYTES)
    too_deep = InputError(f"{file}: a config nests at most {MAX_CONFIG_DEPTH} levels deep")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{file} is not valid TOML: {error}") from None
    if _nests_deeper(document, MAX_CONFIG_DEPTH):
        raise too_deep
    return document


def _nests_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_nests_deeper(item, levels - 1) for item in inner)


def _as_list(name: str, value: object) -> list[Any]:
    if name == "grid":
        return grid_as_typed(value)
    if isinstance(value, list | tuple):
        return list(value)
    if not isinstance(value, str) or flags_of(Request)[name].repeated:
        return [value]
    # A file's name may hold a comma.
    is_path = name in ("model", "dataset") and os.path.exists(value)  # noqa: PTH110 (never raises)
    return [value] if is_path else split_list(value)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _refusal(error: ValidationError, config: str | None, flags: Mapping[str, object]) -> InputError:
    """Turn pydantic's first complaint into a one-line error that names the flag or the key."""
    # A misspelt key is reported both as unknown and as missing. "Unknown" is more helpful.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys = [part for part in problem["loc"] if isinstance(part, str)]
    if problem["type"] == "extra_forbidden" and keys[0] == "paper":
        known = (PaperFigure if len(keys) > 2 else Paper).model_fields
        unknown = unknown_name(f"key of {'.'.join(keys[:-1])}:", keys[-1], known)
        return InputError(f"{config}: {unknown}")
    subject = _flag(keys[0]) if keys[0] in flags else f"{config}: {'.'.join(keys)}"
    if problem["type"] == "missing":
        return InputError(f"{subject} is missing")
    if problem["type"] == "too_short":
        return InputError(f"{subject} is empty; give at least one value")
    reason = problem["msg"].replace("Input should", "it should")
    return InputError(f"{subject} cannot be {reprlib.repr(problem['input'])}: {reason}")
