"""The plugins that are not installed, in a form that another process of the same run can load."""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from wmbench.errors import InputError, first_line
from wmbench.interfaces.plugin import Plugin
from wmbench.plugins.registry import Registry


@dataclass(frozen=True)
class PackedPlugins:
    files: tuple[tuple[str, bytes], ...]
    classes: bytes
    """Those that were handed over, with their hashes, as Dask itself would send them."""

    @classmethod
    def of(cls, registry: Registry) -> Self:
        return cls(registry.sources, _pickled(registry.given) if registry.given else b"")

    def unpacked(self) -> Registry:
        folder = tempfile.TemporaryDirectory(prefix="wmbench-")
        files = [Path(folder.name, str(n), name) for n, (name, _) in enumerate(self.files)]
        for file, (_, source) in zip(files, self.files, strict=True):
            file.parent.mkdir()
            file.write_bytes(source)
        with folder:
            registry = Registry(files)
        for plugin, code in (_unpickled(self.classes) if self.classes else {}).items():
            # What arrived by value is the sender's code. What is imported here may differ.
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
