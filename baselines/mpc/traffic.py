"""What an MPC expects of the cars to come: today's groups, and the episode's peak."""

import functools
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.baselines.forecasting import arrivals
from ev_gym.baselines.optimization.problem import PlannedCars
from ev_gym.control import history
from ev_gym.control.arrivals import PRIOR_CARS, busyness, count_arrivals, still_to_come
from ev_gym.control.deadlines import Stays
from ev_gym.observation import View
from ev_gym.station import Station

_PRIOR_CARS_TO_GROW = 100.0  # in place of `PRIOR_CARS`, under a demand charge on a busier day
_PRIOR_KWH = 15.0  # the same for the belief that the station is as large as its site
_USUAL_SPREAD = 0.8  # how far the logarithm of a site's own traffic may well stray from its mean
_LEAST_KWH = 1e-3
_HALF_FADED_DAYS = 0.3  # with this many busy days left, half of the expected peak is expected


class Traffic(NamedTuple):
    """A row a station."""

    today: Floats
    """How many of the cars that usually still arrive today to expect, as a share."""
    size: Floats
    """Under a demand charge, the station's size as a multiple of its site's. Otherwise 1."""


def blank(station: Station, size: int) -> Floats:
    """The cars that came today, and the kWh that came and that usually come in the episode."""
    return history.blank(station, size) if station.history else np.zeros((size, 3))


def update(view: View, memory: Floats) -> Traffic:
    """Count a step's arrivals into `memory`.

    Without history, a user's station borrows a site's usual day, and a peak that is planned for too
    many cars is paid for all month. Its size therefore follows the energy that its cars have asked
    for, as soon as that differs from the site's by more than chance would explain.
    """
    if view.station.history:
        return Traffic(history.busy_today(view, memory), np.ones(len(memory)))
    station, weekend, (came, came_kwh, usual_kwh) = view.station, view.day_of_week >= 5, memory.T
    arrived, size = count_arrivals(view, came), np.ones(len(came))
    usual = arrivals.usual_cars_by(station.site, weekend, view.hour_of_day + station.step_hours)
    if not station.demand_eur_per_kw:
        return Traffic(busyness(came, usual), size)
    is_open, hour = view.hours_to_end > 0, view.minute_of_week // 60 % 24
    came_kwh += (view.need_kwh * arrived).sum(-1)
    usual_kwh += is_open * station.step_hours * _kwh_by_hour(station.site)[1 * weekend, hour]
    # Too low a peak can still be raised, so it takes more evidence to grow than to shrink.
    prior_kwh = np.where(came_kwh > usual_kwh, _kwh_by_hour(station.site)[0].sum(), _PRIOR_KWH)
    ratio = np.log((came_kwh + prior_kwh) / (usual_kwh + prior_kwh))
    size = np.exp(ratio * -np.expm1(-((ratio / _USUAL_SPREAD) ** 2)))
    prior_cars = np.where(came > size * usual, _PRIOR_CARS_TO_GROW, PRIOR_CARS)
    return Traffic(is_open * busyness(came, usual, size, prior_cars), size)


@functools.cache
def _kwh_by_hour(site: str) -> Floats:
    days = (arrivals.usual(site, weekend) for weekend in (False, True))
    return np.array([np.bincount(day["hour"].astype(int), day["need_kwh"], 24) for day in days])


def later_busy_days(view: View) -> Floats:
    """How many working days the episode has after today."""
    days = np.maximum(np.rint((view.hours_to_end + view.hour_of_day) / 24) - 1, 0)
    weeks, rest = np.divmod(view.day_of_week + 1 + days, 7)
    busy: Floats = 5 * weeks + np.minimum(rest, 5) - np.minimum(view.day_of_week + 1, 5)
    return busy


def peak_still_expected(view: View) -> Floats:
    """The share of an expected peak that the busy days, and what is left of today, may bring."""
    usual = _kwh_by_hour(view.station.site)[0]
    left = np.interp(view.hour_of_day, np.arange(24), usual[::-1].cumsum()[::-1] / usual.sum())
    days = later_busy_days(view) + left * ((view.day_of_week < 5) & (view.hours_to_end > 0))
    share: Floats = days / (days + _HALF_FADED_DAYS)
    return share


def expected_cars(
    station: Station, minute_of_week: int, share: float, before: float
) -> PlannedCars:
    """`share` of today's usual groups that arrive after this step, and before step `before`."""
    usual = _groups(station.site, station.step_hours, minute_of_week % 1440, minute_of_week >= 7200)
    left, need_kwh, arrival, departure, count = usual[:, : np.searchsorted(usual[2], before)]
    shares = left * share
    return PlannedCars(
        need_kwh=shares * need_kwh,
        arrival=arrival,
        departure=departure,
        charger_kw=shares * count * station.charger_kw,
        reserve_kwh=0 * shares,
        circuit=np.zeros(len(shares), np.int64),
    )


def planned(station: Station, groups: Stays, before: float) -> PlannedCars:
    """One station's groups that arrive before step `before`, as a problem takes them."""
    kept = (groups.need_kwh > _LEAST_KWH) & (groups.arrival < before * station.step_hours)
    need, kw, arrival, departure = (part[kept] for part in groups[:4])
    come, go = arrival / station.step_hours, departure / station.step_hours
    return PlannedCars(need * station.efficiency, come, go, kw, 0 * kw, groups.circuit[kept])


@functools.cache
def _groups(site: str, step_hours: float, minute_of_day: int, weekend: bool) -> Floats:
    """For each group to come: the share of it that is, its need, arrival, departure and cars."""
    groups = arrivals.usual(site, weekend)
    left, *times = still_to_come(
        groups["hour"], groups["stay_hours"], minute_of_day / 60, step_hours
    )
    arrival, departure = np.divide(times, step_hours)
    return np.stack([left, groups["need_kwh"], arrival, departure, groups["cars"]])[:, left > 0]
