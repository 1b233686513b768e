"""Keeping the tasks that call an endpoint in the user's own process."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from wmbench.run.conditions import Conditions
from wmbench.run.work.worker import Executor, Inputs, K, Outcome, Task, Worker


@dataclass(frozen=True)
class CallsStayHere:
    """Runs tasks that call an endpoint locally, and all others on the cluster.

    A cluster's workers have neither the API key nor the folder that stores the answers.
    """

    cluster: Executor
    local: Worker

    def run(
        self, conditions: Conditions, jobs: Iterable[tuple[K, Task, Sequence[Inputs]]]
    ) -> Iterator[tuple[K, Outcome]]:
        kept = []

        def others() -> Iterator[tuple[K, Task, Sequence[Inputs]]]:
            for job in jobs:
                if getattr(job[1], "call_store", None):
                    kept.append(job)
                else:
                    yield job

        yield from self.cluster.run(conditions, others())
        yield from self.local.run(conditions, kept)
