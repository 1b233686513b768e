"""GPT-2's layers, exchanged for ones that compute the same faster."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear


class Projection(nn.Module):
    """A linear layer in its own precision, with GELU after it on request."""

    def __init__(
        self, weight: Tensor, bias: Tensor | None, dtype: torch.dtype, activate: bool = False
    ) -> None:
        super().__init__()
        self._dtype, self._activate = dtype, activate
        self._weight = weight.to(dtype).contiguous()
        self._bias = None if bias is None else bias.to(dtype)
        self._packed = dtype == torch.bfloat16 and weight.is_cpu and _can_pack()
        if self._packed:
            # oneDNN would otherwise rearrange the weights at every call.
            self._weight = torch.ops.mkldnn._reorder_linear_weight(self._weight, 64)

    def forward(self, inputs: Tensor) -> Tensor:
        inputs = inputs.to(self._dtype)
        if self._packed:
            after, variant = ("gelu", "tanh") if self._activate else ("none", "")
            fused = torch.ops.mkldnn._linear_pointwise
            outputs: Tensor = fused(inputs, self._weight, self._bias, after, [], variant)
            return outputs
        outputs = linear(inputs, self._weight, self._bias)
        return gelu(outputs, approximate="tanh") if self._activate else outputs


def streamline(model: Any, dtype: torch.dtype) -> None:
    """Make a float32 GPT-2 multiply in `dtype`. Its residual stream stays in float32."""
    fuse = model.config.activation_function == "gelu_new"
    for block in model.transformer.h:
        for owner, name in (
            (block.attn, "c_attn"),
            (block.attn, "c_proj"),
            (block.mlp, "c_fc"),
            (block.mlp, "c_proj"),
        ):
            stock = getattr(owner, name)
            activate = fuse and name == "c_fc"
            setattr(owner, name, Projection(stock.weight.T, stock.bias, dtype, activate))
        if fuse:
            block.mlp.act = nn.Identity()
    if dtype != torch.float32:
        # GPT-2's logits lie near −100, where bfloat16 steps by 0.5. Moving them all towards 0
        # changes no probability.
        head = model.lm_head.weight
        model.lm_head = Projection(head - head.mean(0), None, dtype)


def _can_pack() -> bool:
    available = torch.backends.mkldnn.is_available()
    return bool(available and torch.ops.mkldnn._is_mkldnn_bf16_supported())
