"""Detection judged by how a scheme's score ranks texts, however loose its p-value is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np

import wmbench
from wmbench import Estimate, Floats, Ints, Metric, Trial, param

_LEAST_RANK = 10
"""The fewest negatives that must lie above the threshold. With fewer, it is mostly noise."""
_SPARE = 1.25
"""The factor of extra negatives to read, since a sample whose attack failed gives none."""
_OTHER_KEYS = 8


class Ranking(Metric, ABC):
    """A metric that ranks marked texts against negatives, which are texts with no mark.

    Each sample's scores are the score of its marked text, followed by those of its negatives.
    """

    unit = "rate"
    needs_unmarked = reads_more_unmarked = True
    works_on_replay = True
    on: Literal["both", "human", "unmarked"] = param("both", "The texts that carry no mark")

    @abstractmethod
    def successes(self, marked: Floats, negatives: Floats) -> Floats:
        """Rate each marked score from 0 to 1, by how it compares with the sorted `negatives`."""

    def keys_for(self, texts: int) -> int:
        """Under how many keys a sample's negatives are read."""
        return 1

    def score(self, trial: Trial) -> list[float] | None:
        sources = [("human", trial.human)]
        sources += [("unmarked", it) for it in (trial.unmarked, *trial.more_unmarked)]
        texts = [it for name, it in sources if it is not None and self.on in ("both", name)]
        if not texts or trial.found.score is None:
            return None
        count = self.keys_for(len(texts))
        keys = [1 + (trial.sample + n) % max(count, _OTHER_KEYS) for n in range(count)]
        readings = [trial.found, *(self.cell.extract(text, key) for text in texts for key in keys)]
        return [reading.score or 0.0 for reading in readings]

    def summarise_samples(
        self, samples: Sequence[Sequence[float]], keys: int
    ) -> tuple[Estimate, list[float | None]]:
        arrays = [np.array(scores) for scores in samples]

        def successes(chosen: Sequence[int] | Ints) -> Floats:
            scored = [arrays[n] for n in chosen if len(arrays[n])] or [*filter(len, arrays)]
            negatives = np.sort(np.concatenate([scores[1:] for scores in scored]))
            return self.successes(np.array([scores[0] for scores in scored]), negatives)

        each = successes(range(len(samples)))
        ends = wmbench.resampled_ends(lambda it: successes(it).mean(), len(samples), keys)
        # A bootstrap interval has no width if all texts agree, so widen it by an exact bound.
        value, unseen = float(each.mean()), 0.025 ** (1 / len(each))
        low, high = (
            min(float(ends[0]), value * unseen),
            max(float(ends[1]), 1 - (1 - value) * unseen),
        )
        placed = iter(each.tolist())
        scores = [next(placed) if len(scores) else None for scores in arrays]
        return Estimate(value=value, low=low, high=high), scores


class Auc(Ranking):
    """Area under the ROC curve: how often a marked text scores above a text with no mark."""

    name = "auc"
    version = 1

    def successes(self, marked: Floats, negatives: Floats) -> Floats:
        below = np.searchsorted(negatives, marked) + np.searchsorted(negatives, marked, "right")
        return np.asarray(below / (2 * len(negatives)))


class Tpr(Ranking):
    """True positive rate: share of marked texts detected at a given false positive rate."""

    name = "tpr"
    version = 1
    needs_sample_count = True
    level: float = param(0.01, "The share of negatives above the threshold", ge=1e-4, lt=1)

    @property
    def needed(self) -> int:
        return math.ceil(round(_LEAST_RANK / self.level, 9)) - 1

    def keys_for(self, texts: int) -> int:
        return math.ceil(_SPARE * self.needed / (texts * (self.cell.samples or 1)))

    def successes(self, marked: Floats, negatives: Floats) -> Floats:
        rank = max(1, math.floor(round(self.level * (len(negatives) + 1), 9)))
        return np.asarray(marked > negatives[-rank], float)

    def summarise_samples(
        self, samples: Sequence[Sequence[float]], keys: int
    ) -> tuple[Estimate, list[float | None]]:
        if (negatives := sum(len(scores[1:]) for scores in samples)) < self.needed:
            raise wmbench.Unfit(
                f"level={self.level:g} needs {self.needed:,} negatives, and the samples that were "
                f"scored give {negatives:,}; raise the level"
            )
        return super().summarise_samples(samples, keys)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Auc)
    register(Tpr)
