"""Made-up comparisons, drawn from known rates."""

import numpy as np
import pytest

from wmbench.generation.decoding import Decoding
from wmbench.maths import intervals
from wmbench.results.comparison import (
    Column,
    Comparison,
    Example,
    Measurement,
    Reference,
    Row,
    Setting,
)

COLUMNS = {
    "match_rate": Column(better="higher", unit="rate"),
    "bit_accuracy": Column(better="higher", unit="rate"),
    "extraction_time": Column(better="lower", unit="seconds"),
    "perplexity": Column(better="lower", unit="number"),
}


class Maker:
    def __init__(self, seed=0):
        self.random = np.random.default_rng(seed)

    def cell(self, scores, summary=intervals.mean_estimate):
        scores = [None if score is None else float(score) for score in scores]
        estimate = summary([score for score in scores if score is not None])
        return Measurement(**dict(estimate), scores=scores)

    def perplexity(self, centre, samples):
        scores = centre * self.random.lognormal(0, 0.4, samples)
        return self.cell(scores, intervals.geometric_estimate)

    def row(self, scheme="ours", match=0.9, perplexity=40, seconds=0.002, samples=64, **fields):
        matched = self.random.random(samples) < match
        accuracy = np.where(matched, 1, self.random.integers(10, 20, samples) / 20)
        times = seconds * self.random.lognormal(0, 0.1, samples)
        defaults = {
            "bits": 20,
            "tokens": 200,
            "plugin": scheme.partition(":")[0],
            "parameters": {"delta": float(scheme.partition("delta=")[2] or 6)},
            "examples": [
                Example(prompt="It was", message="0xbeef", pieces=[(" a", True), (" day", False)])
            ],
            "metrics": {
                "match_rate": self.cell(matched, intervals.rate_estimate),
                "bit_accuracy": self.cell(accuracy, intervals.share_estimate),
                "extraction_time": self.cell(times, intervals.median_estimate),
                "perplexity": self.perplexity(perplexity, samples),
            },
        }
        return Row(scheme=scheme, samples=samples, **(defaults | fields))

    def reference(self, source, centre, tokens=200, samples=64):
        metrics = {"perplexity": self.perplexity(centre, samples)}
        return Reference(source=source, tokens=tokens, samples=samples, metrics=metrics)

    def comparison(self, rows, setting=None, **fields):
        usual = {"model": "gpt2", "dataset": "prose", "decoding": Decoding.checked(), "tokens": 200}
        defaults = {
            "columns": dict(COLUMNS),
            "references": [self.reference("unmarked", 25), self.reference("human", 30)],
        }
        setting = Setting(**(usual | (setting or {})))
        return Comparison(setting=setting, rows=rows, **(defaults | fields))


@pytest.fixture
def make():
    return Maker()
