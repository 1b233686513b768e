"""Loading plugins, so that a broken one is named and the others keep working."""

import hashlib
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar, cast, get_args

import pluggy

from wmbench.errors import InputError, PluginError, blaming, first_line, unknown_name
from wmbench.interfaces.attack import Attack
from wmbench.interfaces.dataset import Dataset
from wmbench.interfaces.metric import Direction, MarkedText, Metric, Text, Trial, Unit
from wmbench.interfaces.plugin import Plugin, parameter_model
from wmbench.interfaces.scheme import Scheme
from wmbench.plugins import hooks
from wmbench.plugins.spec import NAME, parse_spec

P = TypeVar("P", bound=Plugin)
KINDS: tuple[type[Plugin], ...] = (Scheme, Attack, Metric, Dataset)
NO_ATTACK = "none"


class Registry:
    """The installed plugins, and those in the given single files."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.files = tuple(dict.fromkeys(file.resolve() for file in files))
        self.problems: list[str] = []
        """One line for each plugin that did not load."""
        self.plugins: dict[str, dict[str, type[Plugin]]] = {kind.kind: {} for kind in KINDS}
        # Our own distribution first, so that an outside plugin cannot take a built-in's name.
        for entry in sorted(
            entry_points(group=hooks.PROJECT),
            key=lambda entry: (not entry.dist or entry.dist.name != hooks.PROJECT, entry.name),
        ):
            self._load(entry.name, entry.load)
        for file in self.files:
            if not file.is_file():
                raise InputError(f"the plugin file {file} does not exist")
            self._load(str(file), partial(import_file, file), needs_hook=True)

    def find(self, kind: type[P], name: str) -> type[P]:
        """The class that a name stands for."""
        known = self.plugins[kind.kind]
        if name in known:
            return cast(type[P], known[name])
        error = unknown_name(kind.kind, name, known)
        if self.problems:
            raise PluginError(f"{error} (a plugin did not load: {self.problems[0]})")
        raise error

    def create(self, kind: Callable[..., P], text: str, **defaults: object) -> P:
        """The plugin that `name:param=value` describes. `defaults` fill parameters it has."""
        spec = parse_spec(text)
        plugin = self.find(cast(type[P], kind), spec.name)
        fields = parameter_model(plugin).model_fields
        given: dict[str, object] = {name: defaults[name] for name in defaults if name in fields}
        with blaming(spec.name):
            return plugin(**(given | dict(spec.given)))

    def _load(self, origin: str, load: Callable[[], object], needs_hook: bool = False) -> None:
        try:
            module = load()
            manager = pluggy.PluginManager(hooks.PROJECT)
            manager.add_hookspecs(hooks)
            manager.register(module)
            manager.check_pending()
            for kind in KINDS:
                hook = getattr(manager.hook, f"register_{kind.kind}s")
                hook(register=partial(self._register, origin, kind))
        except (Exception, SystemExit) as error:
            self.problems.append(f"plugin {origin} failed to load: {first_line(error)}")
            return
        if manager.get_hookcallers(module):
            return
        if needs_hook:
            self.problems.append(
                f"plugin {origin} registers nothing; add a function such as "
                "register_schemes(register), marked with @wmbench.hookimpl"
            )
        elif isinstance(module, ModuleType):
            # A package with no hooks of its own is a folder of plugins, one a module.
            for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
                if not found.name.startswith("_"):
                    name = f"{module.__name__}.{found.name}"
                    self._load(name, partial(importlib.import_module, name))

    def _register(
        self, origin: str, kind: type[Plugin], plugin: type[Plugin], *others: str
    ) -> None:
        fault = self._fault(kind, plugin)
        if fault:
            self.problems.append(f"plugin {origin}: {fault}")
        else:
            self.plugins[kind.kind] |= dict.fromkeys([plugin.name, *others], plugin)

    def _fault(self, kind: type[Plugin], plugin: type[Plugin]) -> str | None:
        if not (inspect.isclass(plugin) and issubclass(plugin, kind)):
            return f"{plugin!r} is not a subclass of wmbench.{kind.__name__}"
        name = getattr(plugin, "name", None)
        if not isinstance(name, str) or not NAME.fullmatch(name):
            return f"{plugin.__name__} needs a `name` without spaces or any of : , + ="
        if name in self.plugins[kind.kind] or (kind is Attack and name == NO_ATTACK):
            return f"the {kind.kind} name {name!r} is already in use; choose another"
        if missing := sorted(getattr(plugin, "__abstractmethods__", ())):
            return f"the {kind.kind} {name!r} must define {' and '.join(missing)}"
        if issubclass(plugin, Metric):
            for attribute, values in (("better", get_args(Direction)), ("unit", get_args(Unit))):
                if getattr(plugin, attribute) not in values:
                    return f"the metric {name!r} needs `{attribute}` to be {' or '.join(values)}"
            if plugin.reads not in (Text, MarkedText, Trial):
                return f"the metric {name!r} needs `reads` to be Text, MarkedText or Trial"
        taken = {"parameters", *dir(kind), *inspect.get_annotations(kind)}
        if clashes := sorted(taken & set(parameter_model(plugin).model_fields)):
            return f"the {kind.kind} {name!r} cannot have a parameter called {clashes[0]!r}"
        return None


@cache
def installed() -> Registry:
    """The installed plugins, loaded once."""
    return Registry()


def import_file(file: Path) -> ModuleType:
    source = file.read_bytes()
    name = f"wmbench_plugin_{hashlib.sha256(bytes(file) + source).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    # Not through importlib, whose bytecode cache misses an edit made within the same second.
    exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return module
