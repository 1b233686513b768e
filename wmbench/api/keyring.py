"""Loading key files as bound schemes. Keys for the same tokenizer share one bench."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from wmbench.errors import InputError
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.keyfile import KeyFile
from wmbench.marking.tokenizers import ReadingBench, TokenizerRecord
from wmbench.models.names import check_model_name
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import parse_spec

File = str | os.PathLike[str]
Reading = str | Mapping[str, object] | None
"""A scheme's reading parameters, as "reader=blind" or as a mapping."""
_KEPT_BENCHES = 2


@dataclass(frozen=True)
class KeyRing:
    """Key files, and how to load them. It holds no secret, so it can be sent to a worker."""

    files: tuple[Path, ...]
    tokenizer: Any = None
    reader: tuple[tuple[str, object], ...] = ()
    device: str = "auto"
    trust_remote_code: bool = False

    def schemes(self, registry: Registry) -> list[Scheme]:
        """Load a bound scheme for each key file, in order."""
        keys = [KeyFile.load(file) for file in self.files]
        known = [key.reading_parameters(registry) for key in keys]
        for name, _ in self.reader:
            if not any(name in own for own in known):
                names = ", ".join(dict.fromkeys(it for own in known for it in own)) or "none"
                raise InputError(
                    f"--reader cannot set {name}; the reading parameters of "
                    f"{' and '.join(dict.fromkeys(key.scheme for key in keys))} are: {names}"
                )
        schemes = []
        benches: dict[str, Workbench] = {}
        for key, own in zip(keys, known, strict=True):
            record = key.tokenizer.model_dump_json()
            if record not in benches:
                benches[record] = self._bench(key.tokenizer)
            parameters = key.parameters | {name: it for name, it in self.reader if name in own}
            reading = key.model_copy(update={"parameters": parameters})
            schemes.append(reading.bound_scheme(registry, benches[record]))
        return schemes

    def _bench(self, record: TokenizerRecord) -> Workbench:
        given, options = self.tokenizer, (self.device, self.trust_remote_code)
        if given is None or isinstance(given, str | os.PathLike):
            name = record.name if given is None else os.fspath(given)
            try:
                check_model_name(name)
            except InputError as error:
                raise InputError(f"{error}; say where it is with --model") from None
            return _kept_bench(record.model_dump_json(), name, _state_of(name), *options)
        if options != ("auto", False):
            raise InputError("with device or trust_remote_code, give the tokenizer by its name")
        if not hasattr(given, "get_vocab"):
            raise InputError(f"expected a transformers tokenizer, not {type(given).__name__}")
        return _kept_bench(record.model_dump_json(), given, len(given), *options)


def reading_parameters(reader: Reading) -> tuple[tuple[str, object], ...]:
    if isinstance(reader, str):
        if "=" not in reader:
            raise InputError(f"--reader takes param=value, such as reader=blind, not {reader!r}")
        return tuple(parse_spec(f"reader:{reader}").given.items())
    if not isinstance(reader, Mapping | None):
        raise InputError(f'reader is a string such as "reader=blind", not {type(reader).__name__}')
    return tuple((reader or {}).items())


def distinct_files(files: Sequence[File]) -> tuple[Path, ...]:
    """The key files without repeats. Reading under a key twice would only weaken the p-values."""
    keys: list[tuple[Path, KeyFile]] = []
    for file in files:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                f"the key is the path of a key file or a bound scheme, not {type(file).__name__}"
            )
        if (key := KeyFile.load(Path(file))) not in (known for _, known in keys):
            keys.append((Path(file), key))
    return tuple(file for file, _ in keys)


@lru_cache(maxsize=_KEPT_BENCHES)
def _kept_bench(record: str, tokenizer: Any, state: object, device: str, trust: bool) -> Workbench:
    """A bench that is cached, so that the next `trace` does not load the model again."""
    if not isinstance(tokenizer, str):
        return Workbench.for_tokenizer(tokenizer)
    own = TokenizerRecord.model_validate_json(record)
    return ReadingBench(own, tokenizer, device=device, trust_remote_code=trust)


def _state_of(name: str) -> object:
    """The names, times and sizes of a model folder's files, so that an edit misses the cache."""
    files = sorted(file for file in Path(name).glob("*") if file.is_file())
    return tuple((file.absolute(), file.stat().st_mtime_ns, file.stat().st_size) for file in files)
