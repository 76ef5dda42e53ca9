"""The zone of times that give none: in their name, on other stamps, or above the header."""

import re
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers import zone_columns
from ev_gym.data.readers.date_formats import ZONE_HOURS, split_times
from ev_gym.data.readers.intervals import MINUTE
from ev_gym.data.readers.markets import Conventions
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.table import RawTable, places, quote, warn
from ev_gym.data.readers.time_columns import TimeColumn
from ev_gym.data.readers.times import Stamps, is_named, rough_times, zone_in
from ev_gym.data.readers.words import SPELT, says


def standard_time(zone: tzinfo) -> timezone:
    """A zone's clock without its summer time."""
    return timezone(min(zone_columns.abbreviations(zone).values()))


def standard_names(zone: tzinfo) -> list[str]:
    """The name of a zone's `standard_time`, if it has one."""
    hours = standard_time(zone).utcoffset(None) / timedelta(hours=1)
    return [] if hours % 1 else [f"Etc/GMT{-hours:+z.0f}"]


def settle_zones(
    rows: pd.DataFrame,
    stamps: dict[str, Stamps],
    times: dict[str, TimeColumn],
    table: RawTable,
    known: Conventions,
) -> tuple[tzinfo | None, dict[str, tzinfo | None]]:
    """The zone of the place, and for each role that of its times which give no offset."""
    given, first = table.options.zone, next(iter(times))
    naive = {role: time for role, time in times.items() if stamps[role].naive.any()}
    place = given or known.zone or zone_columns.station_zone(rows, stamps[first], table)
    place = place or _named_above(table)
    above = _clock_above(table) if naive else None
    clocks = {}
    for role, column in stamps.items():
        own = _own_clock(table, naive[role], list(naive.values())) if role in naive else None
        if not (own or known.clock or known.zone_is_places):
            zone_columns.apply(rows, role, column, above or place)
        local = given if known.zone_is_places else above or place
        clock = clocks[role] = own or known.clock or local
        if clock is None and column.naive.any():
            where = places(rows[column.naive].head(1), role)
            raise AmbiguityError(f"{where} has no time zone: ", table.options.zone_remedy)
        if role == first and not column.naive.any():
            table.options.note("zone", "each row's own", stated=True)
        elif role == first:
            stated = own or above or not (given or known.zone or known.clock)
            table.options.note("zone", clock, given and clock == given, stated)
    return place, clocks


def _named_above(table: RawTable) -> tzinfo | None:
    texts = (f"+{text}" if text[:1].isdigit() else text for text in table.stated("zone"))
    return next(filter(None, (zone_in(SPELT["bare_offset"].sub("UTC", t)) for t in texts)), None)


def _clock_above(table: RawTable) -> tzinfo | None:
    """An offset comes first: Open-Meteo names a zone, but writes all times at one offset."""
    seconds = table.facts.get("utcoffsetseconds", "")
    if seconds.removeprefix("-").isdecimal() and abs(int(seconds)) < 86_400:
        return timezone(timedelta(seconds=int(seconds)))
    if named := _named_above(table):
        return _of_label(named, table)
    lines = [" ".join(row) for row in table.above if sum(map(bool, row)) <= 3]
    lines = [line for line in lines if says(line, "about_times") and not says(line, "no_clock")]
    zones = {_said(SPELT["no_zone"].sub("", line), table) for line in lines} - {None}
    return zones.pop() if len(zones) == 1 else None


def _of_label(zone: tzinfo, table: RawTable) -> tzinfo:
    """`(UTC+01:00) Amsterdam, Berlin` gives a place's standard offset, and not that of summer."""
    given = table.options.zone
    label = next(filter(SPELT["zone_label"].search, table.stated("zone")), None)
    if label is None or is_named(zone) or zone == given:
        return zone
    if given and standard_time(given) == zone:
        if len(zone_columns.abbreviations(given)) > 1:
            what = f"{quote(label)} is taken to be {given}, with its summer time"
            table.assume(what, "timezone", *standard_names(given))
        return given
    table.assume(f"{quote(label)} is taken to be {zone} all year", "timezone")
    return zone


def _own_clock(table: RawTable, time: TimeColumn, record: list[TimeColumn]) -> tzinfo | None:
    """The zone in a time's name, or else that of the `record`, all its times without an offset."""
    if (zone := _said(time.name, table)) or says(time.name, "local"):
        return zone
    for other in record:
        if (zone := zone_in(other.name)) and zone != table.options.zone:
            what = f"{quote(time.name)} is taken to be in {zone}, like {quote(other.name)}"
            warn(f"{table.name}: {what}. If it is local time, add (local) to its name.")
            return zone
    return next(filter(None, (_of_twin(table, each) for each in record)), None)


def _of_twin(table: RawTable, time: TimeColumn) -> tzinfo | None:
    """The one offset of a column, or of a list in it, whose stamps show the same clock."""
    find = SPELT["stamp_with_offset"].findall
    for column in set(range(len(table.header))) - {*table.numeric, *time.parts.values()}:
        twins = [find(str(cell))[0] for cell in table.cells(column)]
        apart = np.abs(rough_times(twins) - time.sample(table)) if any(twins) else 3 * MINUTE
        if (apart <= 2 * MINUTE).sum() > (apart > 2 * MINUTE).sum():
            found = split_times([find(str(cell))[0] for cell in table.take({"": column})[""]])
            offsets = np.unique(found["offset_minutes"][found["year"] > 0])
            return timezone(timedelta(minutes=float(offsets[0]))) if len(offsets) == 1 else None
    return None


def _said(text: str, table: RawTable) -> tzinfo | None:
    """The zone in a text. Many write EST for a clock that has summer time, so that is in doubt."""
    given = table.options.zone
    if given and is_named(given) and says(text, "standard_time"):  # LST may be solar time, too
        table.assume(f"its times are taken to be {standard_time(given)} all year", "timezone")
        return standard_time(given)
    found = {word.lower() for word in re.findall(r"[A-Z]{3,}", text)} & ZONE_HOURS.keys()
    if (zone := zone_in(text)) or len(found) != 1:
        return zone
    word, own = found.pop(), zone_columns.abbreviations(given)
    offset = own.get(word, timedelta(hours=ZONE_HOURS[word]))
    if given and word in own and len(own) > 1:
        what = f"{word.upper()} is taken to be {given}, with its summer time"
        table.assume(what, "timezone", *standard_names(given))
        return None
    if offset not in own.values():
        table.assume(f"{word.upper()} is taken to be {timezone(offset)} all year", "timezone")
    return timezone(offset)
