"""The `paraphrase` attack."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import wmbench

from .._words import Span
from .decoding import Request, rewrite
from .judging import has_the_form, tidy
from .progress import Progress
from .writers import Writer, load_writer


class Paraphrase(wmbench.Attack):
    """Have a model rewrite sentences. With rate=1 it rewrites the whole text."""

    name = "paraphrase"
    version = 2
    rate: float = wmbench.param(
        0.1, "Share of the words to rewrite, in whole sentences", ge=0, le=1
    )
    model: str = wmbench.param(
        "google/flan-t5-base", "A sequence-to-sequence model, or a causal one with a chat template"
    )
    instruction: str = wmbench.param(
        "Rewrite this sentence in other words", "What the model is told before each sentence"
    )
    temperature: float = wmbench.param(0.3, "Of the sampling; 0 is greedy", ge=0)
    copy_penalty: float = wmbench.param(
        2.0, "Logit penalty for copying on, for each word already copied in a row", ge=0
    )
    attempts: int = wmbench.param(2, "Tries for a sentence whose rewrite is junk", ge=1, le=100)
    encoder: str = wmbench.param(
        "sentence-transformers/all-MiniLM-L6-v2", "The sentence encoder that judges meaning"
    )
    min_similarity: float = wmbench.param(
        0.7, "Least cosine of a sentence and its rewrite", ge=-1, le=1
    )
    min_rewritten: float = wmbench.param(
        0.5, "A text fails when less than this share of the chosen words is rewritten", gt=0, le=1
    )

    def input_files(self) -> list[str]:
        return [name for name in (self.model, self.encoder) if Path(name).is_dir()]

    def apply_batch(self, targets: Sequence[wmbench.Target]) -> list[str | None]:
        if self.rate == 0:
            return [target.text for target in targets]
        texts = [Progress(target, self.rate, self.attempts) for target in targets]
        while work := [(text, sentence) for text in texts for sentence in text.next_sentences()]:
            rewrites = self._rewrite([self._request(text, sentence) for text, sentence in work])
            for (text, sentence), rewritten in zip(work, rewrites, strict=True):
                text.record(sentence, rewritten)
        return [text.result(self.min_rewritten) for text in texts]

    def _request(self, text: Progress, span: Span) -> Request:
        sentence = text.text[slice(*span)]
        return Request(sentence, f"{self.instruction}: {sentence}", text.seed(span))

    def _rewrite(self, requests: Sequence[Request]) -> list[str | None]:
        """A paraphrase of each sentence, or None where the model gave junk."""
        answers = rewrite(self._writer, requests, self.temperature, self.copy_penalty)
        sentences = [request.sentence for request in requests]
        rewrites = [
            tidy(answer or "", sentence, self.instruction)
            for sentence, answer in zip(sentences, answers, strict=True)
        ]
        sound = [row for row, s in enumerate(sentences) if has_the_form(s, rewrites[row])]
        embed = self.bench.encoder(self.encoder).embed
        before, after = (embed([texts[row] for row in sound]) for texts in (sentences, rewrites))
        closeness = zip(sound, (before * after).sum(1), strict=True)
        good = {row for row, cosine in closeness if cosine >= self.min_similarity}
        return [rewritten if row in good else None for row, rewritten in enumerate(rewrites)]

    @cached_property
    def _writer(self) -> Writer:
        return load_writer(self.bench, self.model)


@wmbench.hookimpl
def register_attacks(register: wmbench.Register) -> None:
    register(Paraphrase)
