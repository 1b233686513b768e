"""The built-in prose: State of the Union speeches, which are in the public domain."""

from collections.abc import Iterator


def reference_prose() -> list[str]:
    """Paragraphs for counting token frequencies and for attacks to draw on. No prompt is here."""
    raise NotImplementedError


def prose_passages() -> Iterator[str]:
    """Passages for prompts, from other speeches than `reference_prose`."""
    raise NotImplementedError
