import wmbench
from wmbench.check.simulation import made_up_tokenizer, simulate
from wmbench.interfaces.metric import Cell
from wmbench_metrics.robust_bound import RobustBound


def bound(spec, message=7, **parameters):
    """The score of a text that carries the message 7."""
    scheme = wmbench.load_scheme(spec, bits=20, key=b"secret", tokenizer=made_up_tokenizer())
    metric = RobustBound(**parameters)
    metric.bench, metric.cell = (
        scheme.bench,
        Cell(scheme=lambda key: scheme, extract=None, replay=None),
    )
    marked = wmbench.MarkedText(
        sample=0,
        prompt="",
        text=scheme.bench.tokenizer.decode(simulate(scheme, [7])[0].tolist()),
        message=message,
        bits=20,
        prompt_ids=[],
        generated_ids=[],
        human=None,
        unmarked=None,
    )
    return metric.score(marked)


def test_the_bound_is_for_the_true_message_and_grows_with_alpha():
    assert 0 == bound("ours", message=0xFFFFF) < bound("ours") < bound("ours", alpha=0.1)


def test_a_scheme_without_a_bound_has_no_score():
    assert bound("ours-soft") is None


def test_the_interval_stays_above_zero():
    assert RobustBound().summarise([0, 0, 9]).low == 0
