"""Adding a bias to the tokens of a packed mask."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from wmbench.maths.arrays import Bools, Bytes

_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")


def add_bias(logits: Tensor, mask: Bytes | Bools, delta: float) -> Tensor:
    """Add a bias to the logits of a green list, in place.

    Args:
        logits: [rows, width].
        mask: The green tokens, as booleans [rows, width] or packed as `Stream.coins` gives them.
        delta: The bias.

    Returns:
        `logits` itself.
    """
    rows, width = logits.shape
    packed = packed_mask(mask, rows, width)
    if not logits.is_cpu or logits.dtype != torch.float32 or logits.requires_grad:
        return logits.add_(unpack_on_device(packed, logits.device)[:, :width], alpha=delta)
    biases = _BITS_OF_BYTE * np.float32(delta)
    # A row at a time, so that the unpacked bias never leaves the CPU's cache.
    for row, bits in zip(logits.numpy(), packed, strict=True):
        row += biases.take(bits, axis=0, mode="clip").reshape(-1)[:width]
    return logits


def packed_mask(mask: Bytes | Bools, rows: int, width: int) -> Bytes:
    """A green list as packed bits [rows, ⌈width/8⌉]. A wrong shape raises ValueError."""
    packed: NDArray[Any] = (
        np.packbits(mask, axis=-1, bitorder="little") if mask.dtype == np.bool_ else mask
    )
    if packed.dtype != np.uint8 or packed.shape != (rows, -(-width // 8)):
        raise ValueError(
            f"a green list is bool [{rows}, {width}] or packed uint8 [{rows}, {-(-width // 8)}], "
            f"not {mask.dtype} {list(mask.shape)}; make it as wide as step.width"
        )
    return packed


def unpack_on_device(packed: Bytes, device: torch.device) -> Tensor:
    """Copy packed bits [..., bytes] to a device, and unpack them there to [..., 8·bytes]."""
    shifts = torch.arange(8, dtype=torch.uint8, device=device)
    return (
        torch.tensor(np.ascontiguousarray(packed), device=device)[..., None] >> shifts & 1
    ).flatten(-2)
