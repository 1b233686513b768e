"""The shelf of each sample's whole row of data, for the metrics that ask for its fields.

It is kept apart from the prompts, since any change to the prompts would outdate every text.
"""

from collections.abc import Sequence

from wmbench.data.sources import Source
from wmbench.run.engines.engine import Engine
from wmbench.run.planning.shelves import Shelf
from wmbench.run.runner import Runner


def store_fields(
    shelf: Shelf, batches: Sequence[range], runner: Runner, engine: Engine, source: Source
) -> None:
    """Read the data again, unless the shelf already holds these batches."""
    if missing := [batch for batch in batches if not runner.holds(shelf, batch)]:
        rows = engine.row_fields(source, batches[-1].stop)
        for batch in missing:
            runner.put(shelf, batch, [{"fields": row} for row in rows[batch.start : batch.stop]])
