"""Finding the user's own code that a plugin imports, so that an edit to it is noticed.

That is all imported code except the standard library and installed releases of packages. Imports
are read from the source, including those inside functions, and nothing is run to find them.
"""

import hashlib
import importlib.util
import json
import re
import site
import sys
import sysconfig
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import PathDistribution, distribution
from pathlib import Path

from wmbench.interfaces.plugin import Plugin, once_per_class
from wmbench.maths.digest import digest
from wmbench.plugins.source import code_hash, imported_names, own_files

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
"""The folders of the standard library and of installed packages."""
_MOST_FOLLOWED = 300
"""A package with more imported modules is hashed whole, since parsing them takes too long."""
_IMPORT_BY_NAME = re.compile(rb"""\b(?:import_module|__import__)\(\s*["'](\w[\w.]*)["']""")


class Imports:
    """What some files import, directly or through one another.

    Args:
        start: The files, each with the name of its module.
    """

    def __init__(self, start: Mapping[Path, str]) -> None:
        self.modules: dict[str, Path] = {}
        """The file of each of the user's modules, by the module's name."""
        self.large: dict[str, list[Path]] = {}
        """Every source file of each package that is too large to follow, by the package's name."""
        self.builds: set[str] = set()
        """A hash of each package that pip built from a folder or a repository."""
        waiting, seen, sizes = [*start.items()], set[str](), Counter[str]()
        while waiting:
            for name in _names_in(*waiting.pop()):
                top = name.partition(".")[0]
                if name in seen or top in self.large:
                    continue
                seen.add(name)
                if build := _local_builds().get(top):
                    self.builds.add(build)
                for module, file in _files_on_the_way(name):
                    if module not in self.modules:
                        self.modules[module] = file
                        waiting.append((file, module))
                        sizes[top] += 1
                if sizes[top] > _MOST_FOLLOWED:
                    self.large[top] = _whole_package(top)
        self.modules = {
            name: file
            for name, file in self.modules.items()
            if name.partition(".")[0] not in self.large
        }


def is_installed(file: Path) -> bool:
    """Whether a module's file belongs to the standard library or to an installed package."""
    # One environment may build on another's packages, as on many clusters.
    if {"site-packages", "dist-packages"} & set(file.parts):
        return True
    if any(file.is_relative_to(root) for root in _LIBRARIES):
        return True
    roots = (Path(root) for root in sys.path if root and file.is_relative_to(root))
    return any(file.relative_to(root).parts[0] in _installed_in(root) for root in roots)


@once_per_class
def imports_hash(plugin: type[Plugin]) -> str:
    """A hash of the user's code that a plugin imports beyond what `source_hash` covers.

    Args:
        plugin: A class that was loaded from a file or a package.

    Returns:
        A hash that is the same wherever the files lie, or "" if there is no such code.
    """
    own = own_files(plugin)
    found = Imports(own)
    hashes = {name: _hash_of(file) for name, file in found.modules.items() if file not in own}
    hashes |= {name: _hash_of_package(name, tuple(files)) for name, files in found.large.items()}
    return digest(sorted(hashes.items()), sorted(found.builds)) if hashes or found.builds else ""


def _hash_of(file: Path) -> str:
    try:
        return code_hash([file])
    except SyntaxError:  # The plugin may never reach that import.
        return hashlib.sha256(file.read_bytes()).hexdigest()


@cache
def _hash_of_package(name: str, files: tuple[Path, ...]) -> str:
    """A hash of all the files. It is cached, since a large package is never imported again."""
    return digest(sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in files))


def _names_in(file: Path, module: str) -> list[str]:
    if file.suffix != ".py":
        return []
    source = file.read_bytes()
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    try:
        names = imported_names(source, package)
    except SyntaxError:  # Python reports it when the file is imported.
        return []
    return [*names, *(name.decode() for name in _IMPORT_BY_NAME.findall(source))]


def _files_on_the_way(name: str) -> Iterator[tuple[str, Path]]:
    """The user's modules that `import a.b.c` runs, each with its file: a, a.b and a.b.c."""
    module, *parts = name.split(".")
    spec = _find_top(module)
    while spec:
        if spec.has_location and spec.origin and (file := Path(spec.origin)).is_file():
            if is_installed(file):
                return
            yield module, file
        if not (parts and spec.submodule_search_locations):
            return
        module = f"{module}.{parts[0]}"
        # By its last name alone, for which Python need not import its package.
        spec = PathFinder.find_spec(parts.pop(0), list(spec.submodule_search_locations))


def _find_top(name: str) -> ModuleSpec | None:
    if not name or name in sys.stdlib_module_names or name in _our_packages():
        return None
    if name in sys.modules:
        return None if name == "__main__" else getattr(sys.modules[name], "__spec__", None)
    return importlib.util.find_spec(name)


def _whole_package(name: str) -> list[Path]:
    folders = getattr(_find_top(name), "submodule_search_locations", None) or ()
    return sorted(file for folder in folders for file in Path(folder).rglob("*.py"))


@cache
def _installed_in(folder: Path) -> set[str]:
    """The names of the files and folders that `pip install --target` put in the folder."""
    records = (it.read_text("utf-8").splitlines() for it in folder.glob("*.dist-info/RECORD"))
    return {re.split("[/,]", line, maxsplit=1)[0] for lines in records for line in lines}


@cache
def _our_packages() -> set[str]:
    """The packages of wmbench and its built-ins, which declare versions and are not hashed."""
    return {"wmbench", *(entry.module for entry in distribution("wmbench").entry_points)}


@cache
def _local_builds() -> dict[str, str]:
    """By top-level module, a hash of each package from `pip install .` or from a repository.

    Such a package is in site-packages, but its code may change while its version does not.
    """
    builds: dict[str, str] = {}
    for origin in (
        it for root in sys.path for it in Path(root).glob("*.dist-info/direct_url.json")
    ):
        package = PathDistribution(origin.parent)
        # Conda's releases were built from a folder too.
        is_conda = (package.read_text("INSTALLER") or "").strip() == "conda"
        if is_conda or "archive_info" in json.loads(origin.read_bytes()):
            continue
        code = [it for it in package.files or () if it.suffix in (".py", ".so", ".pyd")]
        code = [it for it in code if it.parts[0] != ".."]  # Scripts name the interpreter's path.
        stamp = digest(sorted((str(it), it.hash.value) for it in code if it.hash))
        builds |= {it.parts[0].partition(".")[0]: stamp for it in code}
    return {name: stamp for name, stamp in builds.items() if name not in _our_packages()}
