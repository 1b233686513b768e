"""Letting a plugin file import the modules beside it, and reloading modules that were edited."""

import importlib.util
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from wmbench.errors import InputError
from wmbench.plugins.imports import Imports

_folders: list[Path] = []
"""The folders of the plugin files that this process has loaded, the latest first."""
_found_beside: dict[str, Path] = {}
"""The folder in which each module beside a plugin was found, by the module's name."""
_sources: dict[Path, bytes] = {}
"""Each of the user's modules as it was when a plugin file that imports it was last loaded."""


class _BesidePlugins:
    """Python asks this finder last, so that a file beside a plugin hides no installed module."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        for folder in _folders if path is None else ():
            if spec := PathFinder.find_spec(name, [str(folder)]):
                _found_beside[name] = folder
                return spec
        return None


_FINDER = _BesidePlugins()


class Neighbours:
    """The modules that the plugin files of one run import from their own folders."""

    def __init__(self) -> None:
        self.sources: dict[tuple[Path, str], bytes] = {}
        """Each module's source, by the plugin's folder and the module's path within that folder."""

    def add(self, plugin_file: Path) -> None:
        """Record the modules beside a plugin file that it imports, and refuse a clash of names."""
        folder = plugin_file.parent
        for name, file in prepare_imports(plugin_file).items():
            top = name.partition(".")[0]
            if file != folder / f"{top}.py" and not file.is_relative_to(folder / top):
                continue
            path, source = file.relative_to(folder).as_posix(), file.read_bytes()
            for (other, its_path), its_source in self.sources.items():
                if its_path == path and its_source != source:
                    raise InputError(
                        f"the plugins import both {other / path} and {file} as {name}, and a "
                        "process can hold only one of them; rename one"
                    )
            self.sources[folder, path] = source


def prepare_imports(plugin_file: Path) -> dict[str, Path]:
    """Make the modules beside a plugin file importable, and unload stale modules.

    A module is stale if it was edited after this process imported it, as in a notebook, or if it
    came from another plugin's folder. Its old code would otherwise run under the new hash.

    Args:
        plugin_file: The file that is about to be run.

    Returns:
        The file of each of the user's modules that it imports, by the module's name.
    """
    folder = plugin_file.parent
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)
    _folders[:] = [folder, *(it for it in _folders if it != folder and it.is_dir())]
    importlib.invalidate_caches()
    _forget({name for name in _found_beside if _comes_from_elsewhere(name, folder)})
    found = Imports({plugin_file: plugin_file.stem})
    if edited := [name for name, file in found.modules.items() if _is_edited(name, file)]:
        for name in edited:
            # Python's cache of bytecode misses an edit made within the same second.
            with suppress(OSError):
                Path(importlib.util.cache_from_source(str(found.modules[name]))).unlink()
        # Unload all of the user's modules, since one may hold values that it imported from another.
        _forget({name.partition(".")[0] for name in found.modules})
    _sources.update({file: file.read_bytes() for file in found.modules.values()})
    whole = {f"{top}.{it}": it for top, files in found.large.items() for it in files}
    return found.modules | whole


def _comes_from_elsewhere(name: str, folder: Path) -> bool:
    """Whether a module was found beside another plugin, and this folder has one of its name."""
    return _found_beside[name] != folder and PathFinder.find_spec(name, [str(folder)]) is not None


def _is_edited(name: str, file: Path) -> bool:
    if file.suffix != ".py":
        return False
    if file in _sources:
        return _sources[file] != file.read_bytes()
    # The user imported this module, so compare the file's time with the time in its cached
    # bytecode.
    cached = Path(getattr(sys.modules.get(name), "__cached__", None) or "")
    header = cached.read_bytes()[:12] if cached.is_file() else b""
    is_dated = header[4:8] == bytes(4)
    return is_dated and int.from_bytes(header[8:], "little") != int(file.stat().st_mtime) % 2**32


def _forget(packages: set[str]) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
