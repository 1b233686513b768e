"""The hashes that name a plugin's stored work, from its declared version or else its code.

A plugin's "behaviour" below is a hash of its kind, its name, and its versions or code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from wmbench.interfaces.checked import check_bits
from wmbench.interfaces.plugin import Plugin, declared, keying_of, parameter_model
from wmbench.interfaces.salted import salt_bits
from wmbench.interfaces.wrapping import unwrapped
from wmbench.maths.digest import digest
from wmbench.plugins import release_1
from wmbench.plugins.registry import Registry


class Memory(BaseModel):
    """What a run folder remembers about plugins, so that their work keeps the same hashes."""

    before: dict[str, dict[str, Any]] = {}
    """For each plugin version, the value at which each parameter is left out of the hashes.

    These values are stored because a parameter's default may change later.
    """
    hashes: dict[str, list[str]] = {}
    """For each behaviour, the release 1 hash of every source code that has had it."""
    sources: dict[str, str] = {}
    """For each behaviour, the hash of the latest code that had it."""
    imports: dict[str, str] = {}
    """For the hash of a plugin's own code, the hash of its imports when it was first seen."""


@dataclass(frozen=True)
class Identity:
    """The hashes of a plugin with its parameters, and the equivalent hashes of release 1."""

    code: str
    """A hash of what the plugin does with its default parameters."""
    work: str
    """A hash of everything that decides the plugin's results."""
    texts: str
    """A hash of everything that decides a scheme's texts, without its reading parameters."""
    texts_name: str
    """The name under which the texts are stored, which `marks_as` makes another scheme's."""
    in_release_1: release_1.Names
    edited: bool = False
    """Whether an outside plugin's code has changed under the version that it declares."""


def identify(
    given: Plugin, files: Sequence[str], registry: Registry, memory: Memory | None = None
) -> Identity:
    """Compute the hashes that name a plugin's stored work.

    Args:
        given: The plugin with its parameters, and with any check bits or salt.
        files: The fingerprints of the plugin's input files.
        registry: The registry that loaded the plugin.
        memory: What the run folder remembers. Anything new is added to it in place.
    """
    memory = memory or Memory()
    plugin, salt = unwrapped(given), salt_bits(given)
    # Without salt, the names stay those of release 2.
    check = [check_bits(given), salt] if salt else check_bits(given)
    kind, values = type(plugin), plugin.parameters
    fields = parameter_model(kind).model_fields
    of_reading = {name for name in fields if keying_of(fields[name]).reading}

    code, is_as_first_seen = _code_in(memory, kind, registry)
    writer, before = kind, dict[str, Any]()
    if declared(kind, "version", int) is None:
        writing: object = code
        reading = []
    else:
        writer = next((base for base in kind.__mro__ if base is vars(kind).get("marks_as")), kind)
        # An outside plugin may have the name and the version of a later built-in.
        writing = [*_versions(writer, "version"), *["outside"] * (not registry.is_built_in(kind))]
        reading = [_versions(kind, "version"), _versions(kind, "reading_version")]
        kept = memory.before.setdefault(f"{plugin.kind} {writer.name} {writing}", {})
        for name, field in fields.items():
            before[name] = kept.setdefault(name, to_jsonable_python(keying_of(field).before))
    behaviour = digest(plugin.kind, plugin.name, writing, reading)
    changed = _differing(values, before)
    marking = {name: changed[name] for name in changed if name not in of_reading}
    moved = _differing({name: to_jsonable_python(fields[name].default) for name in before}, before)

    edited = False
    if registry.is_built_in(kind):
        alike = (_versions(kind, version) == [1] for version in ("version", "reading_version"))
        past = release_1.built_in_past(kind, *alike)
    else:
        edited = memory.sources.get(behaviour, code) != code
        memory.sources[behaviour] = code
        may_be_old = is_as_first_seen and kind not in registry.given
        past = release_1.outside_past(kind, memory.hashes.setdefault(behaviour, []), may_be_old)
    read_before = {name: before[name] for name in before if name in of_reading}
    return Identity(
        code=digest(behaviour, moved),
        work=digest(behaviour, changed, files, check),
        texts=digest(writer.name, writing, marking, files, check),
        texts_name=writer.name,
        in_release_1=past.names(plugin, files, changed, read_before, bool(moved), bool(check)),
        edited=edited,
    )


def work_in_release_2(plugin: Plugin, files: Sequence[str], registry: Registry) -> str:
    """`Identity.work` as release 2 had it, which left out imports from other packages."""
    own, _ = registry.code_in_parts(type(plugin))
    return identify(plugin, files, registry, Memory(sources={"any": own})).work


def _code_in(memory: Memory, plugin: type[Plugin], registry: Registry) -> tuple[str, bool]:
    """The hash of a plugin's code in a folder, and whether its imports are as first seen there.

    Releases 1 and 2 hashed the plugin's own code alone. Their work is taken to come from the
    imports that are first seen in their folder, and is kept until those change.
    """
    own, imports = registry.code_in_parts(plugin)
    is_as_first_seen = memory.imports.setdefault(own, imports) == imports
    if is_as_first_seen and (not imports or own in memory.sources.values()):
        return own, True
    return digest(own, imports), is_as_first_seen


def _differing(values: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if (name, value) not in before.items()}


def _versions(plugin: type, attribute: str) -> list[int]:
    """The class's own version, followed by those of its base classes that are not 1."""
    own, *bases = (declared(owner, attribute, int) for owner in plugin.__mro__)
    return [1 if own is None else own, *(it for it in bases if it is not None and it != 1)]
