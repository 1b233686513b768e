"""Wrapping a scheme so that it embeds a longer message, which includes check bits or salt."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from wmbench.errors import InputError, Unfit
from wmbench.generation.drafting import Draft
from wmbench.generation.step import Step
from wmbench.interfaces.extraction import Extraction, fitting_messages, vetted
from wmbench.interfaces.plugin import Plugin
from wmbench.limits import MAX_BITS
from wmbench.maths.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor

    from wmbench.generation.loop import Job, Row
    from wmbench.generation.next_token import Offer

P = TypeVar("P", bound=Plugin)


class Wrapper(ABC):
    """Wraps a scheme, the `carrier`, and converts between the user's message and the carrier's.

    Every attribute that does not concern messages is forwarded to the carrier. That includes
    `__class__`, so `isinstance(Yoo(check=8), Yoo)` holds. `bits` is the length of the user's
    message, and the carrier embeds `bits + added` bits.
    """

    parameter: ClassVar[str]
    """The parameter that asks for this wrapper, with the number of bits that it adds."""
    what: ClassVar[str]
    """The name of the added bits in error messages, such as "check bits"."""
    most: ClassVar[int]
    """The most bits that may be added."""

    def __init__(self, carrier: Any, added: int) -> None:
        self.carrier, self.added = carrier, added
        self.parameters = carrier.parameters | {self.parameter: added}

    @classmethod
    def around(cls, make: Any, given: Mapping[str, object]) -> Self | None:
        """The scheme `make(**given)` in this wrapper, or None if `given` asks for no bits."""
        written = str(given[cls.parameter])
        if not re.fullmatch("[0-9]{1,9}", written) or int(written) > cls.most:
            raise InputError(
                f"{make.name}:{cls.parameter}={written} is not valid: "
                f"give 0 to {cls.most} {cls.what}"
            )
        if not int(written):
            return None
        carrier = make(**{name: value for name, value in given.items() if name != cls.parameter})
        if carrier.carries_message is False:
            raise InputError(f"{make.name} carries no message, so it can have no {cls.what}")
        return cls(carrier, int(written))

    @abstractmethod
    def carry(self, messages: Sequence[int], seeds: Sequence[int]) -> list[int]:
        """The message that the carrier embeds for each user's message and text's noise seed."""

    @abstractmethod
    def translate(self, found: Extraction) -> Extraction:
        """Convert the carrier's reading to a reading of the user's message."""

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return self.carrier.__class__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "carrier":
            raise AttributeError(name)
        return getattr(self.carrier, name)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # `copy` and `pickle` would otherwise be misled by `__class__`.
        return type(self), (self.carrier, self.added), vars(self)

    def bind(
        self,
        *,
        bits: int,
        key: bytes,
        bench: Any,
        length: int = 200,
        state: Mapping[str, Any] | None = None,
    ) -> Self:
        if not 1 <= bits <= MAX_BITS:
            raise InputError(f"a message has 1 to {MAX_BITS} bits, not {bits}")
        self.bits, carried = bits, bits + self.added
        counted = f"{bits} bits and {self.added} {self.what} make {carried}"
        if carried > MAX_BITS:
            raise Unfit(f"{counted}, and a text carries at most {MAX_BITS}")
        try:
            self.carrier.bind(bits=carried, key=key, bench=bench, length=length, state=state)
        except Unfit as unfit:
            raise Unfit(f"{counted}: {unfit}") from None
        return self

    def check_messages(self, messages: Sequence[int]) -> list[int]:
        return fitting_messages(messages, self.bits)

    def extract(self, token_ids: ArrayLike) -> Extraction:
        return self.translate(self.carrier.extract(token_ids))

    def read(self, tokens: Ints) -> Extraction:
        return self.extract(tokens)

    def extract_text(self, text: str) -> Extraction:
        return self.translate(self.carrier.extract_text(text))

    def read_text(self, text: str) -> Extraction:
        return self.extract_text(text)

    def window_reader(self, tokens: Ints) -> Callable[[int, int], Extraction] | None:
        if (read := self.carrier.window_reader(tokens)) is None:
            return None
        return lambda start, end: self.translate(self.carrier._vetted(read(start, end)))

    def _vetted(self, found: Extraction) -> Extraction:
        return vetted(found, self.carrier.name, self.bits)

    def processor(self, *messages: Any, **options: Any) -> Any:
        return self.__class__.processor(self, *messages, **options)

    def write_texts(self, job: Job) -> Any:
        def carriers_row(row: Row) -> Row:
            own = cast(Wrapper, row.scheme)
            return row._replace(scheme=own.carrier, message=own.carry([row.message], [row.seed])[0])

        return self.carrier.write_texts(replace(job, rows=[*map(carriers_row, job.rows)]))

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        self.carrier.mark_before_truncation(self._carriers_step(step), offer)

    def mark_after_truncation(self, step: Step, offer: Offer) -> None:
        self.carrier.mark_after_truncation(self._carriers_step(step), offer)

    # wmbench itself needs none of the next three, but a user's program may call them.

    def mark(self, step: Step, logits: Tensor) -> Any:
        return self.carrier.mark(self._carriers_step(step), logits)

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Any:
        return self.carrier.reweight(self._carriers_step(step), candidates, probabilities)

    def write(self, draft: Draft, message: int) -> None:
        self.carrier.write(draft, *self.carry([message], [draft.seed]))

    def _carriers_step(self, step: Step) -> Step:
        def branch() -> Step:
            return step.branch(np.arange(step.rows), self.carry(step.messages, step.seeds))

        return step.once("carried", branch)


def unwrapped(plugin: P) -> P:
    """The plugin itself, without any check bits or salt around it."""
    return unwrapped(plugin.carrier) if isinstance(plugin, Wrapper) else plugin
