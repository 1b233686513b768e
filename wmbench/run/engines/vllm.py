"""Writing a batch with vLLM, whose processes are sent what they need to mark it."""

import base64
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from wmbench.generation.barring import Barring
from wmbench.interfaces.scheme import Scheme
from wmbench.models.engine import check_engine, installed_versions
from wmbench.plugins.packing import PackedPlugins
from wmbench.run.conditions import Conditions, SchemeChoice
from wmbench.run.engines.engine import Batch, Engine
from wmbench.run.engines.notebook import Notebook

if TYPE_CHECKING:
    from wmbench.generation.loop import Written
    from wmbench.generation.watching import Watch

_ROWS = 256
"""The texts in a batch. vLLM itself decides how many of them to run at once."""


@dataclass(frozen=True)
class Order:
    """What all texts of a batch share. It passes only between a run's own processes."""

    plugins: PackedPlugins
    conditions: Conditions
    choice: SchemeChoice | None
    barring: Barring
    watch: "Watch | None"
    notebook: Notebook

    def written(self) -> str:
        return base64.b64encode(pickle.dumps(self)).decode()

    @staticmethod
    def read(written: str) -> "Order":
        order: Order = pickle.loads(base64.b64decode(written))
        return order


class VllmEngine(Engine):
    @classmethod
    def check_conditions(cls, conditions: Conditions) -> None:
        super().check_conditions(conditions)
        check_engine(conditions.setting.model, conditions.device)

    @classmethod
    def versions(cls) -> dict[str, str]:
        return {"vllm": ", ".join(installed_versions())}

    def check_scheme(self, scheme: Scheme) -> None:
        super().check_scheme(scheme)
        scheme.check_stepwise()

    def batch_size(self, positions: int) -> int:
        self.make_room()
        return _ROWS

    def write(self, batch: Batch, on_progress: Callable[[float], None]) -> list["Written"]:
        self.make_room()
        # A reader or an attack may hold a model, whose memory vLLM needs.
        self.host.forget_plugins()
        with TemporaryDirectory(prefix="wmbench-") as folder:
            try:
                texts = self._write(batch, Notebook(Path(folder)))
            except BaseException:
                # An error in a scheme also stops vLLM, so the next task must restart it.
                self.bench.close_engine()
                raise
        on_progress(1)
        return texts

    def _write(self, batch: Batch, notebook: Notebook) -> list["Written"]:
        from wmbench.generation.loop import Written, share_seconds

        host, bench, barring = self.host, self.bench, self.barring()
        plugins = PackedPlugins.of(host.registry)
        order = Order(plugins, host.conditions, batch.choice, barring, batch.watch, notebook)
        shared = {"order": order.written()}
        prompts = [list(row.prompt_ids) for row in batch.rows]
        orders = [
            shared | {"key": str(row.key), "message": str(row.message), "noise": str(row.noise)}
            for row in batch.rows
        ]
        model = bench.engine(max(map(len, prompts)) + batch.tokens, host.conditions.vllm_memory)
        began = time.perf_counter()
        rows = model.write(prompts, batch.tokens, barring.ends, orders)
        drawn = [min(len(tokens) + 1, batch.tokens) for tokens in rows]
        notes = notebook.read([row.noise for row in batch.rows], drawn)
        texts = [*map(Written, rows, drawn, notes)]
        share_seconds(texts, began)
        return texts
