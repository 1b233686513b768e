"""Which plugin an exception came from, and from which of its lines."""

import linecache
import sysconfig
import traceback
from pathlib import Path
from types import FrameType

from wmbench.errors import first_line
from wmbench.interfaces.plugin import Plugin

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def with_origin(error: BaseException) -> str:
    """The error in one line, with the running plugin and the last line of its author's code."""
    frames = [it for it in traceback.walk_tb(error.__traceback__) if not _is_framework(it[0])]
    owners = [at for at, (frame, _) in enumerate(frames) if _plugin_of(frame) is not None]
    said = " ".join([first_line(error), *getattr(error, "__notes__", [])])
    if not owners:
        return said
    # From the plugin's method on, the code is its author's until it enters a library.
    method, *called = frames[owners[-1] :]
    frame, line = [method, *(it for it in called if not _is_library(it[0]))][-1]
    file, plugin = frame.f_code.co_filename, _plugin_of(method[0])
    source = linecache.getline(file, line).strip()
    place = f"{Path(file).name}:{line}" + (f": {source}" if source else "")
    return f"{said} (in the {plugin}, at {place})"


def _plugin_of(frame: FrameType) -> str | None:
    owner = frame.f_locals.get("self")
    if not isinstance(owner, Plugin):
        return None
    return f"{owner.kind} {getattr(owner, 'name', type(owner).__name__)}"


def _is_framework(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("wmbench.")


def _is_library(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    return file.startswith((*_LIBRARIES, "<frozen")) or "site-packages" in Path(file).parts
