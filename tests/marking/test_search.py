import numpy as np
import pytest

from wmbench import Extraction, Scheme
from wmbench.check.simulation import simulate
from wmbench.marking.document import Document
from wmbench.marking.search import LONG_TOKENS, find_passage
from wmbench.marking.verdict import trace
from wmbench.plugins.registry import installed

TEN_PAGES = 6500


def unmarked(count, seed=0):
    return np.random.default_rng(seed).integers(1000, size=count)


def document(*parts, openings=()):
    return Document(np.concatenate(parts), np.empty(0, np.int64), np.array(openings, np.int64))


def spelt(tokens):
    return " ".join(f"w{token}" for token in tokens)


class Chance(Scheme):
    """Independent uniform p-values for all windows: the worst case for a search."""

    name = "chance"

    def prepare(self):
        self.widths = []

    def read(self, tokens):
        self.widths.append(len(tokens))
        name = int(tokens @ np.arange(1, len(tokens) + 1))
        return Extraction(0, float(self.key.stream("chance").uniform(name)))


class ChanceFromStart(Chance):
    needs_start = True


@pytest.mark.parametrize("name", sorted(installed().plugins["scheme"]))
def test_every_scheme_finds_a_passage_in_ten_pages(bind, name):
    scheme = bind(name, bits=12)
    marked = simulate(scheme, [0xBEE])[0]
    pages = document(unmarked(3123), marked, unmarked(TEN_PAGES - 3123, 1), openings=[90, 3123])
    passage = find_passage(scheme, pages, 1e-4)
    assert (passage.message, passage.p_value < 1e-6) == (0xBEE, True)
    assert min(passage.window.end, 3323) - max(passage.window.start, 3123) > 150


def test_edges_are_fitted_to_a_long_message(bind):
    scheme, message = bind("trellis", bits=80), 0xC0FFEE_0123456789_BEEF
    pages = document(unmarked(425), simulate(scheme, [message])[0], unmarked(300, 1))
    passage = find_passage(scheme, pages, 1e-4)
    assert passage.message == message
    assert passage.window == pytest.approx((425, 625), abs=15)


@pytest.mark.parametrize(("lost", "before"), [(0, 0), (3, 0), (0, 1), (0, 337)])
def test_a_start_is_found_anywhere(bind, lost, before):
    scheme = bind("counting")
    marked = simulate(scheme, [9])[0, lost:]
    passage = find_passage(scheme, document(unmarked(before), marked, unmarked(99, 1)), 1e-4)
    assert (passage.message, passage.window.start) == (9, before - lost)
    assert passage.p_value < 1e-20


def test_likely_starts_spare_the_full_scan(bind):
    scheme = bind("counting")
    pages = document(unmarked(3000), simulate(scheme, [9])[0], openings=range(0, 3200, 100))
    passage = find_passage(scheme, pages, 1e-4)
    assert (passage.message, passage.windows_read < 100) == (9, True)


def test_a_plain_marked_text_takes_one_reading(bind):
    scheme = bind("toy")
    verdict = trace(scheme, spelt(simulate(scheme, [9])[0]))
    assert (verdict.message, verdict.windows, verdict.robust_bound) == (9, 1, 4)


@pytest.mark.parametrize(("kind", "tokens"), [(Chance, 700), (ChanceFromStart, 40)])
def test_the_corrected_p_value_is_valid(made_up_bench, kind, tokens):
    pages = document(unmarked(tokens), openings=range(5, tokens, 10))
    passages = [
        find_passage(kind().bind(bits=1, key=b"%d" % key, bench=made_up_bench), pages, 1e-4)
        for key in range(300)
    ]
    # At most 10% are due, and 15% is three standard errors more.
    assert np.mean([passage.p_value <= 0.1 for passage in passages]) < 0.15
    assert np.mean([passage.evidence <= 0.1 for passage in passages]) > 0.8


def test_work_is_linear_and_windows_stay_small(made_up_bench):
    work = []
    for tokens in (10_000, 100_000):
        scheme = Chance().bind(bits=1, key=b"secret", bench=made_up_bench)
        find_passage(scheme, document(unmarked(tokens)), 1e-4)
        assert max(scheme.widths) <= LONG_TOKENS
        work.append(sum(scheme.widths) / tokens)
    assert max(work) < 10


def test_each_reading_is_paid_for(bind):
    scheme = bind("toy")
    marked = simulate(scheme, [9], 60)[0]
    text, own = spelt(marked), scheme.extract(marked).p_value
    assert trace(scheme, text, clean=False, search=False).p_value == own
    assert trace(scheme, text, search=False).p_value == 2 * own
    disguised = text.replace("w", "w\u200b")
    verdict = trace(scheme, disguised, search=False)
    assert (verdict.p_value, verdict.windows, verdict.cleaned) == (2 * own, 2, True)
    assert trace(scheme, disguised, clean=False).message is None


@pytest.mark.parametrize("name", ["toy", "counting"])
@pytest.mark.parametrize("text", ["", " \n", "w1", "w1 w2", "w1 w2 w3 " * 150])
def test_short_and_repetitive_texts_are_unmarked(bind, name, text):
    verdict = trace(bind(name), text)
    assert (verdict.message, verdict.p_value) == (None, 1)
