"""The side of `compare --engine vllm` that runs inside vLLM's own processes."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

from torch import Tensor
from vllm.distributed import get_tensor_model_parallel_rank

from wmbench.generation.next_token import NextToken
from wmbench.generation.serving import Answer
from wmbench.run.engines.vllm import Order
from wmbench.run.work.worker import Worker
from wmbench.vllm.runners import Processor


class ComparingProcessor(Processor):
    """The logits processor of `compare --engine vllm`.

    It runs plugin code that arrives with the requests, so it must never be used in a public server.
    """

    def answer_for(self, params: Any) -> Answer | None:
        given = params.extra_args or {}
        if "order" not in given:  # vLLM warms up with requests of its own.
            return None
        order, worker = _taken(given["order"])
        scheme = worker.scheme(order.choice, int(given["key"])) if order.choice else None
        message = scheme.check_messages([int(given["message"])])[0] if scheme else 0
        decoding = order.conditions.setting.decoding
        observer = partial(_take_notes, order) if order.watch else None
        seed = int(given["noise"])
        return Answer(scheme, message, decoding, seed, order.barring, observer=observer)


def _take_notes(order: Order, step: NextToken, chosen: Tensor, answers: Sequence[Answer]) -> None:
    # The run reads the stored values and deletes them once it has the last token. So nothing may be
    # written later, either by another GPU of a split model or in vLLM's extra step past a text's
    # end.
    ends = order.barring.ends
    if get_tensor_model_parallel_rank() or all(
        it.tokens and it.tokens[-1] in ends for it in answers
    ):
        return
    notes = order.watch(step, chosen) if order.watch else {}
    order.notebook.add(
        [answer.seed for answer in answers],
        [len(answer.tokens) for answer in answers],
        {name: tensor.cpu().numpy() for name, tensor in notes.items()},
    )


@lru_cache(maxsize=1)
def _taken(sent: str) -> tuple[Order, Worker]:
    order = Order.read(sent)
    worker = Worker(order.plugins.unpacked())
    worker.enter(order.conditions)
    return order, worker
