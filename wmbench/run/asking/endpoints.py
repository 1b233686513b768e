"""Making sure that only the user decides where texts and the API key are sent."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from wmbench.errors import InputError
from wmbench.interfaces.calling import PARAMETER, is_url
from wmbench.models.endpoint import check_endpoint
from wmbench.plugins.spec import parse_spec, split_chain, split_values
from wmbench.run.asking.request import Request

_FLAGS = ("attacks", "metrics")


def check_endpoints(request: Request, flags: Mapping[str, Any], config: str | None) -> None:
    """Refuse an endpoint that the user's own flags do not name.

    Args:
        request: With its grid expanded.
        flags: What the user gave, with lists already split.
        config: The file, preset or run folder that gave the rest.
    """
    named = {url for flag in _FLAGS for url in _endpoints(flag, flags.get(flag, ()))}
    for axis in flags.get("grid", ()):
        name, _, values = axis.partition("=")
        named.update(split_values(values) if name.strip().endswith(f".{PARAMETER}") else ())
    for flag in _FLAGS:
        for url in _endpoints(flag, getattr(request, flag)):
            check_endpoint(url)
            if url not in named:
                raise InputError(
                    f"{config} names the endpoint {url}, which would get your texts and your API "
                    f"key; if you trust it, name it yourself with --{flag}"
                )


def _endpoints(flag: str, specs: Iterable[str]) -> Iterator[str]:
    """Yield the endpoint URLs in some specs, parsed exactly as the plugins will parse them."""
    for spec in (it for it in specs if PARAMETER in it):
        for link in split_chain(spec) if flag == "attacks" else [spec]:
            if is_url(value := parse_spec(link).given.get(PARAMETER, "")):
                yield value
