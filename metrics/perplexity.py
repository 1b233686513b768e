"""Metrics from a model's probabilities: perplexity under the oracle, and the writer's entropy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import wmbench
from wmbench import Estimate, Metric, Text, Trial, Workbench, param

_LOOP_TOKENS = 4


class Perplexity(Metric):
    """Perplexity of the continuation given its prompt, under the oracle (geometric mean)."""

    name = "perplexity"
    version = 1
    better = "lower"
    lowest_score = 1
    reads: ClassVar[type[Text]] = Text
    uses_oracle = True
    skip_loops: bool = param(False, "Leave out tokens that complete a 4-gram seen in the text")

    def score(self, text: Text) -> float | None:
        return self.score_batch([text])[0]

    def score_batch(self, texts: Sequence[Text]) -> list[float | None]:
        encoded = [_in_context(self.bench, self.bench.oracle_name, text) for text in texts]
        judged = {place: it for place, it in enumerate(encoded) if it[1] < len(it[0])}
        oracle = self.bench.language_model(self.bench.oracle_name)
        scores: list[float | None] = [None] * len(texts)
        for place, losses in zip(judged, oracle.surprisals_batch([*judged.values()]), strict=True):
            ids, start = judged[place]
            counted = losses[outside_loops(ids[start:])] if self.skip_loops else losses
            scores[place] = math.exp(counted.mean())
        return scores

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.geometric_estimate(scores)


class AttackedPerplexity(Perplexity):
    """Perplexity of the text that the attack made, given the same prompt."""

    name = "attacked_perplexity"
    version = 1
    reads = Trial

    def score_batch(self, trials: Sequence[Trial]) -> list[float | None]:  # type: ignore[override]
        return super().score_batch([replace(trial, text=trial.attacked) for trial in trials])


class Entropy(Metric):
    """Total entropy in bits of the unmarked sampler along the text: the most a mark can use."""

    name = "entropy"
    version = 1
    better = "neither"
    reads = Text

    def score(self, text: Text) -> float:
        ids, start = _in_context(self.bench, self.bench.model_name, text)
        if start >= len(ids):
            return 0.0
        nats = self.bench.language_model().entropies(ids, start, self.bench.decoding)
        return float(nats.sum() / math.log(2))


def outside_loops(ids: Sequence[int]) -> list[int]:
    """Get the indices of the tokens that do not complete a 4-gram that occurred earlier."""
    first: dict[tuple[int, ...], int] = {}
    for place in range(len(ids)):
        first.setdefault(tuple(ids[max(0, place + 1 - _LOOP_TOKENS) : place + 1]), place)
    return list(first.values())


def _in_context(bench: Workbench, model: str, text: Text) -> tuple[list[int], int]:
    """The model's ids for the prompt and the text, and where the text starts."""
    tokenizer = bench.tokenizer_of(model)
    if bench.is_seq2seq(model):
        prompt = tokenizer.encode_prompt(text.prompt) + tokenizer.closing
        ids = prompt + tokenizer.encode_continuation(text.text)
    elif bench.chat and tokenizer.pretrained.chat_template:
        prompt = tokenizer.encode_prompt(
            text.prompt, chat=True, earlier=text.turns, template=bench.template
        )
        ids = prompt + tokenizer.encode_continuation(text.text)
    else:
        turns = bench.template.conversation(text.turns, text.prompt)
        lead = "".join(f"{turn.content}\n\n" for turn in turns) if bench.chat else text.prompt
        prompt, ids = tokenizer.encode_prompt(lead), tokenizer.encode_prompt(lead + text.text)
    # A token that spans the join belongs to the continuation.
    differs = (n for n, (a, b) in enumerate(zip(prompt, ids, strict=False)) if a != b)
    return ids, max(1, next(differs, len(prompt)))


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Perplexity)
    register(AttackedPerplexity)
    register(Entropy)
