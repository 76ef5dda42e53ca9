"""The observation's layout, its space, and a named view of it in physical units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Bools, Floats, Ints
from ev_gym.errors import OptionError
from ev_gym.network import GROUPS
from ev_gym.station import Station

FORECAST_HOURS = 24
PAST_DAYS = 28
HABIT_SESSIONS = 5
"""A driver's habits are those of at most this many sessions."""
UNRECORDED = -1.0
"""What stands for the peak of a day without records."""

# What 1.0 stands for in the observation
KWH_SCALE = 32.0
HOURS_SCALE = 24.0
EUR_PER_KWH_SCALE = 0.1
KW_SCALE = 128.0
EUR_PER_KW_SCALE = 4.0
WEEK_HOURS = 168.0
CIRCUIT_SCALE = 32.0
CARS_SCALE = 8.0

EXPECTED = ("expected_cars", "expected_need", "expected_stay")
_HABITS = ("usual_stay", "usual_need", "known_sessions")
_NEEDS = ("pass history=True", "pass history=True and stated_plans=True")


def solar_scale_kw(station: Station) -> float:
    return station.pv_kw or 1.0


def layout(station: Station) -> dict[str, slice]:
    """Where each part of the observation lies."""
    per_slot = ["present", "need", "time_to_departure", "time_since_arrival", "limit"]
    per_slot += ["reserve"] * station.has_v2g + [*_HABITS] * station.has_habits
    per_slot += ["circuit"] * (station.network is not None)
    sizes = dict.fromkeys(per_slot, station.slots)
    sizes |= {"time_of_day": 2, "time_of_week": 2, "price": 1, "solar": 1}
    sizes |= dict.fromkeys(("price_forecast", "price_bound", "solar_forecast"), FORECAST_HOURS)
    if station.has_load:
        sizes |= {"load": 1, "load_forecast": FORECAST_HOURS}
    if station.prices_per_hour > 1:
        sizes["interval_price_forecast"] = FORECAST_HOURS * station.prices_per_hour
    if station.has_grid_limit:
        sizes |= {"cap": 1, "cap_forecast": FORECAST_HOURS}
    if station.history:
        sizes |= {"past_peaks": PAST_DAYS} | dict.fromkeys(EXPECTED, FORECAST_HOURS)
    if station.has_battery:
        sizes["battery"] = 1
    if station.demand_eur_per_kw > 0:
        sizes |= {"peak": 1, "demand_rate": 1, "time_to_end": 1}
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}


def space(
    station: Station, stay_hours: float, price_eur: float, solar_kw: float, load_kw: float
) -> "Box[np.float32]":
    """The observation space, given the longest stay and the largest price, sun and load.

    The bounds are the same for all ordinary stations, so that one policy fits them all, and
    widen only where the data would break them.
    """
    stay_hours = max(stay_hours + station.step_hours, 48.0)
    kwh = max((station.charger_kw * stay_hours + station.v2g_depth_kwh) / KWH_SCALE, 256.0)
    price = max(np.ceil(2 * price_eur / EUR_PER_KWH_SCALE), 100.0)
    solar = max(np.ceil(solar_kw / solar_scale_kw(station)), 2.0)
    stay = stay_hours / HOURS_SCALE
    power = max(np.ceil(max(station.grid_kw, load_kw) / KW_SCALE), 8.0)
    circuits = GROUPS * len(station.network.parents) if station.network else 0
    bounds = {
        "circuit": (0.0, max(circuits / CIRCUIT_SCALE, 1.0)),
        "demand_rate": (0.0, max(np.ceil(1.2 * station.demand_eur_per_kw / EUR_PER_KW_SCALE), 16)),
        "time_to_end": (0.0, 5.0),
        **dict.fromkeys(("peak", "load", "load_forecast", "cap", "cap_forecast"), (0.0, power)),
        **dict.fromkeys(("present", "limit", "battery", "known_sessions"), (0.0, 1.0)),
        **dict.fromkeys(("need", "reserve", "usual_need", "expected_need"), (0.0, kwh)),
        **dict.fromkeys(("time_of_day", "time_of_week"), (-1.0, 1.0)),
        **dict.fromkeys(("price", "price_forecast", "interval_price_forecast"), (-price, price)),
        **dict.fromkeys(("solar", "solar_forecast"), (0.0, solar)),
        **dict.fromkeys(("time_to_departure", "usual_stay", "expected_stay"), (0.0, stay)),
        "past_peaks": (UNRECORDED, np.ceil(station.slots * station.charger_kw / KW_SCALE) + 1),
        "expected_cars": (0.0, 2 * station.slots * station.steps_per_hour / CARS_SCALE),
        "time_since_arrival": (-1.0, stay),
        "price_bound": (0.0, price),
    }
    rows = [bounds[name] for name, at in layout(station).items() for _ in range(at.start, at.stop)]
    low, high = np.array(rows, np.float32).T
    return Box(low, high, dtype=np.float32)


