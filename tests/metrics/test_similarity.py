from types import SimpleNamespace

import pytest

import wmbench
from wmbench_metrics.similarity import Similarity

COOKING = "Stir the onions in butter until they are soft, then add the rice. "
SPACE = "The rocket carried two satellites into orbit around the planet. "


@pytest.fixture(scope="module")
def bench():
    return wmbench.Workbench(dtype="float32")


def similarities(bench, pairs, **parameters):
    metric = Similarity(**parameters)
    metric.bench = bench
    return metric.score_batch([SimpleNamespace(text=old, attacked=new) for old, new in pairs])


def test_unchanged_texts_score_one_and_load_no_model(bench, tmp_path):
    missing = str(tmp_path / "missing")
    assert similarities(bench, [(COOKING, COOKING), ("", "")], model=missing) == [1, 1]
    with pytest.raises(wmbench.InputError, match="unknown model"):
        similarities(bench, [(COOKING, SPACE)], model=missing)


def test_a_model_folder_is_an_input_file(tmp_path):
    assert Similarity().input_files() == []
    assert Similarity(model=str(tmp_path)).input_files() == [str(tmp_path)]


@pytest.mark.model
def test_it_follows_meaning_whatever_the_batch(bench):
    reworded = "Fry the onions in butter to soften them, and put in the rice."
    pairs = [(COOKING, reworded), (COOKING, SPACE * 3), (COOKING, ""), (SPACE, SPACE)]
    close, far, emptied, same = similarities(bench, pairs)
    assert close > 0.8
    assert far < 0.2
    assert (emptied, same) == (0, 1)
    assert similarities(bench, pairs[:1]) == [pytest.approx(close, abs=1e-5)]


@pytest.mark.model
def test_it_sees_a_change_beyond_the_models_window(bench):
    assert len(bench.tokenizer_of(Similarity().model).encode(COOKING * 40)) > 512
    (score,) = similarities(bench, [(COOKING * 80, COOKING * 40 + SPACE * 50)])
    assert 0.5 < score < 0.9
