"""What a station's own records prove or suggest about it."""

import math

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Bools, Floats
from ev_gym.scenario.timeline import seconds

USUAL_KW = (3.7, 6.6, 7.4, 11.0, 22.0, 50.0, 75.0, 100.0, 150.0, 250.0, 350.0)
"""The ratings that chargers are commonly sold with."""
_SHORT_HOURS = 0.25
_MOST_AC_KW, _LARGE_BATTERY_KWH, _MANY_SESSIONS = 22.0, 200.0, 20
_WINDOW_QUARTERS = (1, 2, 4, 8, 16, 24, 32, 48, 64, 96)


def stay_hours(sessions: pd.DataFrame) -> Floats:
    """How long each car was plugged in."""
    return (seconds(sessions["departure"]) - seconds(sessions["arrival"])) / 3600


def charging_hours(sessions: pd.DataFrame) -> Floats:
    """How long each car drew power, or where that is not given, its stay."""
    given = np.asarray(sessions.get("charging_hours", np.nan), float)
    hours: Floats = np.fmin(stay_hours(sessions), np.where(given > 0, given, np.nan))
    return hours


def implausible(sessions: pd.DataFrame) -> Bools:
    """The rows with over three times the mean power that 99% keep to, and more than AC can give.

    Among a few sessions, such a row must also have more energy than a car's battery holds.
    """
    kwh = sessions["kwh"].to_numpy(float)
    kw = kwh / stay_hours(sessions)
    usual_kw = np.quantile(kw, 0.99, method="lower") if len(kw) else 0
    rated_kw = np.fmax(np.asarray(sessions.get("max_kw", np.nan), float), _MOST_AC_KW)
    odd: Bools = kw > np.maximum(3 * usual_kw, 1.1 * rated_kw)
    return odd & ((kwh > _LARGE_BATTERY_KWH) | (len(kw) >= _MANY_SESSIONS))


def charger_kw(sessions: pd.DataFrame) -> float:
    """The lowest usual rating that covers every `max_kw`, and 99% of the sessions' mean powers.

    A stay of a few minutes says little where times are rounded, and counts only if most are so.
    """
    sessions = sessions[~implausible(sessions)]
    hours = charging_hours(sessions)
    mean_kw = sessions["kwh"].to_numpy(float) / hours
    if (long := hours >= _SHORT_HOURS).mean() >= 0.5:
        mean_kw = mean_kw[long]
    kw = float(np.quantile(mean_kw, 0.99, method="higher")) / 1.01  # meters and volts vary
    if "max_kw" in sessions:
        kw = float(np.fmax(kw, sessions["max_kw"].max()))
    return next((usual for usual in USUAL_KW if usual >= kw), float(math.ceil(kw)))


def least_peak_kw(sessions: pd.DataFrame) -> float:
    """A power that the cars together must have reached, however fast the chargers are.

    It is the highest mean power of the sessions that lie wholly within a window of up to a day.
    """
    if sessions.empty:
        return 0.0
    first = np.floor(seconds(sessions["arrival"]) / 900).astype(np.int64)
    end = np.ceil(seconds(sessions["departure"]) / 900).astype(np.int64)
    kwh, most_kw = sessions["kwh"].to_numpy(float), 0.0
    for length in _WINDOW_QUARTERS:
        fits = end - first <= length  # in the windows that start from end - length to first
        _, at = np.unique(np.append(end[fits] - length, first[fits] + 1), return_inverse=True)
        within = np.cumsum(np.bincount(at, np.append(kwh[fits], -kwh[fits])))
        most_kw = max(most_kw, 4 * float(within.max(initial=0)) / length)
    return most_kw


def change_minutes(series: "pd.Series[float]", after: pd.Timestamp | None = None) -> int:
    """The longest of 60, 30, 15 and 5 minutes, on the series' clock, within which it is constant.

    With `after`, a time on that clock, only later changes count.
    """
    times = pd.DatetimeIndex(series.index).tz_localize(None)[1:]
    changes = times[~np.isclose(series.to_numpy()[1:], series.to_numpy()[:-1], 1e-9, 1e-9)]
    at_s = seconds(changes if after is None else changes[changes > after])
    return next((minutes for minutes in (60, 30, 15) if not (at_s % (60 * minutes)).any()), 5)
