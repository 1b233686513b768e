"""An Ed25519 signature of a text's head, as the bits that its segments must spell."""

import hashlib
from functools import lru_cache

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

import wmbench

from .._reed_solomon import ReedSolomon

HEAD = 8
_SIGNATURE_BYTES, _PARITY_BYTES = 64, 4
_CODED_BYTES = _SIGNATURE_BYTES + _PARITY_BYTES
SEGMENTS = 4 * _CODED_BYTES
_VALUES = (b"00", b"01", b"10", b"11")


def chained_values(text: str, segment: int) -> bytes:
    """Two binary digits for each whole segment, hashed with the head and the digits before."""
    chain, values = hashlib.sha256(text[:HEAD].encode()), []
    for start in range(HEAD, len(text) - segment + 1, segment):
        own = chain.copy()
        own.update(text[start : start + segment].encode())
        values.append(value := _VALUES[own.digest()[0] >> 6])
        chain.update(value)
    return b"".join(values)


class Signer:
    def __init__(self, secret: bytes) -> None:
        self._key, self._code = (
            Ed25519PrivateKey.from_private_bytes(secret),
            ReedSolomon(_PARITY_BYTES),
        )
        self.public_key = self._key.public_key().public_bytes_raw().hex()
        self.values = lru_cache(maxsize=1)(self._values)

    def _values(self, head: str) -> bytes:
        digest, mask = _digest_and_mask(head)
        coded = int.from_bytes(self._code.encode(self._key.sign(digest)))
        return f"{coded ^ mask:0{8 * _CODED_BYTES}b}".encode()


class Verifier:
    def __init__(self, public_key: str) -> None:
        try:
            self._key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key))
        except ValueError:
            raise wmbench.InputError(
                "fairoze:public_key takes the 64 hexadecimal digits under `state` in its key file"
            ) from None
        self._code = ReedSolomon(_PARITY_BYTES)

    def accepts(self, text: str, segment: int) -> bool:
        """Whether a text of just the right length is signed."""
        digest, mask = _digest_and_mask(text[:HEAD])
        word = (int(chained_values(text, segment), 2) ^ mask).to_bytes(_CODED_BYTES)
        if (corrected := self._code.correct(word)) is None:
            return False
        try:
            self._key.verify(bytes(corrected[:_SIGNATURE_BYTES]), digest)
        except InvalidSignature:
            return False
        return True


def _digest_and_mask(head: str) -> tuple[bytes, int]:
    digest = hashlib.sha256(head.encode()).digest()
    return digest, int.from_bytes(hashlib.shake_256(digest).digest(_CODED_BYTES))
