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

    def score_batch(self, texts: Sequence[MarkedText]) -> list[float]:
        import torch

        divergences = []
        for plain, marked in self.cell.replay(texts):
            # A bias can lift a token whose plain probability underflowed.
            floored = plain.clamp(min=torch.finfo(plain.dtype).tiny)
            divergences.append(torch.xlogy(marked, marked / floored).sum(1).cpu().double())
        return torch.stack(divergences).mean(0).clamp(min=0).tolist()


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Distortion)
