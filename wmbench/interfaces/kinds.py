"""The base classes of schemes, one for each stage of sampling at which a scheme can act."""

from __future__ import annotations

import time
from abc import abstractmethod
from typing import TYPE_CHECKING, cast

from wmbench.errors import PluginError, Unfit
from wmbench.generation.decoding import Decoding
from wmbench.generation.drafting import Draft, write_draft
from wmbench.generation.step import Step
from wmbench.interfaces.plugin import param
from wmbench.interfaces.scheme import Scheme
from wmbench.interfaces.sweep import Sweep
from wmbench.maths.arrays import Bools, Bytes, Ints

if TYPE_CHECKING:
    from torch import Tensor

    from wmbench.generation.loop import Job, Row, Written
    from wmbench.generation.next_token import Offer

DELTAS = Sweep("delta", (1, 2, 3, 4, 6))


class LogitScheme(Scheme):
    """A scheme that changes the raw logits, before temperature and truncation.

    Define `mark`, and `read` or `read_text`.
    """

    @abstractmethod
    def mark(self, step: Step, logits: Tensor) -> Tensor:
        """Mark one step of a batch.

        Args:
            step: The batch's messages and its tokens so far.
            logits: Float32 [rows, width], on the model's device. They may be changed in place.

        Returns:
            The marked logits [rows, width].
        """

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        offer.change_logits(lambda logits: same_shape(self, self.mark(step, logits), logits))


class GreenListScheme(LogitScheme):
    """A scheme that adds `delta` to the logits of a green list.

    Define `green_list`, and `read` or `read_text`.

    Attributes:
        delta: The bias, a parameter that `--delta` sets.
        sweep: The strengths that `frontier` tries first, or None for no sweep.
    """

    delta: float = param(6.0, "Bias added to the logits of green tokens", ge=0, le=1000)
    sweep: Sweep | None = DELTAS

    @abstractmethod
    def green_list(self, step: Step) -> Bytes | Bools | None:
        """Say which tokens are green at one step of a batch.

        Args:
            step: The batch's messages and its tokens so far.

        Returns:
            Booleans [rows, step.width], or the same packed as `Stream.coins` gives them. None
            leaves this step unmarked.
        """

    def mark(self, step: Step, logits: Tensor) -> Tensor:
        from wmbench.generation.masks import add_bias

        green = self.green_list(step)
        return logits if green is None else add_bias(logits, green, self.delta)

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        if type(self).mark is not GreenListScheme.mark:
            super().mark_before_truncation(step, offer)
        elif (green := self.green_list(step)) is not None:
            offer.add_bias(green, self.delta)


class DistributionScheme(Scheme):
    """A scheme that reweights the distribution, after temperature and truncation.

    Define `reweight`, and `read` or `read_text`. Such a scheme cannot run under greedy decoding.
    """

    after_truncation = True
    on_host: bool = False
    """Whether `reweight` wants its probabilities on the CPU, as for work in NumPy."""

    @abstractmethod
    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        """Mark one step of a batch.

        Args:
            step: The batch's messages and its tokens so far.
            candidates: The token ids [rows, K] that truncation has left, in no promised order.
            probabilities: Their float64 probabilities [rows, K], on the model's device unless
                `on_host` is set. A candidate of probability 0 is padding, and may repeat an id.

        Returns:
            The new probabilities [rows, K]. Padding must stay at 0. To choose a token outright,
            give it probability 1.
        """

    def mark_after_truncation(self, step: Step, offer: Offer) -> None:
        offer.change_probabilities(
            lambda ids, plain: same_shape(self, self.reweight(step, ids, plain), plain),
            on_host=self.on_host is True,
        )

    def check_decoding(self, decoding: Decoding) -> None:
        require_sampling(decoding)


class RewindingScheme(Scheme):
    """A scheme that leaves the logits alone, and chooses among samples or rewrites them.

    Define `write`, and `read` or `read_text`. Such a scheme cannot run in a server or a replay.
    """

    @abstractmethod
    def write(self, draft: Draft, message: int) -> None:
        """Write one text, by sampling into `draft.tokens` and changing them at will.

        Unless `draft.finish()` is called, the rest of the text is then sampled without a mark.

        Args:
            draft: The empty text, with its prompt and its ways to sample.
            message: The message to hide, from 0 to 2^bits − 1.
        """

    def write_texts(self, job: Job) -> list[Written]:
        def write_one(row: Row) -> Written:
            began, scheme = time.perf_counter(), cast(RewindingScheme, row.scheme)
            text = write_draft(job, row, lambda draft: scheme.write(draft, row.message))
            text.seconds = time.perf_counter() - began
            job.on_progress(1 / len(job.rows))
            return text

        return [*map(write_one, job.rows)]

    def check_decoding(self, decoding: Decoding) -> None:
        require_sampling(decoding)

    def check_stepwise(self) -> None:
        raise Unfit("it takes tokens back, which only wmbench's own loop on a real model can do")

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        self.check_stepwise()


def require_sampling(decoding: Decoding) -> None:
    if decoding.method == "greedy" or decoding.top_k == 1:
        raise Unfit("it marks by sampling, and greedy decoding leaves it no choice of tokens")


def same_shape(scheme: Scheme, result: object, given: Tensor) -> Tensor:
    """Return a scheme's `result` if it is a tensor shaped like `given`, or raise `PluginError`."""
    import torch

    if not isinstance(result, torch.Tensor) or result.shape != given.shape:
        raise PluginError(f"{scheme.name} must return a torch tensor of shape {list(given.shape)}")
    return result
