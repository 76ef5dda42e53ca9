"""Lays the rows of a series on a regular grid: the hour's, or the source's own."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym.data.readers.checks import check_shape
from ev_gym.data.readers.intervals import HOUR, MINUTE, Spans, lengths, step_of
from ev_gym.data.readers.options import GRIDS, Options
from ev_gym.data.readers.series import SeriesPart
from ev_gym.data.readers.table import listing, places, report, warn
from ev_gym.data.readers.times import Times, one_zone
from ev_gym.data.tables import in_zone
from ev_gym.errors import DataError


def on_grid(parts: list[SeriesPart], name: str, options: Options) -> "pd.Series[float]":
    """The time-weighted mean of each interval of `options.minutes` that has a value, checked."""
    source = parts[0].table.name + (f" and {len(parts) - 1:,} more" if len(parts) > 1 else "")
    zone = one_zone([part.zone for part in parts], options)
    columns = ["time", "value", "origin", "place"]
    rows = pd.concat([part.rows[columns] for part in parts], ignore_index=True)
    if rows["value"].isna().all():
        raise DataError(f"{source} holds no {options.kind}: pass a period that has some.")
    rows = _without_repeats(rows, zone)
    report(rows[rows["value"].isna()], "no value. Nothing is filled in.")

    times = rows["time"].to_numpy("datetime64[us]")
    hours = _hours(times, zone)
    late = times - hours
    if late[0] and (late == late[0]).all():
        mid_hour = all(part.mid_hour for part in parts)
        if options.minutes == 60 and not mid_hour:
            warn(f"{source}: no time is on the hour. Each value stands for the hour it falls in.")
        if options.minutes == 60 or mid_hour:
            times = hours
    spans, own = _own_grid(times, parts[0])
    finest = float((spans.min() if own else step_of(times)) / MINUTE)
    minutes = options.minutes or own or next((n for n in GRIDS if n <= 1.05 * finest), GRIDS[-1])
    if options.minutes == 60:
        means = _hourly_means(rows, times, spans, hours)
    else:
        if not (own or options.minutes):
            warn(f"{source} is on no grid of 5 to 60 minutes, and is averaged to {minutes}.")
        origin = times[0] if own and not options.minutes else hours[0]
        means = _means(rows["value"].to_numpy(float), times - origin, spans, minutes * MINUTE)
        means.index += origin

    typical = any(part.typical_year for part in parts)
    index = in_zone(means.index, zone)
    if typical:
        index = _within_one_year(index)
    label = f"time ({zone}{' typical year' if typical else ''})"
    series = pd.Series(means.to_numpy(float), index.rename(label), name=name).sort_index()
    if not all(part.settled for part in parts):
        _report_gaps(source, pd.DatetimeIndex(series.index), minutes)
    finest = min(finest, parts[0].table.attrs.get("source_minutes", finest))
    series.attrs = {"minutes": minutes, "source_minutes": finest if finest % 1 else int(finest)}
    options.note("interval", f"{series.attrs['source_minutes']:g} minutes")
    if typical:
        series.attrs["typical_year"] = True
    if not all(part.trusted for part in parts):
        check_shape(series, parts[0].table)
    return series


def _own_grid(times: Times, first: SeriesPart) -> tuple[Spans, int | None]:
    """How long each value holds, and the longest step that averages none, if there is one."""
    spans = lengths(times)
    steps = np.diff(times)
    known = first.table.attrs.get("minutes")
    if known in GRIDS and (not len(steps) or steps.min() == known * MINUTE):
        spans = np.full_like(spans, known * MINUTE)
    for minutes in GRIDS:
        if not (np.append(steps, spans) % (minutes * MINUTE)).any():
            return spans, minutes
    return np.append(np.where(steps <= HOUR, steps, spans[:-1]), spans[-1]), None


def _means(values: Floats, starts: Spans, spans: Spans, step: np.timedelta64) -> "pd.Series[float]":
    """Share each value among the grid's cells that it touches. Times count from a cell's start."""
    known = ~np.isnan(values)
    values, starts, ends = values[known], starts[known], (starts + spans)[known]
    first = starts // step
    counts = -(-ends // step) - first
    row = np.repeat(np.arange(len(values)), counts)
    cells = (first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) * step
    shares = (np.minimum(ends[row], cells + step) - np.maximum(starts[row], cells)) / step
    cells, cuts = np.unique(cells, return_index=True)
    totals = np.add.reduceat(shares * values[row], cuts)
    return pd.Series(totals / np.add.reduceat(shares, cuts), cells)


def _without_repeats(rows: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    rows = rows.sort_values("time", kind="stable")
    if rows["time"].is_unique:
        return rows
    valued = rows[rows["value"].notna()]
    distinct = valued.drop_duplicates(["time", "value"])
    clashes = distinct[distinct["time"].duplicated(keep=False)]
    if len(clashes):
        when = in_zone(clashes["time"][:1], zone)[0]
        cause = f"{places(clashes.head(2), 'value')} give different values for {when:%F %H:%M %Z}"
        raise DataError(f"{cause}: keep the rows of one area or register, and check the time zone.")
    report(valued[valued["time"].duplicated()], "a duplicate of an earlier row, counted once.")
    blanks = rows[~rows["time"].isin(distinct["time"])].drop_duplicates("time")
    return pd.concat([distinct, blanks]).sort_values("time")


def _hours(times: Times, zone: tzinfo) -> Times:
    """The start of each time's hour: on the zone's clock, unless all are on the hour in UTC."""
    in_utc = times.astype("datetime64[h]").astype(times.dtype)
    if (in_utc == times).all():
        return times
    wall = in_zone(times, zone).tz_localize(None).to_numpy()
    starts: Times = times - (wall - wall.astype("datetime64[h]"))
    return starts


def _hourly_means(
    rows: pd.DataFrame, times: Times, spans: Spans, hours: Times
) -> "pd.Series[float]":
    """Each value holds until the next stamp or the end of its hour, but not into a gap."""
    values = rows["value"].to_numpy(float)
    if (times == hours).all():
        return pd.Series(values, hours).dropna()
    ends = np.append(times[1:], times[-1] + spans[-1])
    ends = np.where(ends - times > HOUR, times + spans, ends)
    shares = (np.minimum(ends, hours + HOUR) - times) / HOUR
    starts, first, counts = np.unique(hours, return_index=True, return_counts=True)
    # An hour is short of rows if the days before and after both have finer ones.
    sizes = pd.Series(np.pad(counts, 1, "reflect"))
    before = sizes.rolling(24, min_periods=1).max().to_numpy()[:-2]
    after = sizes[::-1].rolling(24, min_periods=1).max().to_numpy()[::-1][2:]
    short = counts < np.minimum(before, after)
    short |= times[first] != starts
    what = "this hour lacks rows, and takes the time-weighted mean of those that it has."
    report(rows.iloc[first][short], what)
    shares = np.where(np.isnan(values), 0, shares)
    weight = np.add.reduceat(shares, first)
    total = np.add.reduceat(shares * np.nan_to_num(values), first)
    return pd.Series(total[weight > 0] / weight[weight > 0], starts[weight > 0])


def _within_one_year(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A change of zone moves a few hours of a typical year past its end. They wrap around."""
    years = np.asarray(index.year) - index[len(index) // 2].year
    return index - pd.to_timedelta(365 * years, unit="D").as_unit("us")


def _report_gaps(source: str, index: pd.DatetimeIndex, minutes: int) -> None:
    step = minutes * MINUTE
    missing = np.diff(index.tz_convert(None).to_numpy()) // step - 1
    gaps = np.flatnonzero(missing > 0).tolist()
    if len(gaps):
        unit = "hours" if minutes == 60 else f"steps of {minutes} minutes"
        spans = (f"{missing[i]:,} from {index[i] + step:%Y-%m-%d %H:%M %Z}" for i in gaps)
        warn(f"{source} has a gap, in {unit}: {listing(spans, len(gaps))}. Nothing is filled in.")
