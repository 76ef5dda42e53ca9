"""Gathers a task's sessions, prices and irradiance from wherever its options point."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ev_gym import data
from ev_gym._util.toml import check_keys
from ev_gym.data import benchmark
from ev_gym.data.readers import read_power
from ev_gym.data.readers.options import AmbiguityError
from ev_gym.data.readers.table import warn
from ev_gym.errors import DataError, DataWarning
from ev_gym.observation import PAST_DAYS
from ev_gym.scenario.forecasts import HISTORY_DAYS
from ev_gym.scenario.timeline import standard_offset, zone_name
from ev_gym.site_file import READING_KEYS
from ev_gym.sites import SITES, Site
from ev_gym.splits import Period, periods
from ev_gym.station import Station
from ev_gym.task import Task

_FAR = timedelta(hours=3)


@dataclass(frozen=True)
class Sources:
    """The tables behind a scenario, its periods and the station's time zone."""

    sessions: pd.DataFrame
    prices: "pd.Series[float]"
    irradiance: "pd.Series[float] | None"
    periods: tuple[Period, ...]
    zone: str
    load: "pd.Series[float] | None" = None
    grid_limit: "pd.Series[float] | None" = None
    recorded: tuple[Period, ...] | None = None
    """The days whose sessions are all there. None for a user's own, which may have gaps."""
    solar: "pd.Series[float] | None" = None


def gather(station: Station, task: Task, seed: int | None = None) -> Sources:
    """Load what `task` names. `seed` picks other synthetic days than the split's fixed ones."""
    site = SITES[station.site]
    spans = task.periods() or site.splits["train"]
    zone = task.timezone or site.zone
    prices = irradiance = None
    recorded: tuple[Period, ...] | None = None
    if task.synthetic:
        from ev_gym.data.synthetic import generate

        first, last = spans[0][0], spans[-1][1]
        if task.endless and not isinstance(task.days, str):
            last = max(last, first + timedelta(3 * task.days))
            spans = ((first, last),)
        seed = first.toordinal() if seed is None else seed
        sessions, prices, irradiance = generate(station.site, first, last, seed, task.demand_scale)
        recorded = ((first - timedelta(PAST_DAYS), last),)
        if station.history:  # drawn apart, so that the split's own days stay as they are
            lead = (station.site, recorded[0][0], first - timedelta(1), seed + 1, task.demand_scale)
            sessions = pd.concat([generate(*lead)[0], sessions], ignore_index=True)
    elif task.sessions is None:
        sessions = benchmark.benchmark_sessions(station.site)
        recorded = _recorded(site, spans)
    else:
        sessions = read("sessions", task.sessions, task.timezone, task.timezone)
        zone = task.timezone or _own_zone(site, sessions)
        spans = _own_periods(task, sessions, zone)

    if station.has_carbon_price:
        prices = benchmark.benchmark_carbon_prices()
    elif task.prices is not None:
        prices = _own_prices(task, station, spans, zone)
    elif prices is None:
        prices = benchmark.benchmark_prices()
    if station.pv_kw == 0 or task.solar is not None:
        irradiance = None
    elif task.irradiance is not None:
        irradiance = read("irradiance", task.irradiance, task.irradiance_timezone, zone)
        _note_missing_zone("irradiance", irradiance, task, zone)
    elif irradiance is None:
        irradiance = benchmark.benchmark_irradiance()
    load = None if task.load is None else read("load", task.load, zone, zone)
    limit = None if task.grid_limit is None else read("grid_limit", task.grid_limit, zone, zone)
    with warnings.catch_warnings():  # `with_generation` says which gaps are nights
        warnings.filterwarnings("ignore", ".*Nothing is filled in", DataWarning)
        solar = None if task.solar is None else read("solar", task.solar, zone, zone)
    if task.port_kw:
        sessions = _with_port_kw(sessions, task.port_kw)
    return Sources(sessions, prices, irradiance, spans, zone, load, limit, recorded, solar)


def _with_port_kw(sessions: pd.DataFrame, port_kw: Mapping[str, float]) -> pd.DataFrame:
    if unknown := sorted(port_kw.keys() - {*sessions.get("port", ())}):
        raise DataError(
            f"port_kw names {unknown[0]!r}, which is no session's port: correct the name, or name "
            "the column of ports."
        )
    kw = sessions["port"].map(port_kw).astype(float)
    return sessions.assign(max_kw=np.fmin(kw, sessions.get("max_kw", kw)))


