"""Everything on docs/marking.md runs, on the real model that it names."""

import json
import re
import secrets
import shlex
from pathlib import Path

import pytest
import torch

PAGE = Path(__file__).parents[2] / "docs" / "marking.md"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)


@pytest.mark.model
def test_the_commands_and_the_code_recover_their_message(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(secrets, "token_bytes", bytes)  # The same key in every run.
    printed = []
    for line in "".join(blocks("sh")).splitlines():
        arguments, _, target = line.partition(" > ")
        status, out, err = command(*shlex.split(arguments)[1:])
        assert status == 0, err
        if target:
            Path(target).write_text(out, "utf-8")
        printed.append(out)
    assert printed[-2].startswith("marked.txt: message 0xbeef")
    assert json.loads(printed[-1])["message"] == "0xbeef"

    torch.manual_seed(0)
    names = {}
    for block in blocks("python"):
        exec(block, names)
    results = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [(message, float(p) < 1e-4) for message, p in results] == [("0xbeef", True)]
    assert names["scheme"].extract(names["tokenizer"].encode(printed[1])).message == 0xBEEF

    # In a batch, a text that ends early is padded. Nothing but text may reach the reader.
    padding = torch.full((1, 40), names["tokenizer"].eos_token_id)
    names["output"] = torch.cat([names["output"], padding], 1)
    exec(blocks("python")[-1].partition("\n)\n")[2], names)
    assert capsys.readouterr().out.split() == results[0]
