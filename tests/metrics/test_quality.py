import json
import math

import numpy as np
import pytest
import torch

import wmbench
from wmbench import Extraction, Text, Trial
from wmbench.plugins.registry import installed
from wmbench_metrics.perplexity import outside_loops


def metric(spec):
    return installed().create(wmbench.Metric, spec)


def text(words, **fields):
    return Text(sample=0, prompt="w1", text=words, **fields)


def test_a_copy_of_a_text_adds_at_most_three_scored_tokens():
    ids = list(range(50))
    assert outside_loops(ids) == ids
    assert outside_loops(ids + ids) == list(range(53))


def test_perplexity_without_loops_and_entropy(tiny_model):
    bench = wmbench.Workbench(str(tiny_model), dtype="float32")
    ids = [1] + [5, 6, 7, 8, 9] * 6
    with torch.no_grad():
        logs = bench.language_model().logits(torch.tensor([ids[:-1]]), 30)[0].log_softmax(-1)
    losses = -logs[range(30), ids[1:]]
    expected = {
        "perplexity": losses.mean().exp(),
        "perplexity:skip_loops=true": losses[:8].mean().exp(),
        "entropy": -(logs.exp() * logs).sum() / math.log(2),
        "length": 30,
        "loop_rate": 1,
    }
    for spec, value in expected.items():
        (scorer := metric(spec)).bench = bench
        score = scorer.score(text("".join(f" w{id}" for id in ids[1:])))
        assert score == pytest.approx(float(value), rel=1e-4), spec


def test_auc_counts_ties_half():
    estimate, scores = metric("auc").summarise_samples([[3, 2, 0], [2, 2, 0], [1, 2, 0], []], 1)
    assert (estimate.value, scores) == (0.75, [1, 0.75, 0.5, None])


def test_equal_scores_give_chance_and_separate_ones_an_interval():
    equal, apart = [[1.0] * 101] * 10, [[2.0] + [1.0] * 100] * 10
    assert metric("auc").summarise_samples(equal, 1)[0].value == 0.5
    assert metric("tpr").summarise_samples(equal, 1)[0].value == 0
    perfect = metric("tpr").summarise_samples(apart, 2)[0]
    assert (perfect.value, perfect.low) == (1, pytest.approx(0.025 ** (1 / 10)))


def test_tpr_lies_strictly_above_the_kth_negative_and_refuses_too_few():
    negatives = np.arange(999).reshape(3, -1).tolist()
    samples = [[marked, *some] for marked, some in zip([989, 989.5, 0], negatives, strict=True)]
    assert metric("tpr").summarise_samples(samples, 1)[1] == [0, 1, 0]
    with pytest.raises(wmbench.Unfit, match="needs 999 negatives"):
        metric("tpr").summarise_samples([samples[0][:-1], *samples[1:]], 1)


def test_an_unverified_reading_is_no_claim():
    fields = {"sample": 0, "prompt": "", "text": "", "attacked": "", "seconds": 0, "bits": 4}
    fields |= {"prompt_ids": [], "generated_ids": [], "human": None, "unmarked": None}
    names = ("match_rate", "claim_rate", "wrong_claim_rate", "verified_rate", "detection_rate")
    for message, verified, scores in [
        (3, None, [1, 1, 0, None, 1]),
        (3, False, [0, 0, 0, 0, 1]),
        (2, None, [0, 0, 1, None, 1]),
        (2, False, [0, 0, 0, 0, 1]),
        (2, True, [0, 0, 1, 1, 1]),
    ]:
        trial = Trial(**fields, message=3, found=Extraction(message, 1e-9, verified=verified))
        assert [metric(name).score(trial) for name in names] == scores


def test_tasks_take_the_best_reference():
    answer = text("The Bucharest city", references=["Paris", "Bucharest"])
    assert metric("answer_f1").score(answer) == pytest.approx(2 / 3)
    summary = text("cats were running home", references=["the cat runs home"])
    assert metric("rouge:variant=1").score(summary) == 0.75
    assert metric("rouge:variant=2").score(summary) == pytest.approx(1 / 3)
    assert metric("rouge").score(text("no reference")) is None


def test_in_a_run(tiny, tmp_path):
    everything = " ".join(f"w{id}" for id in range(1000))
    rows = ({"input": f"w{n}", "outputs": ["nothing", everything]} for n in range(1, 9))
    (data := tmp_path / "questions.jsonl").write_text("\n".join(map(json.dumps, rows)))
    again = ":prompts=3:texts=4"
    metrics = [f"self_bleu{again}", f"identical_rate{again}", "auc", "tpr:level=0.1", "answer_f1"]
    tiny |= {"dataset": data, "metrics": [*metrics, "rouge:gain=true"], "batch_size": 4}
    results = wmbench.compare(**tiny, schemes="yoo:delta=20")
    [row] = results.rows()
    bleu, same, auc, tpr, f1 = (row["metrics"][name]["value"] for name in metrics)
    assert (same, auc, tpr, row["spread"][metrics[0]]["count"]) == (0, 1, 1, 3)
    assert bleu < 10
    assert f1 == pytest.approx(2 * 40 / 1040, rel=0.1)
    assert abs(row["metrics"]["rouge:gain=true"]["value"]) < 0.02
    assert json.loads(results.table("json"))["references"]["unmarked"].keys() == {
        *metrics[:2],
        "answer_f1",
    }
    greedy = wmbench.compare(
        **tiny | {"out": tmp_path / "greedy"}, decoding="greedy", schemes="yoo"
    )
    assert [greedy.rows()[0]["metrics"][name]["value"] for name in metrics[:2]] == [100, 1]
