"""Computing in float32 with weights that are held only once, in half precision."""

import copy
from typing import Any

from torch import Tensor, nn
from torch.nn.utils.parametrize import register_parametrization


class _Widen(nn.Module):
    def forward(self, weights: Tensor) -> Tensor:
        return weights.float()


def widened(module: Any) -> Any:
    """A twin that shares the weights, and widens each one while it is used."""
    twin = copy.deepcopy(module, {id(weights): weights for weights in module.parameters()})
    for layer in list(twin.modules()):
        for name, _ in list(layer.named_parameters(recurse=False)):
            register_parametrization(layer, name, _Widen(), unsafe=True)
    return twin
