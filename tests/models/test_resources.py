"""Memory, threads and batches: what a large model or a small machine needs."""

import shutil

import numpy as np
import pytest
import torch
import transformers

import wmbench
from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding
from wmbench.models import hardware, loading, threads
from wmbench.models.writing import write


@pytest.fixture
def loads(monkeypatch):
    """The names of the models whose weights were read, and "tokenizer" for each of those."""
    names = []
    for place, function in (("language_model", "load_model"), ("loading", "load_tokenizer")):
        plain = getattr(loading, function)

        def noting(name, *others, plain=plain):
            names.append(name if plain is loading.load_model else "tokenizer")
            return plain(name, *others)

        monkeypatch.setattr(f"wmbench.models.{place}.{function}", noting)
    return names


@pytest.fixture
def half_llama(tiny_model, tmp_path):
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "head_dim": 8}
    config = transformers.LlamaConfig(
        vocab_size=1000, num_attention_heads=2, tie_word_embeddings=True, **sizes
    )
    folder = shutil.copytree(tiny_model, tmp_path / "llama")
    transformers.LlamaForCausalLM(config).bfloat16().save_pretrained(folder)
    return str(folder)


def test_float32_numbers_come_from_the_half_precision_weights_already_loaded(half_llama, loads):
    bench, ids = wmbench.Workbench(half_llama, dtype="bfloat16"), torch.arange(1, 9)[None]
    half, exact = bench.language_model(), bench.language_model(exact=True)
    assert loads.count(half_llama) == 1
    assert {*map(id, exact.module.parameters())} == {*map(id, half.module.parameters())}
    copy = wmbench.Workbench(half_llama, dtype="float32").language_model()
    assert torch.equal(exact.logits(ids, 8), copy.logits(ids, 8))
    assert torch.equal(exact.start([[1, 2]], 2)(None), copy.start([[1, 2]], 2)(None))
    assert not torch.equal(half.logits(ids, 8), copy.logits(ids, 8))


def test_model_and_oracle_are_each_loaded_once_when_only_one_fits(
    tiny, half_llama, loads, monkeypatch
):
    monkeypatch.setattr(hardware, "free_bytes", lambda device: 0)
    metrics = "perplexity,entropy,distortion"
    wmbench.compare(**tiny, schemes="yoo,ours", oracle=half_llama, metrics=metrics, batch_size=4)
    assert sorted(loads) == sorted([str(tiny["model"]), half_llama, "tokenizer", "tokenizer"])


def test_an_oracle_that_cannot_fit_is_refused_before_any_text(tiny, tmp_path):
    oracle = shutil.copytree(tiny["model"], tmp_path / "huge")
    transformers.LlamaConfig(hidden_size=1 << 20, num_hidden_layers=2).save_pretrained(oracle)
    with pytest.raises(wmbench.InputError, match=r"needs [\d,.]+ GB.*try --device-map auto"):
        wmbench.compare(**tiny, oracle=oracle, batch_size=4)
    assert not [*tiny["out"].glob("texts/*/*")]


def test_a_model_that_is_spread_out_gives_the_same_rows(tiny, half_llama, tmp_path, monkeypatch):
    tiny |= {"model": half_llama, "schemes": "yoo", "metrics": "match_rate,perplexity"}
    whole = wmbench.compare(**tiny).samples()
    plain, maps = transformers.AutoModelForCausalLM.from_pretrained, []

    def partly_on_disk(*arguments, device_map, **options):
        maps.append(device_map)
        parts = dict.fromkeys(
            ["model.embed_tokens", "model.norm", "model.rotary_emb", "lm_head"], "cpu"
        )
        options |= {"device_map": parts | {"model.layers": "disk"}, "offload_folder": tmp_path}
        return plain(*arguments, **options)

    monkeypatch.setattr(transformers.AutoModelForCausalLM, "from_pretrained", partly_on_disk)
    spread = wmbench.compare(**tiny | {"out": tmp_path / "spread"}, device_map="auto").samples()
    assert maps == ["auto"]
    assert [it["text"] for it in spread] == [it["text"] for it in whole]
    with pytest.raises(wmbench.InputError, match="leave out --device"):
        wmbench.compare(**tiny, device_map="auto", device="cpu")


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_threads_respect_a_containers_quota(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(threads, "_CGROUP", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)
    assert threads.usable_cores() == cores


def test_a_batch_of_surprisals_equals_one_text_at_a_time(tiny_model):
    model = wmbench.Workbench(str(tiny_model), dtype="float32").language_model()
    shapes = [(60, 5), (58, 9), (600, 7), (61, 5), (3, 2), (59, 6)]
    texts = [(np.random.default_rng(n).integers(1000, size=n).tolist(), at) for n, at in shapes]
    assert max(map(len, model._batches(texts))) == 3
    for batched, text in zip(model.surprisals_batch(texts), texts, strict=True):
        assert batched == pytest.approx(model.surprisals(*text), abs=1e-4)


def test_the_rules_of_a_summary_are_those_of_transformers(tiny_model):
    stock = transformers.AutoModelForCausalLM.from_pretrained(tiny_model)
    model, greedy = (
        wmbench.Workbench(str(tiny_model), dtype="float32").language_model(),
        Decoding(method="greedy"),
    )
    [free], [ruled] = (
        write(model, [[0]], 60, greedy, [0], [], [0], Rules(no_repeat=n)) for n in (0, 2)
    )
    options = {"max_new_tokens": 60, "no_repeat_ngram_size": 2, "suppress_tokens": [0]}
    assert free != ruled == stock.generate(torch.tensor([[0]]), **options)[0, 1:].tolist()

    barring = model.barring(Rules("natural", min_tokens=3))
    ends = [barring.apply(torch.zeros(1, 1000), np.ones((1, n), int))[0, 0] for n in (2, 3)]
    assert ends == [-torch.inf, 0]
