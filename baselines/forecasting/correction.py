"""Corrects the observation's price and solar forecasts by the errors seen so far in the episode.

The models are linear, and `python -m ev_gym.baselines.forecasting.fitting` fits them. Prices
are measured in units of their mean bound and sun in units of its forecast, so any market and any
panel size fit. A carbon price has parameters of its own.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Array, Bools, Floats, Ints
from ev_gym.errors import DataError
from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.station import Station

PARAMETERS = Path(__file__).with_suffix(".npz")
CARBON_PARAMETERS = Path(__file__).with_name("carbon_correction.npz")
VERSION = 1

_MAX_ERROR = 8.0  # in mean bounds: a spike says no more about later hours than this does
MAX_CARBON_ERROR = 2.0  # the same for a carbon price, whose spikes are brief
_MAX_CORRECTION = 4.0  # in the corrected hour's own bound
_TINY_EUR_PER_KWH = 1e-7  # float32 noise in an observed price


class Memory(NamedTuple):
    """What the correction remembers, a row a station."""

    hours: Ints
    """How many hours it has met."""
    expected: Floats
    """The nominal price, its bound and the solar forecast of the hour to come."""
    errors: Floats
    """Today's price errors, by hour of the day. Of a carbon price, those of the last 24 hours."""
    evidence: Floats
    """Sums over the episode of the bound, |error|, |change of error| and |change of forecast|."""
    last_error: Floats
    sun: Floats
    """The solar error and forecast of this hour, and their sums over today."""
    price_eur_per_kwh: Floats
    solar_kw: Floats


class Parameters(NamedTuple):
    price: Floats
    """For each hour of the day, from `price_features` to the errors ahead. For a carbon price,
    the weight of each of `carbon_features` in each hour ahead."""
    trust: Floats
    """For each number of hours met, from `trust_features` to the log-odds that errors persist."""
    sun: Floats
    """From `sun_features` to the relative errors ahead."""


class ForecastCorrection:
    """Better forecasts of the 24 hours after the current one, from observations alone.

    Args:
        parameters: By default those that ship for the station's kind of price.
    """

    def __init__(self, parameters: Parameters | None = None) -> None:
        self._parameters = parameters

    @staticmethod
    def blank(size: int) -> tuple[Array, ...]:
        """The memory of `size` stations at the start of an episode."""
        widths = ((3,), (24,), (4,), (), (4,), (FORECAST_HOURS,), (FORECAST_HOURS,))
        return (np.zeros(size, np.int64), *(np.zeros((size, *width)) for width in widths))

    def update(self, view: View, state: tuple[Array, ...]) -> tuple[Floats, Floats]:
        """Take in a step's batch of observations, and return prices in EUR/kWh and sun in kW.

        `state` is updated in place, and the results are part of it: copy them to change them.
        """
        memory = Memory(*state)
        new_hour = (view.minute_of_week % 60 == 0) | (memory.hours == 0)
        if new_hour.all():
            self._revise(view, memory)
        elif new_hour.any():
            some = Memory(*(part[new_hour] for part in memory))
            self._revise(view[new_hour], some)
            for whole, part in zip(state, some, strict=True):
                whole[new_hour] = part
        return memory.price_eur_per_kwh, memory.solar_kw

    def _revise(self, view: View, memory: Memory) -> None:
        remember(view, memory)
        fitted = self._parameters or read_parameters(parameters_file(view.station))
        if view.station.has_carbon_price:
            correction = (carbon_features(view, memory) * fitted.price).sum(1)
        else:
            hour, features = view.minute_of_week // 60 % 24, price_features(view, memory)
            correction = np.empty((len(hour), FORECAST_HOURS))
            for each in np.unique(hour):
                correction[hour == each] = features[hour == each] @ fitted.price[each]
        most = _MAX_CORRECTION * view.price_bound_eur_per_kwh
        correction = np.clip(correction * price_unit(view), -most, most)
        trust = 0.0 if view.station.has_known_prices else _trust(fitted, memory)[:, None]
        memory.price_eur_per_kwh[:] = view.price_forecast_eur_per_kwh + trust * correction

        usual = view.solar_forecast_kw
        sun = usual * (1 + sun_features(view, memory) @ fitted.sun)
        memory.solar_kw[:] = np.clip(sun, 0, np.maximum(usual, 1.1 * view.station.pv_kw))


def _trust(fitted: Parameters, memory: Memory) -> Floats:
    """The chance that the errors are a market's, which persist, and not independent draws."""
    weights = fitted.trust[np.minimum(memory.hours, 24) - 1]
    log_odds = (trust_features(memory) * weights).sum(-1)
    erred: Bools = memory.evidence[:, 1] > _TINY_EUR_PER_KWH * memory.hours
    return np.where(erred, 0.5 + 0.5 * np.tanh(log_odds / 2), 0.0)


