"""A hash of a plugin's code, so that an edit never serves stale results."""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from wmbench.interfaces.plugin import Plugin, once_per_class


@once_per_class
def source_hash(plugin: type[Plugin]) -> str:
    """A hash of the modules of a class and its bases, and their imports from their own package."""
    return code_hash(own_files(plugin))


def own_files(plugin: type[Plugin]) -> dict[Path, str]:
    """The files that `source_hash` covers, each with the name of its module."""
    files: dict[Path, str] = {}
    for owner in plugin.__mro__:
        module = sys.modules.get(owner.__module__)
        package = owner.__module__.partition(".")[0]
        if package == "wmbench" or package in sys.stdlib_module_names:
            continue
        if file := getattr(module, "__file__", None):
            _gather(Path(file), owner.__module__, files)
    return files


def code_hash(files: Iterable[Path], keep_help: bool = False) -> str:
    """A hash of source files that ignores their paths, comments, docstrings and layout."""
    codes = (
        _without_prose(file.read_bytes(), keep_help) if file.suffix == ".py" else file.read_bytes()
        for file in files
    )
    return hashlib.sha256(b"\0".join(sorted(codes))).hexdigest()[:16]


@cache
def _without_prose(source: bytes, keep_help: bool) -> bytes:
    tree = ast.parse(source)
    spellings = set() if keep_help else _spellings_of_param(tree)
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_prose(statement)]
        elif spellings and isinstance(node, ast.Call) and ast.unparse(node.func) in spellings:
            node.args = node.args[:1]
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "help"]
    return ast.unparse(tree).encode()


def _spellings_of_param(tree: ast.AST) -> set[str]:
    """The names by which a module calls `wmbench.param`, so that only its help text is ignored."""
    spellings = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            ours = (alias for alias in node.names if alias.name == "wmbench")
            spellings |= {f"{alias.asname or alias.name}.param" for alias in ours}
        elif isinstance(node, ast.ImportFrom) and node.module == "wmbench":
            ours = (alias for alias in node.names if alias.name in ("param", "*"))
            spellings |= {alias.asname or "param" for alias in ours}
    return spellings


def _is_prose(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _gather(file: Path, module: str, files: dict[Path, str]) -> None:
    if file in files:
        return
    files[file] = module
    if file.suffix != ".py":
        return
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    for name in imported_names(file.read_bytes(), package):
        for candidate in _candidates(name, file, package):
            if candidate.is_file():
                _gather(candidate, name, files)


@cache
def imported_names(source: bytes, package: str) -> list[str]:
    """Every dotted name that may be a module, also from imports inside functions."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            anchor = package.rsplit(".", node.level - 1)[0] if node.level else ""
            origin = ".".join(filter(None, [anchor, node.module]))
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return names


def _candidates(name: str, importer: Path, package: str) -> Iterator[Path]:
    if not package:
        yield importer.with_name(f"{name}.py")
        return
    top, *parts = name.split(".")
    if top == package.partition(".")[0]:
        for root in sys.modules[top].__path__:
            yield Path(root, *parts, "__init__.py")
            if parts:
                yield Path(root, *parts).with_suffix(".py")
