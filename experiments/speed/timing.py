"""Fair timing, and the form of a result."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

K = TypeVar("K")

Work = Callable[[], float]
"""Does a short piece of work, and returns how many units (steps, solves) that was."""


@dataclass(frozen=True)
class Metric:
    """A ratio or a share, the measurements behind it, and its target if it has one."""

    name: str
    value: float
    unit: str
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        """Whether the value meets its target, or None if it has none."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most


def rates(works: Mapping[K, Work], seconds: float, rounds: int = 7) -> dict[K, float]:
    """Units a second of each work: the median of rounds in which they take turns.

    Each runs once beforehand, untimed, and then for about `seconds` in all.
    """
    for work in works.values():
        work()
    samples: dict[K, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            began, units = time.perf_counter(), work()
            while (elapsed := time.perf_counter() - began) < seconds / rounds:
                units += work()
            samples[name].append(units / elapsed)
    return {name: statistics.median(each) for name, each in samples.items()}
