"""Columns that give each row's time zone, as a name, an abbreviation or an offset."""

import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers.date_formats import ZONE_HOURS
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.table import RawTable, is_blank, listing, quote, report
from ev_gym.data.readers.times import Stamps, is_named, zone_in
from ev_gym.data.readers.words import SPELT, VOCABULARY, says, side
from ev_gym.data.tables import in_zone


def columns(table: RawTable) -> dict[str, int]:
    """The columns of `zone` and `end zone`, as far as the table has them."""
    found = [column for column, name in enumerate(table.header) if says(name, "zone")]
    ends = [column for column in found if side(table.header[column]) == "end"]
    starts = [column for column in found if column not in ends]
    starts.sort(key=lambda column: side(table.header[column]) is None)
    return {role: found[0] for role, found in (("zone", starts), ("end zone", ends)) if found}


def abbreviations(zone: tzinfo | None) -> dict[str, timedelta]:
    """The offset of each name that a zone's clock has."""
    seasons = [datetime(2024, month, 15, tzinfo=zone) for month in (1, 7)] if zone else []
    return {str(day.tzname()).casefold(): day.utcoffset() or timedelta() for day in seasons}


def _zone_of(cell: str, others: set[str], own: dict[str, timedelta]) -> tzinfo | None:
    """`own` are the station's abbreviations, since CST and IST mean several things."""
    word = cell.casefold()
    if word in ("cet", "eet", "wet") and f"{word[:2]}st" not in others:
        return zone_in(word)  # written all year, it means the clock that has summer time
    if word in own:
        return timezone(own[word])
    if word in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[word]))
    return zone_in(SPELT["bare_offset"].sub("UTC", cell))


def _cells(rows: pd.DataFrame, column: str) -> "pd.Series[str]":
    return rows[column].astype(object).map(str).astype(str).str.strip()


def station_zone(rows: pd.DataFrame, stamps: Stamps, table: RawTable) -> tzinfo | None:
    """The one place that the column `zone` names or abbreviates, if there is one."""
    known = ~np.isnat(stamps.wall)
    if is_named(stamps.zone) or "zone" not in rows or not known.any():
        return None
    cells = _cells(rows, "zone")[known]
    zones = {cell: zone for cell in cells.unique() if (zone := zone_in(cell))}
    named = {str(zone): zone for zone in zones.values() if is_named(zone)}
    if len(named) > 1:
        cause = f"{table.name} has rows in {listing(map(quote, named), len(named))}, but a station"
        raise AmbiguityError(f"{cause} has one time zone: ", table.options.zone_remedy)
    if named:
        return next(iter(named.values()))
    words = cells.str.casefold()
    local = (words.isin(list(ZONE_HOURS)) & ~words.isin(["utc", "z"])).to_numpy()
    if local.any() and set(words[local]) != {"gmt"}:
        offsets = words[local].map(ZONE_HOURS).to_numpy(float) * 60
        stated = stamps.offset_minutes[known][local]
        times = Stamps(stamps.wall[known][local], np.where(np.isnan(stated), offsets, stated))
        instants = times.instants(None)
        for place in map(zoneinfo.ZoneInfo, VOCABULARY["zones"]["places"]):
            ahead = in_zone(instants, place).tz_localize(None).to_numpy() - instants
            fits = (ahead / np.timedelta64(1, "m") == offsets).mean() > 0.9
            if fits and words[local].mode()[0] in abbreviations(place):
                table.assume(f"{cells[local].mode()[0]} is taken to be {place}", "timezone")
                return place
    fixed = set(zones.values())
    return fixed.pop() if len(fixed) == 1 and not local.any() else None


def apply(rows: pd.DataFrame, role: str, stamps: Stamps, station: tzinfo | None) -> None:
    """Give each time of `role` that has no offset the one of its row's zone."""
    column = "end zone" if "departure" in role and "end zone" in rows else "zone"
    if column not in rows or not (naive := stamps.naive).any():
        return
    codes, cells = pd.factorize(_cells(rows, column))
    own = abbreviations(station)
    others = {cell.casefold() for cell in cells}
    borrowed = column == "zone" and "departure" in role
    unknown, unseasonal = np.zeros((2, len(rows)), bool)
    for code in np.unique(codes[naive]):
        cell, which = cells[code], naive & (codes == code)
        zone = _zone_of(cell, others, own)
        if zone is None:
            unknown |= which & (not is_blank(cell))
        elif zone != station and not (borrowed and cell.casefold() in own and zone != UTC):
            # The arrival's PDT says nothing of a departure after the clocks have changed.
            part = Stamps(stamps.wall[which], stamps.offset_minutes[which])
            instants = part.instants(zone)
            stamps.offset_minutes[which] = (part.wall - instants) / np.timedelta64(1, "m")
            if station and cell.casefold() in own:
                clock = in_zone(instants, station).tz_localize(None).to_numpy()
                unseasonal[which] = clock != part.wall
    report(rows[unknown], "this time zone is not known, so the time is taken as local.", column)
    what = f"{station} has another offset on that day. The row's own is used."
    report(rows[unseasonal], what, column)
