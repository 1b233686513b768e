import numpy as np
import pytest
import torch

from wmbench import Step, Unfit, Workbench
from wmbench.check.simulation import made_up_tokenizer
from wmbench_schemes import _exhaustive
from wmbench_schemes.wang.candidates import highest_ids

BALANCE = "wang:variant=balance:proxy=TINY:orders=7"


@pytest.mark.parametrize("count", [1, 50, 1000, 9000])
def test_the_candidates_equal_topk(count):
    logits = torch.randn(4, 7001, generator=torch.Generator().manual_seed(0))
    logits[1] = logits[1].round()
    logits[2, 20:] = -torch.inf
    logits[3] = logits[3].sort().values
    ids = highest_ids(logits, count)
    expected = logits.topk(min(count, 7001)).values
    assert torch.equal(logits.gather(1, ids).sort(descending=True).values, expected)
    assert all(len(set(row)) == len(row) for row in ids.tolist())


@pytest.mark.parametrize(("spec", "change"), [("wang", 6), (BALANCE, -6)])
def test_only_the_highest_logits_change(load, spec, change):
    step = Step([9], [[1]], [0])
    for token in range(10):
        step.append(token)
    logits = torch.arange(1100.0)[None]
    changes = (load(f"{spec}:top=100", 8).mark(step, logits.clone()) - logits)[0]
    assert not changes[:1000].any()
    assert set(changes[1000:].tolist()) == {0, change}


def test_balance_equals_the_definition(load, tiny_bench, monkeypatch):
    monkeypatch.setattr(_exhaustive, "_CHUNK_BLOCKS", 1)
    scheme, model = load(BALANCE, 9), tiny_bench.language_model(exact=True)
    for text in np.random.default_rng(0).integers(1000, size=(3, 40)):
        counts = np.zeros(512, int)
        for offset in range(10, 40):
            context, token = text[offset - 1 : offset + 1]
            mass = model.logits(torch.tensor(text[None, offset - 10 : offset]), 1)[0, 0].softmax(0)
            green = []
            for order in range(7):
                ranks = scheme.key.stream("wang/rank").coins(32 * 1000, context, order).view("<u4")
                ordered = ranks.argsort().tolist()
                green.append(float(mass[ordered[: ordered.index(token) + 1]].sum()) >= 0.5)
            draws = scheme.key.stream("wang/order").coins(16 * 512, context).view("<u2")
            counts += np.array(green)[draws.astype(int) * 7 // 65536]
        found = scheme.extract(text)
        assert found.message == counts.argmax()
        assert scheme.green_tokens(text, found.message).sum() == counts.max()


def test_balance_needs_a_shared_vocabulary_and_room(load):
    with pytest.raises(Unfit, match="another vocabulary"):
        load(BALANCE, 8, bench=Workbench.for_tokenizer(made_up_tokenizer(500)))
    with pytest.raises(Unfit, match="first 10 tokens"):
        load(BALANCE, 8, length=10)
