"""From cells to instants: the order of day and month, time zones and clock changes."""

import re
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ev_gym.data.readers.date_formats import split_times
from ev_gym.data.readers.options import AmbiguityError, Options
from ev_gym.data.readers.table import places, warn
from ev_gym.data.readers.words import SPELT, VOCABULARY, words
from ev_gym.data.tables import in_zone
from ev_gym.errors import DataError

Times: TypeAlias = NDArray[np.datetime64]

NAT = np.datetime64("NaT", "us")
_FIRST, _END = np.datetime64("1971", "us"), np.datetime64("2100", "us")
"""Times outside these are placeholders, such as 1970-01-01 and 9999-12-31."""
OUTSIDE = "its year is outside 1971 to 2099"
TYPICAL_YEAR = 2019
"""The year in which a typical year is laid, as the benchmark's is."""
_AMERICA, _EUROPE = VOCABULARY["zones"]["america"], VOCABULARY["zones"]["europe"]


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in zoneinfo.available_timezones()}


def zone_in(text: str) -> tzinfo | None:
    """The time zone that a column's name or a cell gives, such as `time_utc` or `MTU (CET)`."""
    for path in re.findall(r"[A-Za-z]+(?:/[\w+-]+)+", text):
        if name := _zone_names().get(path.casefold()):
            return zoneinfo.ZoneInfo(name)
    spoken = words(text)
    if america := SPELT["american_zone"].search(spoken):
        return zoneinfo.ZoneInfo(f"America/{_AMERICA[america[1]]}")
    if utc := SPELT["utc"].search(text) or SPELT["utc"].search(re.sub(r"^utc", "utc ", spoken)):
        offset = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
        return timezone(offset if utc[1] == "+" else -offset) if offset else UTC
    if europe := re.search(r"\b[cew]et\b", spoken):
        return zoneinfo.ZoneInfo(f"Europe/{_EUROPE[europe[0]]}")
    return None


def is_named(zone: tzinfo | None) -> bool:
    """Whether a zone is a place's, and not a fixed offset."""
    return zone is not None and zone.utcoffset(None) is None


def one_zone(zones: list[tzinfo], options: Options) -> tzinfo:
    """The user's zone, or else the one that all files of a source share."""
    if options.zone:
        return options.zone
    named = sorted({str(zone) for zone in zones if is_named(zone)})
    if len(named) > 1:
        cause = f"The files of {options.kind} are from {' and '.join(named[:2])}"
        raise AmbiguityError(f"{cause}: keep those of one place, or ", options.zone_remedy)
    return next(filter(is_named, zones), zones[0] if len(set(map(str, zones))) == 1 else UTC)


@dataclass
class Stamps:
    """A column's times as they are written. `wall` is NaT where a cell is not a time."""

    wall: Times
    offset_minutes: NDArray[Any]
    """NaN where the cell gives no offset."""
    zone: tzinfo | None = None
    """The zone of a pandas column."""
    has_clock: bool = True
    has_hour_24: bool = False
    year_first: bool = True
    """Whether some dates are written like 2024-01-31, or are no text at all."""
    outside: NDArray[np.bool_] | bool = False
    """Where the year is not a possible one."""

    @property
    def naive(self) -> NDArray[np.bool_]:
        """Where a time gives no offset from UTC."""
        return np.asarray(np.isnan(self.offset_minutes) & ~np.isnat(self.wall))

    def own_zone(self) -> tzinfo:
        """The column's zone, or else its one offset, or else UTC."""
        offsets = np.unique(self.offset_minutes[~np.isnat(self.wall)])
        if self.zone is None and len(offsets) == 1 and abs(offsets[0]) > 0:
            return timezone(timedelta(minutes=float(offsets[0])))
        return self.zone or UTC

    def fits(self, zone: tzinfo) -> bool:
        """Whether all times are written with that zone's offsets."""
        known = ~np.isnat(self.wall)
        local = in_zone(self._stated()[known], zone).tz_localize(None)
        return bool((local.to_numpy() == self.wall[known]).all())

    def _stated(self) -> Times:
        instants: Times = self.wall - (60 * self.offset_minutes).astype("timedelta64[s]")
        return instants

    def instants(self, zone: tzinfo | None, *, summer: Any = True) -> Times:
        """UTC times, with those that give no offset taken as local to `zone`.

        `summer` says which of a repeated hour is meant. A skipped hour gives NaT.
        """
        instants = self._stated()
        if (naive := self.naive).any():
            first = np.broadcast_to(summer, naive.shape)[naive]
            local = pd.DatetimeIndex(self.wall[naive]).tz_localize(zone, first, "NaT")
            instants[naive] = local.tz_convert(None).to_numpy()
        return instants


