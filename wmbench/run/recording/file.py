"""A recording and its file: safetensors, with the setting as JSON in the header."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from wmbench.errors import InputError, first_line
from wmbench.limits import MAX_RECORDING_BYTES, MAX_VOCABULARY
from wmbench.results.setting import Setting
from wmbench.run.storage.batches import save_file

FORMAT = 1
_HEADER, _CHECKSUM = "wmbench_recording", "sha256"
Arrays = Mapping[str, NDArray[Any]]
_ARRAYS = {
    "ids": ("iu", 2),
    "logits": ("f", 2),
    "log_sums": ("f", 1),
    "lengths": ("iu", 1),
    "prompt_ids": ("iu", 1),
    "prompt_lengths": ("iu", 1),
}
"""Each array's allowed NumPy kinds of number, and its number of dimensions."""


class Header(BaseModel):
    """How a recording was made."""

    format: Literal[1] = 1
    setting: Setting
    tokenizer: str
    """The fingerprint of the tokenizer's vocabulary."""
    width: int = Field(ge=1, le=MAX_VOCABULARY)
    """The number of logits that the model gives at each step."""
    ends: list[int]
    """The ids that could end a text."""
    cut_mass: float = Field(ge=0, le=1)
    """The mean share of the sampler's probability that lay outside the tokens which are kept."""
    hardware: str
    versions: dict[str, str]


@dataclass(frozen=True)
class Recording:
    """The likeliest tokens at each step of some unmarked texts.

    `arrays` holds the steps of all texts one after another: `ids` and raw `logits` [steps, kept],
    likeliest first, and the logarithm of the whole softmax sum, `log_sums` [steps]. `lengths`
    [texts] gives each text's steps, and `prompt_lengths` its share of `prompt_ids`.
    """

    header: Header
    arrays: Arrays

    def __len__(self) -> int:
        return len(self.arrays["lengths"])

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a replay depends on."""
        header = self.header.model_dump(mode="json", include={"tokenizer", "width", "ends"})
        decoding = self.header.setting.decoding.model_dump(mode="json")
        return _checksum(json.dumps([header, decoding], sort_keys=True), self.arrays)[:32]

    @cached_property
    def prompts(self) -> list[list[int]]:
        ends = np.cumsum(self.arrays["prompt_lengths"], dtype=np.int64)
        return [ids.tolist() for ids in np.split(self.arrays["prompt_ids"], ends[:-1])]

    def save(self, path: Path) -> None:
        header = self.header.model_dump_json()
        metadata = {_HEADER: header, _CHECKSUM: _checksum(header, self.arrays)}
        save_file(path, save(dict(self.arrays), metadata))


def gathered(
    header: Header, prompts: Sequence[Sequence[int]], texts: Sequence[Arrays]
) -> Recording:
    """A recording from each text's prompt, and its `ids`, `logits` and `log_sums`."""
    small = np.uint16 if header.width <= 1 << 16 else np.int32
    arrays = {
        name: np.concatenate([text[name] for text in texts]).astype(kind)
        for name, kind in (("ids", small), ("logits", np.float32), ("log_sums", np.float32))
    }
    arrays["lengths"] = np.array([len(text["ids"]) for text in texts], np.int32)
    arrays["prompt_ids"] = np.array([id for prompt in prompts for id in prompt], np.int32)
    arrays["prompt_lengths"] = np.array([*map(len, prompts)], np.int32)
    return Recording(header, arrays)


def load_recording(name: str) -> Recording:
    """The recording in a file, checked whole. It is read again only when the file changes."""
    path = Path(name).expanduser()
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(
            f"cannot read the recording {name}: {error.strerror}; wmbench record makes one"
        ) from None
    if not path.is_file():
        raise InputError(f"{name} is not a file; --replay takes one that wmbench record wrote")
    if status.st_size > MAX_RECORDING_BYTES:
        raise InputError(
            f"{name} has {status.st_size / 2**30:,.1f} GiB, and a recording at most "
            f"{MAX_RECORDING_BYTES >> 30}; record fewer --samples or --candidates"
        )
    return _read(name, path.resolve(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1)
def _read(name: str, path: Path, changed_at: int, size: int) -> Recording:
    def damaged(cause: str) -> InputError:
        return InputError(f"{name} is damaged ({cause}); copy or record it again")

    try:
        with safe_open(path, "np") as file:
            metadata = file.metadata() or {}
            if _HEADER not in metadata:
                raise InputError(f"{name} is no recording; wmbench record makes one")
            stated = json.loads(metadata[_HEADER])
            if isinstance(version := stated["format"], int) and version > FORMAT:
                raise InputError(
                    f"{name} has format {version}, from a later wmbench; upgrade to read it"
                )
            arrays = {array: file.get_tensor(array) for array in _ARRAYS}
    except InputError:
        raise
    except (SafetensorError, OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{name} is no recording, or is damaged or cut short ({first_line(error)})"
        ) from None
    if metadata.get(_CHECKSUM) != _checksum(metadata[_HEADER], arrays):
        raise damaged("its checksum does not match")
    try:
        recording = Recording(Header.model_validate(stated), arrays)
    except ValidationError as error:
        raise damaged(f"its {error.errors()[0]['loc'][-1]} is not valid") from None
    if fault := _fault(recording):
        raise damaged(fault)
    return recording


def _fault(recording: Recording) -> str | None:
    header, arrays = recording.header, recording.arrays
    for name, (kinds, dimensions) in _ARRAYS.items():
        if arrays[name].dtype.kind not in kinds or arrays[name].ndim != dimensions:
            return f"its {name} have the wrong type or shape"
    ids, logits, lengths = arrays["ids"], arrays["logits"], arrays["lengths"]
    prompt_ids, prompt_lengths = arrays["prompt_ids"], arrays["prompt_lengths"]
    if not (ids.size and ids.shape == logits.shape and len(lengths) == len(prompt_lengths)):
        return "its arrays do not fit each other"
    shortest = 0 if header.ends else header.setting.tokens
    if lengths.min(initial=shortest) < shortest or lengths.max(initial=0) > header.setting.tokens:
        return "a text's length does not fit its setting"
    totals = int(lengths.sum()), int(prompt_lengths.sum())
    if totals != (len(ids), len(prompt_ids)) or prompt_lengths.min() < 1:
        return "its lengths do not fit its arrays"
    for some in (ids, prompt_ids, np.array(header.ends, object)):
        if some.size and not 0 <= some.min() <= some.max() < header.width:
            return "a token id lies outside the vocabulary"
    return None if np.isfinite(logits.max(1)).all() else "some of its logits are not numbers"


def _checksum(header: str, arrays: Arrays) -> str:
    running = hashlib.sha256(header.encode())
    for name in _ARRAYS:
        running.update(f"{name} {arrays[name].dtype.str} {arrays[name].shape}".encode())
        running.update(np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data)
    return running.hexdigest()