def read(kind: str, source: Any, timezone: str | None, zone: str | None) -> Any:
    """Read one kind of data for a station in `zone`. A series keeps its own intervals.

    `source` is what the reader takes, or a site file's table: a `file`, the reader's keywords,
    and `local` if the data is the station's own, whatever clock its times are on.
    """
    reader: Any = getattr(data, f"read_{kind}", partial(read_power, kind=kind))
    keywords: dict[str, Any] = {} if kind == "sessions" else {"minutes": None}
    if not isinstance(source, Mapping):
        return reader(source, timezone=timezone, **keywords)
    keywords |= check_keys(kind, dict(source), (*READING_KEYS[kind], "local"), ["file"])
    file, local = keywords.pop("file"), keywords.pop("local", False)
    timezone = keywords.pop("timezone", timezone)
    try:
        found = reader(file, timezone=timezone, **keywords)
    except AmbiguityError as error:
        raise error.for_site_file() from None
    if kind == "sessions" or not local or found.attrs.get("typical_year"):
        return found
    first, place = found.index[0], zone_name(pd.DatetimeIndex(found.index))
    if place and abs(first.utcoffset() - first.tz_convert(zone).utcoffset()) > _FAR:
        warn(
            f"The times in {kind} are from {place}, far from {zone}, and are joined to the "
            'station\'s by instant. To match 14:00 there with 14:00 here, write clock = "wall" in '
            "the site file."
        )
    moved = found.tz_convert(zone)
    moved.attrs = found.attrs
    return moved


def _recorded(site: Site, spans: tuple[Period, ...]) -> tuple[Period, ...]:
    """The site's recorded periods, which must hold the `spans`.

    A day that was not recorded must not pass for a day without cars.
    """
    recorded: list[Period] = []
    for first, last in sorted(period for split in site.splits.values() for period in split):
        if recorded and first - recorded[-1][1] == timedelta(1):
            first = recorded.pop()[0]
        recorded.append((first, last))
    for first, last in spans:
        if not any(start <= first and last <= end for start, end in recorded):
            known = ", ".join(f"{start} to {end}" for start, end in recorded)
            raise DataError(
                f"The benchmark has no sessions for part of {first} to {last}: "
                f"choose a split within one of {known}, or pass sessions=."
            )
    return tuple(recorded)


def _own_zone(site: Site, sessions: pd.DataFrame) -> str:
    """The zone that the sessions name, or with a warning that of the id's site."""
    zone = zone_name(pd.DatetimeIndex(sessions["arrival"]))
    if zone is None:
        warn(
            f"The times in sessions name no place, so days begin at midnight in {site.zone}. "
            "Give the station's timezone (--timezone) to confirm or change that."
        )
    return zone or site.zone


def _own_periods(task: Task, sessions: pd.DataFrame, zone: str) -> tuple[Period, ...]:
    """The split, or without one every day from the first arrival to the last."""
    if sessions.empty:
        if (spans := task.periods()) is None:
            raise DataError("There are no sessions: pass some, or a split of days without cars.")
        return spans
    arrivals = sessions["arrival"].dt.tz_convert(zone)
    start: date = arrivals.min().date()
    end: date = arrivals.max().date()
    spans = task.periods() or periods((start, end))
    if all(last < start or end < first for first, last in spans):
        raise DataError(
            f"The sessions run from {start} to {end}, outside the split {task.split!r}: "
            f"leave the split out, or give one such as '{start}:{end}'."
        )
    return spans


def _own_prices(
    task: Task, station: Station, spans: tuple[Period, ...], zone: str
) -> "pd.Series[float]":
    from ev_gym.data.tariffs import tariff_of

    if tariff := tariff_of(task.prices):
        after = timedelta(days=3, hours=station.max_stay_hours or 24 * 366)
        before = timedelta(HISTORY_DAYS + 2 + 365 * task.resample)  # training meets every season
        return tariff.prices(spans[0][0] - before, spans[-1][1] + after, zone)
    prices: pd.Series[float] = read("prices", task.prices, task.prices_timezone, zone)
    _note_missing_zone("prices", prices, task, zone)
    return prices


def _note_missing_zone(name: str, series: "pd.Series[float]", task: Task, zone: str) -> None:
    index = pd.DatetimeIndex(series.index)
    settled = task.clock == "utc" or task.timezone or getattr(task, f"{name}_timezone")
    local = index[0].utcoffset() == standard_offset(index[0].tz_convert(zone))
    if settled or local or series.attrs.get("typical_year") or zone_name(index):
        return
    warn(
        f"The times in {name} name no place, so they are joined to the station's by instant. "
        f"To match 14:00 there with 14:00 here, give {name}_timezone (--{name}-timezone); "
        "if they are the station's own, give its timezone (--timezone)."
    )
