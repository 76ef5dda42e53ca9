"""What a solver is given and what it returns. Times count steps, and energy is at the plug."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Bools, Floats, Ints
from ev_gym.station import Station


class Arcs(NamedTuple):
    """One entry for each car and period of its stay, by car and then by period."""

    car: Ints
    period: Ints
    limit_kwh: Floats
    """The paper's s · A · Δt."""


class PlannedCars(NamedTuple):
    """The fields of a problem that describe its cars."""

    need_kwh: Floats
    arrival: Floats
    departure: Floats
    charger_kw: Floats
    reserve_kwh: Floats
    circuit: Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Cars to be charged over periods, each of which lies within one price hour."""

    station: Station

    # For each car
    need_kwh: Floats
    arrival: Floats
    departure: Floats
    charger_kw: Floats | float | None = None
    """By default the station's. A group of cars that is only expected has that of all its cars."""
    reserve_kwh: Floats | float = 0.0
    circuit: Ints | int = 0
    """Where it hangs in the station's network. 0 is at the meter, where no line limits it."""

    # For each period
    edges: Ints
    """The step at which each period begins, then the one at which the last ends."""
    hour: Ints

    # For each hour, or each shorter time for which a price holds. Money is per kWh.
    solar_kw: Floats
    load_kw: Floats | float = 0.0
    """A building's demand, which the grid and the sun must meet too."""
    headroom_kw: Floats | float | None = None
    """What may be drawn from the grid. By default the station's cap."""
    price_eur: Floats
    bound_eur: Floats
    delay_eur: Floats | float = 0.0
    """A charge on all energy that cars take in that hour, which makes waiting cost something."""
    export_eur: Floats | float = 0.0

    budget: float = 0.0
    """The paper's Γ: how many hours' prices may be at their bounds at once."""
    demand_eur_per_kw: float = 0.0
    """What each kW costs by which the highest draw from the grid exceeds `peak_kw`."""
    peak_kw: float = 0.0
    later_bills: tuple[tuple[int, float], ...] = ()
    """The period in which each further peak starts from 0, and what a kW of it costs."""
    draws: tuple[Floats, Floats] | None = None
    """For the periods of `sun_first`, in place of a binary variable that is 1 where the station
    draws from the grid: the bounds of a continuous one."""
    stored_kwh: float = 0.0
    battery_credit: bool = True
    """Whether what the battery holds at the end is worth anything."""
    taper: bool = False
    """Whether to model the station's taper. It needs the true needs and one step a period."""
    whole_amps: bool = False
    """Whether the first step must take whole amps."""

    @cached_property
    def arcs(self) -> Arcs:
        kw = self.station.charger_kw if self.charger_kw is None else self.charger_kw
        kwh = kw * self.station.step_hours
        return Arcs(*_arcs(self.arrival, self.departure, kwh + 0 * self.need_kwh, self.edges))

    @cached_property
    def period_hours(self) -> Floats:
        return (self.edges[1:] - self.edges[:-1]).astype(np.float64) * self.station.step_hours

    @cached_property
    def solar_kwh(self) -> Floats:
        return self.solar_kw[self.hour] * self.period_hours

    @cached_property
    def cap_kwh(self) -> Floats:
        kw = self.station.grid_kw if self.headroom_kw is None else self.headroom_kw
        return self.each_period(kw) * self.period_hours

    @cached_property
    def load_kwh(self) -> Floats:
        return self.each_period(self.load_kw) * self.period_hours

    @cached_property
    def arc_circuit(self) -> Ints:
        return (self.circuit + np.zeros(len(self.need_kwh), np.int64))[self.arcs.car]

    def each_period(self, hourly: Floats | float) -> Floats:
        return (hourly + 0 * self.price_eur)[self.hour]

    @cached_property
    def sun_first(self) -> Bools:
        """The periods in which shedding the sun would pay, and a demand charge forbids it."""
        pays: Bools = (self.each_period(self.price_eur) < 0) & (self.solar_kwh > 0)
        return pays & (self.demand_eur_per_kw > 0)

    @property
    def is_flow(self) -> bool:
        """Whether energy only ever runs from the grid and the sun to cars, under one peak."""
        station = self.station
        extras = station.has_battery or station.export_eur_per_kwh is not None
        return self.cars_are_plain and not extras and not self.later_bills

    @property
    def cars_are_plain(self) -> bool:
        """Whether a need and a limit in each period say all there is to say about a car."""
        return not (self.station.has_v2g or self.taper or self.whole_amps)


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A solution."""

    objective_eur: float
    charge_kwh: Floats
    """For each arc. Negative where the car gives."""
    grid_kwh: Floats
    """For each period."""
    battery_kwh: Floats
    """For each period: stored, or released if negative."""


def worst_case_extra_eur(grid_kwh: Floats, bound_eur: Floats, budget: float) -> float:
    """The most that prices in the budget set can add to the cost of buying `grid_kwh` an hour.

    The budget goes to the hours with most at stake, and its fraction to the next one.
    """
    stakes = np.sort(bound_eur * grid_kwh)[::-1]
    return float(stakes @ np.minimum(np.maximum(budget - np.arange(len(stakes)), 0), 1))


def _arcs(
    arrival: Floats, departure: Floats, step_kwh: Floats, edges: Ints
) -> tuple[Ints, Ints, Floats]:
    first = np.maximum(edges.searchsorted(arrival, side="right") - 1, 0)
    counts = np.maximum(np.minimum(edges.searchsorted(departure), len(edges) - 1) - first, 0)
    car = np.arange(len(first)).repeat(counts)
    period = np.arange(len(car)) + (first + counts - counts.cumsum())[car]
    steps = np.minimum(departure[car], edges[period + 1]) - np.maximum(arrival[car], edges[period])
    return car, period, step_kwh[car] * steps
