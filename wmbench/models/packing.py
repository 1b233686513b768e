"""Linear layers whose weights are stored in the order in which oneDNN reads them on a CPU.

torch rearranges a plain weight matrix at every product. With the few rows of a generation step,
that can take as long as the product itself.
"""

import platform
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear

_FEWEST_WEIGHTS = 1 << 16
"""A smaller matrix gains nothing, since oneDNN compiles a kernel for each shape."""
_USUAL_ROWS = 64
_MOST_TO_HALVE = 1 << 30
"""A float16 copy adds 50% to the memory, so a model with more weights than this gets none."""


def packed(weight: Tensor) -> Tensor:
    """The matrix [outputs, inputs] in oneDNN's order, or unchanged where that cannot help."""
    if weight.is_cpu and weight.numel() >= _FEWEST_WEIGHTS and _can_pack(weight.dtype):
        weight = torch.ops.mkldnn._reorder_linear_weight(weight.contiguous(), _USUAL_ROWS)
    return weight


def multiply(inputs: Tensor, weight: Tensor, bias: Tensor | None, activate: bool = False) -> Tensor:
    """torch's `linear` for a packed or plain weight, followed by GPT-2's GELU if `activate`."""
    if weight.is_mkldnn:
        after, variant = ("gelu", "tanh") if activate else ("none", "")
        fused = torch.ops.mkldnn._linear_pointwise
        outputs: Tensor = fused(inputs, weight, bias, after, [], variant)
        return outputs
    outputs = linear(inputs, weight, bias)
    return gelu(outputs, approximate="tanh") if activate else outputs


class PackedLinear(nn.Linear):
    """A linear layer that becomes a plain one again as soon as any code needs its plain weight.

    Mamba, for example, multiplies by one layer's `weight` itself, and never calls that layer.
    """

    halved: Any = None
    """FBGEMM's float16 copy of the weight, or None if it has none."""

    @property
    def stored(self) -> Tensor:
        """The weight as it is held now, packed or plain."""
        weight = self._parameters["weight"]
        assert weight is not None
        return weight

    @property
    def weight(self) -> Tensor:  # type: ignore[override]
        self._unpack()
        return self.stored

    def forward(self, input: Tensor) -> Tensor:
        if input.requires_grad:  # The packed products have no gradient.
            self._unpack()
        if self.halved is None:
            return multiply(input, self.stored, self.bias)
        outputs: Tensor = torch.ops.quantized.linear_dynamic_fp16(input, self.halved)
        return outputs if self.bias is None else outputs + self.bias

    def _unpack(self) -> None:
        if self.stored.is_mkldnn:
            with torch.inference_mode(False):
                self._parameters["weight"] = nn.Parameter(self.stored.to_dense(), False)
            self.halved = None

    def _apply(self, *arguments: Any, **options: Any) -> Any:
        self._unpack()
        return super()._apply(*arguments, **options)  # type: ignore[no-untyped-call]

    def _save_to_state_dict(self, *arguments: Any, **options: Any) -> None:
        self._unpack()
        super()._save_to_state_dict(*arguments, **options)

    def __getstate__(self) -> Any:
        self._unpack()
        return super().__getstate__()  # type: ignore[no-untyped-call]


def pack_linear_layers(model: nn.Module) -> None:
    """Pack, in place, each of a model's linear layers that gains by it."""
    is_small = sum(weights.numel() for weights in model.parameters()) <= _MOST_TO_HALVE
    layers: list[Any] = [layer for layer in model.modules() if _is_plain_linear(layer)]
    for layer in layers:
        if (weight := packed(plain := layer.weight)).is_mkldnn:
            layer._parameters["weight"] = nn.Parameter(weight, requires_grad=False)
            layer.__class__ = PackedLinear
            layer.halved = _halved(plain) if is_small else None


def _halved(weight: Tensor) -> Any:
    """A float32 matrix in FBGEMM's float16 form, or None if that would change it.

    Most models are saved in half precision. FBGEMM widens each weight inside the product, so it
    still computes in float32, and reads half as many bytes.
    """
    if weight.dtype != torch.float32 or not _can_halve():
        return None
    # Tiny bfloat16 weights do not fit float16 exactly. An error as small as float32's own rounding
    # is allowed.
    if not (weight - weight.half()).abs().max() <= 2**-22 * weight.abs().max():
        return None
    return torch.ops.quantized.linear_prepack_fp16(weight.contiguous(), None)


def _is_plain_linear(layer: nn.Module) -> bool:
    """Whether a layer is an ordinary linear one: not quantised, and not hooked by accelerate."""
    computes_the_same = type(layer) is nn.Linear or type(layer).__name__ == "FalconLinear"
    return computes_the_same and type(layer.weight) is nn.Parameter and "forward" not in vars(layer)


@cache
def _can_pack(dtype: torch.dtype) -> bool:
    """Whether packing works here. The operators are private to torch, so they are tested first."""
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    if not (on_x86 and torch.backends.mkldnn.is_available()):
        return False
    if dtype not in (torch.float32, torch.bfloat16):
        return False
    weight = (torch.arange(48 * 32, device="cpu").view(48, 32) % 7).to(dtype)
    try:
        reordered = torch.ops.mkldnn._reorder_linear_weight(weight, _USUAL_ROWS)
        product = multiply(torch.eye(32, dtype=dtype, device="cpu"), reordered, None)
        return torch.equal(product, weight.T) and torch.equal(reordered.to_dense(), weight)
    except (RuntimeError, AttributeError):  # Such as bfloat16 on a CPU without AVX-512.
        return False


@cache
def _can_halve() -> bool:
    """Whether FBGEMM's float16 product works here, on AVX2, where it was measured to be faster."""
    if torch.backends.cpu.get_cpu_capability() != "AVX2":
        return False
    weight, inputs = torch.arange(48 * 32.0).view(48, 32) % 7, torch.eye(32)
    try:
        halved = torch.ops.quantized.linear_prepack_fp16(weight, None)
        return torch.equal(torch.ops.quantized.linear_dynamic_fp16(inputs, halved), weight.T)
    except (RuntimeError, AttributeError):  # Some builds of torch have no FBGEMM.
        return False
