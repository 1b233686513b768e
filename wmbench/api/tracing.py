"""`wmbench.trace`, which is also what `wmbench extract` runs."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from wmbench.errors import InputError
from wmbench.interfaces.scheme import Scheme
from wmbench.limits import MAX_EXTRACTED_BYTES
from wmbench.marking import verdict
from wmbench.marking.keyfile import KeyFile
from wmbench.marking.search import Track
from wmbench.marking.texts import STANDARD_INPUT, read_found
from wmbench.marking.tokenizers import ReadingBench
from wmbench.marking.users import Users
from wmbench.marking.verdict import DEFAULT_ALPHA, Verdict
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry, installed

File = str | os.PathLike[str]


def trace(
    key: File | Scheme,
    text: str | os.PathLike[str],
    *,
    users: File | Iterable[int] | None = None,
    alpha: float = DEFAULT_ALPHA,
    clean: bool = True,
    search: bool = True,
    encoding: str | None = None,
    tokenizer: Any = None,
    device: str = "auto",
    plugin: File | Sequence[File] = (),
    trust_remote_code: bool = False,
) -> Verdict:
    """Look for a watermark in `text` (a string, or a `Path`), under a key file or a bound scheme.

    The keywords are the flags of `wmbench extract`. `users` is a file or a list of numbers.
    """
    if not isinstance(key, Scheme):
        key = _scheme_in(key, tokenizer, device, plugin, trust_remote_code)
    elif tokenizer is not None or device != "auto" or plugin or trust_remote_code:
        raise InputError(
            "tokenizer, device, plugin and trust_remote_code say how to load a key file, "
            "and this scheme is loaded; leave them out"
        )
    tracer = Tracer(key, users=users, alpha=alpha, clean=clean, search=search)
    if isinstance(text, os.PathLike):
        path = Path(text)
        return tracer.file(str(path.absolute() if str(path) == STANDARD_INPUT else path), encoding)
    if encoding is not None:
        raise InputError("encoding is that of a file; pass the text as a pathlib.Path")
    return tracer.text(text)


class Tracer:
    """One scheme and one list of users, for any number of texts."""

    def __init__(
        self,
        scheme: Scheme,
        *,
        users: File | Iterable[int] | None,
        alpha: float,
        clean: bool,
        search: bool,
    ) -> None:
        if not hasattr(scheme, "bench"):
            raise InputError("the scheme has no key yet; make it with wmbench.load_scheme")
        if not (isinstance(alpha, float) and 0 < alpha < 1):
            raise InputError(f"--alpha lies between 0 and 1, such as 1e-4, and cannot be {alpha!r}")
        if users is not None and not scheme.bits:
            raise InputError(f"{scheme.name} carries no message, so --users can name nobody")
        self._scheme, self._alpha, self._clean, self._search = scheme, alpha, clean, search
        self._users = None if users is None else Users.of(users, scheme.bits)

    def text(self, text: str, track: Track = iter) -> Verdict:
        if not isinstance(text, str):
            raise InputError(
                f"the text is a string or a pathlib.Path, not {type(text).__name__}; "
                "token ids go to scheme.extract"
            )
        if len(text) > MAX_EXTRACTED_BYTES:
            raise InputError(f"the text exceeds {MAX_EXTRACTED_BYTES:,} characters; split it")
        try:
            text.encode()
        except UnicodeEncodeError as error:
            raise InputError(
                f"character {error.start} of the text is half a surrogate pair; "
                "decode it again in the right encoding"
            ) from None
        return verdict.trace(
            self._scheme,
            text,
            alpha=self._alpha,
            clean=self._clean,
            search=self._search,
            users=self._users,
            track=track,
        )

    def file(self, file: str, encoding: str | None, track: Track = iter) -> Verdict:
        """`-` is standard input."""
        found = read_found(file, encoding)
        result = self.text(found.text, track)
        if found.refusal and not result.mark_present:
            raise found.refusal
        return result


def _scheme_in(
    file: File, tokenizer: Any, device: str, plugin: File | Sequence[File], trust: bool
) -> Scheme:
    if not isinstance(file, str | os.PathLike):
        raise InputError(
            f"the key is the path of a key file or a bound scheme, not {type(file).__name__}"
        )
    key = KeyFile.load(Path(file))
    options: dict[str, Any] = {"device": device, "trust_remote_code": trust}
    bench: Workbench
    if tokenizer is None or isinstance(tokenizer, str | os.PathLike):
        name = None if tokenizer is None else os.fspath(tokenizer)
        bench = ReadingBench(key.tokenizer, name, **options)
    elif device != "auto" or trust:
        raise InputError("with device or trust_remote_code, give the tokenizer by its name")
    else:
        bench = Workbench.for_tokenizer(tokenizer)
    files = [plugin] if isinstance(plugin, str | os.PathLike) else plugin
    return key.bound_scheme(Registry(map(Path, files)) if files else installed(), bench)
