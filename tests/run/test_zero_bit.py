import json

import pytest

import wmbench


def test_one_row_serves_every_length_and_is_a_rival_of_the_others(tiny, command, tmp_path):
    metrics = "match_rate,bit_accuracy,wrong_claim_rate,detection_rate,auc,perplexity"
    tiny |= {"schemes": "kgw:delta=20,gumbel,yoo:delta=0", "bits": [4, 8], "metrics": metrics}
    results = wmbench.compare(**tiny)
    rows = {(row["scheme"], row["bits"]): row for row in results.rows()}
    assert [*rows] == [("kgw:delta=20", 0), ("gumbel", 0), ("yoo:delta=0", 4), ("yoo:delta=0", 8)]
    cells = rows["gumbel", 0]["metrics"]
    assert [cells[name] for name in metrics.split(",")[:3]] == [None] * 3
    assert cells["detection_rate"]["value"] == cells["auc"]["value"] == 1
    assert "detection_rate" in rows["yoo:delta=0", 4]["behind_best"]
    assert "gumbel" in command("report", tiny["out"], "--bits=8").out
    assert results.table("markdown").count("gumbel") == 1
    assert len([*tiny["out"].glob("texts/gumbel-*")]) == 1
    assert command("report", tiny["out"], "--html", tmp_path / "page.html").status == 0
    (baseline := tmp_path / "baseline.json").write_text(results.table("json"))
    assert command("regress", tiny["out"], "--baseline", baseline).status == 0


def test_frontier_and_capacity_show_a_dash(tiny):
    table = wmbench.frontier(**tiny, schemes="gumbel,bimark").table("markdown")
    [line] = [line for line in table.splitlines() if line.startswith("| gumbel")]
    assert line.count("–") == 4
    del tiny["bits"]
    [row] = json.loads(wmbench.capacity(**tiny, schemes="kgw").table("json"))["rows"]
    assert (row["bits"], row["limit"]) == (None, "skipped; it carries no message")


def test_a_key_file_marks_and_detects(command, tiny_model, tmp_path):
    key, text, users = tmp_path / "key", tmp_path / "text", tmp_path / "users"
    assert "0 bits" in command("keygen", "--scheme=gumbel", "--model", tiny_model, "--out", key).err
    text.write_text(command("embed", key, "--prompt=w1 w2", "--tokens=60", "--seed=0").out)
    assert "a watermark is present" in command("extract", key, text).out
    assert "does not fit" in command("embed", key, "--prompt=w1", "--message=1").err
    users.write_text("0")
    assert "carries no message" in command("extract", key, text, "--users", users).err
    with pytest.raises(wmbench.InputError, match="no check bits"):
        wmbench.load_scheme("kgw:check=8", bits=1, key=b"k")


def test_a_schemes_remark_stays_under_the_table_with_its_row(tiny):
    wmbench.compare(**tiny, schemes="lookitup", metrics="match_rate")
    wmbench.compare(**tiny, schemes="yoo", metrics="match_rate")
    table = wmbench.load_results(tiny["out"]).table("markdown")
    assert "lookitup at 4 bits: read by Levenshtein distance." in table
