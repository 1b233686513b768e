import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

from wmbench import limits
from wmbench.api.keywords import KEYWORDS, read_keywords
from wmbench.cli.app import app
from wmbench.plugins.describe import parameters
from wmbench.plugins.registry import installed
from wmbench.run.asking.named import NamedPlugins

ROOT = Path(__file__).parents[2]
PAGES = {
    file: file.read_text(encoding="utf-8")
    for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
COMMAND = re.compile(r"^ *(?:\./run )?wmbench ([a-z]+(?: .*?)?)(?: >.*)?$", re.MULTILINE)
COMMANDS = [line for page in PAGES.values() for line in COMMAND.findall(page.replace("\\\n", ""))]
SUBCOMMANDS = typer.main.get_command(app).commands
each_page = pytest.mark.parametrize("file", PAGES, ids=lambda file: file.stem)


@each_page
def test_tables_of_parameters_match_the_code(file):
    refresh = runpy.run_path(str(ROOT / "docs/refresh.py"))
    assert refresh["with_parameters"](PAGES[file]) == PAGES[file], "run docs/refresh.py"


def test_every_plugin_and_flag_is_in_the_manual():
    manual = "".join(PAGES.values())
    for plugins in installed().plugins.values():
        for name, plugin in plugins.items():
            if plugin.__module__.startswith(("wmbench_s", "wmbench_a", "wmbench_m", "wmbench_c")):
                assert f"`{name}`" in manual
                for it in parameters(plugin):
                    assert f"`{it.name}` |" in manual, (name, it.name)
                    assert f"| {it.help} |" in manual, (name, it.name)
    for command in SUBCOMMANDS.values():
        for option in command.params:
            flags = [flag for flag in option.opts + option.secondary_opts if flag.startswith("--")]
            assert not flags or any(flag in manual for flag in flags), flags


@each_page
def test_links_lead_somewhere(file):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[file]):
        path = (file.parent / target).resolve() if target else file
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", PAGES[path], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in titles]


@pytest.mark.parametrize("line", [it for it in COMMANDS if it.split()[0] in SUBCOMMANDS])
def test_commands_name_flags_and_plugins_that_exist(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("opengen.jsonl").touch()
    Path("small.toml").write_text(
        re.findall(r"```toml\n(.*?)```", PAGES[ROOT / "docs/experiments.md"], re.S)[0]
    )
    name, *arguments = shlex.split(line)
    flags = SUBCOMMANDS[name].make_context(name, arguments).params
    assert flags.keys() == {it.name for it in SUBCOMMANDS[name].params}
    if name in ("compare", "capacity", "frontier", "leaderboard") and not flags["plugin"]:
        shared = {name: flags[name] for name in flags if name in KEYWORDS.keys() - {"replay"}}
        assert NamedPlugins.of(*read_keywords(shared)).schemes


def test_the_stated_limits_are_the_real_ones():
    page = PAGES[ROOT / "docs/formats.md"]
    assert f"| {limits.MAX_BITS} bits" in page
    assert f"| {limits.MAX_CONTEXT_WIDTH} tokens" in page
    for limit in (limits.MAX_SAMPLES, limits.MAX_GENERATED_TOKENS, limits.MAX_SPEC_CHARACTERS):
        assert f"| {limit:,} " in page
