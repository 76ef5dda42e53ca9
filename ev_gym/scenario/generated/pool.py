"""A scenario whose episodes are generated stations. Each has a place of some days in its tables.

A station's clock never changes for summer time, so that every day has 24 hours.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym.scenario import forecasts
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.generated import surroundings
from ev_gym.scenario.generated.draws import Draws
from ev_gym.scenario.generated.traffic import KINDS, MAX_STAY_HOURS, draw_cars
from ev_gym.scenario.history import Past, by_day, is_weekend
from ev_gym.scenario.peaks import least_peak_kwh
from ev_gym.scenario.signals import make_clock
from ev_gym.scenario.tables import CAR, CAR_TIMES, EPISODE, HOUR
from ev_gym.station import Station
from ev_gym.task import Task

MONTHS = {
    "train": ("2015-01", "2019-08"),  # September's last cars would meet October's prices
    "val": ("2020-01", "2021-12"),
    "test": ("2022-01", "2024-12"),
}
"""The first and the last month of each split."""
BYTES_PER_STATION = 250_000

_MONTH_DAYS, _DAYS_AFTER = 31, 3  # for the last cars, and for the forecasts while they stay
_DAY_S = 86_400

# A day's row of `signals` has 24 hours of each of these, then its history, and then a zero.
_HOURLY = ("price", "solar", "solar_forecast", "load", "load_forecast", "cap")
_EXPECTED_AT = 24 * len(_HOURLY)
_PEAKS_AT = _EXPECTED_AT + 2 * 24 * len(o.EXPECTED)
_WIDTH = _PEAKS_AT + o.PAST_DAYS + 1


def _columns(station: Station) -> Ints:
    """See `Scenario.columns`. An hourly value after midnight lies in the next day's row."""
    layout, hour = o.layout(station), np.arange(24)[:, None]
    columns = np.full((24, layout["peak"].start), _WIDTH - 1)
    for name in (*_HOURLY, "price_forecast", "cap_forecast"):
        series = name if name in _HOURLY else name.removesuffix("_forecast")
        day, at = np.divmod(hour + (1 + np.arange(24) if name.endswith("_forecast") else 0), 24)
        columns[:, layout[name]] = day * _WIDTH + 24 * _HOURLY.index(series) + at
    for k, name in enumerate(o.EXPECTED):
        columns[:, layout[name]] = _EXPECTED_AT + 48 * k + hour + np.arange(24)
    columns[:, layout["past_peaks"]] = _PEAKS_AT + np.arange(o.PAST_DAYS)
    return np.ascontiguousarray(columns[:, layout["price"].start :])


