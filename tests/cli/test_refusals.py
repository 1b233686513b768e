import json
import os
import subprocess
import sys

import pytest

# All in one new process, which then tells whether torch was ever imported.
SCRIPT = """
import contextlib, io, json, sys
from wmbench.cli.app import main
outcomes = []
for arguments in json.loads(sys.argv[1]):
    sys.argv[1:], out, err = arguments, io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            main()
    except SystemExit as stop:
        outcomes.append([stop.code or 0, out.getvalue(), err.getvalue(), "torch" in sys.modules])
print(json.dumps(outcomes))
"""
REFUSALS = {
    "--schemes=our": "did you mean ours",
    "--schemes=ours:delt=1": "did you mean delta",
    "--metrics=match": "did you mean match_rate",
    "--attacks=deletion+homoglif": "did you mean homoglyph",
    "--bits=0": "--bits cannot be",
    "--bits=257": "256",
    "--samples=0": "--samples cannot be",
    "--format=html": "--format cannot be",
    "--dataset=missing.jsonl": "missing.jsonl does not exist",
    "--plugin=missing.py": "missing.py does not exist",
    "--config=missing.toml": "missing.toml",
    "--model=./missing": "unknown model",
    "--model=not/cached": "cannot load the model 'not/cached'",
    "--oracle=not/cached": "cannot load the model 'not/cached'",
    "--tokens=600": "which is 512 tokens",
    "--tokens=500 --prompt-tokens=13": "which is 512 tokens",
    "--workers=2 --scheduler=tcp://127.0.0.1:1": "give only one",
}


def in_new_process(commands, folder):
    arguments = [sys.executable, "-c", SCRIPT, json.dumps(commands)]
    offline = os.environ | {"HF_HUB_OFFLINE": "1"}
    return json.loads(subprocess.check_output(arguments, cwd=folder, env=offline))


@pytest.fixture(scope="module")
def refused(tiny_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("refused")
    commands = [["compare", f"--model={tiny_model}", *flags.split()] for flags in REFUSALS]
    outcomes = in_new_process(commands, folder)
    assert list(folder.iterdir()) == []
    return dict(zip(REFUSALS, outcomes, strict=True))


@pytest.mark.parametrize("flags", REFUSALS)
def test_wrong_input_gets_one_message_without_torch(refused, flags):
    status, out, err, torch_imported = refused[flags]
    assert (status, out, torch_imported) == (2, "", False)
    assert REFUSALS[flags] in err
    assert len(err.splitlines()) <= 2


def test_help_list_report_and_a_finished_run_need_no_torch(compare, tiny_flags, tmp_path):
    compare()
    again = ["compare", *tiny_flags, "--schemes=ours", "--bits=4"]
    commands = [["--help"], ["compare", "--help"], ["list"], ["report", str(tmp_path / "run")]]
    outcomes = in_new_process([*commands, [*again, "--metrics=perplexity"]], tmp_path)
    for (status, out, _, torch_imported), word in zip(
        outcomes, ["compare", "--schemes", "delta=6", "match rate", "perplexity"], strict=True
    ):
        assert (status, torch_imported) == (0, False)
        assert word in out
