"""A logits processor for both of vLLM's model runners, V1 and V2, whose interfaces differ."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import vllm
from torch import Tensor
from vllm.v1.worker.gpu.sample.logits_processor.interface import LogitsProcessor as V2Processor

from wmbench.generation.serving import Answer, mark_batch
from wmbench.models.engine import release
from wmbench.vllm.reasoning import Tags
from wmbench.vllm.requests import Request, recognised

_BASES = [V2Processor]
if release(vllm.__version__) < (0, 34):  # Later versions have only the V2 runner.
    from vllm.v1.sample.logits_processor import LogitsProcessor as V1Processor

    _BASES.insert(0, V1Processor)

_PAUSED = 1024
"""How many requests that left the batch keep their state, in case they come back."""


@dataclass
class _Place:
    """A marked request's row of the batch under V1, or its slot under V2."""

    params: Any
    answer: Answer
    """How to mark the request, unless it turns out to be a preempted one that has come back."""
    prompt: Sequence[int] = ()
    tokens: Sequence[int] = ()
    """Under V1, vLLM's own list, which it keeps up to date."""
    request: Request | None = None
    """Set at the request's first step in this row or slot."""


class Processor(*_BASES):  # type: ignore[misc]
    """The base of wmbench's logits processors, which tracks the request in each row.

    V1 constructs it with a device and `is_pin_memory`, and V2 with its table of request states.
    """

    tags: Tags | None = None
    """The tags around the reasoning, which is left unmarked."""

    def __init__(
        self, vllm_config: Any, states_or_device: Any, is_pin_memory: bool = False
    ) -> None:
        self._states = states_or_device
        self._places: dict[int, _Place] = {}
        self._paused: list[Request] = []

    @abstractmethod
    def answer_for(self, params: Any) -> Answer | None:
        """How to mark a request with these `SamplingParams`. None leaves it unmarked."""

    def is_argmax_invariant(self) -> bool:
        return False

    def update_state(self, batch_update: Any) -> None:
        """V1 calls this with the rows that were removed, added and moved, in that order."""
        if batch_update is None:
            return
        for row in batch_update.removed:
            self._vacate(row)
        for row, params, prompt, tokens in batch_update.added:
            if self.add_request(row, params):
                self._places[row].prompt, self._places[row].tokens = prompt or (), tokens
        for source, target, direction in batch_update.moved:
            moved, displaced = self._places.pop(source, None), self._places.pop(target, None)
            if moved:
                self._places[target] = moved
            if displaced and direction.name == "SWAP":
                self._places[source] = displaced

    def add_request(self, req_idx: int, sampling_params: Any) -> bool:
        """V2 calls this for a new or resumed request. It never reports that a request has left."""
        self._vacate(req_idx)
        if answer := self.answer_for(sampling_params):
            self._places[req_idx] = _Place(sampling_params, answer)
        return answer is not None

    def apply(self, logits: Tensor, ctx: Any = None) -> Tensor:
        """Mark the logits [rows, width] in place. Only V2 gives `ctx`, the batch's layout."""
        requests = self._v1_rows() if ctx is None else self._v2_rows(ctx)
        marked = {row: it for row, it in requests.items() if not it.is_reasoning}
        # These schemes choose the token themselves, so vLLM's later penalties and min-p must be
        # applied first.
        choosing = {row: it for row, it in marked.items() if it.answer.is_chosen_by_scheme}
        if ctx is None:
            _penalise(logits, choosing)
        _apply_min_p(logits, choosing)
        return mark_batch(logits, {row: it.answer for row, it in marked.items()})

    def _v1_rows(self) -> dict[int, Request]:
        """Under V1, each marked row's request, with its tokens up to date."""
        rows = {}
        for row, place in self._places.items():
            request, tokens = place.request, place.tokens
            if request and len(tokens) == len(request.tokens) + 1:
                request.append(tokens[-1])
            elif not request or len(tokens) != len(request.tokens):
                request = self._join(place, place.prompt, tokens, self._places)
            rows[row] = request
        return rows

    def _v2_rows(self, ctx: Any) -> dict[int, Request]:
        """Under V2, each marked row's request, for the rows that are about to be sampled."""
        states, rows = self._states, {}
        slots, lengths = ctx.idx_mapping_np.tolist(), ctx.seq_lens_upper_bound_np.tolist()
        present = self._places.keys() & set(slots)
        latest = ctx.input_ids.tolist() if present else []
        for row, slot in enumerate(slots):
            # The logits of a prompt that is still being read are thrown away.
            if slot not in present or lengths[row] < states.prefill_len.np[slot]:
                continue
            place, prompt = self._places[slot], int(states.prompt_len.np[slot])
            if (request := place.request) and prompt + len(request.tokens) + 1 == lengths[row]:
                request.append(latest[row])
            else:
                ids = states.all_token_ids.gpu[slot, : lengths[row]].tolist()
                request = self._join(place, ids[:prompt], ids[prompt:], present)
            rows[row] = request
        return rows

    def _join(
        self, place: _Place, prompt: Sequence[int], tokens: Sequence[int], present: Collection[int]
    ) -> Request:
        """Put a request in this place: the preempted one that matches, or else a new one."""
        if not (request := place.request):
            # Under V2, a request that has left stays in its slot until another takes that.
            idle = {
                it.request: it for n, it in self._places.items() if it.request and n not in present
            }
            request = recognised([*idle, *self._paused], place.params, prompt, tokens)
            if not request:
                request = Request(place.params, prompt, place.answer, self.tags)
            elif request in idle:
                idle[request].request = None
            else:
                self._paused.remove(request)
        place.request = request
        request.join(tokens)
        return request

    def _vacate(self, number: int) -> None:
        place = self._places.pop(number, None)
        if place and (request := place.request) and not request.has_finished:
            request.answer.cohort = None  # It may hold the GPU's memory, and can be rebuilt.
            self._paused.append(request)
            del self._paused[:-_PAUSED]


def _penalise(logits: Tensor, rows: Mapping[int, Request]) -> None:
    """Apply the requests' penalties in place, which V1 would do only after its processors."""
    names = ("presence_penalty", "frequency_penalty", "repetition_penalty")
    asked = {row: [getattr(it.params, name) for name in names] for row, it in rows.items()}
    if not (penalised := [row for row in rows if asked[row] != [0, 0, 1]]):
        return
    from vllm.v1.sample.ops.penalties import apply_all_penalties

    requests = [rows[row] for row in penalised]
    prompts = np.full((len(requests), max(len(it.prompt) for it in requests)), logits.shape[1])
    for padded, request in zip(prompts, requests, strict=True):
        padded[: len(request.prompt)] = request.prompt
    logits[penalised] = apply_all_penalties(
        logits[penalised],
        torch.tensor(prompts, device=logits.device),
        *logits.new_tensor([asked[row] for row in penalised]).T.contiguous(),
        [request.tokens for request in requests],
    )


def _apply_min_p(logits: Tensor, rows: Mapping[int, Request]) -> None:
    asked = {row: it.params for row, it in rows.items() if it.params.min_p}
    if gaps := {row: it.temperature * math.log(it.min_p) for row, it in asked.items()}:
        own = logits[[*gaps]]
        floors = own.amax(1) + own.new_tensor([*gaps.values()])
        logits[[*gaps]] = own.masked_fill(own < floors[:, None], -torch.inf)
