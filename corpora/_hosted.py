"""What the data sets from the hub share."""

from collections.abc import Iterator
from pathlib import Path

import wmbench


class Hosted(wmbench.Dataset):
    """A data set on the hub, or a copy of it in the folder that `source` names."""

    source: str
    split: str
    config: str | None = None
    usual_field = "text"

    def input_files(self) -> list[str]:
        return [self.source] if Path(self.source).is_dir() else []

    def passages(self, field: str | None) -> Iterator[wmbench.Passage]:
        for row in wmbench.hub_rows(self.source, self.config, self.split):
            yield wmbench.passage_from_row(row, field or self.usual_field)
