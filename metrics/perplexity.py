"""Perplexity under the oracle."""

import math
from collections.abc import Sequence

import wmbench
from wmbench import Estimate, Metric, Text


class Perplexity(Metric):
    """Perplexity of the continuation given its prompt, under the oracle (geometric mean)."""

    name = "perplexity"
    version = 1
    better = "lower"
    reads = Text
    uses_oracle = True

    def score(self, text: Text) -> float | None:
        oracle = self.bench.language_model(self.bench.oracle_name)
        tokenizer = oracle.tokenizer
        if self.bench.chat and tokenizer.pretrained.chat_template:
            prompt = tokenizer.encode_prompt(text.prompt, chat=True)
            ids = prompt + tokenizer.encode(text.text)
        else:
            lead = text.prompt + ("\n\n" if self.bench.chat else "")
            prompt, ids = tokenizer.encode_prompt(lead), tokenizer.encode_prompt(lead + text.text)
        # A token that spans the join belongs to the continuation.
        differs = (n for n, (a, b) in enumerate(zip(prompt, ids, strict=False)) if a != b)
        start = max(1, next(differs, len(prompt)))
        return math.exp(oracle.surprisal(ids, start)) if start < len(ids) else None

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.geometric_estimate(scores)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Perplexity)
