"""The interface of a metric."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from wmbench.interfaces.calling import Calling
from wmbench.interfaces.plugin import param
from wmbench.limits import MAX_SAMPLES
from wmbench.maths.intervals import Estimate, mean_estimate, no_lower_than, over_keys
from wmbench.models.chat import Turn

if TYPE_CHECKING:
    from torch import Tensor

    from wmbench.interfaces.extraction import Extraction
    from wmbench.interfaces.scheme import Scheme
    from wmbench.models.workbench import Workbench

Score = float | Sequence[float] | None
"""What a metric gives for one text: a number, several numbers, or None if it does not apply."""
Direction = Literal["higher", "lower", "neither"]
Unit = Literal["rate", "seconds", "number"]


@dataclass(frozen=True, kw_only=True)
class Text:
    """A continuation of a prompt, before any attack."""

    sample: int
    """The sample's number, from 0."""
    prompt: str
    """The prompt. In a conversation, this is the user's last turn."""
    text: str
    """The continuation or answer, without the prompt."""
    turns: Sequence[Turn] = ()
    """The turns of a conversation before `prompt`."""
    references: Sequence[str] = ()
    """The data set's right answers, or else its human text. Set `needs_references` for these."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """The data set's whole row for this prompt. Set `needs_fields` for this."""
    variants: Sequence[str] = ()
    """For a `VariantMetric`, more texts for the same prompt, key and message."""
    generation_seconds: float | None = None
    """The time to write the text, or None if it is unknown.

    A batch's time is divided among its texts in proportion to `tokens_sampled`.
    """
    tokens_sampled: int | None = None
    """How many tokens were sampled for the text, including discarded ones. None if unknown."""


@dataclass(frozen=True, kw_only=True)
class MarkedText(Text):
    """A continuation that a scheme marked."""

    message: int
    """The message that was embedded."""
    bits: int
    """The length of the message."""
    prompt_ids: Sequence[int]
    """The prompt's token ids as the model got them, with any chat template."""
    generated_ids: Sequence[int]
    """The token ids as they were sampled. A reader gets only the text, and tokenises it again."""
    human: str | None
    """The data set's own continuation of the prompt, or None if it has none."""
    unmarked: str | None
    """The same prompt, continued with no watermark. None unless the metric `needs_unmarked`."""
    more_unmarked: Sequence[str] = ()
    """Under `wmbench score`, further unmarked texts, if the file has more of them than marked.

    The surplus is divided among the marked texts.
    """
    excess_surprisal: Sequence[float] | None = None
    """For each sampled token, its surprisal minus the mean under unmarked sampling, in nats.

    It is set if the metric `needs_excess_surprisal` and the scheme marks one token at a time.
    """


@dataclass(frozen=True, kw_only=True)
class Trial(MarkedText):
    """A marked text, what the attack made of it, and what the scheme read from that."""

    attacked: str
    """The text after the attack."""
    found: Extraction
    """What the scheme read from `attacked`."""
    seconds: float
    """The time to tokenise `attacked` and extract from it."""
    goal: int | None = None
    """The message of the user whom the attack tried to frame, if any."""
    colluders: Sequence[int] = ()
    """The messages of the attacker's other accounts, or of the users who colluded."""
    queries: float | None = None
    """How many queries the attack made to the provider for this text, including to learn."""


@dataclass(frozen=True)
class Cell:
    """A metric's access to the scheme whose texts it scores, as `self.cell`."""

    scheme: Callable[[int], Scheme]
    """`scheme(0)` has the key that marked the texts. `scheme(1)` and so on have unused keys."""
    extract: Callable[[str, int], Extraction]
    """`extract(text, n)` reads any text with `scheme(n)`, after cleaning if the run asks for it."""
    replay: Callable[[Sequence[MarkedText]], Iterator[tuple[Tensor, Tensor]]]
    """Runs the model over marked texts again, and yields two distributions for each position.

    They are the plain and the marked distribution, each [rows, K], with one row for each text.
    """
    samples: int | None = None
    """The number of samples in the run, if the metric `needs_sample_count`."""


