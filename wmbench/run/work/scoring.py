"""The last stage: handing stored records to a metric, and checking what comes back."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from wmbench.errors import PluginError, Unfit
from wmbench.interfaces.calling import store_calls
from wmbench.interfaces.extraction import Extraction, score_of
from wmbench.interfaces.metric import Cell, MarkedText, Metric, Score, Text, Trial
from wmbench.interfaces.scheme import Scheme
from wmbench.models.chat import Turn
from wmbench.run.conditions import SchemeChoice
from wmbench.run.storage.batches import Record
from wmbench.run.work.seeding import noise_seed
from wmbench.run.work.stages import extract_from, first_tokens
from wmbench.run.work.worker import Inputs, Worker

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class ApplyMetric:
    spec: str
    choice: SchemeChoice | None
    """None for a metric that scores any text, marked or not."""
    clean: bool
    samples: int | None
    """The number of samples in the run, if the metric asks for it."""
    uses_oracle: bool
    tokens: int = 0
    """The most tokens that a marked text may have."""
    call_store: Path | None = None
    """Where an endpoint's answers are kept, if the metric has one."""

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        metric = worker.registry.create(Metric, self.spec)
        worker.engine.check_metric(metric)
        metric.bench = worker.engine.metric_bench()
        store_calls(metric, self.call_store)
        if self.uses_oracle:
            worker.bench.make_room(worker.bench.oracle_name)
        if self.choice and metric.needs_excess_surprisal is True:
            samples = _with_excess(worker, self.choice, self.tokens, samples)
        # A metric sees one key's texts at a time, so that `cell.scheme(0)` marked them all.
        by_key: dict[int, dict[int, Text]] = {}
        for place, sample in enumerate(samples):
            if text := self._text(worker, sample, metric.scores_failed_attacks is True):
                by_key.setdefault(worker.key_of(text.sample) if self.choice else 0, {})[place] = (
                    text
                )
        placed: dict[int, Score] = {}
        for key, texts in by_key.items():
            if self.choice:
                metric.cell = self._cell(worker, self.choice, key, [*texts.values()])
            scores = list(metric.score_batch(cast(list[Trial], [*texts.values()])))
            if len(scores) != len(texts):
                raise PluginError(f"{self.spec} gave {len(scores)} scores for {len(texts)} texts")
            placed |= zip(texts, scores, strict=True)
        return [{"scores": self._numbers(placed.get(place))} for place in range(len(samples))]

    def _cell(self, worker: Worker, choice: SchemeChoice, key: int, texts: list[Text]) -> Cell:
        def scheme(number: int = 0) -> Scheme:
            others = worker.conditions.setting.keys - 1
            return worker.scheme(choice, others + number if number else key)

        given = cast(list[MarkedText], texts) if worker.engine.texts_are_given else []
        negatives = Counter(it for text in given for it in (text.unmarked, *text.more_unmarked))

        def extract(text: str, number: int) -> Extraction:
            # Read each unmarked text first under the user's own key, whose errors matter most.
            if negatives[text] > 0:
                negatives[text], number = negatives[text] - 1, 0
            return extract_from(scheme(number), text, self.clean)

        return Cell(
            scheme=scheme,
            extract=extract,
            replay=partial(_retrace, worker, choice),
            samples=self.samples,
        )

    def _text(self, worker: Worker, sample: Inputs, even_failed: bool) -> Text | None:
        """Build what the metric scores.

        Returns None if the text is missing or its attack failed.
        """
        stored = sample["text"]
        fields: dict[str, Any] = {name: stored[name] for name in ("sample", "prompt", "text")}
        fields["turns"] = [Turn(*turn) for turn in stored.get("turns", ())]
        fields["generation_seconds"] = stored.get("seconds")
        fields["tokens_sampled"] = stored.get("tokens_sampled")
        if "variants" in sample:
            fields["variants"] = sample["variants"]["texts"]
        if prompt := sample.get("prompt"):
            fields["references"] = prompt.get("references") or [*filter(None, [prompt["human"]])]
        if "fields" in sample:
            fields["fields"] = sample["fields"]["fields"]
        # A text that was given in a file carries its own references and fields.
        fields |= {name: stored[name] for name in ("references", "fields") if name in stored}
        if not self.choice:
            return None if stored["text"] is None else Text(**fields)
        fields |= {
            "message": int(stored["message"], 16),
            "bits": self.choice.bits,
            "prompt_ids": stored["prompt_ids"],
            "generated_ids": stored["generated_ids"],
            "excess_surprisal": stored.get("excess"),
        }
        is_given = worker.engine.texts_are_given
        if is_given and (rival := sample.get("unmarked")):
            fields["more_unmarked"] = rival.get("more", ())
            if prompt and not _answer_the_same(stored, rival):
                return None
        for source in ("human", "unmarked"):
            text = sample[source]["text"] if source in sample else None
            # For detection, cut the text to the marked text's length. For a task, keep it whole.
            if text and worker.conditions.setting.stop == "natural" and not (prompt or is_given):
                text = first_tokens(
                    worker, text, len(stored["generated_ids"]), stored["prompt_ids"]
                )
            fields[source] = text
        if "reading" not in sample:
            return MarkedText(**fields)
        read, attack = sample["reading"], sample["attacked"]
        fields["goal"] = int(attack["goal"], 16) if attack.get("goal") else None
        fields["colluders"] = [int(user, 16) for user in attack.get("colluders", ())]
        fields["queries"] = attack.get("queries")
        if (attacked := attack["text"]) is None:
            if not even_failed:
                return None
            scheme = worker.scheme(self.choice, worker.key_of(stored["sample"]))
            # Use the text from before the failed attack. In a chain, that is the last good output.
            before = stored["text"] if attack.get("before") is None else attack["before"]
            found = extract_from(scheme, before, self.clean)
            return Trial(**fields, attacked=before, found=found, seconds=0.0)
        found = Extraction(
            int(read["message"], 16),
            read["p_value"],
            json.loads(read["details"]),
            score=read.get("score", score_of(read["p_value"])),
            verified=read.get("verified"),
        )
        return Trial(**fields, attacked=attacked, found=found, seconds=read["seconds"])

    def _numbers(self, score: Score) -> list[float]:
        numbers = [] if score is None else [float(number) for number in np.ravel(score)]
        if not all(map(math.isfinite, numbers)):
            raise PluginError(f"{self.spec} gave the score {score}, which is not a finite number")
        return numbers


