"""Applying an adapter, such as a LoRA, to its base model. All the adapter's weights must fit."""

import warnings
from importlib.util import find_spec
from typing import Any

from torch import nn

from wmbench.errors import InputError, first_line


class Misfit(InputError):
    """The adapter was trained on other layers than this model has."""


def adapter_settings(name: str) -> Any:
    """An adapter's peft configuration. An adapter that does more than change weights is refused."""
    if not find_spec("peft"):
        raise InputError(f"{name} is an adapter, which needs peft: pip install '.[adapters]'")
    from peft import PeftConfig

    settings = PeftConfig.from_pretrained(name)
    adds_tokens = settings.is_prompt_learning or settings.is_adaption_prompt
    if adds_tokens or getattr(settings, "alora_invocation_tokens", None):
        raise InputError(
            f"the adapter {name} adds to the prompt or acts on only a part of it, which wmbench "
            "cannot reproduce; only adapters that can be merged into the weights are taken"
        )
    return settings


def attach(model: Any, name: str) -> Any:
    """The peft model with the adapter, or `Misfit` is raised. `model` may be on the meta device."""
    from peft import PeftModel

    settings, is_empty = adapter_settings(name), all(it.is_meta for it in model.parameters())
    if is_empty and hasattr(settings, "init_lora_weights"):
        # Some ways to initialise, such as PiSSA, decompose weights, and this model has none.
        settings.init_lora_weights = True
    renamed = getattr(model, "_checkpoint_conversion_mapping", None)
    with warnings.catch_warnings():
        # peft only warns about weights that match no layer. A second load returns their names.
        warnings.simplefilter("ignore")
        try:
            wrapped = PeftModel.from_pretrained(model, name, config=settings, torch_device="cpu")
            report = wrapped.load_adapter(name, "default", torch_device="cpu", key_mapping=renamed)
        except (ValueError, RuntimeError) as error:
            if "size mismatch" in str(error):
                raise _misfit(name, model, "its weights have other shapes") from None
            if "not found in the base model" in str(error):
                raise _misfit(name, model, first_line(error)) from None
            raise
    if report.unexpected_keys:
        raise _misfit(name, model, f"there is no place for {report.unexpected_keys[0]}")
    if report.missing_keys:
        raise _misfit(name, model, f"it has no weights for {report.missing_keys[0]}")
    return wrapped


def adapted(model: Any, name: str) -> Any:
    """The transformers model that computes what `model` does with the adapter."""
    is_quantised = getattr(model, "is_quantized", False)
    wrapped = attach(model, name)
    if is_quantised:
        # Merging would round a small change away, so the adapter's own layers stay.
        return wrapped.get_base_model()
    ends = [model.get_input_embeddings(), model.get_output_embeddings()]
    if ends[1] is not None and any(hasattr(layer, "base_layer") for layer in ends):
        # If the two share their weights, merging into one would change the other too.
        head = getattr(ends[1], "base_layer", ends[1])
        head.weight = nn.Parameter(head.weight.clone())
    return wrapped.merge_and_unload()


def _misfit(name: str, model: Any, cause: str) -> Misfit:
    return Misfit(
        f"the adapter {name} does not fit {type(model).__name__}: {cause}; "
        "merge it into the model that it was trained on, and name the merged model"
    )
