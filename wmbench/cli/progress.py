"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import time
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

if TYPE_CHECKING:
    from wmbench.run.planning.plan import Stage

_VERBS = {
    "texts": "generating",
    "variants": "generating more for",
    "attacked": "attacking",
    "readings": "extracting",
    "scores": "scoring",
}
_SECONDS_BETWEEN_LINES = 10


class ProgressDisplay:
    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TextColumn("{task.completed:.0f}/{task.total} texts"),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            redirect_stdout=False,
            refresh_per_second=2,
        )
        self._task: TaskID | None = None
        self._verb, self._done, self._total, self._last_line = "", 0, 0, 0.0

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def begin(self, stage: "Stage", texts: int) -> None:
        self._verb, self._done, self._total = _VERBS.get(stage, ""), 0, texts
        self._task, self._last_line = None, time.monotonic()
        if self._verb and self._console.is_terminal:
            self._bar.start()
            self._task = self._bar.add_task(self._verb, total=texts)
        elif self._verb:
            self.say(f"{self._verb} {texts:,} texts")

    def step(self, texts: float) -> None:
        if self._task is not None:
            self._bar.advance(self._task, texts)

    def finish(self, title: str, batch: range) -> None:
        self._done += len(batch)
        if self._task is not None:
            self._bar.update(self._task, completed=self._done)
        elif self._verb and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self.say(f"  {self._done:,}/{self._total:,}: {title}")

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
