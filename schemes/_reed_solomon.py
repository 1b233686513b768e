"""reedsolo's codecs, kept apart from any others in the process."""

import importlib.util
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from wmbench import Bytes

# The smallest primitive polynomial of each degree. Marked texts depend on them.
POLYNOMIALS = {2: 0x7, 3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D}
# reedsolo swaps each codec's tables into module globals for the length of a call.
_REEDSOLO = threading.Lock()


@cache
def _reedsolo() -> Any:
    """Load a private copy of reedsolo, since other codecs' wider symbols break its globals."""
    spec = importlib.util.find_spec("reedsolo")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'reedsolo'")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class ReedSolomon:
    """A systematic code with `parity` symbols of `width` bits. Shorter words are shortened."""

    def __init__(self, parity: int, width: int = 8, first_root: int = 0) -> None:
        field = {"prim": POLYNOMIALS[width], "c_exp": width, "fcr": first_root}
        with _REEDSOLO:
            self._codec = _reedsolo().RSCodec(parity, (1 << width) - 1, **field)

    def encode(self, symbols: Iterable[int]) -> list[int]:
        with _REEDSOLO:
            return list(self._codec.encode(bytearray(symbols)))

    def correct(self, word: Iterable[int]) -> list[int] | None:
        """Get the codeword that differs from `word` in at most parity/2 symbols, or None."""
        try:
            with _REEDSOLO:
                return list(self._codec.decode(bytearray(word))[1])
        except _reedsolo().ReedSolomonError:
            return None

    def products(self) -> Bytes:
        """The field's multiplication table [2^width, 2^width]."""
        logs = np.array(self._codec.gf_log, np.int64)
        table: Bytes = np.array(self._codec.gf_exp, np.uint8)[logs[:, None] + logs]
        table[0] = table[:, 0] = 0
        return table
