"""The generating model in vLLM, for `--engine vllm`. Every token is chosen by our processor."""

from __future__ import annotations

import gc
import multiprocessing
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import packages_distributions, version
from typing import TYPE_CHECKING, Any

from wmbench.errors import InputError, first_line
from wmbench.models.names import is_adapter, stated_config

if TYPE_CHECKING:
    import torch

_PROCESSOR = "wmbench.vllm.comparing:ComparingProcessor"
_CPU_CACHE_BYTES = 2 << 30
OLDEST, NEWEST = (0, 32), (0, 35)
"""The releases of vLLM that are supported. The extra in pyproject.toml has the same bounds."""
_SPLIT_SIZES = (
    *("num_attention_heads", "intermediate_size", "moe_intermediate_size"),
    *("linear_num_key_heads", "linear_num_value_heads"),
)
"""The sizes in a model's configuration that vLLM divides among the GPUs."""
_VOCABULARY_PADDING = 64


def installed_versions() -> list[str]:
    """The version of each installed build of vLLM, whatever its distribution is called."""
    return sorted({version(name) for name in packages_distributions().get("vllm", ())})


def release(stated: str) -> tuple[int, ...]:
    """The first two numbers of a version such as 0.32.1+cpu, or () if it has none."""
    return tuple(map(int, found.groups())) if (found := re.match(r"(\d+)\.(\d+)", stated)) else ()


def check_version(stated: str) -> None:
    """Raise InputError if this version of vLLM is not supported."""
    if not OLDEST <= release(stated) <= NEWEST:
        oldest, newest = ("{}.{}".format(*bound) for bound in (OLDEST, NEWEST))
        raise InputError(
            f"wmbench supports vLLM {oldest} to {newest}, and this is {stated}; "
            f"run pip install 'vllm=={newest}.*'"
        )


def check_engine(model: str, device: str) -> None:
    """Raise InputError if `--engine vllm` cannot run this model here. Nothing is loaded."""
    if not (versions := installed_versions()):
        raise InputError("--engine vllm needs vLLM: in a clone, run pip install '.[vllm]'")
    for stated in versions:
        check_version(stated)
    if is_adapter(model) or stated_config(model).get("is_encoder_decoder"):
        raise InputError("--engine vllm takes no adapter or encoder-decoder; leave out --engine")
    if ":" in device:
        raise InputError("vLLM takes no --device number; set CUDA_VISIBLE_DEVICES instead")


def gpus_to_split_over(config: Any, gpus: int) -> int:
    """The most GPUs, up to `gpus`, among which the model's heads and widths divide evenly."""
    text = config.get_text_config()
    sizes = [getattr(text, name, None) for name in _SPLIT_SIZES]
    sizes.append(text.vocab_size + -text.vocab_size % _VOCABULARY_PADDING)
    shared = getattr(text, "num_key_value_heads", None) or 1

    def divides(count: int) -> bool:
        # Key-value heads are copied where there are fewer of them than GPUs.
        fits = shared % count == 0 or count % shared == 0
        return fits and all(size % count == 0 for size in sizes if isinstance(size, int))

    most = max(filter(divides, range(1, gpus + 1)), default=1)
    if most < gpus:
        warnings.warn(
            f"the model's heads and widths do not divide among {gpus} GPUs, so vLLM uses {most}",
            stacklevel=2,
        )
    return most


class VllmModel:
    """A running vLLM.

    Args:
        name: The model's id on the hub, or its folder.
        config: Its transformers configuration.
        device: The kind of device that vLLM runs on.
        dtype: The precision.
        positions: The most tokens that a prompt and its text will have.
        spread: Whether to split the model over the GPUs.
        trust: Whether the model may run code of its own.
        memory_share: The share of each GPU's memory that vLLM may take. None leaves it to vLLM.
    """

    def __init__(
        self,
        name: str,
        config: Any,
        device: torch.device,
        dtype: torch.dtype,
        positions: int,
        spread: bool,
        trust: bool,
        memory_share: float | None = None,
    ) -> None:
        import torch

        from wmbench.models.hardware import gpu_count
        from wmbench.models.loading import context_length

        # vLLM must log to standard error, since standard output is for the table. It must not fork,
        # since torch has already started threads.
        os.environ.setdefault("VLLM_LOGGING_STREAM", "ext://sys.stderr")
        os.environ.setdefault("VLLM_LOGGING_LEVEL", "WARNING")
        os.environ.setdefault("VLLM_WORKER_MULTIPROC_METHOD", "spawn")
        os.environ.setdefault("VLLM_NO_USAGE_STATS", "1")
        if multiprocessing.current_process().daemon:
            raise InputError(
                "this worker may not start vLLM; run it with DASK_DISTRIBUTED__WORKER__DAEMON=False"
            )
        from vllm import LLM

        if config.model_type == "gpt2" and dtype != torch.float32:
            raise InputError("vLLM rounds GPT-2's logits coarsely; add --dtype float32")
        gc.collect()
        torch.cuda.empty_cache()
        # Longer than needed, so that a batch of longer prompts seldom forces a restart of vLLM.
        roomy = max(2048, 2 * positions)
        self.positions = min(roomy, context_length(config) or roomy)
        options: dict[str, Any] = {}
        if spread:
            options["tensor_parallel_size"] = gpus_to_split_over(config, gpu_count())
        if memory_share:
            options["gpu_memory_utilization"] = memory_share
        if device.type == "cpu":
            options |= {"kv_cache_memory_bytes": _CPU_CACHE_BYTES, "enforce_eager": True}
        try:
            self._llm = LLM(
                name,
                dtype=str(dtype).removeprefix("torch."),
                max_model_len=self.positions,
                generation_config="vllm",
                skip_tokenizer_init=True,
                # A multimodal model's parts for images and sound would need the tokenizer.
                language_model_only=True,
                trust_remote_code=trust,
                logits_processors=[_PROCESSOR],
                **options,
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"vLLM could not start {name} ({first_line(error)}); its log is above"
            ) from None

    def write(
        self,
        prompts: Sequence[Sequence[int]],
        tokens: int,
        ends: Sequence[int],
        orders: Sequence[Mapping[str, str]],
    ) -> list[list[int]]:
        """Continue each prompt, and return the ids without the end-of-text token.

        `orders` has each request's extra arguments, which tell the logits processor how to mark it.
        """
        from vllm import SamplingParams

        shared = {"temperature": 0, "max_tokens": tokens, "ignore_eos": True, "detokenize": False}
        outputs = self._llm.generate(
            [{"prompt_token_ids": list(prompt)} for prompt in prompts],
            [SamplingParams(stop_token_ids=[*ends], extra_args={**it}, **shared) for it in orders],
            use_tqdm=False,
        )
        return [[it for it in output.outputs[0].token_ids if it not in ends] for output in outputs]

    def close(self) -> None:
        self._llm.llm_engine.engine_core.shutdown()
        del self._llm
        gc.collect()
