"""Tracking a request through its reasoning and its answer, and recognising it after preemption.

vLLM does not tell a logits processor a request's id, or whether a request that leaves the batch has
finished. So a request that comes back is recognised by its arguments, prompt and tokens.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from wmbench.generation.serving import Answer
from wmbench.vllm.reasoning import Tags

_OTHER_SEED = 0x9E3779B97F4A7C15
"""XORed into a seed to get a second one. It is large, since vLLM's `n` answers count seeds up."""


class Request:
    """One text that vLLM is writing, of which `answer` is the part to mark.

    Args:
        params: Its `SamplingParams`.
        prompt: Its prompt's ids.
        answer: Says how to mark it.
        tags: The tags around the reasoning that the server hides, or None if it hides none.
    """

    def __init__(
        self, params: Any, prompt: Sequence[int], answer: Answer, tags: Tags | None
    ) -> None:
        self.params, self.prompt, self.answer = params, list(prompt), answer
        self._identity, self._seed = _identity(params), answer.seed
        self._tags = None if tags and tags.is_left_closed(prompt) else tags
        self._has_moved = False
        """Whether the request has gained a token since it joined, so its prefill is over."""
        self._begin()

    def _begin(self) -> None:
        self.tokens: list[int] = []
        """All that the model has written, its reasoning too."""
        self.answer = self.answer.anew(self.prompt, self._seed)
        self.is_reasoning = bool(self._tags and self._tags.is_left_open(self.prompt))
        self._awaited = self._tags

    def append(self, token: int) -> None:
        """Take the next token that vLLM has sampled."""
        self.tokens.append(token)
        self.answer.tokens.append(token)
        self._has_moved = True
        if not (tags := self._awaited):
            return
        if tags.closes(self.tokens):
            # The answer must not draw the noise of any tokens that were marked before it.
            seed = (self._seed ^ _OTHER_SEED) % (1 << 64)
            self.answer = self.answer.anew(self.prompt + self.tokens, seed)
            self.is_reasoning, self._awaited = False, None
        elif not self.is_reasoning:
            self.is_reasoning = tags.opens(self.tokens)

    def join(self, tokens: Sequence[int]) -> None:
        """Take all tokens so far, as vLLM has them when the request enters the batch."""
        if list(tokens[: len(self.tokens)]) != self.tokens:
            self._begin()  # vLLM has taken tokens back.
        for token in tokens[len(self.tokens) :]:
            self.append(token)
        self._has_moved = False
        self.answer.rejoin()

    @property
    def has_finished(self) -> bool:
        """Whether the latest step was certainly the last. Some other ends cannot be seen here."""
        params = self.params
        stops = params.stop_token_ids if params.ignore_eos else params.all_stop_token_ids
        is_last = len(self.tokens) + 1 >= params.max_tokens or self.answer.chosen in (stops or ())
        return self._has_moved and is_last


def recognised(
    known: Iterable[Request], params: Any, prompt: Sequence[int], tokens: Sequence[int]
) -> Request | None:
    """Which of the `known` requests has come back with these arguments, prompt and tokens.

    Several answers to one request can agree in all three. They then differ only in their sampling
    noise, so it does no harm to mistake one for another.
    """
    if not tokens:
        return None
    identity, prompt, tokens = _identity(params), list(prompt), list(tokens)

    def fits(it: Request) -> bool:
        is_same = it._identity == identity and it.prompt == prompt
        return is_same and it.tokens[: len(tokens)] == tokens[: len(it.tokens)]

    def distance(it: Request) -> tuple[int, bool]:
        # A request leaves the batch before it is told the token of its last step.
        return abs(len(it.tokens) + 1 - len(tokens)), it.answer.chosen != tokens[-1]

    return min(filter(fits, known), key=distance, default=None)


def _identity(params: Any) -> object:
    # vLLM changes the dictionaries that it keeps among the extra arguments.
    given = params.extra_args.items()
    return params.seed, {name: value for name, value in given if isinstance(value, str | int)}
