"""FCFS's and the oracle's days, which every result holds, and which are slow to play."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.experiments.leaderboard.results import Result
from ev_gym.experiments.policies.loading import make_policy
from ev_gym.experiments.scoring.evaluation import Bench

NAMES = ("fcfs", "oracle")
COLUMNS = tuple(f"{name}_objective_eur" for name in NAMES)
SPOT_CHECK = 20
"""Of stored references, one episode in so many is played again."""


@dataclass(frozen=True)
class References:
    """The `objectives` of FCFS and of the oracle in the episodes that begin on `days`.

    They are `fresh` if this very command played or checked them.
    """

    days: tuple[str, ...]
    objectives: tuple[tuple[float, ...], ...]
    fresh: bool

    @classmethod
    def of(cls, result: Result, *, fresh: bool = False) -> "References":
        """Those that a result holds."""
        objectives = tuple(tuple(result.column(name)) for name in COLUMNS)
        return cls(tuple(result.column("day")), objectives, fresh)


def agree(first: Any, second: Any) -> bool:
    """Whether two lists of objectives differ by no more than solvers and rounding do."""
    return np.allclose(first, second, rtol=1e-4, atol=1e-3)


class _Given(Bench):
    """A bench that is told its references."""

    def __init__(self, bench: Bench, references: pd.DataFrame) -> None:
        vars(self).update(vars(bench))
        self._given = references

    def references(self, *_: object, **__: object) -> pd.DataFrame:
        return self._given


def run(bench: Bench, policy: Any, known: References | None) -> pd.DataFrame:
    """`bench.run(policy)`, with the `known` references if they still hold."""
    return _Given(bench, settled(bench, known)).run(policy)


def run_reference(bench: Bench, name: str, known: References | None) -> pd.DataFrame:
    """The same for one of `NAMES`, which is played only once for both of its roles."""
    return _played(bench, name).join(settled(bench, known))


@functools.lru_cache(maxsize=64)
def settled(bench: Bench, known: References | None) -> pd.DataFrame:
    """`bench.references()`, taken from `known` if they are fresh or pass a spot check."""
    if known is not None and (known.fresh or _hold(bench, known)):
        return pd.DataFrame(dict(zip(COLUMNS, known.objectives, strict=True)), dtype=float)
    played = (_played(bench, name)["objective_eur"] for name in NAMES)
    return pd.DataFrame(dict(zip(COLUMNS, played, strict=True)))


def _hold(bench: Bench, known: References) -> bool:
    """No hash sees a change in the simulator, but some of its days do."""
    if known.days != _days(bench):
        return False
    part = bench.sample(-(-len(known.days) // SPOT_CHECK))
    stored = np.array(known.objectives).T[np.isin(known.days, _days(part))]
    return agree(stored, part.references()[list(COLUMNS)])


def _days(bench: Bench) -> tuple[str, ...]:
    return tuple(map(str, bench.scenario.days[bench.scenario.tiling]))


@functools.lru_cache(maxsize=64)
def _played(bench: Bench, name: str) -> pd.DataFrame:
    return _Given(bench, pd.DataFrame()).run(make_policy(name, bench.env))
