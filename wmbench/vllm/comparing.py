"""The side of `compare --engine vllm` that runs inside vLLM's own processes."""

from functools import lru_cache
from typing import Any

from wmbench.generation.serving import Answer
from wmbench.run.work.engine import Order
from wmbench.run.work.seeding import noise_seed, sample_message
from wmbench.run.work.worker import Worker
from wmbench.vllm.runners import Processor


class ComparingProcessor(Processor):
    """It runs the code that its requests carry, so it is for a run's private engine alone."""

    def answer_for(self, params: Any) -> Answer | None:
        given = params.extra_args or {}
        if "order" not in given:  # vLLM warms up with requests of its own.
            return None
        order, worker = _taken(given["order"])
        setting, sample = order.conditions.setting, int(given["sample"])
        scheme, message = None, 0
        if order.choice:
            scheme = worker.scheme(order.choice, worker.key_of(sample))
            [message] = scheme.check_messages([sample_message(setting.seed, sample, scheme.bits)])
        seed = noise_seed(setting.seed, sample, int(given["variant"]))
        return Answer(scheme, message, setting.decoding, seed, order.barring)


@lru_cache(maxsize=1)
def _taken(sent: str) -> tuple[Order, Worker]:
    order = Order.read(sent)
    worker = Worker(order.plugins.unpacked())
    worker.enter(order.conditions)
    return order, worker
