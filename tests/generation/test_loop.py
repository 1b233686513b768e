import copy

import numpy as np
import pytest
import torch
import transformers

from wmbench import Workbench
from wmbench.check.simulation import MadeUpModel, made_up_tokenizer
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import generate

GREEDY = Decoding.checked("greedy")
SMALL = {"vocab_size": 1000, "hidden_size": 32, "num_hidden_layers": 2, "initializer_range": 0.3}
ATTENTION = {**SMALL, "num_attention_heads": 4}
GROUPED = {**ATTENTION, "num_key_value_heads": 2, "intermediate_size": 64}
ARCHITECTURES = {
    "gpt2": ("gpt2", ATTENTION),
    "llama": ("llama", GROUPED),
    "falcon": ("falcon", ATTENTION),
    "falcon with alibi": ("falcon", {**ATTENTION, "alibi": True, "multi_query": False}),
    "opt": ("opt", {**ATTENTION, "ffn_dim": 64, "word_embed_proj_dim": 32, "init_std": 0.3}),
    "bloom": ("bloom", ATTENTION),
    "sliding window": ("mistral", {**GROUPED, "sliding_window": 8}),
    "recurrent": ("mamba", {**SMALL, "state_size": 4}),
    "hybrid": ("lfm2", {**GROUPED, "layer_types": ["conv", "full_attention"]}),
    "gated recurrence": ("recurrent_gemma", {**GROUPED, "num_hidden_layers": 3, "lru_width": 32}),
    "no cache": ("rwkv", {**SMALL, "context_length": 64}),
}


def stock_greedy(model, prompts, tokens):
    """Each text alone, so that no padding is involved."""
    ends = {"max_new_tokens": tokens, "min_new_tokens": tokens, "pad_token_id": 0}
    texts = []
    for prompt in prompts:
        ids = torch.tensor([prompt])
        output = model.generate(ids, attention_mask=torch.ones_like(ids), do_sample=False, **ends)
        texts.append(output[0, len(prompt) :].tolist())
    return texts


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_greedy_text_equals_model_generate(name, tmp_path):
    kind, sizes = ARCHITECTURES[name]
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, bos_token_id=1, eos_token_id=2, **sizes)
    stock = transformers.AutoModelForCausalLM.from_config(config).eval()
    stock.save_pretrained(tmp_path)
    made_up_tokenizer().save_pretrained(tmp_path)
    bench = Workbench(str(tmp_path), dtype="float32")
    prompts = [list(range(start, stop)) for start, stop in ((10, 17), (10, 11), (10, 45), (50, 57))]
    tokens = 8 if name in ("recurrent", "gated recurrence", "no cache") else 40

    ours = generate(bench.language_model(), prompts, tokens, GREEDY, range(4)).tolist()

    assert ours == stock_greedy(stock, prompts, tokens)
    assert len({token for text in ours for token in text}) > 2


@pytest.mark.model
def test_greedy_text_equals_model_generate_on_gpt2():
    bench = Workbench(device="cpu", dtype="float32")
    stock = transformers.AutoModelForCausalLM.from_pretrained(bench.model_name)
    texts = ["The", "When the river rose above its banks in the spring, the people of the town"]
    prompts = bench.tokenizer.encode_batch(texts)
    ours = generate(bench.language_model(), prompts, 24, GREEDY, [0, 1])
    assert ours.tolist() == stock_greedy(stock, prompts, 24)


@pytest.mark.parametrize("decoding", [Decoding.checked(), Decoding.checked("multinomial", top_k=9)])
def test_a_text_does_not_depend_on_its_batch(decoding):
    model, prompts = MadeUpModel(3000), [[1], [2, 3], [4]]
    together = generate(model, prompts, 30, decoding, [7, 8, 9])
    assert (generate(model, prompts[1:2], 30, decoding, [8]) == together[1]).all()
    assert (generate(model, prompts[1:2], 30, decoding, [9]) != together[1]).any()


def test_the_models_own_settings_stay_out_and_texts_never_end(tiny_model, tmp_path):
    stock = transformers.AutoModelForCausalLM.from_pretrained(tiny_model)
    settings = copy.deepcopy(stock.generation_config)
    settings.update(do_sample=True, top_k=2, eos_token_id=list(range(500)))
    stock.generation_config = settings
    stock.save_pretrained(tmp_path)
    made_up_tokenizer().save_pretrained(tmp_path)
    model = Workbench(str(tmp_path)).language_model()
    firsts = generate(model, [[5]] * 200, 1, Decoding.checked("multinomial"), range(200))
    assert len(np.unique(firsts)) > 50
    assert firsts.min() >= 500
