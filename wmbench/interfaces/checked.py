"""Check bits around any scheme: it carries each message with a keyed hash of it behind."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from wmbench.errors import InputError, Unfit
from wmbench.generation.drafting import Draft
from wmbench.generation.step import Step
from wmbench.interfaces.plugin import Plugin
from wmbench.interfaces.scheme import (
    CHECK,
    DistributionScheme,
    Extraction,
    LogitScheme,
    RewindingScheme,
    Scheme,
)
from wmbench.limits import MAX_BITS, MAX_CHECK_BITS
from wmbench.maths.arrays import Bools, Bytes, Ints

if TYPE_CHECKING:
    from torch import Tensor

    from wmbench.models.workbench import Workbench

P = TypeVar("P", bound=Plugin)
_LIMB_BITS = 32


def with_check_bits(scheme: type[Scheme], given: Mapping[str, object]) -> Checked | None:
    """The scheme with these parameters, around which `check` asks for bits. None for 0."""
    written = str(given[CHECK])
    if not re.fullmatch("[0-9]{1,9}", written) or int(written) > MAX_CHECK_BITS:
        raise InputError(
            f"{scheme.name}:check={written} is not valid: give 0 to {MAX_CHECK_BITS} check bits"
        )
    if not int(written):
        return None
    carrier = scheme(**{name: value for name, value in given.items() if name != CHECK})
    if carrier.carries_message is False:
        raise InputError(f"{scheme.name} carries no message, so it can have no check bits")
    if isinstance(carrier, DistributionScheme):
        return _CheckedDistribution(carrier, int(written))
    stage = _CheckedRewinding if isinstance(carrier, RewindingScheme) else _CheckedLogits
    return stage(carrier, int(written))


def unchecked(plugin: P) -> P:
    """The plugin itself, without any check bits around it."""
    return cast(P, plugin.carrier) if isinstance(plugin, Checked) else plugin


def check_bits(plugin: Plugin) -> int:
    return plugin.check if isinstance(plugin, Checked) else 0


def symbols_of(scheme: Scheme, message: int) -> Any:
    """None too where `symbols` is something of the scheme's own, such as a parameter."""
    return scheme.symbols(message) if callable(scheme.symbols) else None


class Checked(Scheme):
    """`bits` is the user's share. The `carrier` sees messages of `bits` + `check` bits."""

    def __init__(self, carrier: Scheme, check: int) -> None:
        self.carrier, self.check = carrier, check
        self.name, self.unbiased = carrier.name, carrier.unbiased  # type: ignore[misc]
        self.parameters = carrier.parameters | {CHECK: check}

    def needed_models(self) -> list[str]:
        return self.carrier.needed_models()

    def input_files(self) -> list[str]:
        return self.carrier.input_files()

    def bind(
        self,
        *,
        bits: int,
        key: bytes,
        bench: Workbench,
        length: int = 200,
        state: Mapping[str, Any] | None = None,
    ) -> Self:
        super().bind(bits=bits, key=key, bench=bench, length=length)
        carried = bits + self.check
        counted = f"{bits} bits and {self.check} check bits make {carried}"
        if carried > MAX_BITS:
            raise Unfit(f"{counted}, and a text carries at most {MAX_BITS}")
        try:
            self.carrier.bind(bits=carried, key=key, bench=bench, length=length, state=state)
        except Unfit as unfit:
            raise Unfit(f"{counted}: {unfit}") from None
        self.state, self.remark = self.carrier.state, self.carrier.remark
        return self

    @property
    def plans_length(self) -> bool:
        return self.carrier.plans_length

    @property
    def needs_start(self) -> bool:
        return self.carrier.needs_start

    def carried(self, messages: Sequence[int]) -> list[int]:
        """Each message with its check bits behind it."""
        size = -(-self.bits // _LIMB_BITS) * _LIMB_BITS // 8
        packed = b"".join(message.to_bytes(size, "little") for message in messages)
        limbs = np.frombuffer(packed, "<u4").reshape(len(messages), size // 4)
        checks = (self._hashes(limbs) >> np.uint64(64 - self.check)).tolist()
        return [m << self.check | check for m, check in zip(messages, checks, strict=True)]

    def opened(self, carried: int) -> tuple[int, bool]:
        """The user's share of what the carrier read, and whether the check bits agree with it."""
        message = carried >> self.check
        return message, self.carried([message]) == [carried]

    def read(self, tokens: Ints) -> Extraction:
        return self._verified(self.carrier.extract(tokens))

    def window_reader(self, tokens: Ints) -> Callable[[int, int], Extraction] | None:
        read = self.carrier.window_reader(tokens)
        return read and (lambda start, end: self._verified(self.carrier._vetted(read(start, end))))

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        """Never `verified`: every message that is offered comes with the right check bits."""
        padded = np.pad(digits, ((0, 0), (-self.bits % _LIMB_BITS, 0)))
        limbs = np.packbits(padded.ravel()).view(">u4").reshape(len(digits), -1)[:, ::-1]
        hashes = self._hashes(limbs).astype(">u8").view(np.uint8).reshape(-1, 8)
        checks = np.unpackbits(hashes, axis=1, count=self.check)
        found = self.carrier.read_among(tokens, np.hstack([digits, checks]))
        return found and replace(found, message=int(found.message) >> self.check, verified=False)

    def green_tokens(self, tokens: Ints, message: int) -> Bools | None:
        return self.carrier.green_tokens(tokens, *self.carried([message]))

    def symbols(self, message: int) -> Sequence[int | None] | None:
        """Those that no check bit changes: without the key, the others cannot be known."""
        checks = [0, (1 << self.check) - 1, *(1 << bit for bit in range(self.check))]
        words = [symbols_of(self.carrier, message << self.check | check) for check in checks]
        if None in words:
            return None
        return [same[0] if len(set(same)) == 1 else None for same in zip(*words, strict=True)]

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> int | None:
        return self.carrier.robust_bound(tokens, self.carried([message])[0], alpha)

    def _verified(self, found: Extraction) -> Extraction:
        message, verified = self.opened(found.message)
        return replace(found, message=message, verified=verified)

    def _hashes(self, limbs: NDArray[np.uint32]) -> NDArray[np.uint64]:
        """Of messages [messages, limbs], the lowest limb first."""
        # A chain of the stream over a fixed number of limbs is a random function of the message.
        stream, hashes = self.key.stream("wmbench/check bits"), np.zeros(len(limbs), np.uint64)
        for place, limb in enumerate(limbs.T):
            hashes = stream.word(hashes, limb, place)
        return hashes

    def _carriers_step(self, step: Step) -> Step:
        rows = np.arange(step.rows)
        return step.once("carried", lambda: step.branch(rows, self.carried(step.messages)))


class _CheckedLogits(Checked, LogitScheme):
    carrier: LogitScheme

    def mark(self, step: Step, logits: Tensor) -> Tensor:
        return self.carrier.mark(self._carriers_step(step), logits)


class _CheckedDistribution(Checked, DistributionScheme):
    carrier: DistributionScheme

    def __init__(self, carrier: DistributionScheme, check: int) -> None:
        super().__init__(carrier, check)
        self.on_host = carrier.on_host

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        return self.carrier.reweight(self._carriers_step(step), candidates, probabilities)


class _CheckedRewinding(Checked, RewindingScheme):
    carrier: RewindingScheme

    def write(self, draft: Draft, message: int) -> None:
        self.carrier.write(draft, *self.carried([message]))
