"""Holds a reading against what such data must look like, and warns where it does not fit."""

from datetime import UTC, timedelta, tzinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers.clocks import standard_names, standard_time
from ev_gym.data.readers.intervals import HOUR, MINUTE, step_of
from ev_gym.data.readers.table import RawTable, warn
from ev_gym.data.readers.times import Times
from ev_gym.data.readers.words import SPELT
from ev_gym.data.tables import in_zone, wall_clock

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


def check_clock_changes(times: Times, wall: Times, zone: tzinfo, table: RawTable) -> None:
    """A day on which the clocks change has 23 or 25 hours. `wall` places the rows with no time."""
    wall = np.where(np.isnat(times), wall, wall_clock(in_zone(times, zone)))
    days, counts = np.unique(wall[~np.isnat(wall)].astype("datetime64[D]"), return_counts=True)
    full = pd.DatetimeIndex(days[counts * step_of(times) == 24 * HOUR])
    start, end = (day.tz_localize(zone, True, "shift_forward") for day in (full, full + 24 * HOUR))
    for day in full[end - start != 24 * HOUR][:1]:
        warn(
            f"{table.name} has 24 hours on {day:%Y-%m-%d}, when the clocks change in {zone}. If it "
            "keeps standard time all year, its summer is read an hour early: "
            f"{table.options.remedy('timezone', *standard_names(zone))}."
        )


def check_shape(series: "pd.Series[float]", table: RawTable) -> None:
    """Check a day or more of irradiance, solar or load. `table` is the first that it is from."""
    kind, peak = table.options.kind, series.max()
    if series.index[-1] - series.index[0] < timedelta(hours=23):
        return
    if kind in ("irradiance", "solar") and peak > 0:
        _check_noon(series, table)
    if kind == "irradiance" and not _DIMMEST <= peak <= _BRIGHTEST:
        what = f"the sun is taken to peak at {peak:.3g} W/m², though some hundreds are usual"
        table.assume(what, "unit", "kW/m2", "MJ/m2", "kJ/m2")
    nights = series.between_time("23:00", "02:59")
    if kind == "load" and peak > 0 and not (nights > peak / 500).any():
        cause = "it is zero every night, like solar panels' output and unlike a building's load"
        if ("kind", kind, "inferred") in table.options.findings:
            raise table.doubt(cause, "kind", "solar", "load")
        warn(f"{table.name}: {cause}. Check the file and its column.")


def _check_noon(sun: "pd.Series[float]", table: RawTable) -> None:
    """Daylight is centred on noon. Only its dim part counts, which is alike for any tilt."""
    times = pd.DatetimeIndex(sun.index)
    utc = times.tz_convert(UTC) + timedelta(minutes=sun.attrs["minutes"] / 2)
    day = sun.clip(0, sun.max() / 5).groupby(utc.hour + utc.minute / 60).mean()
    centre = np.average(np.exp(2j * np.pi * day.index.to_numpy() / 24), weights=day)
    above = " ".join(map(" ".join, [*table.facts.items(), *table.above]))
    noon = _USUAL_NOON - standard_time(times.tz or UTC).utcoffset(None) / timedelta(hours=1)
    if longitude := SPELT["longitude"].search(above):
        noon = 12 - float(longitude[1]) / 15
    late = (np.angle(centre) * 12 / np.pi - noon + 12) % 24 - 12
    if abs(centre) < 0.1:
        warn(f"{table.name} is as bright at night as by day, unlike the sun. Check its column.")
    elif abs(late) > _NOON_SPREAD and (longitude or times.tz is not UTC):
        when = f"about {abs(late):.0f} hours {'after' if late > 0 else 'before'} noon in {times.tz}"
        warn(f"{table.name}: the sun peaks {when}. For another zone, {table.options.zone_remedy}.")
