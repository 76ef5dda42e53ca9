"""Training episodes: those of `resample=True`, with their forecasts corrected a block at a time."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym.agents.deepset import observed
from ev_gym.baselines.forecasting.correction import ForecastCorrection
from ev_gym.baselines.forecasting.history import History, of_episodes, with_sampled_prices
from ev_gym.errors import DataError, DataWarning, OptionError
from ev_gym.observation import layout
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.preparation import prepare
from ev_gym.scenario.sampler import EpisodeSampler
from ev_gym.task import sort_options

MAX_STAY_HOURS = 48.0
"""Longer stays are cut for training. The network sees no further than 24 hours anyway."""
BLOCK_DAYS, BLOCK_HOURS = 1536, 100_000
"""A block has at most this many days, and serves for this many hours of play."""
_MAX_DRAWS = 12  # of the whole history for one block, as a draw costs time however short it is
_SHORTENED = 0.15  # the share of billed episodes that end early, as the last of a split does


@dataclass(frozen=True)
class Days:
    """A batch of episodes. Cars are listed one episode's after another's, with times in steps."""

    end_step: Ints
    """When each episode's last day ends."""
    demand_eur_per_kw: Floats
    market: Floats
    """Indexed by hour, then episode, as is `solar_kw`."""
    solar_kw: Floats
    day: Ints
    """Each car's episode."""
    arrival: Floats
    departure: Floats
    need_kwh: Floats
    stated_departure: Floats
    stated_kwh: Floats
    circuit: Ints

    @property
    def last_step(self) -> Ints:
        """The step in which each car leaves."""
        return np.maximum(np.ceil(self.departure).astype(np.int64) - 1, 0)

    @cached_property
    def steps(self) -> Ints:
        """The length of each episode, which lasts until its last car has left."""
        steps = self.end_step.copy()
        np.maximum.at(steps, self.day, self.last_step + 1)
        return steps

    def take(self, episodes: Ints, end_step: Ints) -> "Days":
        """Some episodes, each without the cars that come after its new `end_step`."""
        day, cars = spans(*np.searchsorted(self.day, [episodes, episodes + 1]))
        kept = self.arrival[cars] < end_step[day]
        cars = cars[kept]
        return Days(
            end_step,
            self.demand_eur_per_kw[episodes] * end_step / self.end_step[episodes],
            self.market.take(episodes, 1),
            self.solar_kw.take(episodes, 1),
            day[kept],
            self.arrival[cars],
            self.departure[cars],
            self.need_kwh[cars],
            self.stated_departure[cars],
            self.stated_kwh[cars],
            self.circuit[cars],
        )


