"""The key file, which holds all that is needed to read a marked text, except the tokenizer."""

import hashlib
import json
import os
import secrets
import tempfile
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, SecretStr, ValidationError

from wmbench.data.encoding import read_text
from wmbench.documents.records import KEY_FILE_KIND
from wmbench.errors import InputError, PluginError
from wmbench.interfaces.checked import check_bits
from wmbench.interfaces.plugin import keying_of, parameter_model
from wmbench.interfaces.salted import salt_bits
from wmbench.interfaces.scheme import Scheme
from wmbench.limits import MAX_BITS, MAX_GENERATED_TOKENS, MAX_KEY_FILE_BYTES
from wmbench.marking.tokenizers import TokenizerRecord
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry, installed

FORMAT = 3
"""The newest format. A key is written in the oldest format that can hold it."""
_SECRET_BYTES = 32


class KeyFile(BaseModel):
    """A secret and the scheme that uses it. Neither its repr nor its errors show the secret."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    format: int = 1
    secret: SecretStr
    scheme: str
    parameters: dict[str, JsonValue]
    bits: int = Field(ge=0, le=MAX_BITS)
    length: int = Field(ge=1, le=MAX_GENERATED_TOKENS)
    tokenizer: TokenizerRecord
    state: dict[str, JsonValue] = Field(repr=False)

    @classmethod
    def create(cls, scheme: Scheme, *, bits: int, length: int, bench: Workbench) -> Self:
        """Bind `scheme` to a new random secret, and return its key file."""
        secret = secrets.token_bytes(_SECRET_BYTES)
        scheme.bind(bits=bits, key=secret, bench=bench, length=length)
        try:
            state = json.loads(json.dumps(scheme.state))
        except (TypeError, ValueError):
            raise PluginError(
                f"{scheme.name} remembers something that is not JSON; use lists and plain numbers"
            ) from None
        return cls(
            format=_oldest_format(scheme),
            secret=SecretStr(secret.hex()),
            scheme=scheme.name,
            parameters=scheme.parameters,
            bits=scheme.bits,
            length=length,
            tokenizer=TokenizerRecord.of(bench),
            state=state,
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = _parse(path)
        try:
            key = cls.model_validate(stored)
        except ValidationError as error:
            # Report only the field's name, because the rest of the error may quote the secret.
            raise _damaged(path, f"{error.errors()[0]['loc'][0]} is missing or not valid") from None
        if stored.get("checksum") != _checksum(stored):
            raise _damaged(path, "it does not match its checksum")
        if not _is_secret(key.secret):
            raise _damaged(path, f"the secret is not {2 * _SECRET_BYTES} hexadecimal digits")
        return key

    def save(self, path: Path) -> None:
        """Write a new file that only its owner can read. A failed write leaves no partial file."""
        stored = {"kind": KEY_FILE_KIND, **self.model_dump()}
        stored["secret"] = self.secret.get_secret_value()
        stored["checksum"] = _checksum(stored)
        fields = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items())
        content = ("{\n" + ",\n".join(fields) + "\n}\n").encode()
        if len(content) > MAX_KEY_FILE_BYTES:
            raise PluginError(f"{self.scheme} remembers more than {MAX_KEY_FILE_BYTES:,} bytes")
        check_destination(path)
        try:
            _write_new(path, content)
        except FileExistsError:
            raise _taken(path) from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; no key was made") from None

    def plugin(self, registry: Registry | None = None) -> type[Scheme]:
        try:
            return (registry or installed()).find(Scheme, self.scheme)
        except InputError:
            raise InputError(
                f"the key is for the scheme {self.scheme!r}, which is not installed; "
                "install its package, or pass its file with --plugin"
            ) from None

    def unbound_scheme(self, registry: Registry | None = None) -> Scheme:
        plugin = self.plugin(registry)
        return plugin(**_as_before(plugin) | self.parameters)

    def reading_parameters(self, registry: Registry) -> list[str]:
        """The names of the parameters that change how the key reads, and not how it marks."""
        fields = parameter_model(self.plugin(registry)).model_fields
        return [name for name, field in fields.items() if keying_of(field).reading]

    def bound_scheme(self, registry: Registry, bench: Workbench) -> Scheme:
        """Bind the scheme as when the key was made. Raises InputError for a different tokenizer."""
        scheme = self.unbound_scheme(registry)
        self.tokenizer.check(bench)
        secret = bytes.fromhex(self.secret.get_secret_value())
        return scheme.bind(
            bits=self.bits, key=secret, bench=bench, length=self.length, state=self.state
        )


def key_id(scheme: Scheme) -> str:
    """Sixteen hexadecimal digits that name a bound scheme's key, and tell nothing of its secret."""
    return scheme.key.stream("wmbench/key id").blocks(0)[:8].tobytes().hex()


