"""Fast attention on a CPU for a generation step, which has one query in each row.

torch's matrix kernels are slow at this shape, especially in half precision. `embedding_bag`, which
computes weighted sums of a table's rows, runs at the speed of memory. The scores are a sum of rows
of the transposed keys, weighted by the query. The output is a sum of rows of the values, weighted
by the softmax of the scores.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag
from transformers import AttentionInterface, AttentionMaskInterface
from transformers.integrations.sdpa_attention import sdpa_attention_forward
from transformers.masking_utils import sdpa_mask

from wmbench.models.cache import LeanLayer, chosen_rows

TILED_ATTENTION = "wmbench_tiled"
TILED_ARCHITECTURES = ("gpt2", "llama")
"""The architectures that pass the cache's keys to the attention function unchanged."""
_TILE = 32


class TiledLayer(LeanLayer):
    """A cache layer that stores keys as [tiles, rows, heads, depth, positions in the tile].

    Only `tiled_attention` can read this layout.
    """

    _length = 0

    def get_seq_length(self) -> int:
        return self._length

    def update(
        self, key_states: Tensor, value_states: Tensor, *args: Any, **kwargs: Any
    ) -> tuple[Tensor, Tensor]:
        rows, heads, count, depth = key_states.shape
        start, self._length = self._length, self._length + count
        if start:
            self._all_keys[start // _TILE, ..., start % _TILE] = key_states[:, :, 0]
            self._all_values[:, :, start] = value_states[:, :, 0]
            return self._all_keys, self._all_values[:, :, : self._length]
        self.lazy_initialization(key_states, value_states)
        # Scores come out in the keys' type, and bfloat16 would round them coarsely.
        dtype = torch.float32 if key_states.dtype == torch.float32 else torch.float16
        tiles = -(-self._capacity // _TILE)
        self._all_keys = torch.zeros(tiles, rows, heads, depth, _TILE, dtype=dtype)
        self._all_values = value_states.new_empty(rows, heads, self._capacity, depth)
        for tile, keys in zip(self._all_keys, key_states.split(_TILE, dim=2), strict=False):
            tile[..., : keys.shape[2]] = keys.transpose(2, 3)
        self._all_values[:, :, :count] = value_states
        return key_states, value_states

    def reorder_cache(self, beam_idx: Tensor) -> None:
        self._all_keys = self._all_keys.index_select(1, beam_idx)
        self._all_values = chosen_rows(self._all_values, beam_idx, self._length)


def tiled_attention(
    module: Any,
    query: Tensor,
    key: Tensor,
    value: Tensor,
    attention_mask: Tensor | None,
    scaling: float,
    **options: Any,
) -> tuple[Tensor, None]:
    """An attention function for transformers. Keys that are not tiled go to its own SDPA."""
    if key.ndim != 5:
        return sdpa_attention_forward(
            module, query, key, value, attention_mask, scaling=scaling, **options
        )
    rows, heads, _, depth = query.shape
    shared_heads, length = value.shape[1:3]
    capacity = value.stride(1) // depth
    tiles, group = -(-length // _TILE), heads // shared_heads

    weights = (query.float() * scaling).to(key.dtype).flatten().repeat(tiles)
    lines = _lines(tiles * rows * shared_heads, group, depth, depth)
    scores = _sums(key.view(-1, _TILE), lines, weights).view(tiles, rows, heads, _TILE)
    scores = scores.permute(1, 2, 0, 3).flatten(2)[..., :length].float()
    if attention_mask is not None:
        scores.masked_fill_(~attention_mask[:, :, 0], -torch.inf)

    table = value.as_strided((rows * shared_heads * capacity, depth), (depth, 1))
    lines = _lines(rows * shared_heads, group, capacity, length)
    output = _sums(table, lines, scores.softmax(-1).to(value.dtype).flatten())
    return output.view(rows, 1, heads, depth), None


@lru_cache(maxsize=2)
def _lines(blocks: int, repeats: int, stride: int, count: int) -> Tensor:
    """Row numbers [blocks · repeats, count] of a table whose blocks begin `stride` rows apart.

    Each block's first `count` rows are listed `repeats` times.
    """
    starts = (torch.arange(blocks, dtype=torch.int32) * stride).repeat_interleave(repeats)
    return starts[:, None] + torch.arange(count, dtype=torch.int32)


def _sums(table: Tensor, lines: Tensor, weights: Tensor) -> Tensor:
    return embedding_bag(lines, table, mode="sum", per_sample_weights=weights.view(lines.shape))


AttentionInterface.register(TILED_ATTENTION, tiled_attention)
AttentionMaskInterface.register(TILED_ATTENTION, sdpa_mask)
