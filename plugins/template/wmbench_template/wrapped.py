"""A scheme that wraps an existing transformers `LogitsProcessor` and its detector."""

from collections.abc import Callable
from typing import Any

import wmbench


class WrappedVote(wmbench.ProcessorScheme):
    """Each token votes for one bit, through a transformers LogitsProcessor."""

    name = "wrapped-vote"
    # `--delta` sets a parameter of this name, and `tune` and `frontier` vary it.
    delta: float = wmbench.param(2.0, "Bias of the tokens that vote for the right bit", ge=0)

    def logits_processor(self, message: int) -> Callable[[Any, Any], Any]:
        # Every command loads this module, so code that imports torch is imported only here.
        from wmbench_template._their_code import VoteProcessor

        digits = wmbench.to_digits([message], self.bits)[0].tolist()
        return VoteProcessor(digits, len(self.bench.tokenizer), self.delta, self.key.seed())

    def read(self, tokens: wmbench.Ints) -> wmbench.Extraction:
        from wmbench_template._their_code import detect

        bits, score = detect(tokens.tolist(), len(self.bench.tokenizer), self.bits, self.key.seed())
        # The detector has no valid p-value, so it gives None and a score.
        return wmbench.Extraction(wmbench.from_digits(bits), None, score=score)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(WrappedVote)
