"""What a station's own history says about the cars to come. Views are batched, and have history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats
from ev_gym.control.arrivals import busyness, count_arrivals, still_to_come
from ev_gym.control.deadlines import Stays
from ev_gym.observation import FORECAST_HOURS, HOURS_SCALE, KWH_SCALE, PAST_DAYS, View
from ev_gym.station import Station

_HOURS = np.arange(FORECAST_HOURS)
_RANK = 3.0  # of the past peak that a whole month is expected to reach
_PRIOR_SESSIONS = 1.0  # how many sessions' worth of belief a stated plan has


def blank(station: Station, size: int) -> Floats:
    """A memory: the cars that came today, those that usually have, and each car's stated need."""
    return np.zeros((size, 2 + station.slots * station.has_habits))


def busy_today(view: View, memory: Floats) -> Floats:
    """Count a step into `memory`, and return how busy today has been against a usual day."""
    came, usual = memory[:, 0], memory[:, 1]
    count_arrivals(view, came)
    usual[view.hour_of_day == 0] = 0
    usual += view.expected_cars[:, 0] * view.station.step_hours
    return busyness(came, usual)


def past_peak_kw(view: View, days: Floats) -> Floats:
    """The cars' steady power that so many `days` will probably need once, or 0 without records.

    It is the quantile days ÷ (days + 3) of the past peaks: for a month, about the third highest.
    """
    peaks = np.sort(view.past_peaks_kw, -1)  # NaN goes last
    place = (PAST_DAYS - np.isnan(peaks).sum(-1) - 1).clip(0) * days / (days + _RANK)
    rows = np.arange(len(peaks))
    low, high = (peaks[rows, side(place).astype(np.int64)] for side in (np.floor, np.ceil))
    kw: Floats = np.nan_to_num(low + (high - low) * (place % 1))
    return kw


def net_load_beside_cars_kw(view: View) -> Floats:
    """The mean of the building's demand less the sun over the expected cars' stays, by energy.

    Cars that fill its valleys draw about their own steady power plus this from the grid.
    """
    net = view.load_forecast_kw - view.solar_forecast_kw
    before = np.hstack([0 * net[:, :1], net, net]).cumsum(-1)  # the day after repeats the forecast
    hours = np.rint(view.expected_stay_hours).clip(1, FORECAST_HOURS).astype(np.int64)
    means = (np.take_along_axis(before, _HOURS + hours, -1) - before[:, :FORECAST_HOURS]) / hours
    kwh = view.expected_cars * view.expected_need_kwh + 1e-9
    level: Floats = (means * kwh).sum(-1) / kwh.sum(-1)
    return level


def expected_peak_kw(view: View, share: float) -> Floats:
    """The draw that the episode will pay for anyway: `share` of the past peak, and the net load."""
    cars_kw = share * past_peak_kw(view, view.hours_to_end / 24)
    return (cars_kw + net_load_beside_cars_kw(view)) * (cars_kw > 0)


class Stake(NamedTuple):
    """What is at stake when a kWh waits."""

    spread_eur: Floats
    """The range of the next day's prices, and the sun's worth."""
    tightness: Floats
    """The cars' power as a share of their room under the highest cap, and under the lowest."""
    eur: Floats
    """The spread, a share of the demand rate, and as the cap gets tight a share of the penalty."""


def stake(view: View, cars_kw: Floats, base_kw: Floats, penalty: Floats | float) -> Stake:
    """For cars that usually need `cars_kw`, beside a net load of `base_kw`."""
    price, sun = view.price_forecast_eur_per_kwh, view.solar_forecast_kw.max(-1)
    spread = np.ptp(price, axis=-1) + price.mean(-1).clip(0) * sun / (sun + cars_kw)
    room = view.cap_forecast_kw - base_kw[:, None]
    tight = np.minimum(cars_kw / np.maximum([room.max(-1), room.min(-1)], 1e-9), 1.25)
    peak = view.demand_rate_eur_per_kw / (view.hours_to_end / 24 + 3) / 4
    return Stake(spread, tight, spread + peak + 0.2 * penalty * tight.mean(0) ** 4 + 1e-4)


def delay_eur(view: View, usual_eur: float) -> Floats:
    """Each station's charge for a kWh and hour of waiting. Without history it is `usual_eur`.

    With history it is scaled by the `stake` ÷ 0.3, so that one setting suits any prices and cap.
    """
    if not view.station.history:
        return np.full(len(view.values), usual_eur)
    cars_kw, base_kw = np.fmax(view.past_peaks_kw, 0).max(-1) + 1e-3, net_load_beside_cars_kw(view)
    return usual_eur / 0.3 * stake(view, cars_kw, base_kw, view.station.unmet_eur_per_kwh).eur


def present_kw(view: View) -> Floats:
    """The mean power of the cars that are present, or 0."""
    kw: Floats = (view.charger_kw * view.present).sum(-1) / np.maximum(view.present.sum(-1), 1)
    return kw


def expected_cars(view: View, share: Floats | float, today: Floats) -> Stays:
    """`share` of the usual cars of the next 24 hours, as a group for each hour of arrival.

    Today's are also scaled by `today`. They are taken to have the present cars' power.
    """
    station, now = view.station, view.hour_of_day[:, None]
    hour: Floats = np.floor(now) + _HOURS
    stay = np.maximum(view.expected_stay_hours, station.step_hours)
    left, arrival, departure = still_to_come(hour, stay, now, station.step_hours)
    cars = view.expected_cars * left * np.where(hour < 24, today[:, None], 1)
    cars *= np.reshape(share, (-1, 1))
    need = view.expected_need_kwh / station.efficiency
    kw = np.maximum(present_kw(view)[:, None], need / stay)
    within = np.minimum((FORECAST_HOURS - arrival) / stay, 1)  # the share of the stay that is seen
    departure, circuit = np.minimum(departure, FORECAST_HOURS), np.zeros(cars.shape, np.int64)
    return Stays(cars * need * within, cars * kw, arrival, departure, circuit)


def with_habits(view: View, memory: Floats, stated_share: float) -> View:
    """The view with each stated plan moved towards its driver's habits, if it has them.

    A habit of n sessions has the weight n ÷ (n + 1). At least `stated_share` of what is left of a
    stated need is believed, and if that is all of it, no car is expected to stay longer than was
    stated either. A car that outlasts its plan is taken to want one more step.
    """
    station, stated = view.station, memory[:, 2:]
    if not station.has_habits:
        return view
    shown, since = view.need_kwh, view.hours_since_arrival
    stated[:] = np.where((since <= 0) | (stated < shown), shown, stated)
    weight = view.known_sessions / (view.known_sessions + _PRIOR_SESSIONS)
    whole = weight * view.usual_need_kwh + (1 - weight) * stated
    one_step = view.charger_kw * (station.efficiency * station.step_hours)
    least = np.maximum(stated_share * shown, one_step)
    need = np.minimum(np.maximum(whole - (stated - shown), least), shown)
    stay = weight * (view.usual_stay_hours - since) + (1 - weight) * view.hours_to_departure
    if stated_share == 1:
        stay = np.minimum(stay, view.hours_to_departure)
    values = view.values.copy()
    values[:, view.layout["need"]] = need / KWH_SCALE
    values[:, view.layout["time_to_departure"]] = (
        np.maximum(stay, station.step_hours) * view.present / HOURS_SCALE
    )
    return replace(view, values=values)
