"""Real prose, and tiny random models that need no download."""

import numpy as np
import pytest
import torch
import transformers
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors, trainers

import wmbench
from wmbench.plugins.registry import installed

SPECIAL = {
    "bos_token": "<s>",
    "pad_token": "<pad>",
    "eos_token": "</s>",
    "unk_token": "<unk>",
    "mask_token": "<mask>",
}
CHAT = "<s>{{ messages[0].content }}</s>{% if add_generation_prompt %}<s>Answer:{% endif %}"


@pytest.fixture(scope="session")
def texts():
    """Passages of about 200 tokens, with a first space and line breaks as generated ones have."""
    paragraphs = [p for p in wmbench.reference_prose() if 70 <= len(p.split()) <= 90]
    return [f" {paragraphs[-2 * i - 1]}\n\n{paragraphs[-2 * i - 2]}" for i in range(32)]


@pytest.fixture(scope="session")
def tiny(tmp_path_factory, texts):
    """The folder of a random model of each kind."""
    pieces = Tokenizer(models.BPE())
    pieces.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    pieces.decoder = decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        vocab_size=1500,
        special_tokens=list(SPECIAL.values()),
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
        show_progress=False,
    )
    pieces.train_from_iterator(texts, trainer)
    pieces.post_processor = processors.RobertaProcessing(
        ("</s>", 2), ("<s>", 0), add_prefix_space=False
    )
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_object=pieces, **SPECIAL)
    ids = {"vocab_size": len(tokenizer), "bos_token_id": 0, "pad_token_id": 1, "eos_token_id": 2}
    shape = {"hidden_size": 16, "intermediate_size": 32, "num_hidden_layers": 1}
    shape |= {"num_attention_heads": 2, "initializer_range": 0.5, **ids}
    t5 = {"d_model": 16, "d_ff": 32, "d_kv": 8, "num_layers": 1, "num_heads": 2, **ids}
    torch.manual_seed(0)
    built = {
        "masked": transformers.RobertaForMaskedLM(
            transformers.RobertaConfig(max_position_embeddings=130, **shape)
        ),
        "seq2seq": transformers.T5ForConditionalGeneration(
            transformers.T5Config(decoder_start_token_id=1, **t5)
        ),
        "causal": transformers.LlamaForCausalLM(transformers.LlamaConfig(**shape)),
    }
    built["chat"] = built["causal"]
    folders = {}
    for kind, model in built.items():
        folders[kind] = str(tmp_path_factory.mktemp(kind))
        tokenizer.chat_template = CHAT if kind == "chat" else None
        tokenizer.save_pretrained(folders[kind])
        model.save_pretrained(folders[kind])
    return folders


@pytest.fixture(scope="session")
def tiny_bench(tiny):
    return wmbench.Workbench(tiny["causal"], device="cpu", dtype="float32")


@pytest.fixture(scope="session")
def attack(tiny_bench):
    """Runs `name:param=value` on texts. A text's seed is its place, counted from `first`."""

    def run(spec, texts, *, first=0, human=None, bench=tiny_bench, **parameters):
        plugin = installed().create(wmbench.Attack, spec, **parameters)
        plugin.bench = bench
        rngs = [np.random.default_rng(first + place) for place in range(len(texts))]
        return plugin.apply_batch(
            [wmbench.Target(*row, human) for row in zip(texts, rngs, strict=True)]
        )

    return run
