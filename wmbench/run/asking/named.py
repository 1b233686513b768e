"""The plugins that a request names, checked before any model is loaded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from wmbench.data.fingerprint import path_fingerprint
from wmbench.errors import InputError, blaming
from wmbench.interfaces.attack import Attack
from wmbench.interfaces.metric import Metric
from wmbench.interfaces.plugin import Plugin
from wmbench.interfaces.provider import ProviderAttack
from wmbench.interfaces.scheme import Scheme
from wmbench.plugins.identity import Identity, Memory, identify
from wmbench.plugins.registry import NO_ATTACK, Registry
from wmbench.plugins.spec import parse_spec, split_chain
from wmbench.results.comparison import ACCUSATIONS
from wmbench.run.asking.request import Request

P = TypeVar("P", bound=Plugin)


@dataclass(frozen=True)
class NamedPlugin(Generic[P]):
    """A plugin as the user named it."""

    spec: str
    plugin: P
    identity: Identity
    sources: dict[str, str]
    """Hashes of the plugin's behaviour and of each of its input files, by name."""


@dataclass(frozen=True)
class NamedPlugins:
    schemes: dict[str, NamedPlugin[Scheme]]
    attacks: dict[str, list[NamedPlugin[Attack]]]
    """The links of each chain."""
    metrics: dict[str, NamedPlugin[Metric]]

    @classmethod
    def of(cls, request: Request, registry: Registry, memory: Memory | None = None) -> Self:
        def named(spec: str, plugin: P) -> NamedPlugin[P]:
            with blaming(spec):
                files = {f"file {name}": path_fingerprint(name) for name in plugin.input_files()}
            identity = identify(plugin, [*files.values()], registry, memory)
            sources = {f"{plugin.kind} {plugin.name}": identity.code, **files}
            return NamedPlugin(spec, plugin, identity, sources)

        schemes = {
            spec: named(spec, create_scheme(registry, spec, request.delta))
            for spec in request.schemes
        }
        attacks = {
            chain: [
                named(link, registry.create(Attack, link))
                for link in split_chain(chain)
                if link != NO_ATTACK
            ]
            for chain in request.attacks
        }
        for chain, links in attacks.items():
            if late := [it.spec for it in links[1:] if isinstance(it.plugin, ProviderAttack)]:
                raise InputError(f"{chain}: {late[0]} asks the service, so it must come first")
        served = any(isinstance(it[0].plugin, ProviderAttack) for it in attacks.values() if it)
        specs = list(request.metrics)
        names = {parse_spec(spec).name for spec in specs}
        # Add these metrics whenever the others cannot be interpreted without them.
        needed = {"edit_rate": any(attacks.values()), "length": request.stop == "natural"}
        specs += [name for name, is_needed in needed.items() if is_needed and name not in names]
        # A variant such as framed:goals=covered does not replace the plain metric.
        specs += [name for name in (*ACCUSATIONS, "queries") if served and name not in specs]
        metrics = {spec: named(spec, registry.create(Metric, spec)) for spec in specs}
        return cls(schemes, attacks, metrics)

    def sources(self, scheme: str, attack: str) -> dict[str, str]:
        sources = dict(self.schemes[scheme].sources)
        for link in self.attacks[attack]:
            sources |= link.sources
        return sources

    def each(self) -> Iterator[NamedPlugin[Any]]:
        yield from self.schemes.values()
        for links in self.attacks.values():
            yield from links
        yield from self.metrics.values()


def create_scheme(registry: Registry, spec: str, delta: float | None) -> Scheme:
    """Create a scheme. `delta` is --delta, which fills that parameter unless `spec` sets it."""
    return registry.create(Scheme, spec, **({} if delta is None else {"delta": delta}))


def is_valid(registry: Registry, spec: str) -> bool:
    """Whether the scheme accepts these parameters."""
    try:
        create_scheme(registry, spec, None)
    except InputError:
        return False
    return True
