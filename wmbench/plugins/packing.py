"""The plugins that are not installed, in a form that another process of the same run can load."""

import shutil
import sys
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from wmbench.errors import InputError, first_line
from wmbench.interfaces.plugin import Plugin
from wmbench.plugins.registry import Registry


@dataclass(frozen=True)
class PackedPlugins:
    files: tuple[tuple[str, bytes], ...]
    """Each plugin file's code, by a relative path. Files of one folder stay together."""
    classes: bytes
    """The classes that were passed in from Python, with their hashes, pickled by cloudpickle."""
    neighbours: tuple[tuple[str, bytes], ...] = ()
    """The modules that the files import from their own folders, in the same form."""

    @classmethod
    def of(cls, registry: Registry) -> Self:
        folders = list(dict.fromkeys(file.parent for file in registry.files))
        files = tuple(
            (f"{folders.index(file.parent)}/{file.name}", source)
            for file, source in registry.sources.items()
        )
        neighbours = tuple(
            (f"{folders.index(folder)}/{path}", source)
            for (folder, path), source in registry.neighbours.sources.items()
        )
        return cls(files, _pickled(registry.given) if registry.given else b"", neighbours)

    def unpacked(self) -> Registry:
        folder = Path(tempfile.mkdtemp(prefix="wmbench-"))
        try:
            for path, source in (*self.neighbours, *self.files):
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_bytes(source)
            registry = Registry(folder / path for path, _ in self.files)
        except BaseException:
            shutil.rmtree(folder)
            raise
        if self.neighbours:
            # A method may import one of them at any time.
            weakref.finalize(registry, shutil.rmtree, folder, ignore_errors=True)
        else:
            shutil.rmtree(folder)
        for plugin, code in (_unpickled(self.classes) if self.classes else {}).items():
            # A class that was pickled by value has the sender's hash. A class that is imported here
            # may have other code, so it is hashed again.
            imported = getattr(sys.modules.get(plugin.__module__), plugin.__name__, None)
            registry.take(plugin, None if imported is plugin else code)
        return registry


def _pickled(given: dict[type[Plugin], str]) -> bytes:
    import cloudpickle

    for plugin in given:
        try:
            cloudpickle.dumps(plugin)
        except Exception as error:
            raise InputError(
                f"the class {plugin.__name__} cannot be sent to a cluster ({first_line(error)}); "
                "put it in a file and give that as `plugin`, or run it in this process"
            ) from None
    return bytes(cloudpickle.dumps(given))


def _unpickled(classes: bytes) -> dict[type[Plugin], str]:
    import cloudpickle

    try:
        return dict(cloudpickle.loads(classes))
    except Exception as error:
        raise InputError(f"it cannot load a class that it was sent ({first_line(error)})") from None
