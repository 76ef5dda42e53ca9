"""Turns prices, irradiance and load into the kernel's tables of hours."""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym.data.readers.table import warn
from ev_gym.data.tariffs import TARIFFS, tariff_of
from ev_gym.errors import DataError, OptionError
from ev_gym.observation import EUR_PER_KWH_SCALE, FORECAST_HOURS, KW_SCALE, solar_scale_kw
from ev_gym.scenario import forecasts
from ev_gym.scenario.sources import Sources
from ev_gym.scenario.tables import HOUR
from ev_gym.scenario.timeline import Matched, Timeline
from ev_gym.station import Station
from ev_gym.task import Task

_STAND_INS = {"prices": "the current price", "load": "the current load"}


class _Signal(NamedTuple):
    """A row for each interval in which a price holds."""

    now: Floats
    hourly: Floats
    """The forecast for each of the 24 hours after the current one."""
    intervals: Floats
    """The forecast for each interval in the 24 hours after the current interval."""


def make_hours(
    station: Station, task: Task, sources: Sources, timeline: Timeline, used: Bools
) -> tuple[Array, Floats32]:
    """The true values of each price interval, and what the observation shows in it.

    `used` marks the hours that episodes cover, which must all have values.
    """
    parts = station.prices_per_hour
    hours = np.zeros(timeline.size * parts, HOUR)
    price, bound = _prices(task, sources.prices, timeline, used, parts)
    sun = _Signal(np.zeros(len(hours)), 0 * price.hourly, np.empty(0))
    if sources.irradiance is not None:
        series, per_w_m2 = sources.irradiance, station.pv_kw / 1000
        name = series.attrs.get("kind", "irradiance")
        sun = _like_earlier_days(name, series, task.clock, timeline, used, parts)
        sun = sun._replace(now=sun.now * per_w_m2, hourly=sun.hourly * per_w_m2)
    if sources.load is not None:
        load = _like_earlier_days("load", sources.load, task.clock, timeline, used, parts)
        # What a building feeds in serves as the sun does.
        sun = sun._replace(
            now=sun.now - load.now.clip(max=0), hourly=sun.hourly - load.hourly.clip(max=0)
        )
        load = load._replace(now=load.now.clip(0), hourly=load.hourly.clip(0))
    hours["price_eur"], hours["bound_eur"] = price.now, bound.now
    hours["solar_kwh"] = sun.now * station.step_hours

    eur, kw = EUR_PER_KWH_SCALE, solar_scale_kw(station)
    shown = [price.now / eur, sun.now / kw, price.hourly / eur, bound.hourly / eur, sun.hourly / kw]
    if sources.load is not None:
        hours["load_kwh"] = load.now * station.step_hours
        shown += [load.now / KW_SCALE, load.hourly / KW_SCALE]
    if parts > 1:
        shown.append(price.intervals / eur)
    if sources.grid_limit is not None:
        caps = _caps_kw(station, sources.grid_limit, task.clock, timeline, used).repeat(parts, 0)
        hours["cap_kwh"] = caps[:, 0] * station.step_hours
        shown.append(caps / KW_SCALE)
    return hours, np.ascontiguousarray(np.column_stack(shown), np.float32)


def _caps_kw(
    station: Station, series: "pd.Series[float]", clock: str, timeline: Timeline, used: Bools
) -> Floats:
    """The cap of each hour and of the 24 after it. An hour takes the lowest limit within it."""
    if (lowest := series.min()) < 0:
        raise DataError(f"The grid_limit falls to {lowest:g} kW: give limits of 0 or more.")
    count = 1 if series.attrs.get("minutes", 60) == 60 else 12
    parts = timeline.match_parts(series, clock, count, follows_sun=False)
    for part in parts:
        _require("grid_limit", part, series, timeline, used)
    caps = np.fmin.reduce([part.values for part in parts], initial=station.grid_kw)
    return np.lib.stride_tricks.sliding_window_view(caps, FORECAST_HOURS + 1)


def _prices(
    task: Task, series: "pd.Series[float]", timeline: Timeline, used: Bools, parts: int
) -> tuple[_Signal, _Signal]:
    """The price per kWh, and its bound."""
    prices, bounds, first = [], [], None
    per_kwh = series / 1000
    per_kwh.attrs = series.attrs
    for part in timeline.match_parts(per_kwh, task.clock, parts, follows_sun=False):
        _require("prices", part, series, timeline, used)
        nominal = forecasts.mean_of_days_before(part.daily, forecasts.PRICE_DAYS)
        bound = np.nan_to_num(forecasts.error_bound(part.daily, nominal))
        if task.price_model == "known":
            bound[:] = 0
        now = np.asarray(pd.Series(part.values[: timeline.size]).ffill().fillna(0), np.float64)
        first = now if first is None else first
        path = part.path(nominal)
        if task.price_model != "forecast":
            market = np.lib.stride_tricks.sliding_window_view(part.values, path.shape[1])
            path = np.where(np.isnan(market), path, market)
        prices.append((now, _complete("prices", path, first[:, None], timeline, used)))
        bounds.append((bound[part.places[: timeline.size]], part.path(bound)))
    price = _interleave(prices, known=task.price_model != "forecast")
    if task.tariff is not None:
        price = _Signal._make(map(np.add, price, _added_rates(task.tariff, timeline, parts)))
    return price, _interleave(bounds)


