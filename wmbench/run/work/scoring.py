"""The last stage: handing stored records to a metric, and checking what comes back."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from wmbench.errors import PluginError
from wmbench.interfaces.metric import Cell, MarkedText, Metric, Score, Text, Trial
from wmbench.interfaces.scheme import Extraction
from wmbench.run.storage.batches import Record
from wmbench.run.work.seeding import noise_seed
from wmbench.run.work.stages import extract_from
from wmbench.run.work.worker import Inputs, SchemeChoice, Worker

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class ApplyMetric:
    spec: str
    choice: SchemeChoice | None
    """None for a metric of any text."""
    clean: bool

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        metric = worker.registry.create(Metric, self.spec)
        metric.bench = worker.bench
        if self.choice:
            scheme = partial(worker.scheme, self.choice)
            metric.cell = Cell(
                scheme=scheme,
                extract=lambda text, key: extract_from(scheme(key), text, self.clean),
                replay=partial(_replay, worker, self.choice),
            )
        texts = {
            place: text for place, sample in enumerate(samples) if (text := self._text(sample))
        }
        if metric.uses_oracle:
            worker.bench.make_room(worker.bench.oracle_name)
        scores = list(metric.score_batch(cast(list[Trial], [*texts.values()]))) if texts else []
        if len(scores) != len(texts):
            raise PluginError(f"{self.spec} gave {len(scores)} scores for {len(texts)} texts")
        placed = dict(zip(texts, scores, strict=True))
        return [{"scores": self._numbers(placed.get(place))} for place in range(len(samples))]

    def _text(self, sample: Inputs) -> Text | None:
        """None where there is nothing to score: no human text, or an attack that failed."""
        stored = sample["text"]
        fields: dict[str, Any] = {name: stored[name] for name in ("sample", "prompt", "text")}
        if not self.choice:
            return None if stored["text"] is None else Text(**fields)
        fields |= {
            "message": int(stored["message"], 16),
            "bits": self.choice.bits,
            "prompt_ids": stored["prompt_ids"],
            "generated_ids": stored["generated_ids"],
            "human": sample["human"]["text"],
            "unmarked": sample["unmarked"]["text"] if "unmarked" in sample else None,
        }
        if "reading" not in sample:
            return MarkedText(**fields)
        read, attacked = sample["reading"], sample["attacked"]["text"]
        if attacked is None:
            return None
        found = Extraction(int(read["message"], 16), read["p_value"], json.loads(read["details"]))
        return Trial(**fields, attacked=attacked, found=found, seconds=read["seconds"])

    def _numbers(self, score: Score) -> list[float]:
        numbers = [] if score is None else [float(number) for number in np.ravel(score)]
        if not all(map(math.isfinite, numbers)):
            raise PluginError(f"{self.spec} gave the score {score}, which is not a finite number")
        return numbers


def _replay(
    worker: Worker, choice: SchemeChoice, texts: Sequence[MarkedText]
) -> "Iterator[tuple[Tensor, Tensor]]":
    from wmbench.generation.replay import replay

    setting = worker.conditions.setting
    worker.bench.make_room(setting.model)
    return replay(
        worker.bench.language_model(),
        [text.prompt_ids for text in texts],
        np.array([text.generated_ids for text in texts]),
        setting.decoding,
        [noise_seed(setting.seed, text.sample) for text in texts],
        worker.scheme(choice),
        [text.message for text in texts],
    )
