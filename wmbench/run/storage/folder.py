"""A run folder: one setting, one writer at a time."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel

from wmbench.data.encoding import read_text
from wmbench.errors import InputError
from wmbench.limits import MAX_RESULTS_BYTES
from wmbench.maths.digest import digest
from wmbench.plugins import release_1
from wmbench.plugins.identity import Memory
from wmbench.results.comparison import Comparison, Setting
from wmbench.results.setting import LATER_SETTINGS
from wmbench.results.stored import StoredResults
from wmbench.run.storage.batches import FORMAT, file_name, write_whole

M = TypeVar("M", bound=BaseModel)
DEFAULT_PARENT = Path("wmbench-runs")
_MANIFEST, _RESULTS, _LOCK = "run.json", "results.json", ".lock"


class Fit(BaseModel):
    """What was learnt by binding a scheme. It is stored so that a second run needs no tokenizer."""

    plans_length: bool = False
    unfit: str | None = None
    remark: str | None = None
    uses_key: bool = True
    """False if the scheme marks alike under every key."""


class Manifest(BaseModel):
    format: Literal[1] = 1
    setting: Setting
    contents: dict[str, str]
    """Fingerprints of the data set, and of the model if it is a folder."""
    notes: list[str] = []
    fits: dict[str, Fit] = {}
    adds_space: dict[str, bool] = {}
    """For each model, whether its tokenizer adds a leading space. Release 1 misread such texts."""
    plugins: Memory = Memory()
    versions: dict[str, list[str]] = release_1.VERSIONS
    """The versions of the packages and models that were used by any run into the folder."""

    @property
    def identity(self) -> str:
        facts = self._facts().items()
        return digest({name: it for name, it in facts if (name, it) not in LATER_SETTINGS.items()})

    @property
    def files(self) -> dict[str, str]:
        """The fingerprints of local files only.

        A plugin data set's would also change with its code.
        """
        names = _flat(self.setting)
        return {key: mark for key, mark in self.contents.items() if os.path.exists(names[key])}  # noqa: PTH110 (never raises)

    def conflict(self, other: "Manifest") -> str | None:
        """The first setting in which `other` differs, in words."""
        ours, theirs = self._facts(), other._facts()
        name = next((name for name in ours if ours[name] != theirs[name]), None)
        if name is None:
            return None
        flag = f"--{name.replace('_', '-')}"
        old, new = (_flat(manifest.setting)[name] for manifest in (self, other))
        if old == new:
            return f"{flag} {old}, whose contents have changed since"
        old, new = ("unset" if value in (None, {}) else value for value in (old, new))
        return f"{flag} {old}, not {new}"

    def _facts(self) -> dict[str, Any]:
        return _flat(self.setting) | self.contents


def _flat(setting: Setting) -> dict[str, Any]:
    decoding = setting.decoding.model_dump()
    return {**setting.model_dump(), "decoding": decoding.pop("method"), **decoding}


class DamagedFile(InputError):
    """A damaged file whose contents can be computed again."""


class RunFolder:
    def __init__(self, path: Path, manifest: Manifest, say: Callable[[str], None]) -> None:
        self.path, self.manifest, self._say = path, manifest, say

    def save_manifest(self) -> None:
        write_whole(self.path / _MANIFEST, self.manifest.model_dump_json(indent=1) + "\n")

    def add_versions(self, versions: Mapping[str, str]) -> None:
        for name, version in versions.items():
            seen = self.manifest.versions.setdefault(name, [])
            if name == "model" and seen and version not in seen:
                self._say(
                    f"warning: {self.manifest.setting.model} has a new revision since this "
                    "folder's texts were made; choose another --out to keep the two apart"
                )
            seen += [version] * (version not in seen)

    def holds(self, shelf: str) -> bool:
        return (self.path / shelf).is_dir()

    def add_results(self, results: StoredResults, renamed: Mapping[str, str]) -> None:
        """Merge results into the folder. `renamed` maps release 1's hashes to today's."""
        earlier = self._earlier(StoredResults, _RESULTS)
        self._save_results(earlier.then(results, renamed, self._say) if earlier else results)

    def end_sweeps(self, schemes: Collection[str]) -> None:
        """Note that these schemes' sweeps have all the strengths that they need."""
        results = self._earlier(StoredResults, _RESULTS)
        if results and results.sweeps:
            results.sweeps.unfinished = [
                it for it in results.sweeps.unfinished if it not in schemes
            ]
            self._save_results(results)

    def _save_results(self, results: StoredResults) -> None:
        write_whole(self.path / _RESULTS, json.dumps(results.model_dump(mode="json")) + "\n")

    def save_traceback(self, title: str, text: str) -> str:
        # Tables show the file's name, so it leaves out the folders of any path in the title.
        label = re.sub(r"[^=:]*[/\\]", "", title)
        path = self.path / "failures" / f"{file_name(label, digest(title))}.txt"
        write_whole(path, text)
        return str(path)

    def adopt_stored_manifest(self) -> None:
        stored = self._earlier(Manifest, _MANIFEST)
        conflict = stored and stored.conflict(self.manifest)
        # Without run.json, the results still tell the setting.
        results = None if stored else self._earlier(StoredResults, _RESULTS)
        if results and results.identity != self.manifest.identity:
            named = self.manifest.model_copy(update={"setting": results.setting})
            conflict = named.conflict(self.manifest) or "other contents of its data or its model"
        if stored and not conflict:
            self.manifest = stored.model_copy(update={"setting": self.manifest.setting})
        # A run that ended before its first text, say on a wrong flag, does not reserve the folder.
        elif conflict and any(self.path.glob("texts/*/*.jsonl")):
            raise InputError(
                f"{self.path} holds texts for {conflict}\n"
                "One folder holds one setting; choose another --out."
            )

    def _earlier(self, model: type[M], name: str) -> M | None:
        try:
            return _read(model, self.path / name) if (self.path / name).exists() else None
        except DamagedFile:
            self._say(f"{self.path / name} is damaged, and is written again")
            return None


