"""`wmbench.leaderboard(by="bits")`."""

import os
from pathlib import Path
from typing import Any

from wmbench.api.keywords import read_keywords, trusts_remote_code
from wmbench.api.results import Results
from wmbench.api.tuning import USUAL_COST, OutcomeResults, checked_cost, progress_of
from wmbench.errors import InputError
from wmbench.report.kinds.bit_boards import BitBoards
from wmbench.run.asking.request import Request
from wmbench.run.board.building import Builder, Sources
from wmbench.run.recording.file import load_recording
from wmbench.run.tuning.lengths import LOTS

PRESET = "leaderboard-bits"


def leaderboard_by_bits(
    cost: float | None, rows: str | os.PathLike[str] | None, fresh: bool, keywords: dict[str, Any]
) -> Results:
    """Rank the schemes of `keywords` by the bits that they carry.

    Args:
        cost: The stepwise cost that a scheme may spend, or None for the usual one.
        rows: A file of finished rows to use in place of the published ones, and to add to.
        fresh: Whether to measure even the schemes that have a finished row.
        keywords: The keywords of `compare` for one setting, except `bits` and `delta`.
    """
    given = {name: it for name, it in keywords.items() if it is not None}
    if stray := [name for name in ("bits", "delta") if name in given]:
        raise InputError(f"--by bits finds each scheme's {stray[0]} itself; leave out --{stray[0]}")
    request, registry = read_keywords(given)
    _check(request)
    if request.replay and "keys" not in given:
        # Samples are independent only if they share neither a key nor a recorded text.
        count = len(load_recording(request.replay))
        keys = max(it for it in range(1, request.keys + 1) if count % it == 0)
        request = request.model_copy(update={"keys": keys})
    if "metrics" not in request.model_fields_set:
        request = request.model_copy(update={"metrics": ["extraction_time"]})
    sources = Sources(None if rows is None else _writable(rows), fresh)
    budget = checked_cost(USUAL_COST if cost is None else cost)
    with progress_of(keywords, registry) as progress:
        builder = Builder(request, registry, budget, progress, trusts_remote_code(keywords))
        board = builder.build(sources)
    outcomes = [(row.ran, batch) for row in board.rows for batch in row.outcomes]
    folders = [builder.folder.path.absolute()] if builder.folder else []
    return OutcomeResults(BitBoards(board), request.format, outcomes, folders)


def _check(request: Request) -> None:
    for name in ("model", "dataset", "decoding", "tokens"):
        if len(getattr(request, name)) > 1:
            raise InputError(f"--by bits takes one value for --{name}; run it once for each")
    if request.samples < 2 * LOTS:
        raise InputError(
            f"--by bits divides the samples among {LOTS} message lengths; "
            f"give --samples {2 * LOTS} or more"
        )
    if request.no_repeat or request.clean:
        flag = "--no-repeat" if request.no_repeat else "--clean"
        raise InputError(f"--by bits tunes by replay, which does not support {flag}; leave it out")


def _writable(rows: object) -> Path:
    if not isinstance(rows, str | os.PathLike):
        raise InputError(f"rows takes the path of a file, not {rows!r}")
    path = Path(rows).expanduser()
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write rows to {path}; give --rows a file in a writable folder")
    return path
