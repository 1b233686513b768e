"""Keyed randomness: AES on whole buffers of counter blocks.

Known-answer tests freeze these streams. Changing one would make every marked text unreadable.
"""

import hmac

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import ArrayLike, NDArray

from wmbench.errors import InputError
from wmbench.maths.arrays import Bools, Bytes, Floats, Ints

BLOCK_BYTES = 16
BLOCK_BITS = 128
Numbers = NDArray[np.unsignedinteger]


class Stream:
    """Keyed random numbers, any one of which can be computed alone. `Key.stream` makes one.

    A stream is a pseudo-random function from (context, value, index) to 128 bits. `context` has 64
    bits and mostly stands for the preceding tokens. `value` has 32 and mostly stands for a part of
    the message. `index` has 32 and numbers further draws. The three broadcast against each other as
    in NumPy, and "..." in the shapes below is their common shape. All methods draw on the same
    bits, so give each purpose a stream of its own.
    """

    def __init__(self, aes_key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(aes_key), modes.ECB())

    def encrypt(self, counters: NDArray[np.uint64]) -> Bytes:
        """Compute blocks from ready-made counters, which is quicker than `blocks` for very many.

        Args:
            counters: [..., 2], each the pair (context, value + index·2^32).

        Returns:
            Sixteen random bytes for each counter: [..., 16].
        """
        plain = np.ascontiguousarray(counters, dtype="<u8").reshape(-1).view(np.uint8)
        # update_into needs one spare block. Each call makes its own encryptor, so that threads
        # share none.
        blocks = np.empty(plain.size + BLOCK_BYTES, np.uint8)
        self._cipher.encryptor().update_into(plain.data, blocks.data)
        return blocks[: plain.size].reshape(*counters.shape[:-1], BLOCK_BYTES)

    def blocks(self, context: ArrayLike, value: ArrayLike = 0, index: ArrayLike = 0) -> Bytes:
        """Draw raw bytes.

        Args:
            context, value, index: Which blocks to draw.

        Returns:
            Sixteen random bytes for each element: [..., 16].
        """
        low, value, index = (
            np.asarray(field).astype(np.uint64) for field in (context, value, index)
        )
        counters = np.empty((*np.broadcast_shapes(low.shape, value.shape, index.shape), 2), "<u8")
        counters[..., 0] = low
        np.bitwise_or(value, index << np.uint64(32), out=counters[..., 1])
        return self.encrypt(counters)

    def word(
        self, context: ArrayLike, value: ArrayLike = 0, index: ArrayLike = 0
    ) -> NDArray[np.uint64]:
        """Draw 64-bit numbers.

        Args:
            context, value, index: Which numbers to draw.

        Returns:
            An unsigned number for each element: [...].
        """
        return self.blocks(context, value, index).view("<u8")[..., 0]

    def below(
        self, bound: int, context: ArrayLike, value: ArrayLike = 0, index: ArrayLike = 0
    ) -> Ints:
        """Draw whole numbers below a bound, such as the position that a token carries.

        Args:
            bound: One more than the largest number.
            context, value, index: Which numbers to draw.

        Returns:
            A number for each element [...], uniform to within bound / 2^64.
        """
        return (self.word(context, value, index) % np.uint64(bound)).astype(np.int64)

    def uniform(self, context: ArrayLike, value: ArrayLike = 0, index: ArrayLike = 0) -> Floats:
        """Draw uniform numbers.

        Args:
            context, value, index: Which numbers to draw.

        Returns:
            A number strictly between 0 and 1 for each element: [...].
        """
        return ((self.word(context, value, index) >> np.uint64(12)) + 0.5) * 2.0**-52

    def coins(self, count: int, context: ArrayLike, value: ArrayLike = 0) -> Bytes:
        """Toss many fair coins at once. With a coin for each token, this is a green list.

        Args:
            count: How many coins to toss for each (context, value), such as `step.width`.
            context, value: Which lists to draw.

        Returns:
            The coins as packed bits [..., ⌈count/8⌉]. Coin i is bit i mod 8 of byte i div 8, which
            is NumPy's `bitorder="little"`.
        """
        indices = np.arange(-(-count // BLOCK_BITS))
        blocks = self.blocks(np.expand_dims(context, -1), np.expand_dims(value, -1), indices)
        return blocks.reshape(*blocks.shape[:-2], indices.size * BLOCK_BYTES)[..., : -(-count // 8)]

    def coin(self, number: ArrayLike, context: ArrayLike, value: ArrayLike = 0) -> Bools:
        """Toss single coins of `coins`, as a reader does, without computing the others.

        Args:
            number: Which coin of its list each one is, such as a token's id.
            context, value: Which list each one belongs to.

        Returns:
            The coins as booleans [...].
        """
        index, place = np.divmod(np.asarray(number).astype(np.int64), BLOCK_BITS)
        blocks = self.blocks(context, value, index)
        starts = np.arange(0, blocks.size, BLOCK_BYTES).reshape(blocks.shape[:-1])
        chosen = blocks.reshape(-1)[starts + (place >> 3)]
        return np.asarray(chosen & (1 << (place & 7)).astype(np.uint8) != 0)

    def numbers(self, count: int, size: int, context: ArrayLike, value: ArrayLike = 0) -> Numbers:
        """Draw many small numbers at once, such as one for each token of the vocabulary.

        Args:
            count: How many numbers to draw for each (context, value).
            size: The bytes in a number: 1, 2 or 4.
            context, value: Which lists to draw.

        Returns:
            Unsigned numbers [..., count].
        """
        return self.coins(8 * size * count, context, value).view(f"<u{size}")

    def number(self, place: ArrayLike, size: int, context: ArrayLike, value: ArrayLike = 0) -> Ints:
        """Draw single numbers of `numbers`, without computing the others.

        Args:
            place: Which number of its list each one is.
            size: The bytes in a number: 1, 2 or 4.
            context, value: Which list each one belongs to.

        Returns:
            The numbers [...].
        """
        index, inside = np.divmod(np.asarray(place), BLOCK_BYTES // size)
        blocks = self.blocks(context, value, index).view(f"<u{size}")
        places = np.broadcast_to(inside, blocks.shape[:-1])[..., None]
        return np.take_along_axis(blocks, places, -1)[..., 0].astype(np.int64)


class Key:
    """A secret, from which each purpose draws an independent stream. Its repr hides it.

    Args:
        secret: One or more bytes. A scheme finds its key ready in `self.key`.
    """

    def __init__(self, secret: bytes) -> None:
        if not isinstance(secret, bytes) or not secret:
            raise InputError("the key must be a non-empty bytes object, such as b'secret'")
        self._secret = secret
        self._streams: dict[str, Stream] = {}

    def __repr__(self) -> str:
        return "Key(<secret>)"

    def seed(self) -> int:
        """Derive an integer key, for code that takes one.

        All 2^31 seeds can be tried, so this is fine for a comparison but insecure in deployment.

        Returns:
            A number from 1 to 2^31 − 1, which is always the same for one key.
        """
        return 1 + int(self.stream("wmbench/seed").below((1 << 31) - 1, 0))

    @property
    def was_used(self) -> bool:
        """Whether any stream or seed has been drawn from this key."""
        return bool(self._streams)

    def stream(self, label: str) -> Stream:
        """Get the random numbers for one purpose.

        Args:
            label: Names the purpose, such as "green". Streams of different labels are independent.

        Returns:
            The stream, which is AES-256 under HMAC-SHA256(secret, "wmbench/1/" + label).
        """
        if label not in self._streams:
            aes_key = hmac.digest(self._secret, f"wmbench/1/{label}".encode(), "sha256")
            self._streams[label] = Stream(aes_key)
        return self._streams[label]