def read_stamps(
    rows: pd.DataFrame, roles: list[str], options: Options, *, day_first: bool | None = None
) -> dict[str, Stamps]:
    """Read columns that share one order of day and month. `day_first` is the format's habit."""
    typed = [role for role in roles if pd.api.types.is_datetime64_any_dtype(rows[role])]
    stamps = {role: _from_typed(pd.DatetimeIndex(rows[role])) for role in typed}
    fields = {role: split_times(rows[role].to_numpy()) for role in roles if role not in typed}
    for role, parts in fields.items() if day_first is None else ():
        _settle_short_years(rows, role, parts, options)
    day_first = _day_comes_first(rows, fields, options, day_first)
    if any((parts["mark"] != b"").any() for parts in fields.values()):
        options.note("date order", "DMY" if day_first else "MDY", options.day_first == day_first)
    for role, parts in fields.items():
        stamps[role] = _from_fields(parts, rows[role], swap=not day_first)
    for column in stamps.values():
        column.outside = (column.wall < _FIRST) | (column.wall >= _END)
        column.wall[column.outside] = NAT
    return stamps


def rough_times(cells: Sequence[Any]) -> Times:
    """Times as they are written, with the day first unless a cell shows otherwise."""
    parts = split_times(cells)
    month_first = bool(((parts["mark"] != b"") & (parts["month"] > 12)).any())
    return _from_fields(parts, pd.Series(cells, dtype=object), swap=month_first).wall


def _settle_short_years(rows: pd.DataFrame, role: str, parts: Any, options: Options) -> None:
    """Ask whether `24-03-13` starts with its year, unless the dates lie closer if it does not."""
    short = parts["short_year"]
    first, last, marks = parts["day"][short], parts["year"][short] % 100, parts["mark"][short]
    if not short.any() or parts["month"][short].max() > 12 or last.max() > 31:
        return
    where, remedy = places(rows[short].head(1), role), options.order_remedy("day", "month", "year")
    if options.year_first:
        parts["year"][short], parts["day"][short], parts["mark"][short] = 2000 + first, last, ""
        options.note("date order", "YMD", given=True)
    elif options.day_first is None and (np.ptp(first) < np.ptp(last) or b"-" in marks):
        raise AmbiguityError(f"{where} may have the year first or last: ", remedy)
    elif options.day_first is None and b"/" in marks and first.min() == first.max() > 12:
        warn(f"{where} is taken to end with its year. To settle that, {remedy}.")


