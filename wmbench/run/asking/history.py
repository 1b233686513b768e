"""A run folder's record of the commands that filled it. wmbench never executes this record."""

import json
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, JsonValue

from wmbench.data.encoding import read_text
from wmbench.errors import InputError
from wmbench.interfaces.citation import Citation, citation_of
from wmbench.limits import MAX_RESULTS_BYTES
from wmbench.maths.digest import digest
from wmbench.models.endpoint import without_api_key
from wmbench.plugins.registry import Registry
from wmbench.run.asking.request import Request
from wmbench.run.storage.batches import save_file, write_whole

FILE = "commands.json"


class UnreadableHistory(InputError):
    """The history file cannot be read. This need not stop a run."""


class Command(BaseModel):
    command: str | None
    """The command as it was typed, or None for a call from Python."""
    flags: dict[str, JsonValue]
    """Every flag that the command or its config set."""
    plugins: list[str]
    """Where the folder keeps the text of each `--plugin` file."""


class History(BaseModel):
    format: Literal[1] = 1
    commands: list[Command] = []
    citations: dict[str, Citation] = {}
    """The citations of outside plugins by kind and name, so that `cite` need not run their code."""


def read_history(folder: Path) -> History:
    """Read a folder's history, which is empty for a folder of an earlier release."""
    if not (path := folder / FILE).exists():
        return History()
    try:
        return History.model_validate_json(read_text(path, MAX_RESULTS_BYTES))
    except ValueError:
        raise UnreadableHistory(
            f"{path} is damaged, or from a later wmbench; move it away, which loses no results"
        ) from None


def add_to_history(
    folder: Path, request: Request, registry: Registry, secrets: Sequence[str]
) -> None:
    """Record this command, and store its plugin files and the local modules that they import.

    The API key and the `secrets` are blanked out wherever they occur.
    """

    def hidden(text: str) -> str:
        for secret in secrets:
            text = text.replace(secret, "(secret)")
        return without_api_key(text)

    history, kept = read_history(folder), []
    for file, source in registry.sources.items():
        beside = registry.neighbours.sources.items()
        sources = {name: it for (home, name), it in beside if home == file.parent}
        # Latin-1 keeps every byte, whatever the file's own encoding is.
        texts = {
            name: hidden(it.decode("latin-1"))
            for name, it in (sources | {file.name: source}).items()
        }
        place = f"plugins/{digest(texts, size=8)}"
        for name, text in texts.items():
            save_file(folder / place / name, text.encode("latin-1"))
        kept.append(f"{place}/{file.name}")
    command = Command(
        command=hidden(shlex.join(["wmbench", *sys.argv[1:]])) if _was_typed() else None,
        flags=json.loads(hidden(request.model_dump_json(exclude_unset=True, exclude={"paper"}))),
        plugins=kept,
    )
    history.commands = [*(it for it in history.commands if it != command), command]
    history.citations |= dict(_outside_citations(registry))
    write_whole(folder / FILE, json.dumps(history.model_dump(mode="json"), indent=1) + "\n")


def _was_typed() -> bool:
    """Whether this process is the wmbench command. A user's script has arguments of its own."""
    program = Path(next(iter(sys.argv), ""))
    name = program.parent.name if program.name == "__main__.py" else program.stem
    return name == "wmbench"


def _outside_citations(registry: Registry) -> Iterator[tuple[str, Citation]]:
    for kind, plugins in registry.plugins.items():
        for name, plugin in plugins.items():
            if not registry.is_built_in(plugin) and (citation := citation_of(plugin)):
                yield f"{kind} {name}", citation
