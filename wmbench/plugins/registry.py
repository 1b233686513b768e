"""Loading plugins, so that a broken one is named and the others keep working."""

import hashlib
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from importlib.metadata import Distribution, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar, cast, get_args

import pluggy

from wmbench.errors import InputError, PluginError, blaming, first_line, unknown_name
from wmbench.interfaces.attack import Attack
from wmbench.interfaces.dataset import Dataset
from wmbench.interfaces.metric import Direction, MarkedText, Metric, Text, Trial, Unit
from wmbench.interfaces.plugin import Plugin, parameter_model
from wmbench.interfaces.scheme import Scheme, missing_methods
from wmbench.maths.digest import digest
from wmbench.plugins import hooks, release_1
from wmbench.plugins.imports import imports_hash
from wmbench.plugins.live import live_hash
from wmbench.plugins.neighbours import Neighbours, prepare_imports
from wmbench.plugins.source import source_hash
from wmbench.plugins.spec import NAME, parse_spec

P = TypeVar("P", bound=Plugin)
KINDS: tuple[type[Plugin], ...] = (Scheme, Attack, Metric, Dataset)
NO_ATTACK = "none"


class Registry:
    """The installed plugins, those in the given files, and classes passed in from Python."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.files = tuple(dict.fromkeys(file.resolve() for file in files))
        self.problems: list[str] = []
        """One line for each plugin that did not load."""
        self.plugins: dict[str, dict[str, type[Plugin]]] = {kind.kind: {} for kind in KINDS}
        self.packages: dict[type[Plugin], Distribution] = {}
        """Where each installed plugin comes from."""
        self.given: dict[type[Plugin], str] = {}
        """The classes that were passed in from Python, each with a hash of its code."""
        # Our own distribution first, so that an outside plugin cannot take a built-in's name.
        for entry in sorted(
            entry_points(group=hooks.PROJECT),
            key=lambda entry: (not entry.dist or entry.dist.name != hooks.PROJECT, entry.name),
        ):
            self._load(entry.name, entry.load, entry.dist)
        self.neighbours = Neighbours()
        """The modules that the files import from their own folders, as they were loaded."""
        for file in self.files:
            if not file.is_file():
                raise InputError(f"the plugin file {file} does not exist")
            self._load(str(file), partial(import_file, file), needs_hook=True)
            self.neighbours.add(file)
        self.sources = {file: file.read_bytes() for file in self.files}
        """Each plugin file's source, as it was when the file was loaded."""

    def is_built_in(self, plugin: type[Plugin]) -> bool:
        return plugin in self.packages and _name_of(self.packages[plugin]) == hooks.PROJECT

    def code_of(self, plugin: type[Plugin]) -> str:
        """A hash of the plugin's own code, and of the user's other code that it imports."""
        own, imports = self.code_in_parts(plugin)
        return digest(own, imports) if imports else own

    def code_in_parts(self, plugin: type[Plugin]) -> tuple[str, str]:
        """The hash of the plugin's own code, and the hash of its other imports or ""."""
        if plugin in self.given:
            return self.given[plugin], ""
        return source_hash(plugin), "" if self.is_built_in(plugin) else imports_hash(plugin)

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
        """Make the plugin that `name:param=value` describes.

        Each of `defaults` applies if the plugin has that parameter and `text` does not set it.
        """
        spec = parse_spec(text)
        plugin = self.find(cast(type[P], kind), spec.name)
        fields = parameter_model(plugin).model_fields
        given: dict[str, object] = {name: defaults[name] for name in defaults if name in fields}
        with blaming(spec.name):
            return plugin(**(given | dict(spec.given)))

    def take(self, plugin: type[Plugin], code: str | None = None) -> None:
        """Add a class that was passed in from Python. `code` is its hash, if already known."""
        kind = next((kind for kind in KINDS if issubclass(plugin, kind)), Scheme)
        if plugin in self.plugins[kind.kind].values():
            return
        if fault := self._fault(kind, plugin):
            raise InputError(fault)
        self.plugins[kind.kind][plugin.name] = plugin
        self.given[plugin] = code or live_hash(plugin)

    def _load(
        self,
        origin: str,
        load: Callable[[], object],
        package: Distribution | None = None,
        needs_hook: bool = False,
    ) -> None:
        try:
            module = load()
            manager = pluggy.PluginManager(hooks.PROJECT)
            manager.add_hookspecs(hooks)
            manager.register(module)
            manager.check_pending()
            for kind in KINDS:
                hook = getattr(manager.hook, f"register_{kind.kind}s")
                hook(register=partial(self._register, origin, package, kind))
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
            # A package with no hooks of its own is a folder in which each module is a plugin.
            for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
                if not found.name.startswith("_"):
                    name = f"{module.__name__}.{found.name}"
                    self._load(name, partial(importlib.import_module, name), package)

    def _register(
        self,
        origin: str,
        package: Distribution | None,
        kind: type[Plugin],
        plugin: type[Plugin],
        *others: str,
    ) -> None:
        if fault := self._fault(kind, plugin, others):
            self.problems.append(f"plugin {origin}: {fault}")
            return
        self.plugins[kind.kind] |= dict.fromkeys([plugin.name, *others], plugin)
        if package:
            self.packages[plugin] = package
        if not self.is_built_in(plugin):
            # Hash the code now, since its files may be edited before a run uses the plugin.
            self.code_of(plugin), release_1.source_hash(plugin)

    def _is_taken(self, kind: type[Plugin], name: str) -> bool:
        if holder := self.plugins[kind.kind].get(name):
            return not self.is_built_in(holder) or release_1.had_built_in(kind.kind, name)
        return kind is Attack and name == NO_ATTACK

    def _fault(
        self, kind: type[Plugin], plugin: type[Plugin], others: Sequence[str] = ()
    ) -> str | None:
        if not (inspect.isclass(plugin) and issubclass(plugin, kind)):
            return f"{plugin!r} is not a subclass of wmbench.{kind.__name__}"
        name = getattr(plugin, "name", None)
        for each in (name, *others):
            if not isinstance(each, str) or not NAME.fullmatch(each):
                return f"{plugin.__name__} needs a `name` without spaces or any of : , + ="
            if self._is_taken(kind, each):
                return f"the {kind.kind} name {each!r} is already in use; choose another"
        if missing := missing_methods(plugin):
            return f"the {kind.kind} {name!r} must define {' and '.join(missing)}"
        if issubclass(plugin, Metric):
            for attribute, values in (("better", get_args(Direction)), ("unit", get_args(Unit))):
                if getattr(plugin, attribute) not in values:
                    return f"the metric {name!r} needs `{attribute}` to be {' or '.join(values)}"
            if plugin.reads not in (Text, MarkedText, Trial):
                return f"the metric {name!r} needs `reads` to be Text, MarkedText or Trial"
        taken = {
            "parameters",
            "kind",
            "validate",
            "input_files",
            *release_1.RESERVED[kind.kind].split(),
        }
        if clashes := sorted(taken & set(parameter_model(plugin).model_fields)):
            return f"the {kind.kind} {name!r} cannot have a parameter called {clashes[0]!r}"
        return None


@cache
def installed() -> Registry:
    """The installed plugins, loaded once."""
    return Registry()


@cache
def _name_of(package: Distribution) -> str:
    return package.name  # Which parses the package's metadata each time.


def import_file(file: Path) -> ModuleType:
    """Run a file as a module of its own, which can import the modules beside it."""
    prepare_imports(file)
    source = file.read_bytes()
    name = f"wmbench_plugin_{hashlib.sha256(bytes(file) + source).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    # Not through importlib, whose bytecode cache misses an edit made within the same second.
    exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return module
