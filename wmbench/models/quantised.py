"""Loading quantised checkpoints safely. transformers ignores scales that it cannot use."""

import re
from collections.abc import Iterable
from typing import Any

import torch

from wmbench.errors import InputError

_SCALES = re.compile(r"weight_scale|\.scale_weight$|\.scales$")
_CAN_BE_UNDONE = ("fp8", "mxfp4")


def quantisation(config: Any) -> dict[str, Any]:
    """The settings with which a checkpoint was quantised, or {} if it was not."""
    for part in (config, config.get_text_config()):
        if settings := getattr(part, "quantization_config", None):
            return dict(settings)
    return {}


def quantised_options(
    name: str, config: Any, dtype: torch.dtype, device: torch.device, device_map: str | None
) -> dict[str, Any]:
    """`from_pretrained`'s options for a quantised checkpoint. An unusable one is refused."""
    from transformers.quantizers.auto import AutoHfQuantizer

    if not (settings := quantisation(config)):
        return {}
    method = settings.get("quant_method")
    if not AutoHfQuantizer.supports_quant_method(settings):
        raise InputError(
            f"{name} is quantised by {method!r}, which this version of transformers cannot read; "
            "use the unquantised model instead"
        )
    # Quantised layers cannot be moved once they are loaded.
    options: dict[str, Any] = {"device_map": device_map or {"": device}}
    # The kernels for these formats do not compute in float32, and FP8 has none for a CPU.
    no_kernel = dtype == torch.float32 or (method, device.type) == ("fp8", "cpu")
    if method in _CAN_BE_UNDONE and no_kernel:
        settings["dequantize"] = True
    quantiser = AutoHfQuantizer.from_config(settings, pre_quantized=True)
    quantiser.validate_environment(device_map=options["device_map"], weights_only=True)
    if settings.get("dequantize"):
        options["quantization_config"] = quantiser.quantization_config
    return options


def check_scales_were_used(name: str, unused_keys: Iterable[str]) -> None:
    if unused := sorted(filter(_SCALES.search, unused_keys)):
        raise InputError(
            f"{name} holds quantised weights, and transformers leaves out their scales, such as "
            f"{unused[0]}; its config.json needs a quantization_config that transformers knows"
        )
