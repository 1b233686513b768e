"""A key-value cache that is allocated once. transformers' own is copied at every step."""

from typing import Any

from torch import Tensor
from transformers import DynamicCache
from transformers.cache_utils import DynamicLayer, DynamicSlidingWindowLayer


class LeanLayer(DynamicLayer):
    """One layer's keys and values, in buffers for `capacity` tokens. `update` returns views."""

    def __init__(self, capacity: int) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._capacity = capacity

    def update(
        self, key_states: Tensor, value_states: Tensor, *args: Any, **kwargs: Any
    ) -> tuple[Tensor, Tensor]:
        if not self.is_initialized:
            self.lazy_initialization(key_states, value_states)
            self._all_keys, self._all_values = (
                states.new_empty(*states.shape[:-2], self._capacity, states.shape[-1])
                for states in (key_states, value_states)
            )
        start = self.get_seq_length()
        stop = start + key_states.shape[-2]
        self._all_keys[..., start:stop, :] = key_states
        self._all_values[..., start:stop, :] = value_states
        self.keys, self.values = self._all_keys[..., :stop, :], self._all_values[..., :stop, :]
        return self.keys, self.values

    def reorder_cache(self, beam_idx: Tensor) -> None:
        """Keep the rows with these numbers, in this order."""
        length = self.get_seq_length()
        self._all_keys = chosen_rows(self._all_keys, beam_idx, length)
        self._all_values = chosen_rows(self._all_values, beam_idx, length)
        self.keys, self.values = self._all_keys[..., :length, :], self._all_values[..., :length, :]


def chosen_rows(states: Tensor, rows: Tensor, filled: int) -> Tensor:
    """Some rows of states [rows, heads, capacity, depth]. Only the filled positions are copied."""
    chosen = states.new_empty(len(rows), *states.shape[1:])
    chosen[..., :filled, :] = states[..., :filled, :].index_select(0, rows.to(states.device))
    return chosen


def make_lean(cache: Any, capacity: int, kind: type[LeanLayer]) -> None:
    """Replace a transformers cache's full-attention layers with `LeanLayer`s, in place.

    Sliding-window and recurrent layers stay as they are.
    """
    for place, stock in enumerate(cache.layers):
        if type(stock) is DynamicLayer and stock.get_seq_length():
            cache.layers[place] = kind(capacity)
            cache.layers[place].update(stock.keys, stock.values)


def has_stock_layers(cache: Any) -> bool:
    """Whether all the cache's layers are transformers' generic ones, which can select rows."""
    return all(type(layer).__module__ == DynamicLayer.__module__ for layer in cache.layers)


def only_attends(config: Any) -> bool:
    """Whether the model has no recurrent layer, whose state would be changed by padding."""
    layers = DynamicCache(config=config).layers
    return all(type(layer) in (DynamicLayer, DynamicSlidingWindowLayer) for layer in layers)


def croppable_cache(config: Any) -> Any:
    """A new transformers cache if all its layers can drop their last tokens, or else None."""
    cache = DynamicCache(config=config)
    plain = all(type(layer) is DynamicLayer for layer in cache.layers)
    return cache if plain and not config.is_encoder_decoder else None
