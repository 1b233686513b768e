"""The work of each stage on a batch of samples: generate, cut, extract."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wmbench.data.prose import prose_passages
from wmbench.errors import PluginError
from wmbench.interfaces.extraction import Extraction
from wmbench.interfaces.scheme import Scheme
from wmbench.interfaces.wrapping import unwrapped
from wmbench.marking.cleaning import clean_text
from wmbench.run.conditions import SchemeChoice
from wmbench.run.engines.engine import Batch, Writing
from wmbench.run.storage.batches import Record
from wmbench.run.work.accounts import Author, Cast, turn_of
from wmbench.run.work.seeding import noise_seed, other_noise_seed, sample_message
from wmbench.run.work.timing import timed
from wmbench.run.work.worker import Inputs, Worker

EXAMPLES = 2
"""How many texts of a row keep their green tokens, for the report."""
_WARM_UP_CHARACTERS = 60
_PROBE_CHARACTERS = 1000
_EFFORT = ("tokens_sampled", "seconds")


@dataclass(frozen=True)
class TryScheme:
    """Binds a scheme, so that a setting that it does not fit is known before any model runs."""

    choice: SchemeChoice

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        scheme = worker.scheme(self.choice, 0)
        worker.engine.check_scheme(scheme)
        remarks = (scheme.remark, worker.engine.remark_on(scheme))
        remark = "; ".join(it for it in remarks if isinstance(it, str)) or None
        uses_key = worker.conditions.setting.keys == 1 or _uses_key(scheme)
        return [{"plans_length": bool(scheme.plans_length), "remark": remark, "uses_key": uses_key}]


def _uses_key(scheme: Scheme) -> bool:
    """Whether the scheme draws on its key, in its set-up or else when it reads some prose."""
    if not scheme.key.was_used:
        unwrapped(scheme).extract_text(next(prose_passages())[:_PROBE_CHARACTERS])
    return scheme.key.was_used


@dataclass(frozen=True)
class ChooseBatchSize:
    positions: int
    """The tokens of the longest prompt with its continuation."""

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        return [{"rows": worker.engine.batch_size(self.positions)}]


@dataclass(frozen=True)
class Generate:
    choice: SchemeChoice | None
    """None gives unmarked text."""
    author: Author = 0
    keeps_excess: bool = False
    """Whether a metric asks for each token's excess surprisal."""

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        from wmbench.generation.watching import excess_surprisal

        setting, choice = worker.conditions.setting, self.choice
        prompts = [sample["prompt"] for sample in samples]
        tokens = choice.length if choice else setting.tokens
        rows = [self._row(worker, prompt) for prompt in prompts]
        # Under top-k or replay the excess surprisal is almost free, and storing it saves a pass of
        # the model if a metric asks for it later.
        watch = (
            excess_surprisal
            if choice and (self.keeps_excess or setting.decoding.top_k or setting.replay)
            else None
        )
        written = worker.write(Batch(choice, tokens, rows, watch), len(samples))
        hardware = worker.engine.hardware()
        return [
            {
                **_conversation(prompt),
                "text": worker.bench.tokenizer.decode(text.tokens, after=prompt["prompt_ids"]),
                "message": choice and hex(row.message),
                "prompt_ids": prompt["prompt_ids"],
                "generated_ids": text.tokens,
                "hardware": hardware,
                "tokens_sampled": text.sampled,
                "seconds": text.seconds,
                **{name: it.astype(float).round(4).tolist() for name, it in text.notes.items()},
            }
            for prompt, row, text in zip(prompts, rows, written, strict=True)
        ]

    def _row(self, worker: Worker, prompt: Record) -> Writing:
        row, sample = _writing(worker, self.choice, prompt), prompt["sample"]
        if not (self.choice and self.author):
            return row
        cast = Cast(worker.conditions.setting.seed, self.choice.bits)
        if self.author == "regular":
            return row._replace(message=cast.regulars[turn_of(sample)])
        noise = other_noise_seed(cast.seed, "fellows", sample, self.author)
        return row._replace(message=cast.fellows(sample, self.author)[-1], noise=noise)


@dataclass(frozen=True)
class GenerateAgain:
    """More texts for the first samples, with the same key and message and other sampling noise."""

    choice: SchemeChoice | None
    tokens: int
    prompts: int
    count: int

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        texts = [sample["text"] for sample in samples]
        variants: dict[int, list[str]] = {text["sample"]: [] for text in texts}
        first = (text for text in texts if text["sample"] < self.prompts)
        jobs = [(text, 1 + variant) for text in first for variant in range(self.count)]
        for start in range(0, len(jobs), len(samples)):
            rows = jobs[start : start + len(samples)]
            share = len(samples) * len(rows) / len(jobs)
            writings = [_writing(worker, self.choice, *row) for row in rows]
            written = worker.write(Batch(self.choice, self.tokens, writings), share)
            for (text, _), again in zip(rows, written, strict=True):
                decoded = worker.bench.tokenizer.decode(again.tokens, after=text["prompt_ids"])
                variants[text["sample"]].append(decoded)
        return [{"texts": some} for some in variants.values()]


