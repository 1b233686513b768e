"""A scheme as its authors wrote it: a transformers `LogitsProcessor`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from wmbench.errors import PluginError
from wmbench.generation.decoding import Decoding
from wmbench.generation.step import Step
from wmbench.interfaces.kinds import DELTAS, require_sampling, same_shape
from wmbench.interfaces.scheme import Scheme
from wmbench.interfaces.sweep import Sweep
from wmbench.maths.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor

    from wmbench.generation.next_token import Offer


class ProcessorScheme(Scheme):
    """A scheme that marks each text with a transformers `LogitsProcessor` of its own.

    Define `logits_processor`, and `read_text` or `read`. Set `after_truncation = True` for a
    processor that belongs after temperature, top-k and top-p. If the scheme has a parameter named
    `delta`, then `--delta` sets it and `frontier` sweeps it.

    Example:
        >>> class Mine(wmbench.ProcessorScheme):
        ...     name = "mine"
        ...
        ...     def logits_processor(self, message):
        ...         return TheirProcessor(message, hash_key=self.key.seed())
        ...
        ...     def read_text(self, text):
        ...         found = their_detector(text, hash_key=self.key.seed())
        ...         return wmbench.Extraction(found.message, None, score=found.z)
    """

    sweep: Sweep | None = DELTAS
    """The strengths that `frontier` tries first, or None for no sweep."""

    @abstractmethod
    def logits_processor(self, message: int) -> Callable[[Any, Any], Any]:
        """Make the processor for one text.

        Args:
            message: The message to hide, from 0 to 2^bits − 1.

        Returns:
            A `LogitsProcessor`. It is called as `generate` calls it, once for each token from the
            first on, with `input_ids` [1, prompt and text so far] and float32 `scores` [1, width].
        """

    def check_decoding(self, decoding: Decoding) -> None:
        if self.after_truncation:
            require_sampling(decoding)

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        if not self.after_truncation:
            offer.change_logits(lambda logits: self._processed(step, logits))

    def mark_after_truncation(self, step: Step, offer: Offer) -> None:
        if self.after_truncation:
            offer.change_probabilities(lambda ids, plain: self._reweighted(step, offer, ids, plain))

    def _processed(self, step: Step, scores: Tensor) -> Tensor:
        """The scores [rows, width], after each row's processor."""
        import torch

        processors = step.once("processors", lambda: [*map(self.logits_processor, step.messages)])
        texts = zip(processors, step.prompts, step.tokens.tolist(), strict=True)
        for row, (process, prompt, tokens) in enumerate(texts):
            ids = torch.tensor([[*prompt, *tokens]], dtype=torch.int64, device=scores.device)
            own = scores[row : row + 1]
            scores[row : row + 1] = same_shape(self, process(ids, own), own)
        return scores

    def _reweighted(self, step: Step, offer: Offer, candidates: Ints, plain: Tensor) -> Tensor:
        import torch

        scores = offer.tempered_logits()
        ids, is_candidate = (
            torch.tensor(candidates).to(scores.device),
            (plain > 0).to(scores.device),
        )
        # Padding repeats an id, so the flags are added.
        is_kept = torch.zeros_like(scores).scatter_add_(1, ids, is_candidate.to(scores)) > 0
        whole = self._processed(step, scores.masked_fill(~is_kept, -torch.inf)).softmax(1)
        marked = (whole.gather(1, ids) * is_candidate).to(plain.device).double()
        if bool((marked.sum(1) < 0.999).any()):
            raise PluginError(
                f"{self.name}'s processor gave probability to tokens that top-k or top-p had "
                "removed; set after_truncation = False to run it before them"
            )
        return marked / marked.sum(1, keepdim=True)
