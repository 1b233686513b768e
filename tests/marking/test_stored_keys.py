"""Keys of format 1 and texts that distilgpt2 wrote under them. Never make these again."""

import json
from pathlib import Path

import pytest

import wmbench

pytestmark = pytest.mark.model
STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize(("scheme", "p_value"), [("ours", 1.7803e-29), ("trellis", 6.2522e-40)])
def test_a_stored_key_still_reads_its_text(command, scheme, p_value):
    key, text = STORED / f"{scheme}.json", STORED / f"{scheme}.txt"
    status, out, err = command("extract", key, text, "--format", "json")
    found = json.loads(out)
    assert (status, found["message"]) == (0, "0xbeef")
    assert found["p_value"] == pytest.approx(p_value, rel=1e-3, abs=0)
    assert "tokenizer" not in err


RELEASE = Path(__file__).parents[1] / "stored" / "release-1"
EXTRACTED = list(map(json.loads, (RELEASE / "extracted.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("before", EXTRACTED, ids=lambda before: before["file"])
def test_every_key_of_release_1_reads_as_it_did(command, before):
    text = RELEASE / before["file"]
    now = command("extract", text.with_suffix(".json"), text, "--format", "json").json
    for field in ("detected", "message", "robust_bound", "lines", "cleaned"):
        assert now[field] == before[field], field
    # A reader may since have learnt to try more, which it pays for.
    assert now["p_value"] == pytest.approx(before["p_value"], rel=0.1, abs=0)
    assert (now["verified"], len(now["passages"])) == (None, 1)


def test_a_tampered_passage_is_found_in_ten_pages_of_prose(command):
    prose = "\r\n".join(wmbench.reference_prose())[:30_000]
    marked = (STORED / "trellis.txt").read_text("utf-8")
    tampered = marked.replace("ea", "\u0435a").replace("th", "t\u200bh").replace(" a", "\u00a0a")
    pages = f"{prose[:17_000]}{tampered}{prose[17_000:]}".encode("utf-16")
    extract = ("extract", STORED / "trellis.json", "--format", "json")
    found = json.loads(command(*extract, stdin=pages).out)
    assert (found["message"], found["cleaned"]) == ("0xbeef", True)
    assert found["lines"][0] == pytest.approx(prose[:17_000].count("\n") + 1, abs=2)
    assert not json.loads(command(*extract, stdin=prose.encode()).out)["detected"]
