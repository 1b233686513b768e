"""Standard scores, by which texts are ranked where a p-value is cut off at 1."""

import math


def z_score(successes: int, trials: int, chance: float = 0.5) -> float:
    """The standard score of a binomial count."""
    spread = math.sqrt(trials * chance * (1 - chance))
    return (successes - chance * trials) / spread if spread else 0.0


def gamma_score(total: float, trials: int) -> float:
    """The standard score of a sum of `trials` unit exponentials."""
    return (total - trials) / math.sqrt(trials) if trials else 0.0
