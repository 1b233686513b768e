"""Writing a batch with vLLM, whose processes are sent what they need to mark it."""

import base64
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from wmbench.generation.barring import Barring
from wmbench.models.endings import barring_for
from wmbench.plugins.packing import PackedPlugins
from wmbench.run.work.worker import Conditions, SchemeChoice, Worker


class Writing(NamedTuple):
    """A text to write."""

    prompt_ids: Sequence[int]
    key: int
    message: int
    noise: int


@dataclass(frozen=True)
class Order:
    """What all texts of a batch share. It passes only between a run's own processes."""

    plugins: PackedPlugins
    conditions: Conditions
    choice: SchemeChoice | None
    barring: Barring

    def written(self) -> str:
        return base64.b64encode(pickle.dumps(self)).decode()

    @staticmethod
    def read(written: str) -> "Order":
        order: Order = pickle.loads(base64.b64decode(written))
        return order


def write_with_vllm(
    worker: Worker, choice: SchemeChoice | None, tokens: int, rows: Sequence[Writing]
) -> list[list[int]]:
    from wmbench.models.loading import load_generation_config

    bench, setting = worker.bench, worker.conditions.setting
    configs = bench.config_of(setting.model), load_generation_config(setting.model)
    barring = barring_for(setting.rules, bench.tokenizer, *configs)
    order = Order(PackedPlugins.of(worker.registry), worker.conditions, choice, barring).written()
    prompts = [list(row.prompt_ids) for row in rows]
    orders = [
        {"order": order, "key": str(row.key), "message": str(row.message), "noise": str(row.noise)}
        for row in rows
    ]
    # A reader or an attack may hold a model, whose memory vLLM needs.
    worker.forget_plugins()
    engine = bench.engine(max(map(len, prompts)) + tokens)
    try:
        return engine.write(prompts, tokens, barring.ends, orders)
    except BaseException:
        # A scheme that breaks takes the engine with it, and the next task needs a new one.
        bench.close_engine()
        raise
