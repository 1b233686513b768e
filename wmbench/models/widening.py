"""Computing in float32 with weights that are held only once, in half precision."""

import copy
from typing import Any

from torch import Tensor, nn
from torch.nn.utils.parametrize import register_parametrization

from wmbench.models.packing import PackedLinear


class _Widen(nn.Module):
    def forward(self, weights: Tensor) -> Tensor:
        return weights.float()


class _WideLinear(nn.Module):
    """Computes a packed linear layer in float32, while the layer itself stays packed."""

    def __init__(self, layer: PackedLinear) -> None:
        super().__init__()
        # In a tuple, so that torch does not register the layer as a submodule.
        self._narrow = (layer,)

    @property
    def weight(self) -> Tensor:
        return self._narrow[0].stored.to_dense().float()

    @property
    def bias(self) -> Tensor | None:
        return None if (bias := self._narrow[0].bias) is None else bias.float()

    def forward(self, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, self.weight, self.bias)


def widened(module: Any) -> Any:
    """A copy of the model that shares its weights, and converts each to float32 as it is used."""
    shared = {id(weights): weights for weights in module.parameters()}
    shared |= {id(it): _WideLinear(it) for it in module.modules() if isinstance(it, PackedLinear)}
    twin = copy.deepcopy(module, shared)
    for layer in list(twin.modules()):
        for name, _ in list(layer.named_parameters(recurse=False)):
            register_parametrization(layer, name, _Widen(), unsafe=True)
    return twin
