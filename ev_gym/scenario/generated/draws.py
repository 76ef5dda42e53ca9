"""The random stream of one generated station."""

import math
from collections.abc import Sequence

import numpy as np

from ev_gym._util.arrays import Floats


class Draws(np.random.RandomState):
    """`RandomState`'s algorithms are frozen, so a key gives the same station under any NumPy."""

    def __init__(self, key: Sequence[int]) -> None:
        super().__init__(np.random.PCG64(list(key)))

    def chance(self, share: float) -> bool:
        """True in this share of the draws."""
        return self.random_sample() < share

    def log_uniform(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def factors(self, spread: float, size: int) -> Floats:
        """Log-normal numbers with a median of 1."""
        return self.lognormal(0, spread, size)
