"""Weather files, whose direct and diffuse light pvlib turns into that on the panels' plane."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.data.plane import in_plane
from ev_gym.data.readers.intervals import HOUR, step_of
from ev_gym.data.readers.markets import Conventions
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.series import SeriesPart, timed_part, with_values, without_legend
from ev_gym.data.readers.table import RawTable, leave_out, report
from ev_gym.data.readers.time_columns import take_with_times, time_at
from ev_gym.data.readers.times import TYPICAL_YEAR, calendar, read_stamps
from ev_gym.data.readers.words import key
from ev_gym.data.tables import in_zone
from ev_gym.errors import DataError

_LIGHT = ["ghi", "dni", "dhi"]
_DATE = ["year", "month", "day", "hour"]
_EPW = {"month": 1, "day": 2, "hour": 3, "ghi": 13, "dni": 14, "dhi": 15}
_EPW_MISSING = 9999
PVGIS = Conventions(clock=UTC, stamps="start")


def reader_of(table: RawTable) -> Callable[[RawTable], SeriesPart] | None:
    """The function that reads this table, if it is a weather file."""
    keys = set(table.keys)
    if table.keys[:1] == ["dataperiods"]:
        return _epw
    if set(_DATE) <= keys and set(_LIGHT) & keys and "latitude" in table.facts:
        return _nsrdb
    if table.keys[:2] == ["datemmddyyyy", "timehhmm"] and all(map(table.find, _LIGHT)):
        return _tmy3
    return _pvgis_year if {"gh", "gbn", "gdh"} <= keys else None


def _fact(table: RawTable, name: str, cell: Any, limit: float) -> float:
    try:
        value = float(str(cell).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = np.nan
    if not abs(value) <= limit:
        raise DataError(f"{table.name} gives no usable {name} above its rows: keep its header.")
    return value


def _offset(table: RawTable, cell: Any) -> tzinfo:
    return timezone(timedelta(hours=_fact(table, "time zone", cell, 14)))


def _epw(table: RawTable) -> SeriesPart:
    """Hour 1 is the first hour of the day, in standard time. Each month may be of another year."""
    location = next((row for row in table.above if key(row[0]) == "location"), [])
    facts = dict(zip(("latitude", "longitude", "zone"), location[6:], strict=False))
    rows = with_values(table.take(_EPW), list(_EPW), table)
    rows[_LIGHT] = rows[_LIGHT].mask(rows[_LIGHT] >= _EPW_MISSING)
    zone = _offset(table, facts.get("zone"))
    return _typical_year(table, rows.assign(hour=rows["hour"] - 1), facts, zone)


def _tmy3(table: RawTable) -> SeriesPart:
    """A row about the station comes first. Times end their hour, in standard time."""
    station = table.above[-1] if table.above else []
    facts = dict(zip(("zone", "latitude", "longitude"), station[3:], strict=False))
    zone = _offset(table, facts.get("zone"))
    light = {name: table.find(name)[0] for name in _LIGHT}
    rows = with_values(take_with_times(table, light, {"time": time_at(table, 0)}), _LIGHT, table)
    options = replace(table.options, day_first=None)
    ends = read_stamps(rows, ["time"], options, day_first=False)["time"]
    # With 00:00 for 24:00, a leap year's February ends on a day that a typical year lacks.
    times = pd.DatetimeIndex(ends.wall - HOUR)
    day = np.where((times.month == 2) & (times.day == 29) & (times.hour == 23), 28, times.day)
    rows = rows.assign(month=times.month, day=day, hour=times.hour)
    return _typical_year(table, rows, facts, zone)


def _nsrdb(table: RawTable) -> SeriesPart:
    """Two rows of facts about the place come first. Times are at a fixed offset."""
    facts = table.facts
    if missing := [name.upper() for name in _LIGHT if name not in table.keys]:
        raise DataError(f"{table.name} lacks {missing[0]}: download GHI, DNI and DHI together.")
    roles = {
        name: table.keys.index(name) for name in [*_DATE, "minute", *_LIGHT] if name in table.keys
    }
    rows = with_values(table.take(roles), list(roles), table)
    rows["minute"] = rows.get("minute", 0)
    years = rows.groupby("month")["year"].agg(["min", "max"])
    typical = (
        len(years) == 12 and years["min"].nunique() > 2 and (years["min"] == years["max"]).all()
    )
    rows = _dated(table, rows, _offset(table, facts.get("timezone")), typical=bool(typical))
    zone = _offset(table, facts.get("localtimezone", facts.get("timezone")))
    rows = _transposed(table, rows, facts)
    return SeriesPart(table, rows, zone, bool(typical), mid_hour=True)


def _pvgis_year(table: RawTable) -> SeriesPart:
    """PVGIS's typical year is in UTC, and does not say what the place's own time is."""
    if table.options.timezone is None:
        cause = f"{table.name} is a typical year with no local time: "
        raise AmbiguityError(cause, table.options.zone_remedy)
    text = "\n".join(" ".join(row) for row in table.above).casefold()
    facts = dict(re.findall(r"(latitude|longitude)[^-\d\n]*(-?[\d.,]*\d)", text))
    roles = dict(zip(_LIGHT, map(table.keys.index, ("gh", "gbn", "gdh")), strict=True))
    rows = with_values(without_legend(table.take({"time": 0, **roles})), _LIGHT, table)
    rows = timed_part(table, rows.assign(value=0.0), time_at(table, 0), PVGIS).rows
    times = rows["time"].dt
    rows = rows.assign(month=times.month, day=times.day, hour=times.hour)
    return _typical_year(table, rows, facts, UTC)


def _typical_year(
    table: RawTable, rows: pd.DataFrame, facts: dict[str, str], zone: tzinfo
) -> SeriesPart:
    """Lay out rows that give the `month`, `day` and `hour` at which they start in `zone`."""
    rows = _dated(table, rows.assign(minute=0), zone, typical=True)
    return SeriesPart(table, _transposed(table, rows, facts), zone, typical_year=True)


def _dated(table: RawTable, rows: pd.DataFrame, zone: tzinfo, *, typical: bool) -> pd.DataFrame:
    """Add each row's `time` in UTC."""
    table.options.note("zone", zone, stated=True)
    if typical:
        leap_day = (rows["month"] == 2) & (rows["day"] == 29)
        rows = leave_out(rows, leap_day, "a typical year has no 29 February")
        rows = rows.assign(year=TYPICAL_YEAR)
    seconds = (3600 * rows["hour"] + 60 * rows["minute"]).to_numpy(float)
    wall = calendar(rows["year"], rows["month"], rows["day"], seconds)
    rows = rows.assign(time=pd.DatetimeIndex(wall).tz_localize(zone).tz_convert(None))
    return leave_out(rows, rows["time"].isna(), "there is no such time")


def _transposed(table: RawTable, rows: pd.DataFrame, facts: dict[str, str]) -> pd.DataFrame:
    """Add each row's `value`, with the sun at the middle of its interval."""
    latitude = _fact(table, "latitude", facts.get("latitude"), 90)
    longitude = _fact(table, "longitude", facts.get("longitude"), 180)
    table.options.note("value", "GHI, DNI and DHI, on a plane of 36°", stated=True)
    table.options.note("unit", "W/m2")
    negative = (rows[_LIGHT] < 0).any(axis=1)
    report(rows[negative], "negative light is not possible, and counts as missing.")
    times = rows["time"].to_numpy("datetime64[us]")
    step = step_of(times)
    middles = times - (60 * rows["minute"].to_numpy(float)).astype("timedelta64[s]") % step
    middles += np.timedelta64(step, "us") // 2
    # `in_plane` places the sun half an hour after each stamp.
    light = rows[_LIGHT].set_axis(in_zone(middles - np.timedelta64(HOUR, "m") // 2, UTC))
    values = in_plane(light, latitude, longitude).to_numpy()
    return rows.assign(value=np.where(negative, np.nan, values))
