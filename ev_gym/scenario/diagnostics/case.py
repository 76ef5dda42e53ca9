"""What the checks share: the split's cars and signals, step by step on one timeline."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Bools, Floats, Ints
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.sources import Sources
from ev_gym.scenario.timeline import each_day
from ev_gym.station import Station
from ev_gym.task import CARBON, Task


def has_own_data(task: Task) -> bool:
    """Whether a user has brought sessions, prices or another series. A tariff's name is none."""
    from ev_gym.data.tariffs import TARIFFS

    named = isinstance(task.prices, str) and task.prices in (CARBON, *TARIFFS)
    series = (None if named else task.prices, task.irradiance, task.load, task.grid_limit)
    return any(each is not None for each in (task.sessions, task.solar, *series))


def borrows_sun(task: Task, options: Mapping[str, Any]) -> bool:
    """Whether there are panels under the benchmark's sun."""
    return task.irradiance is None and task.solar is None and options.get("pv_area_m2") != 0


def round_up(value: float) -> float:
    """To two significant digits, for a value that a message advises."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")


def kwh_text(kwh: float) -> str:
    """An energy, with enough digits not to read as zero."""
    return f"{kwh:,.1f} kWh" if kwh >= 1 else f"{kwh:.2g} kWh"


def summed(first: Ints, end: Ints, values: Floats, size: int) -> Floats:
    """For each of `size` steps, the sum of the values whose span covers it."""
    values = np.where(end > first, values, 0)
    changes = np.bincount(first, values, size + 1) - np.bincount(end, values, size + 1)
    total: Floats = np.cumsum(changes)[:size].round(6)
    return total


@dataclass(frozen=True)
class Case:
    """A scenario, with the task, the tables and the options that it was made from."""

    scenario: Scenario
    task: Task
    sources: Sources
    options: Mapping[str, Any]

    @property
    def station(self) -> Station:
        return self.scenario.station

    @property
    def is_site(self) -> bool:
        """Whether the station is from a site file, and so borrows no hardware."""
        return self.task.splits is not None

    @cached_property
    def episodes(self) -> Array:
        """Those that cover each day of the split once, in order."""
        return self.scenario.episodes[self.scenario.tiling]

    @cached_property
    def sessions(self) -> pd.DataFrame:
        """Those that arrive within the split, as they were read."""
        sessions = self.sources.sessions
        arrival = sessions["arrival"].dt.tz_convert(self.sources.zone).dt.tz_localize(None)
        return sessions[np.isin(arrival.to_numpy("datetime64[D]"), each_day(self.sources.periods))]

    @cached_property
    def size(self) -> int:
        """The number of steps on the timeline."""
        return len(self.scenario.hours) * self.station.steps_per_price

    def by_step(self, column: str) -> Floats:
        """A column of the scenario's `hours`, for each step."""
        return np.repeat(self.scenario.hours[column], self.station.steps_per_price)

    @cached_property
    def net_load_kw(self) -> Floats:
        """The building's demand less the sun, in each step."""
        return (self.by_step("load_kwh") - self.by_step("solar_kwh")) / self.station.step_hours

    @cached_property
    def cap_kw(self) -> Floats:
        """The cap in each step."""
        if self.station.has_grid_limit:
            return self.by_step("cap_kwh") / self.station.step_hours
        return np.full(self.size, float(self.station.grid_kw))

    def covered(self, column: str) -> Bools:
        """The steps from each episode's start until its `end_step`, or its last of `steps`."""
        first = self.episodes["first_step"]
        return summed(first, first + self.episodes[column], np.ones(len(first)), self.size) > 0

    def spans(self, cars: Array) -> tuple[Ints, Ints]:
        """The first step that each car touches, and the one after its last."""
        step_s = 60 * self.station.step_minutes
        first, end = cars["arrival_s"] // step_s, np.ceil(cars["departure_s"] / step_s)
        return first.astype(np.int64), end.astype(np.int64)

    def power_kw(self, cars: Array) -> Floats:
        """The most that each car can draw."""
        return np.where(cars["max_kw"] > 0, cars["max_kw"], self.station.charger_kw)
