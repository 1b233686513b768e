import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TEMPLATE = Path(__file__).parents[2] / "plugins" / "template"


@pytest.fixture(scope="module")
def run_installed(tmp_path_factory):
    """Runs a module in a copy of the template, which is installed apart from the environment."""
    folder = tmp_path_factory.mktemp("template")
    copy, site = shutil.copytree(TEMPLATE, folder / "copy"), folder / "site"
    environment = os.environ | {"PYTHONPATH": str(site)}

    def run(*arguments):
        command = [sys.executable, "-P", "-m", *arguments]
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, ".")
    return run


def test_its_own_tests_pass(run_installed):
    assert "4 passed" in run_installed("pytest")


@pytest.mark.model
def test_it_fills_a_table(run_installed):
    command = (
        "wmbench compare --schemes bit-vote --bits 4 --attacks none,word-swap --metrics near_match "
        "--model distilbert/distilgpt2 --samples 4 --tokens 60 --format json"
    )
    rows = json.loads(run_installed(*command.split()))["rows"]
    assert [row["attack"] for row in rows] == ["none", "word-swap"]
    assert rows[0]["metrics"]["near_match"]["value"] >= 0.75