def _oldest_format(scheme: Scheme) -> int:
    if salt_bits(scheme):
        return 3
    return 2 if check_bits(scheme) or not scheme.bits else 1


def _as_before(plugin: type[Scheme]) -> dict[str, Any]:
    """Get the values of marking parameters for a key that is older than those parameters."""
    fields = parameter_model(plugin).model_fields
    keyings = {name: keying_of(field) for name, field in fields.items()}
    return {
        name: keying.before
        for name, keying in keyings.items()
        if not keying.reading and keying.before != fields[name].default
    }


def load_key(path: str | Path, *, tokenizer: Any = None) -> Scheme:
    """Load a key file that `wmbench keygen` wrote.

    Args:
        path: The key file.
        tokenizer: A model's name, a folder or a loaded transformers tokenizer. By default, the
            tokenizer that the key file names is loaded.

    Returns:
        The key's scheme, bound to its secret and message length, and ready to mark and read.

    Raises:
        InputError: If the file is missing or damaged, its scheme is not installed, or the
            tokenizer's vocabulary is not the one that the key was made for.

    Example:
        >>> scheme = wmbench.load_key("my.key")
        >>> processor = scheme.processor([0xBEEF])  # Marks the text of `model.generate`.
        >>> verdict = wmbench.trace(scheme, text)  # `verdict.message` is what the text carries.
    """
    key = KeyFile.load(Path(path))
    bench = Workbench.for_tokenizer(key.tokenizer.name if tokenizer is None else tokenizer)
    return key.bound_scheme(installed(), bench)


def check_destination(path: Path) -> None:
    """Refuse a path at which no new key file can be made."""
    if os.path.lexists(path):
        raise _taken(path)
    if not os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir raises on a forbidden folder)
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")


def is_exposed(path: Path) -> bool:
    """Whether users other than the owner may read the file."""
    return os.name == "posix" and path.is_file() and bool(path.stat().st_mode & 0o044)


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_KEY_FILE_BYTES)
    stored = None
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        if KEY_FILE_KIND in text[:1000]:
            line = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise _damaged(path, f"its JSON breaks{line}") from None
    if not isinstance(stored, dict) or stored.get("kind") != KEY_FILE_KIND:
        raise InputError(f"{path} is not a key file; name first a file made by wmbench keygen")
    version = stored.get("format")
    if not isinstance(version, int | float) or not 1 <= version < 1000:
        raise _damaged(path, "format is missing or not valid")
    if version > FORMAT:
        raise InputError(f"{path} is a key file of format {version}; upgrade wmbench to read it")
    return stored


def _checksum(stored: dict[str, Any]) -> str:
    """Hash every field that affects reading. Unchecked, a damaged key would just find no mark."""
    covered = [stored[name] for name in ("secret", "scheme", "parameters", "bits", "length")]
    # Parse every number as a float, since tools that rewrite JSON turn 6.0 into 6.
    canonical = json.loads(json.dumps([*covered, stored["state"]]), parse_int=float)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:16]


def _is_secret(secret: SecretStr) -> bool:
    try:
        return len(bytes.fromhex(secret.get_secret_value())) == _SECRET_BYTES
    except ValueError:
        return False


def _write_new(path: Path, content: bytes) -> None:
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".wmbench-key-")  # Mode 0600.
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        try:
            os.link(draft, path)  # Unlike a rename, this never replaces a file.
        except FileExistsError:
            raise
        except OSError:
            # The file system has no hard links. Reserve the name, then move the file onto it.
            path.touch(0o600, exist_ok=False)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _taken(path: Path) -> InputError:
    return InputError(f"{path} already exists, and a key is never overwritten; choose another name")


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"the key file {path} is damaged: {cause}; restore it from a copy")