def locate(out: Path | None, manifests: Sequence[Manifest], crossed: bool) -> tuple[Path, Manifest]:
    """Choose the run folder, which is `out` itself or a folder in it named after the setting.

    `manifests` describe one setting as this release and earlier ones would. The first is returned,
    unless an existing folder matches one of the others.
    """
    setting = manifests[0].setting
    decoding = setting.decoding_fields["decoding"]
    label = f"{Path(setting.model).name}-{Path(setting.dataset).stem}-{decoding}"
    parent = out or DEFAULT_PARENT
    if parent.exists() and not parent.is_dir():
        raise InputError(f"{parent} is a file; --out takes a folder")
    for manifest in manifests:
        if existing := next(parent.glob(f"*-{manifest.identity}"), None):
            return existing, manifest
    if crossed or not out:
        return parent / file_name(label, manifests[0].identity), manifests[0]
    used = (it for it in manifests if any(out.glob(f"prompts/*-{it.identity}")))
    return out, next(used, manifests[0])


@contextmanager
def open_folder(path: Path, manifest: Manifest, say: Callable[[str], None]) -> Iterator[RunFolder]:
    """Lock the folder for writing. The system frees the lock if the process dies."""
    lock = FileLock(path / _LOCK)
    made = [folder for folder in (path, *path.parents) if not folder.exists()]
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        say(f"another run is using {path}; waiting for it to end")
        lock.acquire()
    except OSError as error:
        raise InputError(
            f"cannot write to {path}: {error.strerror}; choose another --out"
        ) from None
    try:
        folder = RunFolder(path, manifest, say)
        folder.adopt_stored_manifest()
        yield folder
    finally:
        if made and not (path / _MANIFEST).exists():
            _remove_unused(made)
        lock.release()


def _remove_unused(folders: list[Path]) -> None:
    """Remove the folders that a refused run created. A folder that holds anything stays."""
    with suppress(OSError):
        (folders[0] / _LOCK).unlink(missing_ok=True)
        for folder in folders:
            folder.rmdir()


def read_comparisons(path: Path) -> dict[Path, Comparison]:
    """The results in a run folder, and in the run folders inside it, by their folder."""
    if not path.is_dir():
        raise InputError(f"{path} is not a folder; name one that wmbench compare wrote")
    files = [*path.glob(_RESULTS), *sorted(path.glob(f"*/{_RESULTS}"))]
    if files:
        return {file.parent: _read(StoredResults, file).comparison() for file in files}
    if any(path.glob(_MANIFEST)) or any(path.glob(f"*/{_MANIFEST}")):
        raise InputError(f"the run in {path} has not ended; run its command again to finish it")
    raise InputError(f"{path} holds no run; name a folder that wmbench compare wrote")


def unfinished_folders(path: Path) -> list[Path]:
    """The run folders inside `path` whose first run has not ended, and which have no rows yet."""
    folders = (file.parent for file in sorted(path.glob(f"*/{_MANIFEST}")))
    return [folder for folder in folders if not (folder / _RESULTS).exists()]


def _read(model: type[M], path: Path) -> M:
    try:
        stored = json.loads(read_text(path, MAX_RESULTS_BYTES))
        version = stored.get("format") if isinstance(stored, dict) else None
        if not (isinstance(version, int) and version > FORMAT):
            read = model.model_validate(stored)
            if isinstance(read, StoredResults):
                read.check_figures()
            return read
    except (ValueError, RecursionError):
        raise DamagedFile(
            f"{path} is damaged; run wmbench compare into the folder again, which keeps its texts"
        ) from None
    raise InputError(f"{path} has format {version}, from a later wmbench; upgrade to read it")
