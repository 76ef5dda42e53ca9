"""Samples generated or resampled days that are new, and makes more as they run out."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ev_gym._util.arrays import Array, Ints
from ev_gym.errors import DataWarning
from ev_gym.scenario.bills import stacked
from ev_gym.scenario.episodes import Scenario, build
from ev_gym.scenario.tables import CAR_TIMES
from ev_gym.sites import SITES
from ev_gym.station import Station
from ev_gym.task import Task


def room_for(station: Station, task: Task) -> int:
    """Enough slots for the ports and for their turnover within a step."""
    ports = max(site.ports for site in SITES.values())
    cars = ports * max(task.demand_scale, 1) * (1 + 0.6 * station.step_hours)
    return 8 * math.ceil(cars / 8)


class EpisodeSampler:
    """Keeps one scenario: the fixed `train` days, then the blocks of new days that are in use."""

    def __init__(self, fixed: Scenario, task: Task) -> None:
        self.scenario = fixed
        self._task = task
        self._blocks = [fixed]
        self.seed(0)

    def seed(self, seed: int) -> None:
        """Start the sequence of days anew."""
        self._random = np.random.default_rng(seed)
        self._queue: Ints = np.empty(0, np.int64)

    def sample(self, count: int, held: list[Ints]) -> Ints:
        """`count` new episodes. Those in `held` stay available, and are renumbered in place."""
        if len(self._queue) < count:
            self._restock(count, held)
        taken, self._queue = self._queue[:count], self._queue[count:]
        return taken

    def _restock(self, count: int, held: list[Ints]) -> None:
        sizes = np.array([len(block.episodes) for block in self._blocks])
        block_of = np.repeat(np.arange(len(sizes)), sizes)
        keep = np.arange(len(sizes)) == 0
        held = [*held, self._queue]
        for episodes in held:
            keep[block_of[episodes[episodes >= 0]]] = True
        renumbered = np.cumsum(keep[block_of]) - 1
        for episodes in held:
            episodes[episodes >= 0] = renumbered[episodes[episodes >= 0]]
        self._blocks = [block for block, kept in zip(self._blocks, keep, strict=True) if kept]

        while len(self._queue) < count:
            block, episodes = self._new_block()
            offset = sum(len(earlier.episodes) for earlier in self._blocks)
            self._queue = np.concatenate([self._queue, offset + episodes])
            self._blocks.append(block)
        self.scenario = _join(self._blocks)

    def _new_block(self) -> tuple[Scenario, Ints]:
        """New days, and in a random order as many of their episodes as cover them once."""
        station, task, resampler = self.scenario.station, self._task, self.scenario.resampler
        seed = int(self._random.integers(2**32, 2**63))  # the fixed splits' seeds are lower
        assert resampler is not None
        if task.synthetic:
            block = build(station, task, resampler(seed), grow=False)
            return block, self._random.permutation(block.tiling[block.tiling < block.drawn])
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given already
            block = build(station, task, resampler(seed), grow=False)
        return block, self._random.permutation(block.drawn)[: len(block.tiling)]


def _join(blocks: list[Scenario]) -> Scenario:
    """One scenario in which each block's time follows that of the block before."""
    episodes, cars, steps = [], list[Array](), 0
    for block in blocks:
        episodes.append(block.episodes.copy())
        episodes[-1]["first_step"] += steps
        episodes[-1]["first_car"] += sum(map(len, cars))
        cars.append(block.cars.copy())
        for name in CAR_TIMES:
            cars[-1][name] += 60 * block.station.step_minutes * steps
        steps += len(block.clock)
    tables: dict[str, Any] = {
        name: np.concatenate([getattr(block, name) for block in blocks])
        for name in ("days", "hours", "clock", "signals")
    }
    if any(block.later_bills.size for block in blocks):
        tables["later_bills"] = stacked([row for block in blocks for row in block.later_bills])
    return replace(
        blocks[0], episodes=np.concatenate(episodes), cars=np.concatenate(cars), **tables
    )
