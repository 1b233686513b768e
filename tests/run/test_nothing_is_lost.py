import json
import os
import subprocess
import sys

import pytest

FLAGS = ["--schemes=yoo", "--metrics=match_rate"]


def test_a_smaller_run_does_not_shrink_the_folder(compare, command, tmp_path):
    larger = compare("--schemes=yoo").json
    smaller = compare(*FLAGS, "--samples=2")
    assert smaller.json["rows"][0]["samples"] == 2
    assert "keeps its rows of more samples" in smaller.err
    report = command("report", tmp_path / "run", "--format=json").json
    assert (report["rows"], report["references"]) == (larger["rows"], larger["references"])


def test_results_alone_still_hold_the_folder_to_its_setting(compare, tmp_path):
    compare(*FLAGS)
    (tmp_path / "run/run.json").unlink()
    assert "holds texts for --seed 0, not 1" in compare(*FLAGS, "--seed=1", status=2).err
    compare(*FLAGS)


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored, row: row["metrics"]["match_rate"].update(value=7),
        lambda stored, row: row["metrics"]["match_rate"].update(low=1, high=0.2),
        lambda stored, row: row.update(samples=-1),
        lambda stored, row: stored.update(columns={}),
    ],
)
def test_impossible_figures_are_damage(compare, command, tmp_path, damage):
    compare(*FLAGS)
    stored = json.loads((file := tmp_path / "run/results.json").read_text())
    damage(stored, stored["entries"][0]["row"])
    file.write_text(json.dumps(stored))
    outcome = command("report", file.parent)
    assert (outcome.status, "damaged" in outcome.err) == (2, True)


def test_failed_attacks_are_counted_by_regress_and_capacity(
    compare, command, tiny_flags, plugin, tmp_path
):
    flags = ["--schemes=yoo", "--attacks=fails", "--plugin", plugin, "--samples=32"]
    source = plugin.read_text()
    plugin.write_text(source.replace("< 0.5", "< 0"))
    (baseline := tmp_path / "baseline.json").write_text(compare(*flags).out)
    plugin.write_text(source.replace("< 0.5", "< 0.8"))
    failed = compare(*flags).json["rows"][0]["unattacked"]
    outcome = command("regress", tmp_path / "run", "--baseline", baseline, "--format=json")
    worse = [row for row in outcome.json["rows"] if row["verdict"] == "worse"]
    assert [(row["metric"], row["new"]) for row in worse] == [("failed attacks", failed / 32)]
    [row] = command("capacity", *tiny_flags, *flags, "--step=4", "--max-bits=4").json["rows"]
    assert (row["bits"], row["samples"], row["unattacked"]) == (0, 32, failed)
    assert "too few to count" in row["limit"]


def test_control_characters_are_spelt_out(command):
    for arguments in (["report"], ["compare", "--dataset"]):
        assert "a\\x1b[31mb" in command(*arguments, "a\x1b[31mb.txt").err


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and ulimit")
def test_output_survives_a_narrow_console_and_a_full_disk(compare, tmp_path):
    compare(*FLAGS)
    (page := tmp_path / "page.html").write_text("the old page")

    def shell(before, after):
        line = f'{before} "$0" -m wmbench report run {after}'
        arguments = ["sh", "-c", line, sys.executable]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, env=os.environ)

    narrow = shell("PYTHONIOENCODING=ascii", "")
    assert b"delta=6" in narrow.stdout
    assert b"100.0% (67.6-100.0)" in narrow.stdout
    for done in (shell("", "> /dev/full"), shell("ulimit -f 1;", "--html page.html")):
        assert (done.returncode, done.stderr.count(b"\n")) == (2, 1), done.stderr
    assert page.read_text() == "the old page"