def _day_comes_first(
    rows: pd.DataFrame, fields: Mapping[str, NDArray[Any]], options: Options, habit: bool | None
) -> bool:
    seen: dict[str, str] = {}
    for role, parts in fields.items():
        day, month, open_ = parts["day"], parts["month"], parts["mark"] != b""
        for sign, which in {
            "day": open_ & (day > 12) & (day <= 31) & (month <= 12),
            "month": open_ & (month > 12) & (month <= 31) & (day <= 12),
            "either": open_ & (parts["mark"] != b".") & (day != month),  # dots put the day first
        }.items():
            if which.any():
                seen.setdefault(sign, places(rows[which].head(1), role))
    if options.day_first is not None:
        # One flag serves all of a command's files, so a file that shows its order keeps it.
        given, other = ("day", "month") if options.day_first else ("month", "day")
        if other in seen and given not in seen:
            warn(f"{seen[other]} has the {other} first, so all dates there are read that way.")
            return not options.day_first
        return options.day_first
    if "day" in seen and "month" in seen:
        cause = f"{seen['day']} has the day first, but {seen['month']} the month"
        raise DataError(f"{cause}: write all dates one way.")
    if "day" in seen or "month" in seen:
        return "day" in seen
    if "either" in seen and habit is None:
        doubt = f"{seen['either']} may have the day or the month first: "
        raise AmbiguityError(doubt, options.order_remedy("day", "month"))
    return habit is not False


def _from_typed(times: pd.DatetimeIndex) -> Stamps:
    wall = times.tz_localize(None).to_numpy().astype("datetime64[us]")
    if times.tz is None:
        return Stamps(wall, np.full(len(wall), np.nan))
    utc = times.tz_convert(None).to_numpy().astype("datetime64[us]")
    zone = times.tz
    if is_named(zone) and not isinstance(zone, zoneinfo.ZoneInfo):  # pytz's or dateutil's
        zone = zone_in(str(zone).rpartition("zoneinfo/")[2]) or zone
    return Stamps(wall, (wall - utc) / np.timedelta64(1, "m"), zone)


def calendar(year: Any, month: Any, day: Any, seconds: Any) -> Times:
    """Times from their parts. NaT where there is no such day."""
    year, month, day = (
        np.nan_to_num(part).clip(0, 9999).astype(int) for part in (year, month, day)
    )
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    real &= (seconds >= 0) & (seconds <= 86_400)
    within = np.round(np.where(real, seconds, 0) * 1e6).astype("timedelta64[us]")
    return np.where(real, days + within, NAT)


def _from_fields(parts: NDArray[Any], cells: "pd.Series[Any]", *, swap: bool) -> Stamps:
    swapped = swap & (parts["mark"] != b"")
    month = np.where(swapped, parts["day"], parts["month"])
    day = np.where(swapped, parts["month"], parts["day"])
    seconds = 3600.0 * parts["hour"] + 60.0 * parts["minute"] + parts["second"]
    seconds = np.where((parts["minute"] < 60) & (parts["second"] < 60), seconds, -1)
    wall = calendar(parts["year"], month, day, seconds + parts["microsecond"] / 1e6)
    offsets = parts["offset_minutes"].astype(float)
    spelt = (wall >= _FIRST) & (wall < _END)
    if 2 * spelt.sum() < len(spelt) and (counted := _from_counts(cells, spelt.sum())):
        return counted
    has_clock = bool(parts["has_clock"].any() or not spelt.any())
    hour_24, year_first = parts["hour"][spelt] == 24, parts["mark"][spelt] == b""
    return Stamps(wall, offsets, None, has_clock, bool(hour_24.any()), bool(year_first.any()))


def _from_counts(cells: "pd.Series[Any]", to_beat: int) -> Stamps | None:
    """Unix seconds or milliseconds, or a spreadsheet's days since 1900, from 1982 on."""
    text = pd.Series([str(cell).replace(",", ".") for cell in cells], dtype=object)
    counts = pd.to_numeric(text, errors="coerce").to_numpy(float)
    for per_day, at_1970, offset in ((86_400, 0, 0.0), (86_400_000, 0, 0.0), (1, 25_569, np.nan)):
        days = counts / per_day - at_1970
        inside = (days > 4383) & (days < 47_482)
        if inside.sum() > max(to_beat, np.isfinite(counts).sum() / 2):
            seconds = np.round(np.where(inside, days, np.nan) * 86_400)
            wall = seconds.astype("datetime64[s]").astype("datetime64[us]")
            return Stamps(wall, np.full(len(wall), offset))
    return None
