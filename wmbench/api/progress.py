"""Progress: a bar on a terminal or in a notebook, and plain lines in a log."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from wmbench.plugins.live import forgive_own_changes
from wmbench.plugins.registry import Registry
from wmbench.report.tables.escaping import visible
from wmbench.run.planning.shelves import Stage

_VERBS = {
    "texts": "generating",
    "prefixes": "cutting",
    "variants": "rewriting",
    "pools": "collecting",
    "attacked": "attacking",
    "readings": "extracting",
    "scores": "scoring",
}


class Quiet:
    """Counts the texts of a stage, and shows only messages."""

    _verb, _done, _total, _within, _shown_at = "", 0, 0, 0.0, 0.0

    def say(self, message: str) -> None:
        print(visible(message, keep="\n"), file=sys.stderr, flush=True)

    def begin(self, stage: Stage, texts: int) -> None:
        self._verb, self._done, self._total = _VERBS[stage], 0, texts
        self._within, self._shown_at = 0.0, time.monotonic()

    def step(self, texts: float) -> None:
        self._within += texts

    def finish(self, title: str, batch: range) -> None:
        self._done, self._within = self._done + len(batch), 0.0

    def close(self) -> None:
        pass

    def _is_due(self, seconds: float) -> bool:
        if due := time.monotonic() - self._shown_at > seconds:
            self._shown_at = time.monotonic()
        return due


class _Log(Quiet):
    def begin(self, stage: Stage, texts: int) -> None:
        super().begin(stage, texts)
        self.say(f"{self._verb} {texts:,} texts")

    def finish(self, title: str, batch: range) -> None:
        super().finish(title, batch)
        if self._is_due(10):
            self.say(f"  {self._done:,}/{self._total:,}: {title}")


class _Terminal(Quiet):
    def __init__(self, console: Console) -> None:
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TextColumn("{task.completed:.0f}/{task.total} texts"),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=console,
            redirect_stdout=False,
            refresh_per_second=2,
        )

    def begin(self, stage: Stage, texts: int) -> None:
        super().begin(stage, texts)
        self._bar.start()
        self._task = self._bar.add_task(self._verb, total=texts)

    def step(self, texts: float) -> None:
        self._bar.advance(self._task, texts)

    def finish(self, title: str, batch: range) -> None:
        super().finish(title, batch)
        self._bar.update(self._task, completed=self._done)

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


class _Notebook(Quiet):
    """One output that is updated in place, which needs no widgets."""

    _output: Any = None

    def begin(self, stage: Stage, texts: int) -> None:
        super().begin(stage, texts)
        self._show()

    def step(self, texts: float) -> None:
        super().step(texts)
        if self._is_due(0.5):
            self._show()

    def finish(self, title: str, batch: range) -> None:
        super().finish(title, batch)
        if self._is_due(0.5) or self._done == self._total:
            self._show()

    def _show(self) -> None:
        done = self._done + int(self._within)
        line = f"{self._verb} {done:,}/{self._total:,} texts"
        bar = f'<progress value="{done}" max="{self._total}"></progress> {html.escape(line)}'
        shown = {"text/plain": line, "text/html": bar}
        if self._output:
            self._output.update(shown, raw=True)
        else:
            self._output = sys.modules["IPython.display"].display(shown, raw=True, display_id=True)


def show_progress(wanted: bool) -> Quiet:
    if not wanted:
        return Quiet()
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Notebook()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    return _Terminal(console) if console.is_terminal else _Log()


@contextmanager
def running(progress: Quiet, registry: Registry) -> Iterator[Quiet]:
    """Warn of plugins that did not load, and close the progress display when the call ends."""
    with closing(progress):
        for problem in registry.problems:
            progress.say(f"warning: {problem}")
        yield progress
    for plugin, code in registry.given.items():
        forgive_own_changes(plugin, code)