class Viewer:
    """Turns a station's observations into views. These show `overbook` times the true cap."""

    def __init__(self, station: Station, overbook: float = 1.0) -> None:
        self.station, self.overbook = station, overbook
        self.layout = layout(station)
        self.size = max(part.stop for part in self.layout.values())

    def __call__(self, observation: ArrayLike) -> "View":
        values = np.asarray(observation, np.float64)
        if values.shape[-1:] != (self.size,):
            raise OptionError(
                f"This station's observations have {self.size} numbers, not shape {values.shape}: "
                "make the policy from the environment that it will act in."
            )
        return View(self.station, self.layout, values, self.overbook)


@dataclass(frozen=True, eq=False)
class View:
    """An observation, or a batch of them, by name and in physical units.

    A per-slot quantity is zero in an empty slot. Times count from the start of the step.
    """

    station: Station
    layout: dict[str, slice]
    values: Floats
    overbook: float = 1.0

    def __getitem__(self, row: int | Ints | Bools | None) -> "View":
        """One or some observations of a batch or, with `None`, a batch of one."""
        return View(self.station, self.layout, self.values[row], self.overbook)

    def _part(self, name: str, scale: float = 1.0) -> Floats:
        if name not in self.layout:
            raise OptionError(f"This observation has no {name}: {_NEEDS[name in _HABITS]}.")
        return self.values[..., self.layout[name]] * scale

    def _number(self, name: str, scale: float) -> Floats:
        """A part of one number, which is 0 at a station that does not have it."""
        if name not in self.layout:
            return 0 * self.values[..., 0]
        return self.values[..., self.layout[name].start] * scale

    def _minutes(self, name: str, period: int) -> Ints:
        at = self.layout[name].start
        turns = np.arctan2(self.values[..., at], self.values[..., at + 1]) / (2 * np.pi)
        minutes: Ints = np.rint(turns * period).astype(np.int64) % period
        return minutes

    @cached_property
    def present(self) -> Bools:
        """Whether a car is in each slot."""
        return self._part("present") > 0.5

    @cached_property
    def need_kwh(self) -> Floats:
        """What is missing from each car's battery. The station draws this ÷ efficiency."""
        return self._part("need", KWH_SCALE)

    @cached_property
    def hours_to_departure(self) -> Floats:
        """When each car leaves."""
        return self._part("time_to_departure", HOURS_SCALE)

    @cached_property
    def hours_since_arrival(self) -> Floats:
        """Negative for a car that arrives during this step."""
        return self._part("time_since_arrival", HOURS_SCALE)

    @cached_property
    def limit_kw(self) -> Floats:
        """The car's power times the share of this step for which the car is plugged in."""
        return self._part("limit", self.station.charger_kw)

    @cached_property
    def charger_kw(self) -> Floats:
        """The most that each car can draw. An empty slot has the station's chargers' power."""
        kw, hours = (
            np.full(self.present.shape, float(self.station.charger_kw)),
            self.station.step_hours,
        )
        if self.station.has_car_limits:
            plugged = np.minimum(self.hours_to_departure, hours) + self.hours_since_arrival.clip(
                max=0
            )
            known = (plugged > 0) & (self.limit_kw > 0)
            np.divide(self.limit_kw * hours, plugged, out=kw, where=known)
        return kw

    @cached_property
    def circuit(self) -> Ints:
        """Each car's circuit in `station.network`. An empty slot's is 0, which is at the meter."""
        if self.station.network is None:
            return np.zeros(self.present.shape, np.int64)
        return np.maximum(np.rint(self._part("circuit", CIRCUIT_SCALE)).astype(np.int64) - 1, 0)

    @cached_property
    def reserve_kwh(self) -> Floats:
        """What vehicle-to-grid may still draw from each car's battery."""
        return self._part("reserve", KWH_SCALE) if self.station.has_v2g else 0 * self.need_kwh

    @cached_property
    def minute_of_week(self) -> Ints:
        """On the wall clock, from Monday 00:00."""
        return self._minutes("time_of_week", 7 * 1440)

    @cached_property
    def hour_of_day(self) -> Floats:
        """On the wall clock, with its fraction."""
        return self.minute_of_week % 1440 / 60

    @cached_property
    def day_of_week(self) -> Ints:
        """Monday is 0."""
        return self.minute_of_week // 1440

    @cached_property
    def price_eur_per_kwh(self) -> Floats:
        """The price that this step pays."""
        return self._number("price", EUR_PER_KWH_SCALE)

    @cached_property
    def solar_kw(self) -> Floats:
        """The panels' output in this step."""
        return self._number("solar", solar_scale_kw(self.station))

    @cached_property
    def price_forecast_eur_per_kwh(self) -> Floats:
        """The nominal price of the 24 hours after the current one."""
        return self._part("price_forecast", EUR_PER_KWH_SCALE)

    @cached_property
    def price_bound_eur_per_kwh(self) -> Floats:
        """By how much each of those prices may well be off."""
        return self._part("price_bound", EUR_PER_KWH_SCALE)

    @cached_property
    def solar_forecast_kw(self) -> Floats:
        """The panels' expected output in the 24 hours after the current one."""
        return self._part("solar_forecast", solar_scale_kw(self.station))

    @cached_property
    def interval_price_forecast_eur_per_kwh(self) -> Floats:
        """The nominal price of each `price_minutes` in the 24 hours after the current price's."""
        if self.station.prices_per_hour == 1:
            return self.price_forecast_eur_per_kwh
        return self._part("interval_price_forecast", EUR_PER_KWH_SCALE)

    @cached_property
    def load_kw(self) -> Floats:
        """The building's demand in this step."""
        return self._number("load", KW_SCALE)

    @cached_property
    def load_forecast_kw(self) -> Floats:
        """Its expected demand in the 24 hours after the current one."""
        if not self.station.has_load:
            return 0 * self.solar_forecast_kw
        return self._part("load_forecast", KW_SCALE)

    @cached_property
    def spare_solar_kw(self) -> Floats:
        """The sun that the building leaves for the cars."""
        return np.maximum(self.solar_kw - self.load_kw, 0)

    @cached_property
    def spare_solar_forecast_kw(self) -> Floats:
        """The same for the 24 hours after the current one."""
        return np.maximum(self.solar_forecast_kw - self.load_forecast_kw, 0)

    @cached_property
    def cap_kw(self) -> Floats:
        """The most that may be drawn from the grid in this step."""
        if self.station.has_grid_limit:
            return self._number("cap", KW_SCALE * self.overbook)
        return np.full(self.values.shape[:-1], self.station.grid_kw * self.overbook, np.float64)

    @cached_property
    def cap_forecast_kw(self) -> Floats:
        """The same for the 24 hours after the current one. It is exact."""
        if self.station.has_grid_limit:
            return self._part("cap_forecast", KW_SCALE * self.overbook)
        return self.cap_kw[..., None].repeat(FORECAST_HOURS, -1)

    @cached_property
    def headroom_kw(self) -> Floats:
        """What the building leaves of the cap, and so what the cars may draw from the grid."""
        return np.maximum(self.cap_kw - np.maximum(self.load_kw - self.solar_kw, 0), 0)

    @cached_property
    def headroom_forecast_kw(self) -> Floats:
        """The same for the 24 hours after the current one."""
        net_load_kw = self.load_forecast_kw - self.solar_forecast_kw
        return np.maximum(self.cap_forecast_kw - np.maximum(net_load_kw, 0), 0)

    @cached_property
    def battery_kwh(self) -> Floats:
        """What the station's battery holds."""
        return self._number("battery", self.station.battery_kwh)

    @cached_property
    def peak_kw(self) -> Floats:
        """Under a demand charge, the bill's highest draw from the grid so far."""
        return self._number("peak", KW_SCALE)

    @cached_property
    def demand_rate_eur_per_kw(self) -> Floats:
        """What this bill pays for each kW of its peak: its days' share of the monthly charge."""
        return self._number("demand_rate", EUR_PER_KW_SCALE)

    @cached_property
    def hours_to_end(self) -> Floats:
        """Under a demand charge, the time until the bill or the episode's last day ends."""
        return self._number("time_to_end", WEEK_HOURS)

    @cached_property
    def past_peaks_kw(self) -> Floats:
        """With history, the least steady power that would have served each past day's cars.

        Yesterday is first, and a day without records is NaN.
        """
        peaks = self._part("past_peaks", KW_SCALE)
        return np.where(peaks < 0, np.nan, peaks)

    @cached_property
    def expected_cars(self) -> Floats:
        """With history, how many cars usually arrive in the current hour and in the next 23."""
        return self._part("expected_cars", CARS_SCALE)

    @cached_property
    def expected_need_kwh(self) -> Floats:
        """The mean need of one of those cars."""
        return self._part("expected_need", KWH_SCALE)

    @cached_property
    def expected_stay_hours(self) -> Floats:
        """The mean stay of one of those cars."""
        return self._part("expected_stay", HOURS_SCALE)

    @cached_property
    def known_sessions(self) -> Floats:
        """With history and stated plans, how many sessions each driver's habits rest on, to 5."""
        return np.rint(self._part("known_sessions", HABIT_SESSIONS))

    @cached_property
    def usual_stay_hours(self) -> Floats:
        """The median true stay of those sessions, from arrival to departure."""
        return self._part("usual_stay", HOURS_SCALE)

    @cached_property
    def usual_need_kwh(self) -> Floats:
        """Their median true need at arrival."""
        return self._part("usual_need", KWH_SCALE)
