"""format-1/ is a run folder as the first release wrote it. Never write it again."""

import json
import shutil
from pathlib import Path

import pytest

from wmbench.run.work.worker import Worker

SAMPLE = Path(__file__).with_name("format-1")
TABLE = json.loads((SAMPLE / "table.json").read_text())


def figures(table):
    names = ("scheme", "bits", "attack", "tokens", "samples", "metrics")
    return [[row[name] for name in names] for row in table["rows"]], table["references"]


def test_its_results_still_read(command):
    assert figures(command("report", SAMPLE / "run", "--format=json").json) == figures(TABLE)
    assert command("regress", SAMPLE / "run", "--baseline", SAMPLE / "table.json").status == 0


@pytest.mark.model
def test_its_texts_readings_and_scores_are_still_reused(command, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLE, tmp_path / "copy"))
    perform = Worker.perform

    def only_built_in_metrics(self, conditions, task, samples):
        # A built-in's code may have changed since, and then it scores again.
        assert getattr(task, "spec", None) == "edit_rate", task
        return perform(self, conditions, task, samples)

    monkeypatch.setattr(Worker, "perform", only_built_in_metrics)
    again = command("compare", "--config=config.toml", "--plugin=plugins.py")
    assert figures(again.json) == figures(TABLE)
