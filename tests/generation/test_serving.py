"""The vLLM adapter's bookkeeping, against a made-up server. tests/vllm runs the real one."""

import enum
import importlib
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import torch

import wmbench
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Model, generate

WIDTH, TOKENS = 1000, 24
Move = enum.Enum("Move", "UNIDIRECTIONAL SWAP")
SPECS = [
    "yoo:delta=30",
    "cohen:delta=30",
    "race:check=4",
    "synthid-binomial:stateful=true:layers=4",
    "zamir",
    "disc",
]


@pytest.fixture
def adapter(monkeypatch):
    """`wmbench.vllm`, over the few names that it takes from vLLM."""
    v1, v2 = (
        "vllm.v1.sample.logits_processor",
        "vllm.v1.worker.gpu.sample.logits_processor.interface",
    )
    for name in (v1, v2):
        made = SimpleNamespace(LogitsProcessor=type("Base", (), {}), MoveDirectionality=Move)
        package, _, last = name.rpartition(".")
        monkeypatch.setitem(sys.modules, package, ModuleType(package))
        setattr(sys.modules[package], last, made)
    yield importlib.import_module("wmbench.vllm")
    for name in [name for name in sys.modules if name.startswith("wmbench.vllm")]:
        del sys.modules[name]


@pytest.fixture
def serve(adapter, command, tiny_model, tmp_path, monkeypatch):
    def start(spec, states=None, **config):
        key = tmp_path / f"{len([*tmp_path.iterdir()])}.key"
        command(
            "keygen",
            "--scheme",
            spec,
            "--bits=8",
            "--tokens=24",
            "--model",
            tiny_model,
            "--out",
            key,
        )
        monkeypatch.setenv("WMBENCH_KEY", str(key))
        model = SimpleNamespace(tokenizer=str(tiny_model), trust_remote_code=False, seed=0)
        settings = SimpleNamespace(**{"speculative_config": None, "model_config": model} | config)
        return adapter.WatermarkProcessor(settings, states), wmbench.load_key(key)

    return start


def params(message, **given):
    plain = {"presence_penalty": 0, "frequency_penalty": 0, "repetition_penalty": 1, "min_p": 0}
    plain |= {"temperature": 0.8, "top_k": 20, "top_p": 1, "seed": 0, "max_tokens": TOKENS}
    extra = None if message is None else {"wmbench_message": message}
    return SimpleNamespace(
        **plain | {"extra_args": extra, "logprobs": None, "detokenize": True} | given
    )


def logits_after(ids):
    return torch.from_numpy(np.random.default_rng(list(ids)).standard_normal(WIDTH, np.float32))


class Alone(Model):
    def start(self, prompts, tokens):
        ids = list(prompts[0])

        def predict(chosen):
            ids.extend([] if chosen is None else chosen.tolist())
            return logits_after(ids)[None]

        return predict


def requests():
    messages = [0xA5, None, 0x3E, 0, 0xFF, None, 7, 7]
    return [
        SimpleNamespace(
            message=message, params=params(message, seed=n), prompt=[n + 1, 9], tokens=[]
        )
        for n, message in enumerate(messages)
    ]


def check(scheme, served):
    """Each answer is the one that it would have been alone. The made-up server samples greedily."""
    chooses = isinstance(scheme, wmbench.DistributionScheme)
    for it in served:
        marked = it.message is not None
        decoding = Decoding.checked(temperature=0.8, top_k=20, top_p=1)
        decoding = decoding if chooses and marked else Decoding(method="greedy")
        own = (scheme, [it.message]) if marked else ()
        alone = generate(Alone(), [it.prompt], TOKENS, decoding, [it.params.seed], *own)
        assert it.tokens == alone[0].tolist()


def sample(batch, apply, is_partial):
    logits = apply(torch.stack([logits_after(it.prompt + it.tokens) for it in batch]))
    for it, token in zip(batch, logits.argmax(1).tolist(), strict=True):
        it.tokens += [] if is_partial(it) else [token]


@pytest.mark.parametrize("spec", SPECS)
def test_v1_rows_are_added_moved_removed_and_resumed(serve, spec):
    (processor, scheme), rng, served, batch = serve(spec), np.random.default_rng(0), requests(), []
    while waiting := [it for it in served if len(it.tokens) < TOKENS]:
        removed = [row for row, it in enumerate(batch) if it not in waiting or rng.random() < 0.1]
        idle, added, moved = [it for it in waiting if it not in batch], [], []
        batch = [None if row in removed else it for row, it in enumerate(batch)]
        for it in idle[: 6 - sum(it is not None for it in batch)]:
            # After preemption the tokens may come back as another list.
            it.tokens = it.tokens.copy() if rng.random() < 0.5 else it.tokens
            row = removed.pop(0) if removed else len(batch)
            batch[row : row + 1] = [it]
            added.append((row, it.params, it.prompt, it.tokens))
        while None in batch:
            if (last := batch.pop()) is not None:
                moved.append((len(batch), row := batch.index(None), Move.UNIDIRECTIONAL))
                batch[row] = last
        if len(batch) > 2 and rng.random() < 0.5:
            batch[0], batch[2] = batch[2], batch[0]
            moved.append((0, 2, Move.SWAP))
        processor.update_state(SimpleNamespace(removed=removed, added=added, moved=moved))
        if batch:
            sample(batch, processor.apply, lambda it: rng.random() < 0.05)
    check(scheme, served)