def _added_rates(option: object, timeline: Timeline, parts: int) -> _Signal:
    """A tariff on top of the prices. It is known in advance, however they are forecast."""
    if (tariff := tariff_of(option)) is None:
        raise OptionError(f"tariff must be a Tariff, or one of {', '.join(TARIFFS)}.")
    first, last = timeline.times[0].date(), timeline.times[-1].date() + timedelta(2)
    rates, found = tariff.prices(first, last, timeline.zone) / 1000, []
    for part in timeline.match_parts(rates, "utc", parts, follows_sun=False):
        path = np.lib.stride_tricks.sliding_window_view(part.values, FORECAST_HOURS + 1)
        found.append((path[:, 0], path))
    return _interleave(found, known=True)


def _like_earlier_days(
    name: str, series: "pd.Series[float]", clock: str, timeline: Timeline, used: Bools, parts: int
) -> _Signal:
    """The sun or the load, forecast by its mean over the days before."""
    found: list[tuple[Floats, Floats]] = []
    is_sun, least = name != "load", -np.inf if name == "load" else 0
    for part in timeline.match_parts(series, clock, parts, follows_sun=is_sun):
        if is_sun:
            part = _fill_leap_day(part, timeline, used)
            usual = forecasts.mean_of_days_before(part.daily, forecasts.SOLAR_DAYS)
        else:
            usual = forecasts.mean_of_like_days_before(part.daily, forecasts.SOLAR_DAYS)
        _require(name, part, series, timeline, used)
        now = np.nan_to_num(part.values[: timeline.size]).clip(least)
        first = 0.0 if is_sun else (found[0][0] if found else now)[:, None]
        found.append((now, _complete(name, part.path(usual), first, timeline, used).clip(least)))
    return _interleave(found)


def _interleave(parts: list[tuple[Floats, Floats]], *, known: bool = False) -> _Signal:
    """Join each part's values and its forecasts for the current hour and the next 24."""
    if len(parts) == 1:
        return _Signal(parts[0][0], parts[0][1][:, 1:], parts[0][1][:, 1:])
    now, path = (np.stack(each, -1) for each in zip(*parts, strict=True))
    size, count = now.shape
    hourly = np.repeat(path[:, None, 1:].mean(-1), count, 1)
    for part in range(count * (not known)):
        # Tomorrow's forecast for the rest of this hour would use values that are still to come.
        last = np.hstack([path[:, -1, : part + 1], path[:, 0, part + 1 :]])
        hourly[:, part, -1] = last.mean(-1)
    ahead = np.lib.stride_tricks.sliding_window_view(path.reshape(size, -1)[:, 1:], 24 * count, 1)
    return _Signal(now.ravel(), hourly.reshape(now.size, -1), ahead.reshape(now.size, -1))


def make_clock(station: Station, wall_hours: Ints) -> Floats32:
    """For each step of some hours, the sine and cosine of the times of day and of week."""
    since_monday = (wall_hours + 3 * 24) % (7 * 24)  # 1970 began on a Thursday
    hours = (since_monday[:, None] + np.arange(0, 60, station.step_minutes) / 60).ravel()
    day, week = 2 * np.pi * (hours % 24) / 24, 2 * np.pi * hours / (7 * 24)
    return np.stack([np.sin(day), np.cos(day), np.sin(week), np.cos(week)], 1, dtype=np.float32)


def _require(
    name: str, matched: Matched, series: "pd.Series[float]", timeline: Timeline, used: Bools
) -> None:
    missing = np.flatnonzero(used & np.isnan(matched.values[: timeline.size]))
    if len(missing):
        raise DataError(
            f"No {name} for {len(missing):,} hours that the episodes need, the first at "
            f"{timeline.times[missing[0]]:%Y-%m-%d %H:%M} ({timeline.zone}); the series runs from "
            f"{series.index[0]:%Y-%m-%d %H:%M} to {series.index[-1]:%Y-%m-%d %H:%M}. Pass {name} "
            "that cover every day until its last car has left, or a narrower split."
        )


def _complete(
    name: str, ahead: Floats, fallback: Floats | float, timeline: Timeline, used: Bools
) -> Floats:
    """Stand in for forecasts that have no earlier day to rest on."""
    unknown = np.isnan(ahead)
    rows = np.flatnonzero(used & unknown[:, 1:].any(axis=1))
    if len(rows):
        warn(
            f"No earlier day of {name} to forecast from at {timeline.times[rows[0]]:%Y-%m-%d}, so "
            f"{_STAND_INS.get(name, 'zero')} stands in. Start the series "
            f"{forecasts.HISTORY_DAYS} days before the split for full forecasts."
        )
    return np.where(unknown, fallback, ahead)


def _fill_leap_day(sun: Matched, timeline: Timeline, used: Bools) -> Matched:
    """Weather services often leave out 29 February. It then takes the 28th, with a warning."""
    values, times = sun.values.copy(), timeline.times
    holes = np.flatnonzero(np.isnan(values[: timeline.size]))
    for year in np.unique(times[holes].year[times[holes].is_leap_year]):
        noon = pd.Timestamp(year, 2, 29, 12).tz_localize(timeline.zone)
        gap = holes[abs(times[holes] - noon) <= pd.Timedelta(hours=26)]
        if len(gap) == 24 and gap[-1] - gap[0] == 23 and gap[0] >= 24 and used[gap].any():
            values[gap] = values[gap - 24]
            warn(f"The irradiance lacks 29 February {year}, which takes the 28th's.")
    return replace(sun, values=values)
