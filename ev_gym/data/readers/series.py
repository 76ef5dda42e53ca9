"""What prices, irradiance and load share: a column of times and a column of values."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.data.readers import starts, zone_columns
from ev_gym.data.readers.numbers import read_numbers, sample_numbers
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.publishers import Conventions
from ev_gym.data.readers.swapped import mend_swaps
from ev_gym.data.readers.table import RawTable, leave_out, places, report, written
from ev_gym.data.readers.time_columns import TimeColumn, take_with_times, time_at, time_columns
from ev_gym.data.readers.times import (
    OUTSIDE,
    TYPICAL_YEAR,
    is_named,
    read_stamps,
    require_zone,
    zone_in,
)
from ev_gym.data.readers.words import IDENTIFIER, says, side
from ev_gym.errors import DataError


@dataclass
class SeriesPart:
    """One table's rows, with a `time` in UTC and a `value` that is NaN where it has none."""

    name: str
    rows: pd.DataFrame
    zone: tzinfo
    typical_year: bool = False
    mid_hour: bool = False
    """Whether the format stamps an hour somewhere within it."""
    settled: bool = False
    """Whether this is a reader's own output, whose gaps have been reported."""
    currency: str | None = None
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)
    """Those of the pandas object that the rows are from."""


def take_series(table: RawTable, columns: Mapping[str, int]) -> tuple[pd.DataFrame, TimeColumn]:
    """The cells of some columns beside those of `time`, and the columns that the times are from."""
    times = {"time": _time_column(table)}
    zones = {role: i for role, i in zone_columns.columns(table).items() if role == "zone"}
    return take_with_times(table, {**columns, **zones}, times, counted=True), times["time"]


def _time_column(table: RawTable) -> TimeColumn:
    """The times of the intervals: a start before an end, and UTC before local time."""
    if not table.head:
        raise DataError(f"{table.name} has a header but no rows: pass a period that has some.")
    named = table.find("(?:date|time|timestamp|unix|epoch|utc|start|ts|ms|s)+")
    found = time_columns(table) or [time_at(table, column) for column in named]
    if not found:
        raise DataError(f"{table.name} has no times among {table.names()}: add a column 'time'.")

    def rank(time: TimeColumn) -> tuple[bool, ...]:
        bare = not any(":" in cell or len(cell) > 10 for cell in table.sample(time.main))
        ending = side(table.header[time.main]) == "end"
        numbered = bool(time.parts.keys() & {"hour", "period"})
        local = zone_in(time.name) is not UTC
        return time.keeps_records, bare and not time.has_clock, numbered, ending, local

    return min(found, key=rank)


def used_for_time(table: RawTable) -> set[int]:
    """The columns that hold times or parts of them."""
    times = [*time_columns(table), _time_column(table)]
    return {column for time in times for column in time.parts.values()}


def value_column(table: RawTable, *patterns: str) -> int:
    """The column that the user names, or the one of numbers that fits a pattern or is left."""
    if name := table.options.columns.get("value"):
        return table.named(name)
    taken = used_for_time(table)
    rest = [column for column in range(len(table.header)) if column not in taken]
    numeric = [column for column in rest if column in table.numeric]
    empty = [column for column in rest if not table.sample(column)]
    found = table.find(*patterns, "value", among=numeric + empty)
    found = [column for column in found if column in numeric] or found
    numeric = [
        column for column in numeric if not says(table.header[column], IDENTIFIER)
    ] or numeric
    found = found or table.find(*patterns, among=rest if not numeric else [])
    if not found:
        found = [column for column in numeric or rest if table.keys[column]] or numeric or rest
        measured = [column for column in found if np.nansum(sample_numbers(table, column) % 1)]
        found = measured + [column for column in found if column not in measured]
    if len(found) != 1:
        remedy = table.options.remedy("column", *[table.header[i] for i in found[:2]] or ["NAME"])
        choice = f"may be any of {table.names(found, 40)}" if found else "have no column"
        raise AmbiguityError(
            f"{table.name}: the {table.options.kind} {choice}: ", remedy, ", or another"
        )
    return found[0]


def with_values(rows: pd.DataFrame, roles: list[str], table: RawTable) -> pd.DataFrame:
    """Replace the cells of some columns by numbers, and report those that are neither."""
    for role in roles:
        numbers = read_numbers(rows, role, table)
        unread = written(rows[np.isnan(numbers)], role)
        if len(unread) and np.isnan(numbers).all():
            raise DataError(f"{places(unread, role)}: not a number. Mend the column.")
        report(unread, "not a number, and counts as missing.", role)
        rows = rows.assign(**{role: numbers})
    return rows


def timed_part(
    table: RawTable, rows: pd.DataFrame, time: TimeColumn, known: Conventions
) -> SeriesPart:
    """Read the cells in `time`, which come from the columns `time`, as the starts of intervals."""
    if time.typical and table.options.kind != "irradiance":
        raise DataError(f"{table.name} has months and days, but no year: add a column 'year'.")
    stamps = read_stamps(rows, ["time"], table.options, day_first=known.day_first)["time"]
    if not stamps.has_clock:
        where = places(rows.head(1), "time")
        raise DataError(f"{where} has no time of day: give each interval a row, with its time.")
    if not time.typical:
        mend_swaps(rows, {"time": stamps}, table.options)
    naive = np.isnan(stamps.offset_minutes).all()
    clock = zone_in(time.name) or known.clock
    place = table.options.zone or known.zone or zone_columns.station_zone(rows, stamps, table)
    if clock is None:
        zone_columns.apply(rows, "time", stamps, place)
    local = clock or place
    if local is None:
        require_zone(rows, "time", stamps, table.options)
    elif time.typical and is_named(local):  # a typical year has no summer time
        winter, zero = pd.Timestamp(TYPICAL_YEAR, 1, 1, tz=local), pd.Timedelta(0)
        local = timezone((winter.utcoffset() or zero) - (winter.dst() or zero))

    said = known.stamps or side(table.header[time.main])
    if numbers := [role for role in ("hour", "period") if role in rows]:
        rows = with_values(rows, numbers, table)
        stamps.wall, times = starts.from_numbers(rows, stamps, local, said, table)
    elif starts.marks_ends(stamps, time.name, said, table):
        times = starts.from_ends(stamps, local)
    else:
        times = starts.instants(stamps, local)
    skipped = np.isnat(times) > np.isnat(stamps.wall)
    rows = rows.assign(cell=rows["time"], time=times, skipped=skipped, outside=stamps.outside)
    rows = rows[~(rows["skipped"] & rows["value"].isna())]  # markets list the skipped hour, empty
    rows = leave_out(rows, rows["skipped"], "the clocks skip this hour in this time zone", "cell")
    rows = leave_out(rows, rows["outside"], f"the time cannot be read: {OUTSIDE}", "cell")
    rows = leave_out(rows, rows["time"].isna(), "the time cannot be read", "cell")
    named = next(filter(is_named, (stamps.zone, place, clock)), None)
    zone = named or (local if naive else None) or stamps.own_zone()
    typical = time.typical or "typical year" in time.name.casefold()
    return SeriesPart(table.name, rows, zone, typical, attrs=table.attrs)
