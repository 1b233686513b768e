"""The names that tables show: the user's labels, and paths without identifying folders."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

from wmbench.errors import InputError, unknown_name
from wmbench.plugins.spec import split_chain
from wmbench.report.tables.quantities import bare_name, metric_title
from wmbench.results.comparison import CLEANED, Comparison

_ROOT = r"(?:/|[A-Za-z]:[\\/]|\\\\)"
_FOLDERS = re.compile(
    # In quotes, a folder's name may hold spaces. No URL and no "and/or" is matched.
    rf"""(?<=["']){_ROOT}[^"'\n]*[/\\](?=[^"'/\\]+["'])"""
    rf"""|(?<![^\s=("']){_ROOT}(?>(?:[^\s/\\:,;"']+[/\\])*)(?=[^\s/\\])"""
)
_FOLDERS_OF_A_VALUE = re.compile(rf"(?<==){_ROOT}[^:,=]*[/\\](?=[^/\\:,])")


def without_folders(text: str) -> str:
    """The text with each absolute path cut to its last part, as a blind review needs."""
    return _FOLDERS.sub("", text)


def short_path(name: str) -> str:
    """The last part of an absolute path, whatever its folders are called. Other names stay."""
    return PureWindowsPath(name).name or name if re.match(_ROOT, name) else name


def short_model(name: str) -> str:
    """A model's name without its folders or its owner on the hub."""
    return short_path(name).rpartition("/")[2]


def shown(comparison: Comparison, spec: str) -> str:
    """What a table or a plot calls a scheme, or an attack or a chain of them."""
    links = split_chain(spec) if comparison.labels else [spec]
    if any(labelled := [_label(comparison, link) for link in links]):
        spec = " + ".join(label or link for label, link in zip(labelled, links, strict=True))
    return _FOLDERS_OF_A_VALUE.sub("", spec)


def shown_metric(comparison: Comparison, metric: str) -> str:
    """What a table or a plot calls a metric."""
    return _FOLDERS_OF_A_VALUE.sub("", _label(comparison, metric) or metric_title(metric))


def _label(comparison: Comparison, spec: str) -> str | None:
    """Get a spec's label. If only its beginning has a label, append the remaining parameters."""
    for name in sorted(comparison.labels, key=len, reverse=True):
        label, rest = comparison.labels[name], spec.removeprefix(name)
        if spec == name or spec.startswith(f"{name} ("):
            return label + rest
        if spec.startswith(f"{name}:"):
            return f"{label} ({rest[1:]})"
    return None


def with_labels(comparisons: Sequence[Comparison], given: Sequence[str]) -> list[Comparison]:
    """The comparisons, with display names for their schemes, attacks and metrics.

    Args:
        comparisons: Any.
        given: Each as `NAME=LABEL`, where the name is a bare one or has its parameters.
    """
    known: set[str] = set()
    for one in comparisons:
        known |= {*one.columns, *(one.sweeps.points if one.sweeps else ())}
        for cell in (*one.rows, *one.skipped, *one.failed):
            known |= {cell.scheme, *split_chain(cell.attack.removesuffix(CLEANED))}
    known |= set(map(bare_name, known))
    labels: dict[str, str] = {}
    for text in given:
        # A name with parameters holds equals signs itself.
        name = max((it for it in known if text.startswith(f"{it}=")), key=len, default=None)
        if name is None and "=" in text:
            raise InputError(f"--label: {unknown_name('name', text.partition('=')[0], known)}")
        if name is None or not (label := text[len(name) + 1 :].strip()):
            raise InputError(f'--label {text} gives no label; write it as ours="Qu et al."')
        if name in labels or label in labels.values():
            raise InputError(f"--label {text} repeats a name or a label; give each once")
        labels[name] = label
    return [one.model_copy(update={"labels": labels}) for one in comparisons]
