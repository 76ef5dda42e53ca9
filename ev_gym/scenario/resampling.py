"""Endless training days, recombined from the records up to the end of the training split.

Each new day has the date and the real prices of some day of the history, the cars and the load of
training days that fall on the same day of the week, and a training day's sun in another season.
"""

import math
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Bools, Floats, Ints
from ev_gym.errors import DataError, OptionError
from ev_gym.observation import PAST_DAYS
from ev_gym.scenario.cars import make_cars, most_at_once, seat
from ev_gym.scenario.forecasts import HISTORY_DAYS
from ev_gym.scenario.sources import Sources
from ev_gym.scenario.timeline import HISTORY_HOURS, Timeline, each_day, seconds
from ev_gym.sites import SITES
from ev_gym.splits import Period
from ev_gym.station import Station
from ev_gym.task import Task, named_periods

MAX_YEARS = 10
MAX_SESSIONS = 200_000
"""A busy station takes a stretch of the history at a time, with about this many sessions."""

_TIMES = ("arrival", "departure", "stated_departure")
_SEASON_DAYS = 45
_LEAD_DAYS = HISTORY_HOURS // 24 + 1


class _Days(NamedTuple):
    """A series as days × hours on the wall clock × parts of an hour, and those days' dates."""

    values: Floats
    dates: Array


def first_price_day(sources: Sources) -> date:
    """The first day with full forecasts, within `MAX_YEARS` before the split's first day."""
    start: date = sources.prices.index[0].date() + timedelta(HISTORY_DAYS + 1)
    split_start = sources.periods[0][0]
    return min(max(start, split_start - timedelta(365 * MAX_YEARS)), split_start)


