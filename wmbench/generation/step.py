"""What a scheme sees while a batch of texts is generated."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from wmbench.limits import MAX_CONTEXT_WIDTH
from wmbench.maths.arrays import Bools, Contexts, Ints
from wmbench.maths.contexts import context_ids

T = TypeVar("T")
Memory = dict[str, Any]
"""What `Step.states` keeps for one text, by name."""


class Step:
    """What a scheme sees of a batch while it is written. Each row is one text.

    wmbench makes one for each batch, and moves it on a token at a time. Its attributes are
    `messages`, `prompts`, `rows`, `position`, `width` and `tokens`.

    Args:
        messages: Each row's message.
        prompts: Each row's prompt, as token ids.
        seeds: The seed of each row's own noise.
    """

    def __init__(
        self, messages: Sequence[int], prompts: Sequence[Sequence[int]], seeds: Sequence[int]
    ) -> None:
        self.messages = tuple(messages)
        """Each row's message."""
        self.rows = len(self.messages)
        """The number of texts in the batch."""
        self.position = 0
        """How many tokens have been generated."""
        self.width = 0
        """The width of the logits, which may exceed the tokenizer's size."""
        self.prompts = [list(prompt) for prompt in prompts]
        """Each row's prompt, as the ids that the model was given."""
        self.seeds = seeds
        """The seed of each row's own noise."""
        self._kept: dict[str, Any] = {}
        # Branches share the list, so that they see what a server puts in it.
        self._memories: list[Memory | None] = [{} for _ in range(self.rows)]
        self._memory_of = np.arange(self.rows)
        self._branches: list[tuple[Ints, Step]] = []
        self._ids = np.zeros((self.rows, 2 * MAX_CONTEXT_WIDTH), np.int64)
        for row, prompt in zip(self._ids, prompts, strict=True):
            tail = prompt[-MAX_CONTEXT_WIDTH:]
            row[MAX_CONTEXT_WIDTH - len(tail) : MAX_CONTEXT_WIDTH] = tail

    @property
    def tokens(self) -> Ints:
        """The generated tokens, without the prompt: [rows, position]."""
        return self._ids[:, MAX_CONTEXT_WIDTH : MAX_CONTEXT_WIDTH + self.position]

    @cached_property
    def rngs(self) -> list[np.random.Generator]:
        """A random generator for each row, for draws that the reader need not reproduce."""
        return [np.random.default_rng(seed) for seed in self.seeds]

    def context(self, width: int = 1) -> Contexts:
        """Turn each row's last tokens into one number, as `wmbench.pairs` does for a reader.

        Args:
            width: How many tokens make a context, from 1 to 32. At the start of a text they reach
                into the prompt, which a reader does not have.

        Returns:
            One number for each row: [rows]. For a width of 1 it is the token's id.
        """
        if not 1 <= width <= MAX_CONTEXT_WIDTH:
            raise ValueError(f"a context holds 1 to {MAX_CONTEXT_WIDTH} tokens, not {width}")
        end = MAX_CONTEXT_WIDTH + self.position
        return context_ids(self._ids[:, end - width : end])

    def is_new_context(self, width: int) -> Bools:
        """Tell which rows are at a context that a reader can see, and that has not come before.

        Args:
            width: How many tokens make a context.

        Returns:
            A flag for each row [rows]. It is False until `width` tokens have been generated.
        """
        if self.position < width:
            return np.zeros(self.rows, np.bool_)
        earlier = self.position - width
        repeats = np.ones((self.rows, earlier), np.bool_)
        for shift in range(width):
            latest = self.tokens[:, earlier + shift, None]
            repeats &= self.tokens[:, shift : earlier + shift] == latest
        return np.asarray(~repeats.any(axis=1))

    def once(self, name: str, make: Callable[[], T]) -> T:
        """Make something once for this batch, such as its codewords or a running tally.

        Args:
            name: The name under which the value is kept.
            make: Makes the value, at the first call with that name.

        Returns:
            The value.
        """
        if name not in self._kept:
            self._kept[name] = make()
        return cast(T, self._kept[name])

    def states(self, name: str, make: Callable[[], T]) -> list[T | None]:
        """Keep an object for each text, for state that cannot be rebuilt from the text's tokens.

        A server rebuilds the values of `once` from the tokens alone. It keeps these objects with
        each request instead, even while the request is preempted. They must work with
        `copy.deepcopy`.

        Args:
            name: The name under which the objects are kept.
            make: Makes one text's state, at the first call for that text.

        Returns:
            Each row's state. It is None if the state was lost, or if the row is only a placeholder
            for a finished request. Leave such a row unmarked.
        """
        memories = [self._memories[place] for place in self._memory_of.tolist()]
        for memory in memories:
            if memory is not None and name not in memory:
                memory[name] = make()
        return [None if memory is None else memory[name] for memory in memories]

    def use_memories(self, memories: Sequence[Memory | None]) -> None:
        """Replace the storage behind `states`. A server calls this, and a scheme never does.

        Args:
            memories: For each row, the dict that holds its states by name, or None if it has none.
        """
        self._memories[:] = memories

    def branch(self, rows: Ints, messages: Sequence[int]) -> "Step":
        """Make a batch of some of the rows, which moves on whenever this one does.

        Args:
            rows: The numbers of the rows [count].
            messages: Their messages in the new batch.

        Returns:
            The new batch, which shares nothing that `once` has kept.
        """
        branch = Step(
            messages, [self.prompts[row] for row in rows], [self.seeds[row] for row in rows]
        )
        branch._memories, branch._memory_of = self._memories, self._memory_of[rows]
        branch.position, branch.width, branch._ids = self.position, self.width, self._ids[rows]
        self._branches.append((rows, branch))
        return branch

    def append(self, tokens: Ints) -> None:
        """Move on by one token. wmbench calls this, and a scheme never does.

        Args:
            tokens: The id that was chosen in each row: [rows].
        """
        end = MAX_CONTEXT_WIDTH + self.position
        if end == self._ids.shape[1]:
            self._ids = np.concatenate([self._ids, np.zeros_like(self._ids)], axis=1)
        self._ids[:, end] = tokens
        self.position += 1
        for rows, branch in self._branches:
            branch.append(tokens[rows])
