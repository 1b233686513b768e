"""Finding the strength at which a scheme's stepwise cost meets a budget."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from wmbench.errors import InputError
from wmbench.interfaces.sweep import Sweep, sweep_of
from wmbench.interfaces.wrapping import unwrapped
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import parse_spec
from wmbench.results.outcomes import Outcomes
from wmbench.run.asking.named import create_scheme, is_valid

_BEYOND_THE_SWEEP = 8
"""How many times stronger or weaker than the ends of its sweep a scheme may become."""
_USUAL_POWER = 1.5
"""The expected power: ln(cost) is quadratic in a weak bias, and linear in a limit in nats."""
_POWERS = np.linspace(0.5, 3, 26)
_TRUST_IN_POWER = 2.0
"""The weight of the prior on the power.

It is the variance of a token's excess surprisal, divided by the variance of the power among
schemes.
"""
_NEAR, _LONGEST_STEP = 0.4, 3
"""The width of the fit's Gaussian weights in ln(strength), and the largest factor of one move."""


class Strength:
    """The search for one combination's strength. `value` is the best guess so far."""

    def __init__(self, registry: Registry, combination: str, sweep: Sweep, budget: float) -> None:
        self._registry, self._combination, self._sweep = registry, combination, sweep
        self._target = max(math.log(budget), 1e-3)
        self._seen: list[tuple[float, float, int]] = []
        """Each lot's strength, its ln(cost), and its tokens."""
        self._listed = [float(it) for it in sweep.values if it > 0]
        self.value = self._allowed(self._listed[len(self._listed) // 3])

    @classmethod
    def of(cls, registry: Registry, spec: str, budget: float) -> Self | None:
        """The search for a scheme's strength. None if it has none, or if `spec` gives it."""
        sweep = sweep_of(unwrapped(create_scheme(registry, spec, None)))
        if not sweep or sweep.parameter in parse_spec(spec).given:
            return None
        return cls(registry, spec, sweep, budget)

    @property
    def spec(self) -> str:
        return self._at(self.value)

    def covers_default(self) -> bool:
        """Whether the scheme's default strength is weaker than `value`, and so within budget."""
        scheme = create_scheme(self._registry, self._combination, None)
        default = scheme.parameters[self._sweep.parameter]
        return isinstance(default, int | float) and default <= self.value

    def learn(self, batches: Sequence[Outcomes]) -> None:
        """Update `value`, given texts that were written at the current `value`.

        ln(cost) is fitted as a power of the strength, mostly from the texts of nearby strengths.
        """
        if not (tokens := sum(sum(it.tokens) for it in batches)):
            return
        self._seen.append((self.value, sum(sum(it.excess) for it in batches) / tokens, tokens))
        strengths, costs, counts = np.array(self._seen).T
        weights = counts * np.exp(-0.5 * (np.log(strengths / self.value) / _NEAR) ** 2)
        shapes = (strengths / self.value) ** _POWERS[:, None]
        here = (shapes * costs) @ weights / (shapes**2 @ weights)
        misfit = (costs - here[:, None] * shapes) ** 2 @ weights
        best = np.argmin(misfit + _TRUST_IN_POWER * (_POWERS - _USUAL_POWER) ** 2)
        factor = (self._target / max(here[best], 1e-6)) ** (1 / _POWERS[best])
        self.value = self._allowed(self.value * np.clip(factor, 1 / _LONGEST_STEP, _LONGEST_STEP))

    def _allowed(self, wanted: float) -> float:
        """Get the valid strength nearest below `wanted`, or else the nearest above.

        A scheme may take only whole numbers, or have an upper limit.
        """
        least, most = self._listed[0] / _BEYOND_THE_SWEEP, self._listed[-1] * _BEYOND_THE_SWEEP
        wanted = float(f"{min(max(wanted, least), most):.3g}")
        if is_valid(self._registry, self._at(wanted)):
            return wanted
        decades = range(math.floor(math.log10(least)) - 1, math.ceil(math.log10(most)))
        rounded = {float(f"{digits}e{it}") for it in decades for digits in range(10, 100)}
        choices = sorted(it for it in {*rounded, *self._listed} if least <= it <= most)
        # Allow a value slightly above `wanted`, which is itself only an estimate.
        below = [it for it in choices if it <= wanted * 1.03]
        for choice in (*below[::-1], *choices[len(below) :]):
            if is_valid(self._registry, self._at(choice)):
                return choice
        raise InputError(f"{self._combination} takes none of the strengths of its own sweep")

    def _at(self, value: float) -> str:
        return f"{self._combination}:{self._sweep.parameter}={value:.15g}"
