"""How far a watermark moves the model's distribution."""

from collections.abc import Sequence

import wmbench
from wmbench import MarkedText, Metric


class Distortion(Metric):
    """Mean KL divergence of the marked from the plain distribution, in nats a token.

    It is taken under the run's key, so it is above 0 for an unbiased scheme too. For a token that
    is picked outright it is −ln p of that token.
    """

    name = "distortion"
    version = 1
    better = "lower"
    reads = MarkedText

    def score_batch(self, texts: Sequence[MarkedText]) -> list[float | None]:
        import torch

        totals = torch.zeros(len(texts), dtype=torch.float64)
        for plain, marked in self.cell.replay(texts):
            # A bias can lift a token whose plain probability underflowed.
            floored = plain.clamp(min=torch.finfo(plain.dtype).tiny)
            totals += torch.xlogy(marked, marked / floored).sum(1).cpu()
        lengths = [len(text.generated_ids) for text in texts]
        means = zip(totals.clamp(min=0).tolist(), lengths, strict=True)
        return [total / length if length else None for total, length in means]


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Distortion)
