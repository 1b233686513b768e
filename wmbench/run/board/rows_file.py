"""Files of finished rows, one JSON object a line. The published rows are such a file."""

import json
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from wmbench.data.encoding import read_text
from wmbench.errors import InputError
from wmbench.limits import MAX_RESULTS_BYTES
from wmbench.maths.digest import digest
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import parse_spec
from wmbench.results.board import BoardRow
from wmbench.run.asking.named import NamedPlugins
from wmbench.run.asking.request import Request
from wmbench.run.storage.batches import write_whole

PUBLISHED = Path(__file__).parents[2] / "presets" / "leaderboard-bits.jsonl"
_FORMAT = 1


def read_rows(path: Path) -> list[BoardRow]:
    """Read a file's rows, or none if the file does not exist.

    Of two rows for one scheme and setting, the later one counts, so files can be concatenated.
    """
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return []
    rows = {}
    for number, line in enumerate(read_text(path, MAX_RESULTS_BYTES).split("\n"), start=1):
        if line.strip():
            row = _parsed(line, f"line {number} of {path}")
            rows[_key(row)] = row
    return [*rows.values()]


def add_row(path: Path, row: BoardRow) -> None:
    """Write the row into the file, in place of any for the same scheme and setting."""
    rows = {_key(it): it for it in (*read_rows(path), row)}
    write_whole(path, "".join(f"{it.model_dump_json()}\n" for it in rows.values()))


def identity_of(specs: Sequence[str], attacks: Sequence[str], registry: Registry) -> str:
    """A hash that changes with the version of these schemes, of their readers or of the attacks."""
    plugins = NamedPlugins.of(Request(schemes=[*specs], attacks=[*attacks]), registry)
    links = {name: [it.identity.work for it in own] for name, own in plugins.attacks.items()}
    return digest([plugins.schemes[spec].identity.work for spec in specs], links)


def is_current(row: BoardRow, registry: Registry) -> bool:
    """Whether the plugins that are installed would measure the row as it was measured."""
    try:
        if parse_spec(row.ran).name != parse_spec(row.scheme).name:
            return False
        attacks = [*row.outcomes[0].matched] or ["none"]
        return row.identity == identity_of([row.scheme, row.ran], attacks, registry)
    except InputError:
        return False  # A plugin or a parameter has gone.


def _key(row: BoardRow) -> str:
    return digest(row.scheme, row.conditions)


def _parsed(line: str, where: str) -> BoardRow:
    try:
        stored = json.loads(line)
        version = stored.get("format") if isinstance(stored, dict) else None
        if not (isinstance(version, int) and version > _FORMAT):
            return BoardRow.model_validate(stored)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"{'.'.join(map(str, problem['loc'])) or 'the row'}: {problem['msg']}"
    except (ValueError, RecursionError):
        cause = "it is not JSON"
    else:
        raise InputError(f"{where} has format {version}, from a later wmbench; upgrade to read it")
    raise InputError(f"{where} is no row of a leaderboard ({cause}); mend or delete that line")