class Metric(Calling):
    """A metric scores each text, and summarises the scores as one figure of the table.

    Set `name`, and define `score`. Define `score_batch` instead if a model does the work.

    Example:
        >>> class Words(wmbench.Metric):
        ...     name = "words"
        ...     better = "neither"
        ...     reads = wmbench.Text
        ...
        ...     def score(self, text):
        ...         return len(text.text.split())
    """

    kind = "metric"
    better: ClassVar[Direction] = "higher"
    """Which figures are better: "higher", "lower" or "neither"."""
    unit: ClassVar[Unit] = "number"
    """"rate" for a share from 0 to 1, "seconds" for a time, or "number" for anything else."""
    lowest_score: ClassVar[float] = -math.inf
    """The lowest possible figure, at which the interval is cut off."""
    highest_score: ClassVar[float] = math.inf
    """The highest possible figure, beyond which several keys do not widen the interval."""
    reads: ClassVar[type[Text]] = Trial
    """The class of what `score` is given: `Trial`, `MarkedText` or `Text`.

    Asking for less saves work. A `MarkedText` is scored once for all attacks. A metric that reads
    `Text` is also shown for human and unmarked text.
    """
    needs_unmarked: ClassVar[bool] = False
    """Whether the run must write unmarked texts, and fill in `MarkedText.unmarked`."""
    reads_more_unmarked: ClassVar[bool] = False
    """Whether the metric scores `more_unmarked` too. If not, a note counts the texts left out."""
    needs_references: ClassVar[bool] = False
    """Whether to fill in `Text.references`."""
    needs_fields: ClassVar[bool] = False
    """Whether to fill in `Text.fields`."""
    needs_sample_count: ClassVar[bool] = False
    """Whether to fill in `cell.samples`."""
    needs_excess_surprisal: ClassVar[bool] = False
    """Whether to fill in `MarkedText.excess_surprisal`."""
    works_on_replay: ClassVar[bool] = False
    """Whether the metric applies under `--replay`, whose texts are not real sentences.

    In a replay, the bench's `encode_continuation` and `cell.extract` use a text's ids as they were
    sampled.
    """
    uses_oracle: ClassVar[bool] = False
    """Whether scores depend on `bench.oracle_name`, so that another oracle needs new scores."""
    scores_failed_attacks: ClassVar[bool] = False
    """Whether to score a text on which the attack failed, as it was before that attack."""
    companions: Sequence[str] = ()
    """The names of other metrics to show beside this one.

    A companion takes this metric's parameters and only summarises its scores in another way, so the
    texts are scored once.
    """

    bench: Workbench
    """The run's tokenizers and models."""
    cell: Cell
    """Access to the scheme that marked the texts. It is not set if `reads` is `Text`."""

    def score(self, trial: Trial, /) -> Score:
        """Score one text.

        Args:
            trial: The text, as an instance of the class that `reads` names.

        Returns:
            A finite number, several of them, or None if the metric does not apply to this text.
        """
        raise NotImplementedError(f"{self.name} must define score or score_batch")

    def score_batch(self, trials: Sequence[Trial], /) -> Sequence[Score]:
        """Score several texts at once. By default this calls `score` for each.

        Args:
            trials: The texts. Marked texts in one call all have the same key.

        Returns:
            For each text in order, what `score` would return.
        """
        return [self.score(trial) for trial in trials]

    def summarise(self, scores: Sequence[float]) -> Estimate:
        """Turn scores into the table's figure. By default this is their mean.

        Args:
            scores: The scores of all texts in one flat list, which is never empty.

        Returns:
            The figure with its 95% interval.
        """
        return mean_estimate(scores, *((0, 1) if self.unit == "rate" else ()))

    def summarise_samples(
        self, samples: Sequence[Sequence[float]], keys: int
    ) -> tuple[Estimate, list[float | None]]:
        """Compute the table's figure from scores that are still grouped by sample.

        By default this calls `summarise`, and widens the interval by the variation between keys.
        Override it if the figure depends on which scores belong together.

        Args:
            samples: Each sample's scores. The list is empty for a sample that has none.
            keys: The number of keys. Sample i has key i mod `keys`.

        Returns:
            The figure with its 95% interval, and one number or None for each sample. By default
            that number is the mean of the sample's scores.

        Raises:
            Unfit: If the scores cannot give the figure.
        """
        estimate = self.summarise([score for scores in samples for score in scores])
        if keys > 1:
            pools = ([it for scores in samples[key::keys] for it in scores] for key in range(keys))
            values = [self.summarise(pool).value for pool in pools if pool]
            estimate = over_keys(estimate, values, 1 if self.unit == "rate" else self.highest_score)
        estimate = no_lower_than(self.lowest_score, estimate)
        return estimate, [fmean(scores) if scores else None for scores in samples]


class VariantMetric(Metric):
    """A metric that compares several texts for one prompt, such as a measure of diversity.

    The run writes the first samples several times. `score` finds the further texts in `variants`.

    Attributes:
        prompts: A parameter for how many samples are written several times.
        texts: A parameter for how many texts each of these samples gets.
    """

    reads = Text
    prompts: int = param(16, "How many samples are written several times", ge=1, le=MAX_SAMPLES)
    texts: int = param(8, "Texts for each of them", ge=2, le=1024)
