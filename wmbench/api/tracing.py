"""`wmbench.trace`."""

from pathlib import Path

from wmbench.interfaces.scheme import Scheme
from wmbench.marking import verdict
from wmbench.marking.keyfile import load_key
from wmbench.marking.verdict import DEFAULT_ALPHA, Verdict


def trace(
    key: str | Path | Scheme,
    text: str,
    *,
    alpha: float = DEFAULT_ALPHA,
    clean: bool = True,
    search: bool = True,
) -> Verdict:
    """Look for a watermark in `text`, under a key file or a bound scheme."""
    scheme = key if isinstance(key, Scheme) else load_key(key)
    return verdict.trace(scheme, text, alpha=alpha, clean=clean, search=search)
