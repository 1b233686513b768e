"""The token loop that all generation uses, and writing a batch of texts with it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.mixing import mix
from wmbench.generation.next_token import NextToken, StepMarker
from wmbench.generation.sampling import fetched, noise
from wmbench.generation.step import Step
from wmbench.generation.watching import Notes, Watch, notes_by_row
from wmbench.maths.arrays import Ints

ENDED = -1
"""Stands in place of a token in a row whose text has ended."""
Predict = Callable[[Tensor | None], Tensor]
"""Takes the tokens [rows] just chosen (None at first), and gives float32 logits [rows, width]."""
Follow = Callable[[tuple[int, ...]], Tensor]
"""Takes all the tokens after one prompt, and gives float32 logits [1, width] for the next."""


class Model(Protocol):
    """What writing needs of a model."""

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        """Begin a batch of at most `tokens` steps."""

    def follow(self, prompt: Sequence[int]) -> Follow:
        """Follow one text that may lose tokens. This default reruns the whole text each time."""
        return lambda tokens: self.start([[*prompt, *tokens]], 1)(None)

    def branch(
        self, prompt: Sequence[int], written: Sequence[int], rows: int, tokens: int
    ) -> Predict:
        """Begin a batch of `rows` copies of one text, which is `prompt` and then `written`."""
        return self.start([[*prompt, *written]] * rows, tokens)


class Marker(StepMarker, Protocol):
    """What writing needs of a scheme. `wmbench.Scheme` describes each member."""

    name: ClassVar[str]
    after_truncation: bool

    def check_messages(self, messages: Sequence[int]) -> list[int]: ...

    def check_decoding(self, decoding: Decoding) -> None: ...

    def write_texts(self, job: "Job") -> list["Written"]: ...


class Row(NamedTuple):
    """One text to write."""

    prompt: Sequence[int]
    seed: int
    """The 64-bit seed of its sampling noise."""
    scheme: Marker | None = None
    message: int = 0


@dataclass(frozen=True)
class Job:
    """A batch of texts to write. Its rows are all unmarked, or all of one scheme under any keys."""

    model: Model
    rows: Sequence[Row]
    tokens: int
    decoding: Decoding
    ends: Sequence[int] = ()
    """The ids that end a text. They are left out of it."""
    on_progress: Callable[[float], None] = lambda share: None
    """Called with the share of the job that has been done since its last call."""
    watch: Watch | None = None
    """Computes values to keep for each step, such as the excess surprisal."""
    next_token: Callable[[Tensor, Decoding], NextToken] = NextToken
    """Makes a `NextToken` from the model's logits. A replay gives its own."""


@dataclass
class Written:
    """One row's text, with the work that it took."""

    tokens: list[int]
    sampled: int
    """How many tokens were sampled for the text, including discarded ones."""
    notes: Notes = field(default_factory=dict)
    """The values from the job's `watch` for each step, including the one that ended the text.

    It is empty if the text was not written one token at a time.
    """
    seconds: float = 0.0


def share_seconds(texts: Sequence[Written], began: float) -> None:
    """Divide the time since `began` among a batch's texts, in proportion to tokens sampled."""
    seconds, total = time.perf_counter() - began, sum(text.sampled for text in texts)
    for text in texts:
        text.seconds = seconds * text.sampled / total if total else seconds / len(texts)


@torch.inference_mode()
def write_rows(
    predict: Predict, rows: int, tokens: int, pick: Callable[[int, Tensor], Ints]
) -> list[list[int]]:
    """Step a model through a batch, until every row has ended or is `tokens` long.

    Args:
        predict: The function that `bench.language_model().start` returned for the batch.
        rows: The number of texts in the batch.
        tokens: The most tokens of a text.
        pick: Takes the position and the logits [rows, width], and gives each row's token [rows],
            or -1 to end a row. What it gives for a row that ended earlier is ignored.

    Returns:
        Each row's tokens.
    """
    written, chosen = np.full((tokens, rows), ENDED), None
    is_open = np.ones(rows, np.bool_)
    for position in range(tokens):
        written[position] = np.where(is_open, pick(position, predict(chosen)), ENDED)
        if not (is_open := written[position] != ENDED).any():
            break
        chosen = torch.from_numpy(written[position].copy())
    return [text[text != ENDED].tolist() for text in written.T]


@torch.inference_mode()
def write(job: Job) -> list[Written]:
    """Each row's text, written in the way that its scheme asks for."""
    if (scheme := job.rows[0].scheme) is None:
        return write_stepwise(job)
    scheme.check_decoding(job.decoding)
    scheme.check_messages([row.message for row in job.rows])
    return scheme.write_texts(job)


def write_stepwise(job: Job) -> list[Written]:
    """Write all rows together, and let the scheme mark each step."""
    began = time.perf_counter()
    prompts, seeds, schemes, messages = zip(*job.rows, strict=True)
    marker, step = mix(schemes), Step(messages, prompts, seeds)
    ended, watched = np.zeros(len(prompts), np.bool_), []

    def pick(position: int, logits: Tensor) -> Ints:
        next_token = job.next_token(logits, job.decoding)
        if ended.any():
            # The model need not compute these rows, and a scheme should spend no time on them.
            next_token.force(np.flatnonzero(ended), step.tokens[ended, -1])
        unmarked = next_token.copy() if job.watch else next_token
        next_token.mark(marker, step)
        chosen = next_token.choose(noise(seeds, position))
        step.append(picked := fetched(chosen))
        if job.watch:
            watched.append(job.watch(unmarked, chosen))
        ended[np.isin(picked, job.ends)] = True
        job.on_progress(1 / job.tokens)
        return np.where(ended, ENDED, picked)

    rows = write_rows(job.model.start(prompts, job.tokens), len(prompts), job.tokens, pick)
    drawn = [len(tokens) + int(has_ended) for tokens, has_ended in zip(rows, ended, strict=True)]
    texts = [*map(Written, rows, drawn, notes_by_row(watched, drawn))]
    share_seconds(texts, began)
    return texts


def generate(
    model: Model,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    scheme: Marker | None = None,
    messages: Sequence[int] | None = None,
) -> Ints:
    """Like `write`, for texts of one key and one length. Returns the ids [rows, tokens]."""
    each = zip(prompts, seeds, messages or [0] * len(prompts), strict=True)
    rows = [Row(prompt, seed, scheme, message) for prompt, seed, message in each]
    return np.array([text.tokens for text in write(Job(model, rows, tokens, decoding))], np.int64)
