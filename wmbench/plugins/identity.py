"""What a plugin's stored work is keyed by: the version that it declares, or else its code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from wmbench.interfaces.checked import check_bits, unchecked
from wmbench.interfaces.plugin import Plugin, declared, keying_of, parameter_model
from wmbench.maths.digest import digest
from wmbench.plugins.registry import Registry, release_1_built_ins
from wmbench.plugins.source import release_1_hash


class Memory(BaseModel):
    """What a run folder keeps about plugins, so that its names for their work stay the same."""

    before: dict[str, dict[str, Any]] = {}
    """By version, the value at which each parameter is left out of a name. A default may move."""
    hashes: dict[str, list[str]] = {}
    """By behaviour, release 1's hashes of all the code that was seen to have it."""
    sources: dict[str, str] = {}
    """By behaviour, the code that last declared it."""


@dataclass(frozen=True)
class Identity:
    """Hashes of a plugin with its parameters, and those that release 1 had for the same."""

    code: str
    """Of what the plugin's bare name does."""
    work: str
    """Of all that decides its results."""
    texts: str
    """Of all that decides a scheme's texts."""
    texts_name: str
    """The scheme whose texts those are."""
    former_code: Sequence[str] = ()
    former_work: Sequence[str] = ()
    former_texts: Sequence[str] = ()
    edited: bool = False
    """Whether an outside plugin's code has changed under the version that it declares."""


def identify(
    given: Plugin, files: Sequence[str], registry: Registry, memory: Memory | None = None
) -> Identity:
    """`files` are the fingerprints of the plugin's input files. `memory` learns what it lacks."""
    memory = memory or Memory()
    plugin, check = unchecked(given), check_bits(given)
    kind, values = type(plugin), plugin.parameters
    fields = parameter_model(kind).model_fields
    keying = {name: keying_of(field) for name, field in fields.items()}
    versioned, built_in = declared(kind, "version", int) is not None, registry.is_built_in(kind)

    marks_as = vars(kind).get("marks_as") if versioned else None
    writer: type[Plugin] = next((base for base in kind.__mro__ if base is marks_as), kind)
    writing = _versions(writer, "version") if versioned else registry.code_of(kind)
    reading = [_versions(kind, "version"), _versions(kind, "reading_version")] if versioned else []
    behaviour = digest(plugin.kind, plugin.name, writing, reading)

    before: dict[str, Any] = {}
    if versioned:
        before = memory.before.setdefault(f"{plugin.kind} {writer.name} {writing}", {})
        for name in values:
            before.setdefault(name, to_jsonable_python(keying[name].before))
    changed = {name: value for name, value in values.items() if (name, value) not in before.items()}
    marking = {name: value for name, value in changed.items() if not keying[name].reading}
    defaults = {name: to_jsonable_python(fields[name].default) for name in values if name in before}
    moved = {name: default for name, default in defaults.items() if default != before[name]}

    def former(parameters: Mapping[str, Any], holds: bool) -> list[str]:
        kept = {name: parameters[name] for name in parameters if name in known}
        return [digest(plugin.name, kept, old, files) for old in hashes if holds and not check]

    hashes, known, same_reading, edited = list[str](), set(values), True, False
    if built_in:
        released = release_1_built_ins().get(f"{plugin.kind} {plugin.name}")
        if released and _versions(kind, "version") == [1]:
            hashes, known = [released["hash"]], set(released["parameters"])
            same_reading = _versions(kind, "reading_version") == [1]
    else:
        source = registry.code_of(kind)
        edited = memory.sources.get(behaviour, source) != source
        memory.sources[behaviour] = source
        hashes = memory.hashes.setdefault(behaviour, [])
        if kind not in registry.given and release_1_hash(kind) not in hashes:
            hashes.append(release_1_hash(kind))

    plain_reading = values | {n: before[n] for n in before if n in values and keying[n].reading}
    same_marking = known >= set(marking)
    return Identity(
        code=digest(behaviour, moved),
        work=digest(behaviour, changed, files, check),
        texts=digest(writer.name, writing, marking, files, check),
        texts_name=writer.name,
        former_code=tuple(hashes) if same_reading and not moved else (),
        former_work=former(values, same_reading and known >= set(changed)),
        former_texts=former(values, same_marking) + former(plain_reading, same_marking),
        edited=edited,
    )


def _versions(plugin: type, attribute: str) -> list[int]:
    """The class's own, and those of its bases that have been raised."""
    own, *bases = (declared(owner, attribute, int) for owner in plugin.__mro__)
    return [1 if own is None else own, *(it for it in bases if it not in (None, 1) and it)]
