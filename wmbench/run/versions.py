"""The versions of the packages and models that a run uses, found without importing them."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version

from wmbench.data.fingerprint import model_fingerprint
from wmbench.data.sources import Source
from wmbench.interfaces.dataset import Dataset
from wmbench.interfaces.plugin import Plugin
from wmbench.interfaces.wrapping import unwrapped
from wmbench.models.names import cached_revision
from wmbench.plugins.registry import Registry


def versions_in_use(
    plugins: Iterable[Plugin], registry: Registry, source: Source, models: Mapping[str, str | None]
) -> dict[str, str]:
    """Get the versions by package and by model role. A plugin file gives the hash of its code."""
    found = {name: version(name) for name in ("wmbench", "torch", "transformers")}
    classes = [type(unwrapped(plugin)) for plugin in plugins]
    if dataset := registry.plugins[Dataset.kind].get(source.name.partition(":")[0].strip()):
        classes.append(dataset)
    for plugin in classes:
        if plugin not in registry.packages:
            found[f"{plugin.kind} {plugin.name}"] = registry.code_of(plugin)
        elif not registry.is_built_in(plugin):
            found[registry.packages[plugin].name] = registry.packages[plugin].version
    return found | {role: it for role, name in models.items() if name and (it := _revision(name))}


def _revision(model: str) -> str | None:
    return model_fingerprint(model) or cached_revision(model)