def _writing(
    worker: Worker, choice: SchemeChoice | None, record: Record, variant: int = 0
) -> Writing:
    """Describe a sample's text to the engine. A `variant` above 0 gets other sampling noise."""
    seed, sample = worker.conditions.setting.seed, record["sample"]
    message = sample_message(seed, sample, choice.bits if choice else 0)
    if record.get("message"):
        message = int(record["message"], 16)
    noise = noise_seed(seed, sample, variant)
    return Writing(record["prompt_ids"], worker.key_of(sample), message, noise, sample)


def _conversation(prompt: Record) -> Record:
    return {name: prompt[name] for name in ("prompt", "turns") if name in prompt}


@dataclass(frozen=True)
class CutGenerated:
    tokens: int

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        records = []
        for sample in samples:
            ids = sample["text"]["generated_ids"][: self.tokens]
            text = worker.bench.tokenizer.decode(ids, after=sample["text"]["prompt_ids"])
            record = {**sample["text"], "text": text, "generated_ids": ids}
            # The time and tokens spent on the whole text do not apply to its prefix.
            record = {name: record[name] for name in record if name not in _EFFORT}
            if "excess" in record:
                record["excess"] = record["excess"][: self.tokens]
            records.append(record)
        return records


@dataclass(frozen=True)
class CutHuman:
    """Cuts human text to `tokens`, or to the length of the sample's `like` text if it has one."""

    tokens: int

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        records = []
        for sample in samples:
            prompt, text = sample["prompt"], sample["prompt"]["human"]
            tokens = len(sample["like"]["generated_ids"]) if "like" in sample else self.tokens
            if text and tokens < worker.conditions.setting.tokens:
                text = first_tokens(worker, text, tokens, prompt["prompt_ids"])
            records.append({**_conversation(prompt), "text": text or None})
        return records


def first_tokens(worker: Worker, text: str, tokens: int, prompt_ids: Sequence[int]) -> str:
    tokenizer = worker.bench.tokenizer
    return tokenizer.decode(tokenizer.encode_continuation(text)[:tokens], after=prompt_ids)


@dataclass(frozen=True)
class Extract:
    """Reads each message from the text after tokenising it again, as a real extractor must."""

    choice: SchemeChoice
    clean: bool

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        records, warm = [], set()
        for sample in samples:
            key = worker.key_of(sample["text"]["sample"])
            scheme = worker.scheme(self.choice, key)
            if key not in warm:
                # Warm up, so that tables which are built at first use do not count in the time.
                extract_from(scheme, sample["text"]["text"][:_WARM_UP_CHARACTERS], self.clean)
                warm.add(key)
            record: Record = dict.fromkeys(["message", "p_value", "details", "seconds", "green"])
            if (text := sample["attacked"]["text"]) is not None:
                read = partial(extract_from, scheme, text, self.clean)
                found, record["seconds"], record["waited"] = timed(read)
                record["message"], record["p_value"] = hex(found.message), found.p_value
                record["score"], record["verified"] = found.score, found.verified
                # Store a string, so that data-frame libraries can read the file whatever is in it.
                record["details"] = json.dumps(dict(found.details), default=_plain)
                if sample["text"]["sample"] < EXAMPLES:
                    record["green"] = _green_spans(scheme, text, int(sample["text"]["message"], 16))
            records.append(record)
        return records


def extract_from(scheme: Scheme, text: str, clean: bool) -> Extraction:
    return scheme.extract_text(clean_text(text) if clean else text)


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise PluginError(f"an extraction's details must be JSON values, not {type(value)}")
    return value.tolist()


def _green_spans(scheme: Scheme, text: str, message: int) -> list[list[int]] | None:
    tokenizer = scheme.bench.tokenizer
    if not getattr(tokenizer.pretrained, "is_fast", False):  # A slow tokenizer gives no offsets.
        return None
    ids, spans = tokenizer.encode_with_spans(text, continuation=True)
    green = scheme.green_tokens(np.array(ids, np.int64), message)
    if green is None:
        return None
    return [list(span) for span, is_green in zip(spans, green, strict=True) if is_green]