def remember(view: View, memory: Memory) -> None:
    """Note the errors of an hour that has just begun."""
    hour, known = view.minute_of_week // 60 % 24, memory.hours > 0
    forecasts = (
        view.interval_price_forecast_eur_per_kwh,
        view.price_bound_eur_per_kwh,
        view.solar_forecast_kw,
    )
    # The first hour's own forecast was never shown. That of the same hour tomorrow stands in.
    tomorrow = np.stack([each[:, -1] for each in forecasts], -1)
    nominal, bound, usual_kw = np.where(known[:, None], memory.expected, tomorrow).T
    error = view.price_eur_per_kwh - nominal
    signs = np.stack([bound, error, error - memory.last_error, tomorrow[:, 0] - nominal], -1)
    memory.evidence[known] += abs(signs[known])
    memory.last_error[:] = error
    memory.sun[hour == 0] = 0.0
    if not view.station.has_carbon_price:
        memory.errors[hour == 0] = 0.0
    memory.errors[np.arange(len(hour)), hour] = error
    memory.sun[:, :2] = np.stack([view.solar_kw - usual_kw, usual_kw], -1)
    memory.sun[:, 2:] += memory.sun[:, :2]
    memory.expected[:] = np.stack([each[:, 0] for each in forecasts], -1)
    # The next hour will be judged by its first price, so that price's own forecast is kept.
    first = (59 - view.minute_of_week % 60) // view.station.price_minutes
    memory.expected[:, 0] = forecasts[0][np.arange(len(hour)), first]
    memory.hours[:] += 1


def price_unit(view: View) -> Floats:
    """The mean bound, as a column."""
    unit: Floats = view.price_bound_eur_per_kwh.mean(-1, keepdims=True) + _TINY_EUR_PER_KWH
    return unit


def price_features(view: View, memory: Memory) -> Floats:
    """Today's errors, the weekday, and the shape and level of the forecast and its bounds."""
    unit, nominal = price_unit(view), view.price_forecast_eur_per_kwh
    level = nominal.mean(-1, keepdims=True)
    errors = np.clip(memory.errors / unit, -_MAX_ERROR, _MAX_ERROR)
    shapes = [
        errors,
        np.clip((nominal - level) / unit, -4, 4),
        np.minimum(view.price_bound_eur_per_kwh / unit - 1, 4),
        np.clip(level / unit, 0, 10) / 3,
    ]
    weekend = (view.day_of_week[:, None] >= 5) - 2 / 7
    weekday = 3.0 * np.eye(7)[view.day_of_week]
    return np.hstack([*shapes, *(weekend * each for each in shapes), np.tanh(errors), weekday])


def carbon_features(view: View, memory: Memory) -> Floats:
    """Recent errors, and the shape of the forecasts, by station, feature and hour ahead.

    The sun stands in for the clock, so that what holds in summer carries over to shorter days.
    """
    unit, nominal = price_unit(view), view.price_forecast_eur_per_kwh
    age = np.arange(FORECAST_HOURS)[::-1]  # of the last hour with each forecast's time of day
    hours = (view.minute_of_week[:, None] // 60 - age) % 24
    errors = np.take_along_axis(memory.errors, hours, -1) / unit
    errors = np.clip(errors, -MAX_CARBON_ERROR, MAX_CARBON_ERROR)
    sun = view.solar_forecast_kw / (view.solar_forecast_kw.max(-1, keepdims=True) + 1e-9)

    def recent(fading_hours: float, weight: Floats | float = 1.0) -> Floats:
        counts = weight * np.exp(-age / fading_hours) * (age < memory.hours[:, None])
        mean: Floats = (errors * counts).sum(-1) / (1 + counts.sum(-1))
        return mean[:, None]

    last, lately = errors[:, -1:], recent(3)
    spread = view.price_bound_eur_per_kwh / unit - 1
    roughness = nominal - (np.roll(nominal, 1, -1) + np.roll(nominal, -1, -1)) / 2
    shape = nominal - nominal.mean(-1, keepdims=True)
    weekend = (view.day_of_week[:, None] >= 5) - 2 / 7
    sunset = np.roll(sun, 1, -1) - np.roll(sun, -1, -1)
    anytime = [last, lately, recent(12), spread, lately * spread, roughness / unit, sunset]
    by_day = [last, recent(6, sun), shape / unit, weekend, np.ones(1)]
    return np.stack(np.broadcast_arrays(*anytime, *(sun * each for each in by_day)), 1)


def trust_features(memory: Memory) -> Floats:
    """A mean of seven days moves little from day to day, its errors little from hour to hour."""
    ratios = memory.evidence[:, 1:] / (memory.evidence[:, :1] + _TINY_EUR_PER_KWH)
    return np.column_stack([np.ones(len(ratios)), np.log(ratios + 0.01)])


def sun_features(view: View, memory: Memory) -> Floats:
    """The relative error of this hour and of today so far, damped while the sun is low."""
    damping = 0.2 * view.solar_forecast_kw.max(-1, keepdims=True) + 1e-9
    features: Floats = np.clip(memory.sun[:, ::2] / (memory.sun[:, 1::2] + damping), -1, 1)
    return features


def parameters_file(station: Station) -> Path:
    """The file whose parameters correct a station's forecasts."""
    return CARBON_PARAMETERS if station.has_carbon_price else PARAMETERS


@functools.cache
def read_parameters(path: Path) -> Parameters:
    """The parameters in one of the two files."""
    with np.load(path, allow_pickle=False) as stored:
        if stored["version"] != VERSION:
            raise DataError(f"{path} is from another version of ev-gym: install it again.")
        return Parameters(*(stored[name].astype(np.float64) for name in Parameters._fields))
