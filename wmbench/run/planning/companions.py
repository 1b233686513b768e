"""The metrics that another brings with it, as `judge` brings `judge_unparsed`."""

from collections.abc import Sequence

from wmbench.interfaces.metric import Metric
from wmbench.plugins.registry import Registry


def companions_of(spec: str, metric: Metric) -> list[str]:
    """Each of the metric's companions, with the parameters that `spec` gives the metric."""
    _, colon, parameters = spec.partition(":")
    # Ignore an inherited `companions`, since a subclass may score differently. Ignore any value but
    # a tuple, since an older plugin may use that name for something else.
    names = vars(type(metric)).get("companions")
    return [f"{name}{colon}{parameters}" for name in names] if isinstance(names, tuple) else []


def with_companions(specs: Sequence[str], registry: Registry) -> list[str]:
    """The metrics, each followed by its companions."""
    each = ([spec, *companions_of(spec, registry.create(Metric, spec))] for spec in specs)
    return list(dict.fromkeys(spec for some in each for spec in some))
