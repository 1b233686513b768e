"""What attacks that have a model rewrite sentences share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import wmbench

from .._words import Span
from .progress import Progress


class Sentence(NamedTuple):
    owner: int
    """The place of its text in the batch."""
    span: Span
    text: str
    seed: Sequence[int]


class RewritingAttack(wmbench.Attack):
    encoder: str = wmbench.param(
        "sentence-transformers/all-MiniLM-L6-v2", "The sentence encoder that judges meaning"
    )
    min_similarity: float = wmbench.param(
        0.7, "Least cosine of a sentence and its rewrite", ge=-1, le=1
    )
    min_rewritten: float = wmbench.param(
        0.5, "A text fails when less than this share of the chosen words is rewritten", gt=0, le=1
    )

    def rewrite_texts(
        self,
        targets: Sequence[wmbench.Target],
        rewrite: Callable[[Sequence[Sentence]], Sequence[str | None]],
        rate: float,
        attempts: int = 1,
    ) -> list[str | None]:
        """`rewrite` gives None for a sentence of which the model made junk."""
        if rate == 0:
            return [target.text for target in targets]
        texts = [Progress(target, rate, attempts) for target in targets]
        while sentences := [
            Sentence(owner, span, text.text[slice(*span)], text.seed(span))
            for owner, text in enumerate(texts)
            for span in text.next_sentences()
        ]:
            rewrites = self._if_alike([it.text for it in sentences], rewrite(sentences))
            for sentence, rewritten in zip(sentences, rewrites, strict=True):
                texts[sentence.owner].record(sentence.span, rewritten)
        return [text.result(self.min_rewritten) for text in texts]

    def _if_alike(self, sources: Sequence[str], rewrites: Sequence[str | None]) -> list[str | None]:
        sound = {row: text for row, text in enumerate(rewrites) if text is not None}
        embed = self.bench.encoder(self.encoder).embed
        cosines = (embed([sources[row] for row in sound]) * embed([*sound.values()])).sum(1)
        good = {row for row, it in zip(sound, cosines, strict=True) if it >= self.min_similarity}
        return [text if row in good else None for row, text in enumerate(rewrites)]