def spans(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """For the members of all these ranges in a row: each one's range, and itself."""
    span = np.repeat(np.arange(len(first)), stop - first)
    return span, np.arange(len(span)) + (stop - np.cumsum(stop - first))[span]


def tabulate(scenario: Scenario, episodes: Ints, shown: History) -> Days:
    """A scenario's episodes, with what the policy would work out from the hours `shown`."""
    correction, markets, suns = ForecastCorrection(), [], []
    state = correction.blank(len(episodes))
    for hour in range(shown.observations.shape[1]):
        view = shown.at(hour)
        price, sun = correction.update(view, state)
        markets.append(observed.market(scenario.station, view, price))
        suns.append(np.column_stack([view.solar_kw, sun]))
    table = scenario.episodes[episodes]
    day, rows = spans(table["first_car"], table["first_car"] + table["cars"])
    cars, step_s = scenario.cars[rows], 60 * scenario.station.step_minutes

    def in_steps(name: str) -> Array:
        return np.asarray((cars[name] - table["first_step"][day] * step_s) / step_s)

    return Days(
        table["end_step"].copy(),
        table["demand_eur_per_kw"].copy(),
        np.stack(markets),
        np.stack(suns),
        day,
        in_steps("arrival_s"),
        in_steps("departure_s"),
        cars["need_kwh"].copy(),
        in_steps("stated_departure_s"),
        cars["stated_kwh"].copy(),
        cars["circuit"].astype(np.int64),
    )


class DaySampler:
    """Samples episodes. It holds nothing from after the training split.

    An episode is one day, unless a demand charge ties the days together.

    Args:
        options: Those of `gym.make`. `resample` is true by default.
        seed: Fixes every block.
    """

    def __init__(self, options: Mapping[str, Any], seed: int) -> None:
        station, task = sort_options(options)
        stay_hours = min(station.max_stay_hours or MAX_STAY_HOURS, MAX_STAY_HOURS)
        options = {**options, "max_stay_hours": stay_hours}
        if not station.demand_eur_per_kw:
            options["days"] = 1
        elif task.days == "all":
            raise OptionError("deepset learns from episodes with one peak: pass days=7.")
        try:
            self._fixed, self.task = prepare({"resample": True, **options})
        except OptionError:  # the benchmark's later splits are never resampled
            self._fixed, self.task = prepare(options)
            message = "This split cannot be resampled, so training uses its real days alone."
            warnings.warn(message, DataWarning, stacklevel=2)
        if not self._fixed.cars["need_kwh"].any():
            raise DataError("No car needs energy in the training split: choose another split.")
        self.station, self._seed = self._fixed.station, seed
        self._length = int(self._fixed.episodes["days"].max())
        self._block: tuple[int, Days] | None = None

    def usual_kw(self) -> float:
        """The power that would serve the cars of a busy real day in twelve hours."""
        cars = self._fixed.cars
        daily = np.bincount((cars["arrival_s"] // 86_400).astype(np.int64), cars["need_kwh"])
        return float(np.quantile(daily[daily > 0], 0.75) / self.station.efficiency / 12)

    def sample(self, random: np.random.Generator, days: int, step: int) -> Days:
        """Episodes of about `days` days in all, from the block that serves the run's `step`."""
        number = int(step * self.station.step_hours) // BLOCK_HOURS
        number *= self.task.resample or self.task.endless or self.task.price_model == "sampled"
        if self._block is None or self._block[0] != number:
            self._block = (number, self._make_block(np.random.default_rng([self._seed, number])))
        block, size = self._block[1], max(days // self._length, 1)
        episodes = np.resize(random.permutation(len(block.end_step)), size)
        dropped = random.integers(self._length, size=size) * (random.random(size) < _SHORTENED)
        day_steps, end_step = 24 * self.station.steps_per_hour, block.end_step[episodes]
        dropped = np.minimum(dropped, np.rint(end_step / day_steps).astype(np.int64) - 1)
        return block.take(episodes, end_step - dropped * day_steps)

    def _make_block(self, random: np.random.Generator) -> Days:
        scenario, task = self._fixed, self.task
        if task.resample or task.endless:
            sampler = EpisodeSampler(scenario, task)
            sampler.seed(int(random.integers(2**63)))
            episodes = sampler.sample(1, [])
            drawn = len(sampler.scenario.days) - len(scenario.days)
            count = min(BLOCK_DAYS // self._length, _MAX_DRAWS * drawn)
            episodes = np.append(episodes, sampler.sample(max(count - 1, 0), [episodes]))
            if self.station.demand_eur_per_kw and not task.synthetic:
                # Resampled days vary more than real ones, which would overstate a week's peak.
                episodes[1::2] = np.resize(random.permutation(scenario.drawn), len(episodes) // 2)
            scenario = sampler.scenario
        else:
            episodes = np.arange(scenario.drawn)
        parts = layout(self.station)  # the columns of history, which it leaves idle, come last
        signals = scenario.signals[:, : parts["solar_forecast"].stop - parts["price"].start]
        shown = of_episodes(replace(scenario, signals=signals), episodes)
        if task.price_model == "sampled":  # uniform draws spend a budget of 12 a day
            shown = with_sampled_prices(shown, min(task.price_budget / 12, 1.0), random)
        return tabulate(scenario, episodes, shown)
