import shutil

import pytest
import torch
import transformers


@pytest.fixture
def tiny_llama(tiny_model, tmp_path):
    """The tiny model's words and a chat template, with heads that vLLM has kernels for."""
    torch.manual_seed(0)
    sizes = {"hidden_size": 64, "intermediate_size": 64, "num_hidden_layers": 1, "head_dim": 64}
    config = transformers.LlamaConfig(
        vocab_size=1000,
        num_attention_heads=1,
        eos_token_id=[*range(20)],
        initializer_range=0.1,
        **sizes,
    )
    folder = shutil.copytree(tiny_model, tmp_path / "llama")
    transformers.LlamaForCausalLM(config).save_pretrained(folder)
    (folder / "chat_template.jinja").write_text(
        "w{{ messages[0].content | length }}{{ ' w21' * 35 }}"
    )
    return str(folder)


@pytest.fixture(autouse=True)
def _on_loopback_only(monkeypatch):
    monkeypatch.setenv("VLLM_HOST_IP", "127.0.0.1")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setenv("VLLM_NO_USAGE_STATS", "1")
