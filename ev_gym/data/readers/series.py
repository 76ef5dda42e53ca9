"""What prices, irradiance and load share: a column of times and a column of values."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers import starts, zone_columns
from ev_gym.data.readers.checks import check_clock_changes
from ev_gym.data.readers.clocks import settle_zones, standard_time
from ev_gym.data.readers.long_tables import added, label_columns, one_series
from ev_gym.data.readers.markets import Conventions
from ev_gym.data.readers.numbers import read_numbers, sample_numbers
from ev_gym.data.readers.swapped import mend_swaps
from ev_gym.data.readers.table import RawTable, leave_out, places, report, written
from ev_gym.data.readers.time_columns import TimeColumn, take_with_times, time_at, time_columns
from ev_gym.data.readers.times import OUTSIDE, is_named, read_stamps, zone_in
from ev_gym.data.readers.units import unit_columns
from ev_gym.data.readers.words import NAMES, key, says, side
from ev_gym.errors import DataError


@dataclass
class SeriesPart:
    """One table's rows, with a `time` in UTC and a `value` that is NaN where it has none."""

    table: RawTable
    rows: pd.DataFrame
    zone: tzinfo
    typical_year: bool = False
    mid_hour: bool = False
    """Whether the format stamps an hour somewhere within it."""
    settled: bool = False
    """Whether this is a reader's own output, whose gaps have been reported."""
    trusted: bool = True
    """Whether a program or a format vouches for its times, so that its shape needs no check."""
    currency: str | None = None


def take_series(
    table: RawTable, columns: list[int], *, legend: bool = False
) -> tuple[pd.DataFrame, TimeColumn, list[str]]:
    """One series' `value`, the sum of some columns, beside the cells of its `time` and `unit`.

    It also returns the columns that the times are from, and the names of the series' area.
    """
    times = {"time": _time_column(table)}
    values = {f"value {column}": column for column in columns}
    zones = {role: i for role, i in zone_columns.columns(table).items() if role == "zone"}
    labels = label_columns(table, {*columns, *_used_for_time(table)})
    roles = values | zones | labels | unit_columns(table, columns[0])
    rows = take_with_times(table, roles, times, counted=True)
    rows, areas = one_series(without_legend(rows) if legend else rows, labels, table)
    rows = with_values(rows, list(values), table)
    in_turns = not rows[list(values)].notna().all(axis=1).any()  # as a day and a night register
    rows["value"] = rows[list(values)].sum(axis=1, min_count=1 if in_turns else len(values))
    rows = added(rows) if "register" in rows else rows
    return rows.drop(columns=[*values, *labels]), times["time"], areas


def without_legend(rows: pd.DataFrame) -> pd.DataFrame:
    """PVGIS ends its CSV with lines that explain the columns."""
    end = len(rows)
    while end and not str(rows["time"].iloc[end - 1]).strip()[:1].isdigit():
        end -= 1
    return rows.iloc[: end or None]


def _time_column(table: RawTable) -> TimeColumn:
    """The times of the intervals: a start before an end, and UTC before local time."""
    named = table.find(*NAMES["time"])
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


def _used_for_time(table: RawTable) -> set[int]:
    """The columns that hold times or parts of them."""
    times = [*time_columns(table), _time_column(table)]
    return {column for time in times for column in time.parts.values()}


def value_columns(table: RawTable, *patterns: str, summed: bool = False) -> list[int]:
    """The column of values, or with `summed` all that the user joins as `A+B`."""
    name = table.options.columns.get("value")
    if not name:
        columns = [_value_column(table, patterns, summed=summed)]
    elif summed and key(name) not in table.keys:
        columns = [table.named(part.strip()) for part in re.split(r"\+(?=\w)| \+ ", name)]
    else:
        columns = [table.named(name)]
    label = " + ".join(map(table.label, columns))
    table.options.note("value", label, given=name, stated=table.find(*patterns, among=columns))
    return columns


def _value_column(table: RawTable, patterns: tuple[str, ...], *, summed: bool) -> int:
    """The column of numbers that fits a pattern, or that is left."""
    taken = _used_for_time(table)
    rest = [column for column in range(len(table.header)) if column not in taken]
    numeric = [column for column in rest if column in table.numeric]
    empty = [column for column in rest if not table.sample(column)]
    found = table.find(*patterns, "value", among=numeric + empty)
    found = [column for column in found if column in numeric] or found
    numeric = [i for i in numeric if not says(table.header[i], "numbered_label")] or numeric
    found = found or table.find(*patterns, among=rest if not numeric else [])
    if not found:
        found = [column for column in numeric or rest if table.keys[column]] or numeric or rest
        measured = [column for column in found if np.nansum(sample_numbers(table, column) % 1)]
        found = measured + [column for column in found if column not in measured]
    if len(found) != 1:
        offers = [table.label(column) for column in found[:2]] or ["NAME"]
        if summed and found and all(says(table.header[i], "tariff_period") for i in found):
            offers.insert(0, "+".join(map(table.label, found)))
        choice = f"may be any of {table.names(found, 40)}" if found else "have no column"
        raise table.doubt(f"the {table.options.kind} {choice}", "column", *offers)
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
    stamps = read_stamps(rows, ["time"], table.options, day_first=known.day_first)["time"]
    if not stamps.has_clock:
        where = places(rows.head(1), "time")
        raise DataError(f"{where} has no time of day: give each interval a row, with its time.")
    if not time.typical:
        mend_swaps(rows, {"time": stamps}, table.options)
    naive = np.isnan(stamps.offset_minutes).all()
    table.options.note("time", time.label(table), stated=says(time.name, "counted_time", "start"))
    place, clocks = settle_zones(rows, {"time": stamps}, {"time": time}, table, known)
    clock = local = clocks["time"]
    if local and time.typical:  # a typical year has no summer time
        local = standard_time(local)

    said = known.stamps or side(table.header[time.main])
    if numbers := [role for role in ("hour", "period") if role in rows]:
        rows = with_values(rows, numbers, table)
        stamps.wall, times = starts.from_numbers(rows, stamps, local, said, table)
    else:
        marked = "end" if starts.marks_ends(stamps, time.name, said, table) else "start"
        table.options.note("stamps", marked, table.options.stamps, side(time.name) == marked)
        times = (starts.from_ends if marked == "end" else starts.instants)(stamps, local)
    skipped = np.isnat(times) > np.isnat(stamps.wall)
    kept = ~(skipped & rows["value"].isna().to_numpy())  # markets list the skipped hour, empty
    if local and naive:
        check_clock_changes(times[kept], stamps.wall[kept], local, table)
    rows = rows.assign(cell=rows["time"], time=times, skipped=skipped, outside=stamps.outside)[kept]
    rows = leave_out(rows, rows["skipped"], "the clocks skip this hour in this time zone", "cell")
    rows = leave_out(rows, rows["outside"], f"the time cannot be read: {OUTSIDE}", "cell")
    rows = leave_out(rows, rows["time"].isna(), "the time cannot be read", "cell")
    named = next(filter(is_named, (stamps.zone, place, zone_in(time.name), clock)), None)
    zone = named or (local if naive else None) or stamps.own_zone()
    typical = time.typical or "typical year" in time.name.casefold()
    own_output = time.name.startswith(f"time ({zone}") and not naive
    return SeriesPart(table, rows, zone, typical, trusted=stamps.zone is not None or own_output)
