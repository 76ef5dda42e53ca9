"""Draws what may happen: prices, the cars to come, and the truth behind drivers' stated plans.

`python -m ev_gym.baselines.mpc.sampling_fit` learns the errors from records before October 2019.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.errors import DataError
from ev_gym.observation import View
from ev_gym.scenario.cars import UNSTATED_HOURS
from ev_gym.station import Station

FILE = Path(__file__).with_suffix(".npz")
VERSION = 1
LEVELS = np.linspace(0, 1, 41)
"""The probabilities at which an error's quantiles are stored."""

BELIEF = 5
"""The numbers kept for a car: its stated kWh, and the mean and scale of its log stay and need."""

_HABIT_ERROR = 0.4  # assumed, of a logarithm
_ENERGY_DISPERSION = 1.6  # of a sum of sessions: 1 for their count, and the rest for their kWh


class Regression(NamedTuple):
    """A logarithm is `features @ mean + (features @ scale) × error`, with these `quantiles`."""

    mean: Floats
    scale: Floats
    quantiles: Floats


@functools.cache
def _fitted() -> dict[str, Floats]:
    with np.load(FILE, allow_pickle=False) as stored:
        if stored["version"] != VERSION:
            raise DataError(f"{FILE} is from another version of ev-gym: install it again.")
        return {name: stored[name].astype(np.float64) for name in stored.files}


@functools.cache
def _regression(site: str, what: str) -> Regression:
    return Regression(*(_fitted()[f"{site}_{what}_{part}"] for part in Regression._fields))


@functools.cache
def _around_plan(what: str) -> Regression:
    """With history, habits have corrected the plan, and nothing is fitted: the error is normal."""
    from scipy.special import ndtri

    mean, scale = np.zeros((2, 11))
    mean[0], mean[1 if what == "stay" else 3] = np.log(6 if what == "stay" else 15), 1.0
    scale[0] = _HABIT_ERROR
    return Regression(mean, scale, ndtri(LEVELS.clip(0.002, 0.998)))


def price_unit(bound_eur: Floats) -> Floats:
    """What the error of each of 24 hours is measured in: between its own bound and the mean one."""
    unit: Floats = (bound_eur + bound_eur.mean(-1, keepdims=True)) / 2
    return unit


def price_errors(
    station: Station, hour_of_day: int, bound_eur: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Errors of the corrected forecast, in opposite pairs: 0 for this hour, then 24 more."""
    factor = _fitted()["carbon" if station.has_carbon_price else "market"][hour_of_day]
    half = random.standard_normal(((count + 1) // 2, len(factor))) @ factor.T
    errors = np.zeros((count, 1 + len(factor)))
    errors[:, 1:] = np.concatenate([half, -half])[:count] * price_unit(bound_eur)
    return errors


def group_sizes(cars: Floats, count: int, random: np.random.Generator) -> Floats:
    """The energy of groups in which so many `cars` are expected, as a multiple of its mean."""
    shape = cars / _ENERGY_DISPERSION
    return random.standard_gamma(shape, (count, len(cars))) / shape


def plan_features(stay_hours: Floats, need_kwh: Floats, hour_of_day: Floats) -> Floats:
    """Of a stated plan and its time of arrival, a row a car."""
    stay, need = np.log(stay_hours.clip(0.25, 24) / 6), np.log(need_kwh.clip(1, 100) / 15)
    angle, unstated = 2 * np.pi * hour_of_day / 24, abs(stay_hours - UNSTATED_HOURS) < 1e-3
    clock = [wave(k * angle) for wave in (np.sin, np.cos) for k in (1, 2)]
    return np.stack([1 + 0 * stay, stay, stay**2, need, need**2, unstated, *clock], -1)


def note_plans(view: View, beliefs: Floats) -> None:
    """Write what each new car's stated plan says about the truth into its slot of `beliefs`."""
    new = view.present & ((view.hours_since_arrival <= 0) | (beliefs[..., 2] == 0))
    if not new.any():
        return
    since, need_kwh = view.hours_since_arrival[new], view.need_kwh[new]
    arrived_at = view.hour_of_day[np.nonzero(new)[0]] - since
    features = plan_features(view.hours_to_departure[new] + since, need_kwh, arrived_at)
    columns = [need_kwh]
    for what in ("stay", "need"):
        fit = _around_plan(what) if view.station.history else _regression(view.station.site, what)
        mean, scale = ((features * part[: features.shape[1]]).sum(-1) for part in fit[:2])
        columns += [mean, scale.clip(0.1)]
    beliefs[new] = np.stack(columns, -1)


def true_plans(
    station: Station,
    beliefs: Floats,
    stayed_hours: Floats,
    shown_kwh: Floats,
    count: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each car's whole stay in hours and what it still needs, given that it is here and draws."""
    stated_kwh, stay_mean, stay_scale, need_mean, need_scale = beliefs.T
    stay, need = (
        _around_plan(what) if station.history else _regression(station.site, what)
        for what in ("stay", "need")
    )
    hours = _above(stayed_hours, stay_mean, stay_scale, stay.quantiles, count, random)
    got_kwh = np.maximum(stated_kwh - shown_kwh, 0)
    need_mean = need_mean + need.mean[-1] * np.log(hours)
    return hours, _above(got_kwh, need_mean, need_scale, need.quantiles, count, random) - got_kwh


def _above(
    least: Floats,
    mean: Floats,
    scale: Floats,
    quantiles: Floats,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """Draws above `least`, one from each of `count` equally likely ranges, in a random order."""
    least = np.maximum(least, 1e-3)
    lowest = (np.log(least) - mean) / scale
    passed, shape = np.interp(lowest, quantiles, LEVELS), (count, len(least))
    ranges = (random.random(shape).argsort(0) + random.random(shape)) / count
    errors = np.interp(passed + (1 - passed) * ranges, LEVELS, quantiles)
    beyond = least * (1 + 0.1 * ranges)  # for a car that has outdone every record
    draws: Floats = np.maximum(np.exp(mean + scale * errors), beyond)
    return draws
