import os
import subprocess
import sys

import pytest

from wmbench import InputError
from wmbench.data import fingerprint
from wmbench.data.sources import open_source
from wmbench.plugins.registry import installed


def identity(name, field=None):
    return open_source(str(name), field, installed()).fingerprint


def test_the_fingerprint_follows_content_and_field_alone(tmp_path):
    first, second = tmp_path / "a.jsonl", tmp_path / "b.jsonl"
    for file in (first, second):
        file.write_text('{"text": "one"}')
    os.utime(second, (0, 0))
    assert identity(first) == identity(second) != identity(first, "text")
    folder = identity(tmp_path)
    second.write_text('{"text": "two"}')
    assert identity(first) != identity(second)
    assert identity(tmp_path) != folder


@pytest.mark.parametrize("at", [0, -1])
def test_a_huge_file_is_hashed_at_both_ends(tmp_path, monkeypatch, at):
    monkeypatch.setattr(fingerprint, "_WHOLE_BYTES", 1 << 16)
    file, content = tmp_path / "a.txt", bytearray(b"a" * (1 << 20))
    file.write_bytes(content)
    before = identity(file)
    content[at] += 1
    file.write_bytes(content)
    assert identity(file) != before


def test_a_plugin_is_known_by_its_parameters():
    assert identity("c4") == identity("c4:split=train") != identity("c4:split=validation")


@pytest.mark.parametrize(
    ("name", "field", "message"),
    [
        ("missing.jsonl", None, "missing.jsonl does not exist"),
        ("data/missing.jsonl.gz", "text", "does not exist"),
        ("/no/such/folder", "text", "does not exist"),
        ("x/" * 5000, None, "does not exist"),
        ("owner/name", None, "--field if it is an id on the hub"),
        ("owner/name:spilt=test", "text", "did you mean split"),
        ("wikitxt", None, "did you mean wikitext"),
        (os.devnull, None, "pipe or a device"),
        ("", None, "is empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_name_is_refused(name, field, message):
    with pytest.raises(InputError, match=message):
        open_source(name, field, installed())


def test_a_name_that_is_also_a_folder_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "essays").mkdir()
    (tmp_path / "essays" / "a.txt").write_text("Why?")
    (tmp_path / "essays" / "b.docx").touch()
    assert "./essays" in open_source("essays", None, installed()).notes[0]
    assert "left out 1" in open_source("./essays", None, installed()).notes[0]


def test_opening_imports_nothing_heavy():
    script = """
import sys
from wmbench.data.sources import open_source
from wmbench.plugins.registry import installed
for name in ["prose", "wikitext", "owner/name"]:
    open_source(name, "text", installed())
sys.exit(" ".join({"torch", "datasets", "pyarrow"} & set(sys.modules)) or 0)
"""
    offline = os.environ | {"HF_HUB_OFFLINE": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=offline)
    assert done.returncode == 0, done.stderr
