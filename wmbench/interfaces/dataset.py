"""The interface of a source of prompts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from wmbench.interfaces.plugin import Plugin


@dataclass(frozen=True)
class Passage:
    """One row of a data set: running `text`, a ready `prompt`, or both."""

    text: str | None = None
    """Without a `prompt`, running text that is cut into a prompt and its human continuation.

    With a `prompt`, the human continuation, including any white space that joins the two.
    """
    prompt: str | None = None
    """A ready prompt, such as an instruction or a question."""
    continues: bool = False
    """Whether `text` carries on from the previous row. The two are joined if that is too short."""
    turns: Sequence[tuple[str, str]] = ()
    """The role and the content of each turn of a conversation before `prompt`."""
    references: Sequence[str] = ()
    """The right answers to `prompt`, for the metrics of a task."""
    fields: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False)
    """The whole row of the data set, for metrics that set `needs_fields`."""


class Dataset(Plugin, ABC):
    """A source of prompts that `--dataset` can name. Set `name`, and define `passages`."""

    kind = "dataset"

    @abstractmethod
    def passages(self, field: str | None) -> Iterator[Passage]:
        """Stream the data set's rows, in the same order every time.

        Args:
            field: The value of `--field`, which names the column to read, or None if not given.

        Returns:
            An iterator with a `Passage` for every row, including empty rows.
        """
