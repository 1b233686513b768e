"""Fill the manual's generated blocks, which end with `<!-- end -->`.

    python docs/refresh.py           `<!-- parameters: scheme ours -->`, from the code
    python docs/refresh.py FOLDER    also `<!-- report NAME: ARGUMENTS -->`, from any runs there

A report's unrounded figures go to docs/results/NAME.json.
"""

import re
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

from wmbench.plugins.describe import parameters
from wmbench.plugins.registry import installed

DOCS = Path(__file__).parent
_PARAMETERS = re.compile(r"(<!-- parameters: (\S+) (\S+) -->\n).*?(?=<!-- end -->)", re.DOTALL)
_REPORT = re.compile(r"(<!-- report (\S+): (.*?) -->\n).*?(?=<!-- end -->)", re.DOTALL)


def with_parameters(page: str) -> str:
    return _PARAMETERS.sub(_parameter_table, page)


def _parameter_table(block: re.Match[str]) -> str:
    marker, kind, name = block.groups()
    rows = [
        f"| `{it.name}` | {it.default and f'`{it.default}`'} | {it.help} |\n"
        for it in parameters(installed().plugins[kind][name])
    ]
    return "".join([marker, "| parameter | default | meaning |\n|---|---|---|\n", *rows])


def _report_table(folder: str, block: re.Match[str]) -> str:
    marker, name, arguments = block.groups()
    if not Path(folder, shlex.split(arguments)[0]).is_dir():
        return block[0]

    def report(format: str) -> str:
        command = [sys.executable, "-m", "wmbench", "report", *shlex.split(arguments)]
        return subprocess.check_output([*command, "--format", format], cwd=folder, text=True)

    (DOCS / "results" / f"{name}.json").write_text(report("json"), encoding="utf-8")
    return f"{marker}{report('markdown')}\n"


if __name__ == "__main__":
    for file in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        page = with_parameters(file.read_text(encoding="utf-8"))
        if len(sys.argv) > 1:
            page = _REPORT.sub(partial(_report_table, sys.argv[1]), page)
        file.write_text(page, encoding="utf-8")
