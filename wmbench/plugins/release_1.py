"""All that wmbench knows of release 1, so that its plugins still load and its folders are reused.

Release 1 named stored work after a hash of each plugin's source. Today's names follow versions
instead. A run looks for work under the old names first, wherever they stand for the same results.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from wmbench.interfaces.plugin import Plugin, once_per_class, parameter_model
from wmbench.maths.digest import digest
from wmbench.plugins.source import code_hash, own_files

VERSIONS = {"wmbench": ["0.1.0"]}
"""The versions to assume for a run folder that lists none, since release 1 stored none."""
SETTINGS = ("field", "prompt_tokens", "chat", "seed", "dtype")
"""The fields of `SettingFlags` in release 1. Later ones enter a folder's name only when set."""
RESERVED = {
    "scheme": "unbiased bits key length bench state bind prepare remember plans_length needs_start "
    "read green_tokens robust_bound extract check_messages processor",
    "attack": "bench apply apply_batch",
    "metric": "better unit reads needs_unmarked uses_oracle bench cell score score_batch summarise",
    "dataset": "passages",
}
"""The names that release 1 refused for parameters. Adding any would break an existing plugin."""
TOKENIZATION, LEAD_IN = "tokenization of continuations", "after a lead-in"
"""A key of a row's `sources`, and its value if the tokenizer adds a space before a text.

Release 1 misread texts under such a tokenizer, so its texts are reused but not its readings.
"""


class Names(NamedTuple):
    """Release 1's hashes for a plugin with its parameters, where they mean the same as today's."""

    code: Sequence[str] = ()
    """Hashes of what the plugin does with its default parameters."""
    work: Sequence[str] = ()
    """Hashes of everything that decides the plugin's results."""
    texts: Sequence[str] = ()
    """Hashes of everything that decides a scheme's texts."""


class Past(NamedTuple):
    """A plugin as release 1 knew it."""

    hashes: Sequence[str] = ()
    """The hashes of the plugin's source."""
    parameters: frozenset[str] = frozenset()
    reads_alike: bool = True
    """Whether the plugin still reads texts as it did in release 1."""

    def names(
        self,
        plugin: Plugin,
        files: Sequence[str],
        changed: Collection[str],
        reading: Mapping[str, Any],
        has_moved_default: bool,
        has_check_bits: bool,
    ) -> Names:
        """The hashes under which release 1 would have stored this plugin's work.

        Args:
            plugin: The plugin with its parameters.
            files: The fingerprints of its input files.
            changed: The parameters whose value differs from their `before` value in `param`.
            reading: The parameters that texts do not depend on, each with its `before` value.
            has_moved_default: Whether a parameter has a new default behaviour.
            has_check_bits: Whether it is a scheme with check bits, which release 1 lacked.
        """

        def hashes(values: Mapping[str, Any], differing: Collection[str]) -> list[str]:
            if has_check_bits or not self.parameters.issuperset(differing):
                return []
            known = {name: values[name] for name in values if name in self.parameters}
            return [digest(plugin.name, known, source, files) for source in self.hashes]

        values, marking = plugin.parameters, [name for name in changed if name not in reading]
        return Names(
            code=self.hashes if self.reads_alike and not has_moved_default else (),
            work=hashes(values, changed) if self.reads_alike else (),
            texts=hashes(values, marking) + hashes({**values, **reading}, marking),
        )


def had_built_in(kind: str, name: str) -> bool:
    """Whether release 1 had this built-in. A user's plugin may replace only a later built-in."""
    return f"{kind} {name}" in _built_ins()


def built_in_past(plugin: type[Plugin], writes_alike: bool, reads_alike: bool) -> Past:
    """A built-in as release 1 knew it.

    `writes_alike` and `reads_alike` say that its `version` and its `reading_version` are still 1.
    """
    released = _built_ins().get(f"{plugin.kind} {plugin.name}")
    if not (released and writes_alike):
        return Past()
    return Past([released["hash"]], frozenset(released["parameters"]), reads_alike)


def outside_past(plugin: type[Plugin], seen: list[str], may_be_old: bool) -> Past:
    """An outside plugin as release 1 knew it.

    Args:
        plugin: Its class.
        seen: The source hashes that the run folder has seen for this plugin version. With
            `may_be_old`, the present hash is added in place.
        may_be_old: Whether release 1 could have run this very code into the folder.
    """
    if may_be_old and source_hash(plugin) not in seen:
        seen.append(source_hash(plugin))
    return Past(tuple(seen), frozenset(parameter_model(plugin).model_fields))


@once_per_class
def source_hash(plugin: type[Plugin]) -> str:
    """The hash of a plugin's own code as release 1 took it, with the help of parameters."""
    return code_hash(own_files(plugin), keep_help=True)


def dataset_fingerprints(
    dataset: Plugin, names: Names, files: Sequence[str], field: str | None
) -> list[str]:
    """What release 1 kept in a folder's manifest for a data set plugin."""
    parameters = dataset.parameters
    return [digest(dataset.name, parameters, code, files, field, size=32) for code in names.code]


def reader_inputs(reads_alike: bool) -> list[object]:
    """What release 1 hashed, beside the texts, to name stored readings: `clean` being False."""
    return [False] if reads_alike else []


def metric_inputs(columns: Sequence[str], has_scheme: bool) -> list[object]:
    """What release 1 hashed to name stored scores: the column, and for a scheme `clean` too."""
    return [[column, False] if has_scheme else column for column in columns]


def updated_sources(sources: Mapping[str, str], renamed: Mapping[str, str]) -> dict[str, str]:
    """A stored row's sources as they are written today. `renamed` maps old hashes to equal ones."""
    updated = {name: renamed.get(source, source) for name, source in sources.items()}
    return updated | {TOKENIZATION: updated.get(TOKENIZATION, "plain")}


@cache
def _built_ins() -> dict[str, dict[str, Any]]:
    """By kind and name, the `hash` of each one's source in release 1, and its `parameters`."""
    return dict(json.loads(Path(__file__).with_name("release-1.json").read_bytes()))
