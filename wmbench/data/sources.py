"""What `--dataset` names: a data set plugin, a file, a folder or an id on the hub."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from wmbench.data.fields import passage_from_row
from wmbench.data.files import read_passages
from wmbench.data.fingerprint import content_fingerprint, path_fingerprint
from wmbench.data.folders import ROW_SUFFIXES, TEXT_SUFFIXES, kind_suffix, list_folder
from wmbench.data.hub import hub_rows
from wmbench.errors import InputError, unknown_name
from wmbench.interfaces.dataset import Dataset, Passage
from wmbench.maths.digest import digest
from wmbench.plugins import release_1
from wmbench.plugins.identity import identify, work_in_release_2
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import parse_spec

_HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_HUB_PARAMETERS = ("config", "split")
_hash = partial(digest, size=32)
_FILE_SUFFIXES = (*ROW_SUFFIXES, *TEXT_SUFFIXES, ".xlsx", ".zip")


@dataclass(frozen=True)
class Source:
    """A data set, whose passages are read lazily and can be read more than once."""

    name: str
    passages: Callable[[], Iterator[Passage]]
    fingerprint: str
    """A hash of the content and `--field`. It does not depend on a file's path or time."""
    notes: tuple[str, ...] = ()
    former: Sequence[str] = ()
    """The fingerprints that earlier releases gave to the same data."""


def open_source(
    name: str, field: str | None, registry: Registry, encoding: str | None = None
) -> Source:
    """The source that `name` stands for. No row is read, and no network is touched."""
    if not name.strip():
        raise InputError("--dataset is empty; name a file, a folder or a data set such as prose")
    first = name.partition(":")[0].strip()
    # Unlike Path's methods, these functions treat an overlong name as a missing file.
    path = os.path.expanduser(name)  # noqa: PTH111
    exists = os.path.exists(path)  # noqa: PTH110
    if first in registry.plugins[Dataset.kind]:
        hidden = f"{name} is the data set of that name; write ./{name} for the one on disk"
        return _plugin_source(name, field, registry, (hidden,) if exists else ())
    if exists:
        return _file_source(name, Path(path), field, encoding)
    named_like_file = kind_suffix(Path(first)) in _FILE_SUFFIXES or first.endswith(".gz")
    if _HUB_ID.fullmatch(first) and not named_like_file:
        if field:
            return _hub_source(name, field)
        raise InputError(
            f"{name} does not exist; check the path, or pass --field if it is an id on the hub"
        )
    if named_like_file or re.search(r"[./\\]", first) or re.match(r"\w:[/\\]", name):
        raise InputError(f"{name} does not exist; check the path")
    return _plugin_source(name, field, registry, ())


def _plugin_source(
    name: str, field: str | None, registry: Registry, notes: tuple[str, ...]
) -> Source:
    dataset = registry.create(Dataset, name)
    files = [path_fingerprint(file) for file in dataset.input_files()]
    identity = identify(dataset, files, registry)
    former = release_1.dataset_fingerprints(dataset, identity.in_release_1, files, field)
    former.append(_hash(work_in_release_2(dataset, files, registry), field))
    return Source(
        name, partial(dataset.passages, field), _hash(identity.work, field), notes, former
    )


def _file_source(name: str, path: Path, field: str | None, encoding: str | None) -> Source:
    files, notes = [path], []
    if path.is_dir():
        files, ignored, _ = list_folder(path)
        if ignored:
            notes.append(
                f"{name}: read {len(files)} files and left out {len(ignored)} of other kinds, "
                f"such as {ignored[0].name}"
            )
    elif not path.is_file():
        raise InputError(f"{name} is a pipe or a device, and can be read only once; save it first")
    identity = _hash(content_fingerprint(files), field)
    return Source(
        name, partial(read_passages, path, field, encoding=encoding), identity, tuple(notes)
    )


def _hub_source(name: str, field: str) -> Source:
    spec = parse_spec(name)
    for parameter in spec.given:
        if parameter not in _HUB_PARAMETERS:
            raise unknown_name(f"parameter of {spec.name}:", parameter, _HUB_PARAMETERS)

    def passages() -> Iterator[Passage]:
        for number, row in enumerate(hub_rows(spec.name, **spec.given), 1):
            try:
                yield passage_from_row(row, field)
            except InputError as error:
                raise InputError(f"{name}, row {number}: {error}") from None

    return Source(name, passages, _hash(spec.name, spec.given, field))
