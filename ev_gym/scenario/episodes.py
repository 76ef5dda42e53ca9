"""Everything that will happen to a station, prepared as tables for the kernel."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ev_gym import observation
from ev_gym._util.arrays import Array, Floats32, Ints
from ev_gym._util.checks import check_count
from ev_gym.errors import OptionError
from ev_gym.scenario.bills import billing_months, bills_of_run, demand_rates, stacked
from ev_gym.scenario.cars import check_ports, make_cars, most_at_once
from ev_gym.scenario.history import add_history
from ev_gym.scenario.signals import make_clock, make_hours
from ev_gym.scenario.sources import Sources
from ev_gym.scenario.tables import BILL, CAR_TIMES, EPISODE
from ev_gym.scenario.timeline import Timeline
from ev_gym.splits import Period, parse_day
from ev_gym.station import Station
from ev_gym.task import NO_CAP_KW, Task

MAX_BILLED_DAYS = 31
_RELEASED = (*CAR_TIMES, "need_kwh", "stated_kwh", "price_eur", "bound_eur", "solar_kwh")


def _is_hashed(name: str, table: Array) -> bool:
    """What was cut off a need changes no episode."""
    return name in _RELEASED or (name != "cut_kwh" and bool(table[name].any()))


@dataclass(frozen=True, eq=False)
class Scenario:
    """A split's episodes. This is the future: of all policies, only the oracle may read it."""

    station: Station
    zone: str
    space: "Box[np.float32]"
    days: Array
    """Each episode's first day."""
    drawn: int
    """Resets draw from this many episodes. The others are cut short by their period's end."""
    tiling: Ints
    """The episodes that cover each day of the split once."""
    episodes: Array
    cars: Array
    hours: Array
    clock: Floats32
    signals: Floats32
    resampler: Callable[[int], Sources] | None = None
    """On synthetic days and under `resample`, makes more training days from a seed."""
    kinds: Array | None = None
    """If each episode is at another generated station, the name of that station's kind."""
    columns: Ints | None = None
    """`signals` then has a row a day. For each hour of the day, these are the places of the
    observation's values, counted from the start of the day's row."""
    later_bills: Array = field(default_factory=lambda: np.zeros((0, 0), BILL))
    """For runs under a demand charge, a row an episode: its bills after the first, then zeros."""

    @cached_property
    def day_names(self) -> Array:
        """`days` as YYYY-MM-DD. A batch's step would spend a tenth of its time on writing them."""
        return self.days.astype(str).astype(object)

    def find(self, day: object) -> int:
        """The episode that begins on a day or, among generated stations, that has this number."""
        if self.kinds is not None:
            number: Any = int(day) if isinstance(day, str) and day.isdecimal() else day
            check_count("A generated station's number", number, len(self.kinds) - 1, low=0)
            return int(number)
        wanted = parse_day(day)
        found = np.flatnonzero(self.days == np.datetime64(wanted))
        if not len(found):
            raise OptionError(
                f"The day {wanted} is not in this split, or begins no episode. Episodes begin on "
                f"{len(np.unique(self.days))} days from {self.days.min()} to {self.days.max()}: "
                "choose one of them, or another split."
            )
        return int(found[0])

    def choosing(self, episode: int) -> dict[str, Any]:
        """The options of `reset` that begin an episode."""
        return {"day": self.day_names[episode]} if self.kinds is None else {"station": int(episode)}

    def cars_of(self, episode: int) -> Array:
        """An episode's cars, with their times in seconds from its start."""
        first_step, _, first_car, count = self.episodes[episode].tolist()[:4]
        cars = self.cars[first_car : first_car + count].copy()
        for name in CAR_TIMES:
            cars[name] -= first_step * 60 * self.station.step_minutes
        return cars

    def bills_of(self, episode: int) -> Array:
        """The parts of an episode that each pay for a peak of their own."""
        record, later = self.episodes[episode], self.later_bills[episode : episode + 1].ravel()
        later = later[later["first_step"] > 0]
        end = later["first_step"][0] if len(later) else record["end_step"]
        return np.concatenate([np.array([(0, end, record["demand_eur_per_kw"])], BILL), later])

    def hours_of(self, episode: int) -> Array:
        """The hours, or shorter price intervals, that an episode touches.

        Where the next episode pays for the building, `load_kwh` still holds its demand.
        """
        first_step, steps = self.episodes[episode].tolist()[:2]
        per_row = self.station.steps_per_price
        return self.hours[first_step // per_row : math.ceil((first_step + steps) / per_row)]

    def fingerprint(self) -> str:
        """A hash of the data that the split's episodes meet, blind to rounding noise.

        A column that came after the first release counts only where it is not all zeros.
        """
        digest = hashlib.sha256(self.days[self.tiling].tobytes())
        for episode in self.tiling:
            for table in (self.cars_of(episode), self.hours_of(episode)):
                names = table.dtype.names or ()
                used = [table[name] for name in names if _is_hashed(name, table)]
                digest.update(np.rint(np.column_stack(used) * 1e7).astype("<i8").tobytes())
        return digest.hexdigest()[:16]


def build(station: Station, task: Task, sources: Sources, *, grow: bool = True) -> Scenario:
    """Prepare the tables. With `grow`, the station gets as many slots as its data needs."""
    first_day, last_day = sources.periods[0][0], sources.periods[-1][1]
    stay_hours = station.max_stay_hours or _longest_stay_hours(sources, station)
    timeline = Timeline(first_day, last_day, sources.zone, math.ceil(stay_hours) + 2)

    # Slots are counted over all the sessions, so that every split of them has the same spaces.
    cars = make_cars(sources.sessions, station, timeline.origin_s)
    needed = most_at_once(cars, station)
    if needed > station.slots:
        if not grow:
            raise OptionError(
                f"Up to {needed} cars touch one step, and there are {station.slots} slots: "
                f"pass slots={needed} or more."
            )
        station = replace(station, slots=8 * math.ceil(needed / 8))
    if station.grid_kw == NO_CAP_KW:  # a cap that nothing can reach, of a size that solvers like
        others_kw = station.has_battery * station.battery_kw
        others_kw += 0 if sources.load is None else max(float(sources.load.max()), 0)
        others_kw += 2 * station.pv_kw * (station.export_eur_per_kwh is not None)
        most_kw = math.ceil(station.slots * station.charger_kw + others_kw)
        station = replace(station, grid_kw=min(float(most_kw), NO_CAP_KW))
    start, stop = np.searchsorted(cars["arrival_s"], timeline.midnights_s[[0, -1]])
    if cars["max_kw"].any():
        station = replace(station, has_car_limits=True)
    check_ports(sources.sessions, cars, slice(start, stop))
    history = add_history(station, sources, timeline, cars) if station.history else None
    cars = cars[start:stop].copy()

    starts, ends, tiled = _windows(sources.periods, first_day, task)
    whole = np.full(len(starts), True) if isinstance(task.days, str) else ends - starts == task.days
    order = np.argsort(~whole, kind="stable")
    episodes = _episodes(cars, station, timeline, starts[order], ends[order])
    closes_period = np.isin(
        ends[order], [(last - first_day).days + 1 for _, last in sources.periods]
    )
    episodes["own_steps"] = np.where(closes_period, episodes["steps"], episodes["end_step"])
    days = np.datetime64(first_day) + starts[order]
    later_bills = _charge_for_peaks(station, task, sources.zone, days, episodes)
    hours, signals = make_hours(
        station, task, sources, timeline, _used(episodes, station, timeline)
    )
    if history is not None:
        signals = np.hstack([signals, history])
    space = observation.space(
        station,
        stay_hours,
        price_eur=float((abs(hours["price_eur"]) + hours["bound_eur"]).max(initial=0)),
        solar_kw=float(hours["solar_kwh"].max()) / station.step_hours,
        load_kw=float(hours["load_kwh"].max()) / station.step_hours,
    )
    return Scenario(
        station=station,
        zone=sources.zone,
        space=space,
        days=days,
        drawn=int(whole.sum()),
        tiling=np.argsort(order)[tiled],
        episodes=episodes,
        cars=cars,
        hours=hours,
        clock=make_clock(station, timeline.wall_hours),
        signals=signals,
        later_bills=later_bills,
    )


def _longest_stay_hours(sources: Sources, station: Station) -> float:
    cars = make_cars(sources.sessions, station, 0.0)
    last = cars["departure_s"]
    if station.stated_plans:
        last = np.maximum(last, cars["stated_departure_s"])
    return float((last - cars["arrival_s"]).max(initial=0)) / 3600


def _windows(periods: tuple[Period, ...], origin: date, task: Task) -> tuple[Ints, Ints, Array]:
    """For each day, an episode's first day and its end, and whether it is part of the tiling."""
    days, longest = task.days, max((last - first).days + 1 for first, last in periods)
    if not isinstance(days, str) and days > longest:
        raise OptionError(
            f"days={days} is longer than the split's {longest} days in a row: "
            "ask for fewer days, or a longer split."
        )
    starts, ends, tiled = [], [], []
    for first, last in periods:
        begin, end = (first - origin).days, (last - origin).days + 1
        every = np.arange(begin, end)
        if isinstance(days, str):
            months = billing_months(np.datetime64(origin) + every, task.billing_day).astype(
                np.int64
            )
            opens = np.diff(months * (days == "month"), prepend=-(2**62)) != 0
            starts.append(every[opens])
            ends.append(np.append(starts[-1][1:], end))
            tiled.append(opens[opens])
        else:
            starts.append(every)
            ends.append(np.minimum(every + days, end))
            tiled.append((every - begin) % days == 0)
    return np.concatenate(starts), np.concatenate(ends), np.concatenate(tiled)


def _charge_for_peaks(
    station: Station, task: Task, zone: str, days: Array, episodes: Array
) -> Array:
    """Set the rates of the episodes that begin on `days`, and return their later bills."""
    fits_one_bill = (longest := episodes["days"].max()) <= MAX_BILLED_DAYS
    as_released = fits_one_bill and task.sessions is None  # an id's numbers never change
    if station.demand_eur_per_kw and task.days == "all" and not as_released:
        runs = zip(days, episodes, strict=True)
        bills = [bills_of_run(station, zone, *run, task.billing_day)[0] for run in runs]
        episodes["demand_eur_per_kw"] = [each["demand_eur_per_kw"][0] for each in bills]
        return stacked([each[1:] for each in bills])
    if station.demand_eur_per_kw and not fits_one_bill:
        raise OptionError(
            f"A demand charge is billed by the month, so an episode has at most {MAX_BILLED_DAYS} "
            f"days, not {longest:,}: pass days='month', or days='all' for a peak in each month."
        )
    starts = (days - days.min()).astype(np.int64)
    ends = starts + episodes["days"]
    months = billing_months(days.min() + np.arange(ends.max()), task.billing_day)
    episodes["demand_eur_per_kw"] = demand_rates(station, months, starts, ends)
    return np.zeros((len(days), 0), BILL)


def _episodes(cars: Array, station: Station, timeline: Timeline, starts: Ints, ends: Ints) -> Array:
    step_s = 60 * station.step_minutes
    midnights = timeline.midnights_s
    first_cars = np.searchsorted(cars["arrival_s"], midnights)
    closing = midnights[1:].copy()  # when each day is over and its last car has left
    arrival_days = np.repeat(np.arange(len(closing)), np.diff(first_cars))
    np.maximum.at(closing, arrival_days, cars["departure_s"])
    closes = np.array([closing[start:end].max() for start, end in zip(starts, ends, strict=True)])
    episodes = np.empty(len(starts), EPISODE)
    episodes["days"] = ends - starts
    episodes["end_step"] = (midnights[ends] - midnights[starts]) // step_s
    episodes["first_step"] = midnights[starts] // step_s
    episodes["steps"] = np.ceil((closes - midnights[starts]) / step_s)
    episodes["first_car"] = first_cars[starts]
    episodes["cars"] = first_cars[ends] - first_cars[starts]
    return episodes


def _used(episodes: Array, station: Station, timeline: Timeline) -> Array:
    """Which of the timeline's hours some episode touches."""
    changes = np.zeros(timeline.size + 1, np.int64)
    per_hour = station.steps_per_hour
    np.add.at(changes, episodes["first_step"] // per_hour, 1)
    np.add.at(changes, -(-(episodes["first_step"] + episodes["steps"]) // per_hour), -1)
    return np.cumsum(changes)[:-1] > 0
