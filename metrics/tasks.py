"""How well a text does its task, against the data set's reference answers."""

import string
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import wmbench
from wmbench import Estimate, MarkedText, Metric, Text, param

_WITHOUT_PUNCTUATION = str.maketrans("", "", string.punctuation)


class TaskMetric(Metric, ABC):
    """The best agreement with any reference. Without a reference there is no score."""

    reads = Text
    unit = "rate"
    needs_references = True
    gain: bool = param(False, "Show the paired difference from unmarked text")

    def validate(self) -> None:
        if self.gain:
            self.reads, self.needs_unmarked = MarkedText, True  # type: ignore[misc, assignment]
            self.unit = "number"  # type: ignore[misc, assignment]

    @abstractmethod
    def agreement(self, answer: str, reference: str) -> float:
        """Score an answer against one reference, from 0 to 1."""

    def score(self, text: Text) -> float | None:
        if not text.references:
            return None
        score = self._best(text.text, text.references)
        if isinstance(text, MarkedText):
            return score - self._best(text.unmarked or "", text.references)
        return score

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.mean_estimate(scores, -1 if self.gain else 0, 1)

    def _best(self, answer: str, references: Sequence[str]) -> float:
        return max(self.agreement(answer, reference) for reference in references)


class Rouge(TaskMetric):
    """Stemmed ROUGE F1 against the reference answer, or else the human text."""

    name = "rouge"
    version = 1
    variant: Literal["1", "2", "L"] = param(
        "L", "Match single words, word pairs, or the longest common subsequence"
    )

    @cached_property
    def _scorer(self) -> Any:
        from rouge_score.rouge_scorer import RougeScorer
        from rouge_score.tokenizers import DefaultTokenizer

        # Left to make its own tokenizer, the scorer logs a line through the root logger.
        return RougeScorer([f"rouge{self.variant}"], tokenizer=DefaultTokenizer(use_stemmer=True))

    def agreement(self, answer: str, reference: str) -> float:
        return float(self._scorer.score(reference, answer)[f"rouge{self.variant}"].fmeasure)


class AnswerF1(TaskMetric):
    """Word F1 of a short answer, without case, punctuation and articles."""

    name = "answer_f1"
    version = 1

    def agreement(self, answer: str, reference: str) -> float:
        given, wanted = _words(answer), _words(reference)
        if not given or not wanted:
            return given == wanted
        return 2 * (given & wanted).total() / (given.total() + wanted.total())


def _words(text: str) -> Counter[str]:
    words = text.lower().translate(_WITHOUT_PUNCTUATION).split()
    return Counter(word for word in words if word not in ("a", "an", "the"))


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Rouge)
    register(AnswerF1)
