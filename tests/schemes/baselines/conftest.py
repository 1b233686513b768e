import pytest
import torch
from transformers import GPT2Config, GPT2LMHeadModel

from wmbench import Key, Workbench
from wmbench.check.simulation import made_up_tokenizer
from wmbench.interfaces.scheme import Scheme
from wmbench.plugins.registry import installed


@pytest.fixture(scope="session")
def tiny_bench(tmp_path_factory):
    """A random one-layer GPT-2 over the made-up vocabulary, whose entropy varies widely."""
    folder = tmp_path_factory.mktemp("tiny-gpt2")
    config = GPT2Config(
        vocab_size=1000,
        n_positions=256,
        n_embd=16,
        n_layer=1,
        n_head=2,
        bos_token_id=0,
        eos_token_id=0,
    )
    model = GPT2LMHeadModel(config)
    # Known answers rest on these weights, and a library's random numbers may change.
    for name, weights in model.named_parameters():
        uniform = Key(b"weights").stream(name).uniform(range(weights.numel()))
        weights.data = torch.tensor(3 * uniform - 1.5).float().view_as(weights)
    model.save_pretrained(folder)
    made_up_tokenizer().save_pretrained(folder)
    return Workbench(str(folder), device="cpu")


@pytest.fixture(scope="session")
def load(tiny_bench):
    """Bind a scheme. In its text, TINY stands for the tiny model's folder."""

    def load(spec, bits, key=b"secret", length=200, bench=tiny_bench, state=None):
        scheme = installed().create(Scheme, spec.replace("TINY", tiny_bench.model_name))
        return scheme.bind(bits=bits, key=key, bench=bench, length=length, state=state)

    return load