@pytest.mark.parametrize("spec", SPECS)
def test_v2_slots_are_reused_reordered_and_resumed(serve, spec):
    states = SimpleNamespace(all_token_ids=SimpleNamespace(gpu=torch.zeros(4, 40, dtype=int)))
    states.prompt_len, states.prefill_len = (SimpleNamespace(np=np.full(4, 2)) for _ in range(2))
    (processor, scheme), rng, served, slots = (
        serve(spec, states),
        np.random.default_rng(0),
        requests(),
        {},
    )
    while waiting := [it for it in served if len(it.tokens) < TOKENS]:
        slots = {slot: it for slot, it in slots.items() if it in waiting and rng.random() > 0.1}
        idle, fresh = [it for it in waiting if it not in slots.values()], []
        for slot, it in zip(sorted({*range(4)} - slots.keys()), idle, strict=False):
            slots[slot], states.prefill_len.np[slot] = it, len(it.prompt + it.tokens)
            assert processor.add_request(slot, it.params) == (it.message is not None)
            fresh += [it] * (rng.random() < 0.3)
        if not (order := [slot for slot in rng.permutation([*slots]) if rng.random() > 0.1]):
            continue
        batch = [slots[slot] for slot in order]
        texts = [it.prompt + it.tokens for it in batch]
        for slot, ids in zip(order, texts, strict=True):
            states.all_token_ids.gpu[slot, : len(ids)] = torch.tensor(ids)
        lengths = [len(ids) - (it in fresh) for ids, it in zip(texts, batch, strict=True)]
        context = SimpleNamespace(
            idx_mapping_np=np.array(order),
            seq_lens_upper_bound_np=np.array(lengths),
            input_ids=torch.tensor([ids[n - 1] for ids, n in zip(texts, lengths, strict=True)]),
        )
        sample(batch, lambda it, ctx=context: processor.apply(it, ctx), fresh.__contains__)
    check(scheme, served)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (params("0x100"), "does not fit the key's 8 bits"),
        (params(1.5), "not a number"),
        (params(1 << 70), "as a string"),
        (params(1, temperature=0), "temperature above 0"),
        (params(None, extra_args={"wmbench_mesage": 1}), "goes in wmbench_message"),
        (params(None, max_tokens=1, logprobs=4, detokenize=False), "beam search"),
    ],
)
def test_a_bad_request_is_refused_where_it_arrives(serve, given, cause):
    processor, _ = serve("bimark")
    with pytest.raises(ValueError, match=cause):
        type(processor).validate_params(given)


def test_min_p_is_applied_before_the_token_is_chosen(serve):
    processor, _ = serve("trellis-unbiased")
    added = [(row, params(row, min_p=0.99, seed=row), [1], []) for row in range(8)]
    processor.update_state(SimpleNamespace(removed=[], added=added, moved=[]))
    logits = logits_after([1]).repeat(8, 1)
    assert processor.apply(logits.clone()).argmax(1).tolist() == logits.argmax(1).tolist()


def test_what_cannot_be_served_stops_the_start(serve, adapter, tiny_model, monkeypatch):
    with pytest.raises(wmbench.InputError, match="speculative decoding"):
        serve("yoo", speculative_config=object())
    with pytest.raises(wmbench.InputError, match="cannot be served: it runs a model of its own"):
        serve(f"wang:variant=balance:proxy={tiny_model}")
    monkeypatch.delenv("WMBENCH_KEY")
    with pytest.raises(wmbench.InputError, match="set WMBENCH_KEY"):
        adapter.WatermarkProcessor.validate_params(params(1))


def test_the_engine_names_its_extra_when_vllm_is_missing(tiny, monkeypatch):
    monkeypatch.setattr("wmbench.models.engine.find_spec", lambda name: None)
    with pytest.raises(wmbench.InputError, match=r"pip install '.\[vllm\]'"):
        wmbench.compare(**tiny, engine="vllm")


def test_logits_that_are_no_numbers_spoil_only_their_own_row(serve):
    processor, _ = serve("binomial:context=1")
    added = [(row, params(row, seed=row), [1], [5, 6]) for row in range(2)]
    processor.update_state(SimpleNamespace(removed=[], added=added, moved=[]))
    logits = logits_after([1]).repeat(2, 1)
    logits[0, 3] = torch.inf
    assert processor.apply(logits).isfinite().sum(1).tolist() == [WIDTH - 1, 1]
