"""Compare multi-bit watermarks for language-model text.

The names here are the whole public interface, and all that a plugin may import. Each loads at
first use, so that importing wmbench does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_EXPORTS = {
    "check.suite": ["check_scheme"],
    "data.fields": ["passage_from_row"],
    "data.files": ["read_passages"],
    "data.hub": ["hub_rows"],
    "data.prose": ["prose_passages", "prose_speeches", "reference_prose"],
    "errors": ["InputError", "Unfit"],
    "generation.masks": ["add_bias"],
    "generation.truncation": ["top_tokens"],
    "interfaces.attack": ["Attack", "Target"],
    "interfaces.dataset": ["Dataset", "Passage"],
    "interfaces.metric": ["MarkedText", "Metric", "Score", "Text", "Trial"],
    "interfaces.plugin": ["param"],
    "interfaces.scheme": [
        "DistributionScheme",
        "Extraction",
        "GreenListScheme",
        "LogitScheme",
        "Scheme",
    ],
    "interfaces.step": ["Step"],
    "maths.arrays": ["Bools", "Bytes", "Contexts", "Floats", "Ints"],
    "maths.bound": ["robust_bound"],
    "maths.contexts": ["Pairs", "pairs"],
    "maths.intervals": [
        "Estimate",
        "geometric_estimate",
        "mean_estimate",
        "median_estimate",
        "rate_estimate",
        "share_estimate",
    ],
    "maths.keyed": ["Key", "Stream"],
    "maths.messages": ["from_digits", "to_digits"],
    "maths.pvalues": ["binomial_p_value", "convolved_p_value", "gamma_p_value", "union_p_value"],
    "models.workbench": ["Workbench"],
    "plugins.hooks": ["Register", "hookimpl"],
    "plugins.load": ["load_scheme"],
    "tracing.keyfile": ["load_key"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from wmbench.check.suite import check_scheme as check_scheme
    from wmbench.data.fields import passage_from_row as passage_from_row
    from wmbench.data.files import read_passages as read_passages
    from wmbench.data.hub import hub_rows as hub_rows
    from wmbench.data.prose import prose_passages as prose_passages
    from wmbench.data.prose import prose_speeches as prose_speeches
    from wmbench.data.prose import reference_prose as reference_prose
    from wmbench.errors import InputError as InputError
    from wmbench.errors import Unfit as Unfit
    from wmbench.generation.masks import add_bias as add_bias
    from wmbench.generation.truncation import top_tokens as top_tokens
    from wmbench.interfaces.attack import Attack as Attack
    from wmbench.interfaces.attack import Target as Target
    from wmbench.interfaces.dataset import Dataset as Dataset
    from wmbench.interfaces.dataset import Passage as Passage
    from wmbench.interfaces.metric import MarkedText as MarkedText
    from wmbench.interfaces.metric import Metric as Metric
    from wmbench.interfaces.metric import Score as Score
    from wmbench.interfaces.metric import Text as Text
    from wmbench.interfaces.metric import Trial as Trial
    from wmbench.interfaces.plugin import param as param
    from wmbench.interfaces.scheme import DistributionScheme as DistributionScheme
    from wmbench.interfaces.scheme import Extraction as Extraction
    from wmbench.interfaces.scheme import GreenListScheme as GreenListScheme
    from wmbench.interfaces.scheme import LogitScheme as LogitScheme
    from wmbench.interfaces.scheme import Scheme as Scheme
    from wmbench.interfaces.step import Step as Step
    from wmbench.maths.arrays import Bools as Bools
    from wmbench.maths.arrays import Bytes as Bytes
    from wmbench.maths.arrays import Contexts as Contexts
    from wmbench.maths.arrays import Floats as Floats
    from wmbench.maths.arrays import Ints as Ints
    from wmbench.maths.bound import robust_bound as robust_bound
    from wmbench.maths.contexts import Pairs as Pairs
    from wmbench.maths.contexts import pairs as pairs
    from wmbench.maths.intervals import Estimate as Estimate
    from wmbench.maths.intervals import geometric_estimate as geometric_estimate
    from wmbench.maths.intervals import mean_estimate as mean_estimate
    from wmbench.maths.intervals import median_estimate as median_estimate
    from wmbench.maths.intervals import rate_estimate as rate_estimate
    from wmbench.maths.intervals import share_estimate as share_estimate
    from wmbench.maths.keyed import Key as Key
    from wmbench.maths.keyed import Stream as Stream
    from wmbench.maths.messages import from_digits as from_digits
    from wmbench.maths.messages import to_digits as to_digits
    from wmbench.maths.pvalues import binomial_p_value as binomial_p_value
    from wmbench.maths.pvalues import convolved_p_value as convolved_p_value
    from wmbench.maths.pvalues import gamma_p_value as gamma_p_value
    from wmbench.maths.pvalues import union_p_value as union_p_value
    from wmbench.models.workbench import Workbench as Workbench
    from wmbench.plugins.hooks import Register as Register
    from wmbench.plugins.hooks import hookimpl as hookimpl
    from wmbench.plugins.load import load_scheme as load_scheme
    from wmbench.tracing.keyfile import load_key as load_key
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'wmbench' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"wmbench.{_HOMES[name]}"), name)
        return value

    def __dir__():
        return __all__
