"""How a check ends, and how much evidence it needs to fail."""

import math
from typing import Literal, NamedTuple

from wmbench.interfaces.extraction import Extraction
from wmbench.maths.pvalues import log_binomial_tail

FALSE_ALARM = 1e-7
"""The chance that one statistical test inside a check fails a correct scheme."""


class Fault(Exception):
    """Raised when a check fails. The message says what was found to be wrong."""


class Skip(Exception):
    """Raised when a check does not apply to the scheme. The message says why."""


class Outcome(NamedTuple):
    """The result of one named check."""

    name: str
    status: Literal["passed", "failed", "known", "skipped"]
    """The status "known" is for a failure that the scheme lists among its `known_exceptions`."""
    detail: str
    """What the check assures, or what it found, or why it did not run."""
    remedy: str = ""

    def __str__(self) -> str:
        line = f"{self.status:<8}{self.name:<22}{self.detail}"
        return f"{line}\n{'':<30}Fix: {self.remedy}" if self.remedy else line


def too_many(count: int, trials: int, chance: float) -> bool:
    """Whether luck cannot explain `count` successes in independent trials of at most `chance`."""
    return log_binomial_tail(count, trials, chance) < math.log(FALSE_ALARM)


def p_value_of(found: Extraction) -> float:
    """The p-value of a scheme that is known to give one."""
    if found.p_value is None:
        raise Fault("it gives a p-value for some texts and None for others")
    return found.p_value