class Pool:
    """Room for `count` stations. `draw` fills a place, and may then replace `scenario`."""

    def __init__(self, station: Station, task: Task, count: int) -> None:
        self._task = task
        self._days = (_MONTH_DAYS if isinstance(task.days, str) else task.days) + _DAYS_AFTER
        self._used_cars, days = 0, count * self._days
        most_kw = surroundings.MAX_KW
        self.scenario = Scenario(
            station=station,
            zone="UTC",
            space=o.space(station, MAX_STAY_HOURS, surroundings.MAX_PRICE, most_kw, most_kw),
            days=np.zeros(count, "datetime64[D]"),
            drawn=count,
            tiling=np.arange(count),
            episodes=np.zeros(count, EPISODE),
            cars=np.zeros(0, CAR),
            hours=np.zeros(24 * days, HOUR),
            clock=np.zeros((24 * days * station.steps_per_hour, 4), np.float32),
            signals=np.zeros((days, _WIDTH), np.float32),
            kinds=np.full(count, "", object),
            columns=_columns(station),
        )
        self._week = make_clock(station, np.arange(7 * 24)).reshape(7, -1, 4)

    def draw(self, place: int, seed: int, number: int, *, new_site: bool = False) -> None:
        """The station that the split has under this `seed` and `number`, which sets its kind.

        A `new_site` has records of only some of the days before its month.
        """
        station, task, split = self.scenario.station, self._task, str(self._task.split or "train")
        random, kind = Draws([list(MONTHS).index(split), seed, number]), KINDS[number % len(KINDS)]
        first, last = np.array(MONTHS[split], "datetime64[M]")
        month = first + random.randint((last - first).astype(int) + 1)
        start, end = np.array([month, month + 1], "datetime64[D]")
        days = start + np.arange(-o.PAST_DAYS, _MONTH_DAYS + _DAYS_AFTER)
        cars, port_kw = draw_cars(random, kind, days, station)
        cars_kw = max(_busiest_day_kw(station, cars), port_kw.min() / 2)
        rate = round(random.uniform(3, 25), 2) * (not random.chance(0.2))
        around = days[o.PAST_DAYS - forecasts.SOLAR_DAYS :]
        sun = surroundings.draw_sun(random, around, cars_kw)
        load = surroundings.draw_building(random, around, cars_kw)
        sizes = (cars_kw, port_kw.sum(), load[: forecasts.SOLAR_DAYS].max())
        cap = surroundings.draw_cap(random, days[o.PAST_DAYS :], *sizes)
        price = surroundings.draw_prices(random, days[o.PAST_DAYS :])

        length, days = int((end - start).astype(int)), days[: o.PAST_DAYS + self._days]
        recorded = np.arange(len(days)) >= new_site * random.randint(
            o.PAST_DAYS // 2, o.PAST_DAYS + 1
        )
        self._write_days(place, days, (price, sun, load, cap), cars, recorded)
        played = length if isinstance(task.days, str) else task.days
        self._write_episode(place, cars, played, rate * played / length)
        scenario: Any = self.scenario
        scenario.days[place], scenario.day_names[place] = start, str(start)
        scenario.kinds[place] = kind

    def _write_days(
        self, place: int, days: Array, series: tuple[Floats, ...], cars: Array, recorded: Array
    ) -> None:
        """`days` begin with those of the history, and the sun and load with their forecasts'."""
        scenario, station, count = self.scenario, self.scenario.station, self._days
        price, sun, load, cap = series
        lead = forecasts.SOLAR_DAYS
        before = np.arange(count)[:, None] + np.arange(lead)
        usual_sun, usual_load = sun[before].mean(1), load[before[:, ::7]].mean(1)
        price, sun, load, cap = price[:count], sun[lead:][:count], load[lead:][:count], cap[:count]
        hours = scenario.hours.reshape(-1, count, 24)[place]
        hours["price_eur"] = price
        for name, kw in (("solar_kwh", sun), ("load_kwh", load), ("cap_kwh", cap)):
            hours[name] = kw * station.step_hours

        weekend, midnights_s = is_weekend(days), _DAY_S * np.arange(len(days) + 1.0)
        hour = (cars["arrival_s"] // 3600 % 24).astype(np.int64)
        past = Past(cars, cars["departure_s"], hour, midnights_s, weekend, recorded)
        peaks, usual = by_day(station, past, o.PAST_DAYS)
        days, today = days[o.PAST_DAYS :], np.arange(count)
        expected = np.concatenate([usual[today, 1 * is_weekend(days + k)] for k in (0, 1)], -1)
        suns = np.hstack([sun, usual_sun]) / o.solar_scale_kw(station)
        powers = np.hstack([load, usual_load, cap]) / o.KW_SCALE
        rows = (price / o.EUR_PER_KWH_SCALE, suns, powers, expected.reshape(count, -1), peaks)
        scenario.signals[place * count :][:count, :-1] = np.hstack(rows)
        clock = scenario.clock.reshape(-1, count, *self._week.shape[1:])
        clock[place] = self._week[days.astype(np.int64) % 7]

    def _write_episode(self, place: int, cars: Array, days: int, rate: float) -> None:
        step_s, start_s = 60 * self.scenario.station.step_minutes, o.PAST_DAYS * _DAY_S
        first, end = np.searchsorted(cars["arrival_s"], [start_s, start_s + days * _DAY_S])
        cars, origin_s = cars[first:end], place * self._days * _DAY_S
        last_s = max(cars["departure_s"].max(initial=0) - start_s, days * _DAY_S)
        for name in CAR_TIMES:
            cars[name] += origin_s - start_s
        self.scenario.episodes["cars"][place] = 0
        if self._used_cars + len(cars) >= len(self.scenario.cars):
            self._make_room(len(cars))
        self.scenario.cars[self._used_cars :][: len(cars)] = cars
        steps, until = math.ceil(last_s / step_s), days * _DAY_S // step_s
        record = (origin_s // step_s, steps, self._used_cars, len(cars), days, until, steps, rate)
        self.scenario.episodes[place] = record
        self._used_cars += len(cars)

    def _make_room(self, count: int) -> None:
        """Move the cars that are in use to the start of a larger table."""
        episodes, old = self.scenario.episodes, self.scenario.cars
        self._used_cars = int(episodes["cars"].sum())
        firsts = episodes["cars"].cumsum() - episodes["cars"]
        rows = np.arange(self._used_cars) + (episodes["first_car"] - firsts).repeat(
            episodes["cars"]
        )
        cars = np.zeros(2 * (self._used_cars + count) + 1, CAR)
        cars[: len(rows)], episodes["first_car"] = old[rows], firsts
        self.scenario = replace(self.scenario, cars=cars)


def _busiest_day_kw(station: Station, cars: Array) -> float:
    """The least steady power for the history's day with the most energy. It sizes the rest."""
    day = (cars["arrival_s"] // _DAY_S).astype(np.int64)
    busiest = np.bincount(day, cars["need_kwh"], o.PAST_DAYS)[: o.PAST_DAYS].argmax()
    some, step_s = cars[day == busiest], 60 * station.step_minutes
    come, go = ((some[name] - busiest * _DAY_S) / step_s for name in CAR_TIMES[:2])
    per_step, need = some["max_kw"] * station.step_hours, some["need_kwh"] / station.efficiency
    return round(least_peak_kwh(come, go, per_step, need) / station.step_hours, 3)


class StationSampler(Pool):
    """Endless stations for a batch of `size`, as `EpisodeSampler` has endless days."""

    def __init__(self, fixed: Scenario, task: Task, size: int) -> None:
        super().__init__(fixed.station, task, 2 * size)
        self.seed(0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """joblib leaves large arrays read-only."""
        self.__dict__.update(state)
        tables = {k: v for k, v in vars(self.scenario).items() if isinstance(v, np.ndarray)}
        vars(self.scenario).update({name: np.array(table) for name, table in tables.items()})

    def seed(self, seed: int) -> None:
        """Start the sequence of stations anew."""
        self._random = np.random.default_rng(seed)

    def sample(self, count: int, held: list[Ints]) -> Ints:
        """`count` new episodes, in places that are not `held`."""
        free = np.setdiff1d(self.scenario.tiling, np.concatenate(held))[:count]
        for place in free.tolist():
            seed, number = self._random.integers(2**32, 2**63, 2).tolist()  # a list's seed is lower
            self.draw(place, seed, number, new_site=self._random.random() < 1 / 6)
        return free