class Resampler:
    """Makes the tables of new days from a seed. It keeps nothing of val, test or later days."""

    def __init__(self, station: Station, task: Task, sources: Sources) -> None:
        first, last = sources.periods[0][0], sources.periods[-1][1]
        own = task.sessions is not None
        named = named_periods(task.splits or {}) if own else SITES[station.site].splits
        if "train" in named and last > (allowed := named["train"][-1][1]):
            raise OptionError(
                f"resample=True makes training days, and this split reaches past {allowed}: "
                "use split='train', or leave resample out."
            )
        self._station, self._task, self._zone = station, task, sources.zone
        split = Timeline(first, last, sources.zone, overrun_hours=0)
        self._days = each_day(sources.periods)
        held = [period for name in ("val", "test") if own for period in named.get(name, ())]
        held_days = each_day(held) if held else self._days[:0]
        if len(shared := np.intersect1d(self._days, held_days)):
            raise OptionError(
                f"resample=True makes training days, and {shared[0]} is a day of val or test: "
                "name a train split without those days and use it, or leave resample out."
            )
        self._keep_sessions(sources.sessions, split)
        self._prices = _until(sources.prices, last, sources.zone, held_days)
        self._sun: Floats | None = None
        if sources.irradiance is not None:
            self._keep_sun(sources.irradiance, split, last)
        self._load, self._limit = (
            None if series is None else self._by_day(name, _until(series, last, self._zone), split)
            for name, series in (("load", sources.load), ("grid_limit", sources.grid_limit))
        )
        self._periods = self._priced_periods(first_price_day(sources), last)

    def _keep_sessions(self, sessions: pd.DataFrame, split: Timeline) -> None:
        arrival = sessions["arrival"].dt.tz_convert(self._zone)
        day = arrival.dt.tz_localize(None).to_numpy("datetime64[D]")
        over = seconds(sessions["departure"]) <= split.origin_s + split.midnights_s[-1]
        kept = np.flatnonzero(np.isin(day, self._days) & over)
        kept = kept[np.argsort(seconds(arrival)[kept], kind="stable")]
        self._sessions = sessions.iloc[kept].reset_index(drop=True)
        cars = make_cars(self._sessions, self._station, 0.0)
        if not cars["need_kwh"].any():
            raise DataError("No car needs energy in the training split: choose another split.")
        self._firsts = np.searchsorted(day[kept], [self._days, self._days + 1])
        self._wall_s = seconds(arrival.dt.tz_localize(None))[kept] % 86_400
        self._stay_s = cars["departure_s"] - cars["arrival_s"]
        self._room = min(self._station.slots, max(most_at_once(cars, self._station), Station.slots))

    def _keep_sun(self, irradiance: "pd.Series[float]", split: Timeline, last: date) -> None:
        if not irradiance.attrs.get("typical_year"):
            irradiance = _until(irradiance, last, self._zone)
        hours = split.match_parts(irradiance, self._task.clock, 1, follows_sun=True)[0].values
        days = hours[: split.size // 24 * 24].reshape(-1, 24)
        days = days[np.isin(self._days[0] + np.arange(len(days)), self._days)]
        self._sun, self._sun_origin_s = days[_whole("irradiance", days)], split.origin_s

    def _by_day(self, name: str, series: "pd.Series[float]", split: Timeline) -> _Days:
        """A limit keeps its parts of an hour, of which the lowest will hold."""
        count = self._station.prices_per_hour
        if name == "grid_limit":
            count = 1 if series.attrs.get("minutes", 60) == 60 else 12
        parts = split.match_parts(series, "wall", count, follows_sun=False)
        midnights = parts[0].places[0] + 24 * (self._days - self._days[0]).astype(np.int64)
        days = np.stack([part.daily for part in parts], -1)[midnights[:, None] + np.arange(24)]
        whole = _whole(name, days)
        return _Days(days[whole], self._days[whole])

    def _priced_periods(self, first: date, last: date) -> list[Period]:
        """The runs of days that have prices until their last car can have left."""
        timeline = Timeline(first, last, self._zone, math.ceil(self._stay_s.max() / 3600) + 1)
        parts = timeline.match_parts(self._prices, self._task.clock, 1, follows_sun=False)
        gaps = np.append(0, np.cumsum(np.isnan(parts[0].values)))
        edges = (timeline.midnights_s // 3600).astype(np.int64)
        priced = gaps[edges[1:] + math.ceil(self._stay_s.max() / 3600)] == gaps[edges[:-1]]
        bounds = (
            np.flatnonzero(np.diff(priced, prepend=False, append=False)).reshape(-1, 2).tolist()
        )
        least = 1 if isinstance(self._task.days, str) else self._task.days
        runs = [(begin, end) for begin, end in bounds if end - begin >= least]
        if not runs:
            raise DataError(
                f"Up to {last}, the prices cover no episode until its last car has left: "
                "resample a longer split, or pass prices that start earlier."
            )
        return [(first + timedelta(begin), first + timedelta(end - 1)) for begin, end in runs]

    def __call__(self, seed: int) -> Sources:
        random = np.random.default_rng(seed)
        periods = self._choose_periods(random)
        lead = timedelta(PAST_DAYS * self._station.history)
        recorded = tuple((first - lead, last) for first, last in periods)
        timeline = Timeline(recorded[0][0], periods[-1][1], self._zone, overrun_hours=0)
        days = each_day(periods)
        after = math.ceil(self._stay_s.max() / 86_400) + 3
        around = np.arange(days[0] - _LEAD_DAYS, days[-1] + after)
        sessions = self._draw_sessions(random, np.unique(each_day(recorded)), timeline)
        sun = self._draw_sun(random, around)
        load, limit = (self._draw_days(random, around, each) for each in (self._load, self._limit))
        return Sources(sessions, self._prices, sun, periods, self._zone, load, limit, recorded)

    def _choose_periods(self, random: np.random.Generator) -> tuple[Period, ...]:
        """All the history, or a stretch of it where an episode or a station is large."""
        days = self._task.days
        most = max(MAX_SESSIONS * len(self._days) // len(self._sessions), 31)
        most = (
            len(self._days) if days == "all" else most if days == "month" else max(most, int(days))
        )
        lengths = np.array([(last - first).days + 1 for first, last in self._periods])
        if lengths.sum() <= most:
            return tuple(self._periods)
        at = random.choice(len(lengths), p=lengths / lengths.sum())
        first = self._periods[at][0] + timedelta(
            int(random.integers(max(lengths[at] - most, 0) + 1))
        )
        return ((first, min(first + timedelta(most - 1), self._periods[at][1])),)

    def _draw_sessions(
        self, random: np.random.Generator, days: Array, timeline: Timeline
    ) -> pd.DataFrame:
        """Most of one day's cars and some of another's, with times and needs moved a little."""
        begin, end = self._firsts[:, _same_weekday(random, np.repeat(days, 2), self._days)]
        part = np.repeat(np.arange(len(begin)), end - begin)
        rows = np.arange(len(part)) + (end - np.cumsum(end - begin))[part]
        chances = random.uniform([0.6, 0], [1, 0.4], (len(days), 2)).ravel()
        kept = random.random(len(part)) < chances[part]
        rows, day = rows[kept], (days - days[0]).astype(np.int64)[part[kept] // 2]

        # A clock change comes early in its day, so times are counted back from the day's end.
        wall_s = np.clip(np.rint(self._wall_s[rows] + random.normal(0, 600, len(rows))), 0, 86_399)
        midnights = timeline.midnights_s
        arrival_s = np.maximum(midnights[day + 1] - 86_400 + wall_s, midnights[day])
        order = np.argsort(arrival_s, kind="stable")
        rows, arrival_s = rows[order], arrival_s[order]
        sessions = self._sessions.iloc[rows].reset_index(drop=True)
        shift_s = np.rint(timeline.origin_s + arrival_s - seconds(sessions["arrival"]))
        for name in _TIMES:
            sessions[name] += shift_s.astype("timedelta64[s]")
        sessions["kwh"] *= random.uniform(0.85, 1.15, len(rows))
        return self._admit(random, sessions, arrival_s, arrival_s + self._stay_s[rows])

    def _admit(
        self, random: np.random.Generator, sessions: pd.DataFrame, come_s: Floats, go_s: Floats
    ) -> pd.DataFrame:
        """A car whose port is taken takes another of the same power, or else drives on."""
        step_s = 60 * self._station.step_minutes
        first, end = (come_s - 1) // step_s, (go_s + 1) // step_s + 1  # whatever the rounding
        seated = seat(first, end, np.zeros(len(first), np.int64), self._room) >= 0
        sessions = sessions[seated]
        if self._station.network is None:
            return sessions
        names = random.permutation(self._sessions["port"].unique())
        rated = {port.name: port.max_kw or np.inf for port in self._station.network.ports}
        kw = np.minimum([rated[name] for name in names], self._station.charger_kw)
        come_s, go_s, taken = come_s[seated], go_s[seated], np.full(len(sessions), None)
        for ports in (pd.Index(names[kw == each]) for each in np.unique(kw)):
            own = ports.get_indexer(pd.Index(sessions["port"])).astype(np.int64)
            cars = np.flatnonzero(own >= 0)
            port = seat(come_s[cars], go_s[cars], own[cars], len(ports))
            taken[cars[port >= 0]] = ports[port[port >= 0]]
        return sessions.assign(port=taken).dropna(subset="port")

    def _draw_sun(self, random: np.random.Generator, days: Array) -> "pd.Series[float] | None":
        """Days made shorter, dimmer and sometimes overcast, in seasons that change slowly."""
        if self._sun is None:
            return None

        def seasonal(low: float, high: float) -> Floats:
            knots = random.uniform(low, high, len(days) // _SEASON_DAYS + 2)
            return np.interp(np.arange(len(days)) / _SEASON_DAYS, np.arange(len(knots)), knots)[
                :, None
            ]

        hours, usual = np.arange(24), self._sun.mean(0)
        noon = usual @ hours / (usual.sum() + 1e-9)
        source = noon + (hours - noon - seasonal(-0.5, 0.5)) / seasonal(0.66, 1.06)
        blend = np.maximum(1 - abs(source[:, None, :] - hours[:, None]), 0)
        picked = self._sun[random.integers(len(self._sun), size=len(days))]
        overcast = random.random((len(days), 1)) < seasonal(0, 0.4)
        clouds = np.where(overcast, random.uniform(0.2, 0.9, overcast.shape), 1.0)
        values = (picked[:, None] @ blend)[:, 0] * seasonal(0.55, 1.1) * clouds
        start_s = self._sun_origin_s + 86_400 * int((days[0] - self._days[0]).astype(np.int64))
        times = pd.date_range(
            pd.Timestamp(start_s, unit="s", tz="UTC"), periods=values.size, freq="h"
        )
        return pd.Series(values.ravel(), times)

    def _draw_days(
        self, random: np.random.Generator, days: Array, kept: _Days | None
    ) -> "pd.Series[float] | None":
        if kept is None:
            return None
        timeline = Timeline(days[0].item(), days[-1].item(), self._zone, overrun_hours=0)
        day, hour = np.divmod(timeline.wall_hours - 24 * days[0].astype(np.int64), 24)
        values = kept.values[_same_weekday(random, days, kept.dates)[day], hour].ravel()
        minutes = 60 // kept.values.shape[2]
        times = pd.date_range(timeline.times[0], periods=len(values), freq=f"{minutes}min")
        series: pd.Series[float] = pd.Series(values, times)
        series.attrs["minutes"] = minutes
        return series


def _until(
    series: "pd.Series[float]", last: date, zone: str, without: Array | None = None
) -> "pd.Series[float]":
    """The values dated up to `last` and not in `without`, on their own clock and the station's."""
    index = pd.DatetimeIndex(series.index)
    days = np.array(
        [each.tz_localize(None).to_numpy("M8[D]") for each in (index, index.tz_convert(zone))]
    )
    out = (days > np.datetime64(last)) | (without is not None and np.isin(days, without))
    kept = series.iloc[np.flatnonzero(~out.any(0))]
    kept.attrs = series.attrs
    return kept


def _whole(name: str, days: Floats) -> Bools:
    whole: Bools = np.asarray(np.isfinite(days).all(tuple(range(1, days.ndim))))
    if not whole.any():
        raise DataError(f"The training split has no whole day of {name}: resample a longer one.")
    return whole


def _same_weekday(random: np.random.Generator, wanted: Array, days: Array) -> Ints:
    """For each wanted day, the place of one of `days` on its day of the week, or else of any."""
    wanted, days = wanted.astype(np.int64) % 7, days.astype(np.int64) % 7
    picked = random.integers(len(days), size=len(wanted))
    for weekday in np.intersect1d(wanted, days):
        here = wanted == weekday
        picked[here] = random.choice(np.flatnonzero(days == weekday), here.sum())
    return picked
