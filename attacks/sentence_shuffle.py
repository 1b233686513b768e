"""The `sentence-shuffle` attack."""

import wmbench

from ._sentences import sentence_spans
from ._words import replace_spans, shuffled


class SentenceShuffle(wmbench.Attack):
    """Put the sentences in a random order."""

    name = "sentence-shuffle"
    version = 1

    def apply(self, target: wmbench.Target) -> str:
        text = target.text
        places = sentence_spans(text)
        sentences = [text[start:end] for start, end in shuffled(places, target.rng)]
        return replace_spans(text, dict(zip(places, sentences, strict=True)))


@wmbench.hookimpl
def register_attacks(register: wmbench.Register) -> None:
    register(SentenceShuffle)
