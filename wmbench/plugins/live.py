"""Hashing a plugin class from memory, for a class that a notebook or a script passes in.

The class may have no file. If it has one, the file may have been edited since it ran, and does not
show the values in closures. So the hash follows the class's bytecode to everything that it refers
to, and stops at installed libraries.
"""

import dis
import hashlib
import importlib.util
import re
import secrets
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic.fields import FieldInfo

from wmbench.interfaces.plugin import Keying
from wmbench.plugins.imports import is_installed

_BOOKKEEPING = re.compile(
    r"_abc_impl|__(abstractmethods|annotat\w+|classdictcell|dataclass_\w+|dict|doc|firstlineno"
    r"|module|slotnames|static_attributes|weakref)__"
)
_FIRST_HOMES = dict.fromkeys(
    ["wmbench.interfaces.kinds", "wmbench.interfaces.extraction"], "wmbench.interfaces.scheme"
)
"""The modules in which wmbench's classes were first released, so that a move changes no hash."""
_BEFORE_RUNS: dict[str, str] = {}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)


def live_hash(plugin: type) -> str:
    """A hash of the class that is the same in any process, and ignores comments and help texts."""
    walk = _Walk()
    walk.add(plugin)
    state = walk.running.hexdigest()[:16]
    return _BEFORE_RUNS.get(state, state)


def forgive_own_changes(plugin: type, code: str) -> None:
    """After a run, map the class's new hash to `code`, its hash before the run.

    A class that updates its own caches or counters while it runs has not been edited.
    """
    if (state := live_hash(plugin)) != code:
        _BEFORE_RUNS[state] = code


class _Walk:
    def __init__(self) -> None:
        self.running = hashlib.sha256()
        # The objects are kept, so that no id is used twice.
        self._seen: dict[int, tuple[int, object]] = {}

    def add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self.running.update(f"{value!a};".encode())
            return
        if id(value) in self._seen:
            self.add(f"again {self._seen[id(value)][0]}")
            return
        # Whether equal tuples are one object is up to the compiler.
        if not isinstance(value, tuple | frozenset | CodeType):
            self._seen[id(value)] = len(self._seen), value
        self.add(f"{type(value).__name__}(")
        for part in _parts(value):
            self.add(part)
        self.add(")")


def _parts(value: Any) -> Iterator[object]:
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type | FunctionType) and _is_library(value.__module__):
        yield from (_FIRST_HOMES.get(value.__module__, value.__module__), value.__qualname__)
    elif isinstance(value, type):
        yield from value.__bases__
        yield from sorted(it for it in vars(value).items() if not _BOOKKEEPING.fullmatch(it[0]))
        # A parameter's type decides how its value is read.
        yield re.sub(r" at 0x\w+", "", str(getattr(value, "__annotations__", "")))
    elif isinstance(value, FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, CodeType):
        yield from _code_parts(value)
    elif isinstance(value, FieldInfo):
        yield value.default
        yield from (item for item in value.metadata if isinstance(item, Keying))
    elif isinstance(value, property):
        yield from (value.fget, value.fset)
    elif isinstance(value, cached_property):
        yield value.func
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_clear"):
        yield value.__wrapped__
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
    elif (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        yield from (str(value.dtype), value.shape)
        yield value.detach().cpu().contiguous().flatten().view(torch.uint8).numpy()
    else:
        yield from _object_parts(value)


def _function_parts(function: FunctionType) -> Iterator[object]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    steps = list(_instructions(function.__code__))
    names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
    named = [function.__globals__.get(name) for name in names if name in function.__globals__]
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    imported = (step.argval for step in steps if step.opname == "IMPORT_NAME")
    named += [importlib.import_module(name) for name in imported if _is_users_module(name)]
    modules = set()
    for value in named:  # It grows as the user's own modules are opened.
        yield value
        if isinstance(value, ModuleType) and not (value in modules or _is_library(value.__name__)):
            modules.add(value)
            named += [vars(value)[name] for name in names if name in vars(value)]


def _code_parts(code: CodeType) -> Iterator[object]:
    """Instructions with their constants in place, which leaves out a docstring."""
    yield from (code.co_varnames, code.co_argcount, code.co_exceptiontable)
    for step in dis.get_instructions(code):
        is_constant = step.opcode in dis.hasconst and step.arg is not None
        yield step.opname
        yield code.co_consts[step.arg or 0] if is_constant else (step.arg, str(step.argval))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _object_parts(value: Any) -> Iterator[object]:
    if isinstance(value, re.Pattern):
        yield from (value.pattern, value.flags)
    elif isinstance(value, np.ufunc):
        yield value.__name__
    else:
        try:
            recipe = value.__reduce_ex__(2)
        except Exception:
            # An object that cannot be pickled cannot be compared, so it always counts as changed.
            recipe = secrets.token_hex()
        for part in [recipe] if isinstance(recipe, str) else recipe:
            yield list(part) if isinstance(part, Iterator) else part


def _is_users_module(name: str) -> bool:
    top = name.partition(".")[0]
    found = top and (top in sys.modules or importlib.util.find_spec(top))
    return bool(found) and not _is_library(name)


def _is_library(module: str | None) -> bool:
    top = (module or "__main__").partition(".")[0]
    if top == "wmbench" or top in sys.stdlib_module_names:
        return True
    if top in sys.modules:
        file = getattr(sys.modules[top], "__file__", None)
    elif top and (spec := importlib.util.find_spec(top)):
        file = spec.origin
    else:
        return False
    return file is not None and is_installed(Path(file))
