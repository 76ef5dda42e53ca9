"""Past days of prices and sun as a station without cars would have observed them."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym.errors import DataError
from ev_gym.observation import View, Viewer
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.signals import make_clock, make_hours
from ev_gym.scenario.sources import Sources
from ev_gym.scenario.timeline import Timeline
from ev_gym.station import Station
from ev_gym.task import Task


@dataclass(frozen=True)
class History:
    """For each day, the observations of a run of hours from its midnight."""

    viewer: Viewer
    days: Array
    observations: Floats32
    """Indexed by day, then hour."""

    def at(self, hour: int) -> View:
        """Every day's observation, this many hours after its midnight."""
        return self.viewer(self.observations[:, hour])


def history(
    station: Station, task: Task, sources: Sources, first: date, last: date, hours: int
) -> History:
    """The days whose `hours` hours lie between `first` and `last`, and have no gap in prices."""
    viewer = _without_cars(station)
    station = viewer.station
    sources = replace(sources, load=None)
    timeline = Timeline(first, last, sources.zone, overrun_hours=0)
    _, signals = make_hours(station, task, sources, timeline, np.zeros(timeline.size, np.bool_))
    table = np.zeros((timeline.size, viewer.size), np.float32)
    table[:, viewer.layout["time_of_day"].start :] = np.hstack(
        [make_clock(station, timeline.wall_hours), signals]
    )
    priced = np.isfinite(
        timeline.match_parts(sources.prices, task.clock, 1, follows_sun=False)[0].values
    )
    priced = np.append(priced[: timeline.size], False)
    rows = (timeline.midnights_s[:-1, None] // 3600).astype(np.int64) + np.arange(hours)
    whole = np.flatnonzero(priced[np.minimum(rows, timeline.size)].all(-1))
    if not len(whole):
        raise DataError(
            f"There are no {hours} hours of prices in a row from {first} to {last}: "
            "train on a longer split."
        )
    return History(viewer, np.datetime64(first) + whole, table[rows[whole]])


def of_episodes(scenario: Scenario, episodes: Ints) -> History:
    """Some episodes of a station with hourly prices and no building, each as long as the longest.

    What follows the end of an episode has no meaning.
    """
    viewer, per_hour = _without_cars(scenario.station), scenario.station.steps_per_hour
    table = scenario.episodes[episodes]
    hours = np.arange(-(-table["steps"].max() // per_hour))
    rows = np.minimum(table["first_step"][:, None] // per_hour + hours, len(scenario.signals) - 1)
    no_car = np.zeros((*rows.shape, viewer.layout["time_of_day"].start), np.float32)
    shown = np.concatenate([no_car, scenario.clock[rows * per_hour], scenario.signals[rows]], -1)
    return History(viewer, scenario.days[episodes], shown)


def _without_cars(station: Station) -> Viewer:
    kept = ("pv_area_m2", "pv_efficiency", "has_carbon_price")
    return Viewer(Station(slots=1, step_minutes=60, **{k: getattr(station, k) for k in kept}))


def with_sampled_prices(
    days: History, reach: Floats | float, random: np.random.Generator
) -> History:
    """Move each price by a draw within `reach` of its bound, as `price_model="sampled"` does."""
    layout, shown = days.viewer.layout, days.observations.copy()
    bound = shown[:, :-1, layout["price_bound"].start]
    draws = random.uniform(-1, 1, bound.shape)
    shown[:, 1:, layout["price"].start] += bound * reach * draws
    return replace(days, observations=shown)
