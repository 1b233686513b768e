"""`compare --config RUN`, what a folder keeps of its commands, and `wmbench cite`."""

import json
import re
import shlex
import zipfile
from pathlib import Path

import pytest
import yaml

import wmbench
from wmbench.interfaces.citation import citation_of
from wmbench.plugins.registry import installed
from wmbench.run.asking.config import build_request
from wmbench.run.asking.history import read_history
from wmbench.run.storage.folder import read_comparisons

ROOT = Path(__file__).parents[2]
KEY = "sk-made-up-for-this-test"
MINE = f"""
import pathlib, wmbench
from beside import RATE

pathlib.Path("it-ran").touch()
FORGOTTEN = "{KEY}"

class Mine(wmbench.Attack):
    name = "mine"
    cites = wmbench.Citation(
        title="100% {{safe}} \\\\input",
        authors=["Family, Given", "Two Words"],
        url="https://a.b/}} c"
    )

    def apply(self, target):
        return target.text[: int(RATE * len(target.text))]

@wmbench.hookimpl
def register_attacks(register):
    register(Mine)
"""


@pytest.fixture
def with_plugin(compare, tmp_path, monkeypatch):
    """A finished run whose plugin files have since been deleted."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    (tmp_path / "code").mkdir()
    files = {tmp_path / "code/mine.py": MINE, tmp_path / "code/beside.py": "RATE = 0.25\n"}
    for file, text in files.items():
        file.write_text(text)
    outcome = compare("--plugin=code/mine.py", "--attacks=none,deletion+mine")
    for file in [*files, tmp_path / "it-ran"]:
        file.unlink()
    return outcome


def test_a_folder_is_repeated_elsewhere_with_the_same_figures(compare, command, tmp_path):
    flags = "--keys=2 --seed=5 --delta=3 --tokens=20,40 --temperature=0.8 --top-k=90 --batch-size=4"
    first = compare(*flags.split(), "--attacks=none,deletion:rate=0.3", "--stop=natural")
    again = ["compare", "--config", tmp_path / "run", "--format=json"]
    assert command(*again, "--out", tmp_path / "again").json == first.json
    other = command(*again, "--out", tmp_path / "other", "--seed=6")
    assert other.values("perplexity") != first.values("perplexity")
    assert build_request(str(tmp_path / "run"), {}).out is None


def test_a_parent_of_crossed_folders_is_repeated_unless_they_differ(compare, tmp_path):
    compare("--decoding=greedy,nucleus", "--top-p=0.7", "--metrics=match_rate")
    request = build_request(str(tmp_path / "run"), {})
    assert (request.decoding, request.top_p) == (["greedy", "nucleus"], 0.7)
    compare("--seed=1", "--metrics=match_rate", f"--out={tmp_path / 'run/third'}")
    with pytest.raises(wmbench.InputError, match="different experiments"):
        build_request(str(tmp_path / "run"), {})


def test_a_folder_of_release_1_can_be_repeated_and_cited(tmp_path):
    zipfile.ZipFile(ROOT / "tests/stored/release-1/run.zip").extractall(tmp_path)
    folder = next(tmp_path.rglob("results.json")).parent
    [stored] = read_comparisons(folder).values()
    request = build_request(str(folder), {})
    assert {row.scheme for row in stored.rows} <= {*request.schemes}
    assert "author = {Qu and others}" in wmbench.cite(folder)


def test_a_preset_comes_before_a_folder_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chat").mkdir()
    assert build_request("chat", {}).chat
    with pytest.raises(wmbench.InputError, match="holds no run"):
        build_request("./chat", {})


def test_kept_plugins_run_only_when_they_are_passed_again(with_plugin, command, tmp_path):
    [noted] = read_history(tmp_path / "run").commands
    assert noted.command.startswith("wmbench compare --model=")
    assert noted.flags["attacks"] == ["none", "deletion+mine"]
    assert not any(KEY in it.read_text() for it in tmp_path.glob("run/**/*") if it.is_file())
    again = ["compare", "--config=run", "--out=again", "--format=json"]
    refused = command(*again)
    assert (refused.status, Path("it-ran").exists()) == (2, False)
    advised = shlex.split(refused.err.partition("if you trust them, add ")[2])
    assert command(*again, *advised).json["rows"] == with_plugin.json["rows"]


def test_an_endpoint_that_only_a_folder_names_is_refused(compare, tmp_path):
    compare()
    spec, file = "judge:endpoint=http://127.0.0.1:8000/v1", tmp_path / "run/results.json"
    file.write_text(file.read_text().replace('"perplexity"', f'"{spec}"'))
    with pytest.raises(wmbench.InputError, match="name it yourself with --metrics"):
        build_request(str(tmp_path / "run"), {})
    assert build_request(str(tmp_path / "run"), {"metrics": spec}).metrics == [spec]


def test_a_history_of_format_1_opens_and_a_damaged_one_stops_no_run(compare, tmp_path):
    (file := tmp_path / "run/commands.json").parent.mkdir()
    earlier = {"command": "wmbench compare", "flags": {"samples": 8}, "plugins": []}
    citations = {"scheme x": {"title": "X", "authors": [], "year": None}}
    file.write_text(json.dumps({"format": 1, "commands": [earlier], "citations": citations}))
    compare(), compare()
    history = read_history(file.parent)
    assert (len(history.commands), history.commands[0].model_dump()) == (2, earlier)
    assert history.citations["scheme x"].title == "X"
    file.write_text("{")
    assert "this command is not added to the folder's history" in compare().err


def test_cite_gives_each_paper_once_and_runs_no_plugin(with_plugin, command):
    outcome = command("cite", "run")
    keys = re.findall(r"@\w+\{(.*),", outcome.out)
    assert keys == ["qu", "yoo2024", "family", "wmbench"]
    assert not Path("it-ran").exists()
    assert "no paper is declared for deletion" in outcome.err
    assert re.search(r"```bibtex\n(.*?)```", (ROOT / "docs/experiments.md").read_text(), re.S)[
        1
    ] in (outcome.out)
    assert r"title = {{100\% \{safe\} \textbackslash{}input}}" in outcome.out
    assert "author = {Family, Given and {Two Words}}" in outcome.out
    assert "url = {https://a.b/%7d%20c}" in outcome.out


def test_the_declared_papers_are_those_of_the_citation_file():
    plugins = {it.name: it for kind in installed().plugins.values() for it in kind.values()}
    declared = {
        name: paper.model_dump(exclude={"venue"})
        for name, plugin in plugins.items()
        if installed().is_built_in(plugin) and (paper := citation_of(plugin))
    }
    listed = {}
    for paper in yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["references"]:
        people = ", ".join(it.get("family-names") or it["name"] for it in paper["authors"])
        authors = re.split(", | and ", people.replace(" et al.", ", others"))
        fields = {name: paper.get(name) for name in ("title", "year", "url")}
        fields["authors"] = () if people.startswith("The authors of") else tuple(authors)
        if names := re.match(r"The source of (.*?)(, which.*)?\.$", paper["notes"]):
            listed |= dict.fromkeys(re.split(", | and ", names[1]), fields)
    assert declared == listed
