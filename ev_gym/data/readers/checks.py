"""Holds a reading against what such data must look like, and warns where it does not fit."""

from datetime import UTC, timedelta, tzinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers.clocks import standard_remedy, standard_time
from ev_gym.data.readers.intervals import HOUR, MINUTE
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.table import RawTable, warn
from ev_gym.data.readers.times import Times

_USUAL_NOON, _NOON_SPREAD = 12.5, 1.5
"""In hours of standard time. Most zones reach further west of their meridian than east."""
_DIMMEST, _BRIGHTEST = 50, 1400


def tile_the_clock(start: Times, end: Times, at_least: int) -> bool:
    """Whether nearly all intervals are equally long and touch, though 00:59 may stand for 01:00."""
    known = end > start
    start, first = np.unique(start[known], return_index=True)
    end = end[known][first]
    if len(start) < at_least:
        return False
    equal = end - start == np.sort(end - start)[len(start) // 2]
    return bool(equal.mean() > 0.8 and (np.abs(start[1:] - end[:-1]) <= MINUTE).mean() > 0.8)


def check_clock_changes(days: Times, step: np.timedelta64, zone: tzinfo, table: RawTable) -> None:
    """A day on which the clocks change has 23 or 25 hours. `days` has the day of each row."""
    days, counts = np.unique(days[~np.isnat(days)], return_counts=True)
    start, end = (
        pd.DatetimeIndex(days + after).tz_localize(zone, np.ones(len(days), bool), "shift_forward")
        for after in (0 * HOUR, 24 * HOUR)
    )
    wrong = days[((end - start).to_numpy() != 24 * HOUR) & (counts * step == 24 * HOUR)]
    if len(wrong):
        warn(
            f"{table.name} has 24 hours on {wrong[0]}, when the clocks change in {zone}. If its "
            "times keep standard time all year, those of summer are read an hour early: "
            f"{standard_remedy(zone, table.options)}."
        )


def _covers_a_day(series: "pd.Series[float]") -> bool:
    return bool(series.index[-1] - series.index[0] >= timedelta(hours=23))


def check_noon(
    sun: "pd.Series[float]", name: str, longitude: float | None, options: Options
) -> None:
    """Daylight is centred on noon. Only its dim part counts, which is alike for any panel's tilt."""
    times = pd.DatetimeIndex(sun.index)
    if not _covers_a_day(sun) or not sun.max() > 0:
        return
    hours = (
        times.tz_convert(UTC).hour + (times.tz_convert(UTC).minute + sun.attrs["minutes"] / 2) / 60
    )
    day = sun.clip(0, sun.max() / 5).groupby(hours).mean()
    centre = (day.to_numpy() * np.exp(2j * np.pi * day.index.to_numpy() / 24)).sum() / day.sum()
    east = standard_time(times.tz or UTC).utcoffset(None) / timedelta(hours=1)
    noon = _USUAL_NOON - east if longitude is None else 12 - longitude / 15
    late = (np.angle(centre) * 12 / np.pi - noon + 12) % 24 - 12
    if abs(centre) < 0.1:
        warn(
            f"{name} is as bright at night as by day, unlike the sun. Check the file and its column."
        )
    elif abs(late) > _NOON_SPREAD and (longitude is not None or times.tz is not UTC):
        warn(
            f"{name}: the sun peaks about {abs(late):.0f} hours {'after' if late > 0 else 'before'} "
            f"local noon. If its times are not in {times.tz}, {options.zone_remedy}."
        )


def check_brightness(sun: "pd.Series[float]", name: str, options: Options) -> None:
    """The sun peaks at some hundreds of W/m²."""
    if _covers_a_day(sun) and not _DIMMEST <= sun.max() <= _BRIGHTEST:
        warn(
            f"{name}: the sun peaks at {sun.max():.3g} W/m², where some hundreds are usual. If the "
            f"unit is another, {options.remedy('unit', 'kW/m2', 'MJ/m2', 'kJ/m2')}."
        )


def is_zero_at_night(power: "pd.Series[float]") -> bool:
    """Whether there is power by day, and none or no row in any night."""
    hours = pd.DatetimeIndex(power.index).hour
    night = power[(hours >= 23) | (hours < 3)]
    return _covers_a_day(power) and power.max() > 0 and not (night > power.max() / 500).any()