def _answer_the_same(text: Record, other: Record) -> bool:
    is_alike = all(text[name] == other.get(name) for name in ("prompt", "turns"))
    return is_alike and bool(text["prompt"]) and other["text"] is not None


def _with_excess(
    worker: Worker, choice: SchemeChoice, tokens: int, samples: Sequence[Inputs]
) -> Sequence[Inputs]:
    """The samples, with the excess surprisal of texts that were stored without it."""
    from wmbench.generation.retracing import retrace_excess

    texts, setting = [sample["text"] for sample in samples], worker.conditions.setting
    if all("excess" in text for text in texts):
        return samples
    try:
        worker.scheme(choice, 0).check_stepwise()
    except Unfit:
        return samples
    model = worker.engine.stepped_model()
    prompts, ids = ([text[name] for text in texts] for name in ("prompt_ids", "generated_ids"))
    found = retrace_excess(model, prompts, ids, tokens, setting.decoding, model.barring.ends)
    return [
        {**sample, "text": sample["text"] | {"excess": excess}}
        for sample, excess in zip(samples, found, strict=True)
    ]


def _retrace(
    worker: Worker, choice: SchemeChoice, texts: Sequence[MarkedText]
) -> "Iterator[tuple[Tensor, Tensor]]":
    from wmbench.generation.mixing import mix
    from wmbench.generation.retracing import retrace

    setting = worker.conditions.setting
    return retrace(
        worker.engine.stepped_model(),
        [text.prompt_ids for text in texts],
        [text.generated_ids for text in texts],
        setting.decoding,
        [noise_seed(setting.seed, text.sample) for text in texts],
        mix(worker.schemes_under(choice, [worker.key_of(text.sample) for text in texts])),
        [text.message for text in texts],
    )
