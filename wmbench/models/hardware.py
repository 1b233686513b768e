"""Choosing the device and the precision that suit this machine."""

import os
import platform
from pathlib import Path
from typing import Any

import psutil
import torch

from wmbench.errors import InputError, first_line
from wmbench.models.threads import usable_cores


def choose_device(name: str) -> torch.device:
    if "OMP_NUM_THREADS" not in os.environ and torch.get_num_threads() > usable_cores():
        torch.set_num_threads(usable_cores())
    if name == "auto":
        found = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
        name = next((kind for kind in found if found[kind]), "cpu")
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"the device {name!r} cannot be used ({first_line(error)}); try --device auto"
        ) from None
    return device


def choose_dtype(name: str, device: torch.device) -> torch.dtype:
    """The named precision. "auto" is half precision only if the hardware supports it natively."""
    if name != "auto":
        dtype: torch.dtype = getattr(torch, name)
        return dtype
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.bfloat16 if native else torch.float16
    if device.type == "mps":
        return torch.bfloat16 if torch.backends.mps.is_macos_or_newer(14, 0) else torch.float16
    return torch.bfloat16 if device.type == "cpu" and cpu_has_bfloat16() else torch.float32


def cpu_has_bfloat16() -> bool:
    # oneDNN's own test also passes CPUs that only emulate it, more slowly than float32.
    probes = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return any(getattr(torch.cpu, probe, bool)() for probe in probes)


def free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return int(psutil.virtual_memory().available)


def whole_memory(device: torch.device, spread: bool) -> int:
    """The total bytes of the device's memory, or with `spread` of all GPUs and the host."""
    host = int(psutil.virtual_memory().total)
    if spread:
        return host + sum(torch.cuda.mem_get_info(gpu)[1] for gpu in range(gpu_count()))
    return torch.cuda.mem_get_info(device)[1] if device.type == "cuda" else host


def gpu_count() -> int:
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def rows_that_fit(config: Any, positions: int, device: torch.device, dtype: torch.dtype) -> int:
    """A batch size for the memory that is free once the model is loaded.

    It is a power of two, so that a little more or less free memory changes no text.
    """
    text = config.get_text_config()
    hidden, layers = getattr(text, "hidden_size", 4096), getattr(text, "num_hidden_layers", 32)
    heads = getattr(text, "num_attention_heads", None) or 1
    shared_heads = getattr(text, "num_key_value_heads", None) or heads
    depth = getattr(text, "head_dim", None) or hidden // heads
    cache = 2 * layers * shared_heads * depth * dtype.itemsize
    activations = 16 * hidden * dtype.itemsize
    row = positions * (cache + activations) + 64 * text.vocab_size
    fitting = max(1, int(0.7 * free_bytes(device)) // row)
    # A batch above these sizes is hardly faster, and more work is lost if the run is killed.
    return min(1 << fitting.bit_length() - 1, 64 if device.type == "cpu" else 256)


def describe_hardware(device: torch.device, dtype: torch.dtype) -> str:
    if device.type == "cuda":
        name = torch.cuda.get_device_name(device)
    else:
        name = _cpu_name() if device.type == "cpu" else device.type
    return f"{name}, {str(dtype).removeprefix('torch.')}"


def _cpu_name() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return f"{platform.machine()} CPU"
