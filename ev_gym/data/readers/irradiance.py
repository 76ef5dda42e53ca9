"""Irradiance on the panels' plane: PVGIS's hourly series and plain tables."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC

import numpy as np
import pandas as pd

from ev_gym.data.readers import weather
from ev_gym.data.readers.grid import on_grid
from ev_gym.data.readers.intervals import HOUR, lengths
from ev_gym.data.readers.numbers import unit_factor
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.publishers import stated_above
from ev_gym.data.readers.series import (
    SeriesPart,
    take_series,
    timed_part,
    value_column,
    with_values,
)
from ev_gym.data.readers.table import RawTable, check_rows, quote, report, warn
from ev_gym.data.readers.words import says

NAME = "poa_w_m2"

_HORIZONTAL = "ghi.*|gh|.*horizontal.*|shortwaveradiation.*|allskysfcswdwn|globalstrahlung.*"
_NAMES = (
    "poa(?:global)?(?:irradiance)?(?:k?wm2)?|gi|gti.*|.*(?:inplane|tilted|planeofarray).*",
    _HORIZONTAL,
    ".*(?:irradia|radiation|wm2|wperm2).*",
)
_OPEN_METEO = (
    "(?:globaltiltedirradiance|directnormalirradiance|(?:shortwave|direct|diffuse)radiation)"
)
"""Open-Meteo's names for means of the interval before the stamp."""
_COMPONENTS = (("gbi", "gdi", "gri"), ("poadirect", "poaskydiffuse", "poagrounddiffuse"))
_UNITS = {"kW/m2": (r"k ?wh? ?(?:per)? ?m ?2", 1000.0), "W/m2": (r"wh? ?(?:per)? ?m ?2", 1.0)}
_NIGHT_NOISE, _BRIGHTEST = -50, 2000


def holds_irradiance(table: RawTable) -> bool:
    """Whether a table's header speaks of sunlight."""
    return bool(weather.reader_of(table) or _components(table) or table.find(*_NAMES))


def _components(table: RawTable) -> list[int]:
    whole = (names for names in _COMPONENTS if set(names) <= set(table.keys))
    return [table.keys.index(name) for name in next(whole, ())]


def irradiance_from(tables: Iterable[RawTable], options: Options) -> "pd.Series[float]":
    """The irradiance of all tables, in W/m²."""
    parts, count = [], 0
    for table in tables:
        read = None if options.columns else weather.reader_of(table)
        part = (read or _in_plane)(table)
        rows, values = part.rows, part.rows["value"]
        impossible = (values < _NIGHT_NOISE) | (values > _BRIGHTEST)
        report(rows[impossible], "not a possible W/m², and counts as missing.", "value")
        report(rows[(values < 0) & ~impossible], "slightly negative, and counts as 0.", "value")
        part.rows = rows.assign(value=values.mask(impossible).clip(lower=0))
        parts.append(part)
        check_rows(table.name, count := count + len(rows))
    return on_grid(parts, NAME, options)


def _in_plane(table: RawTable) -> SeriesPart:
    summed = [] if table.options.columns or table.find(_NAMES[0]) else _components(table)
    columns = summed or [value_column(table, *_NAMES)]
    name = table.header[columns[0]]
    pvgis = table.keys[columns[0]] in ("gi", "gbi")
    roles = {f"value {column}": column for column in columns}
    rows, time = take_series(table, roles)
    rows = with_values(weather.without_legend(rows) if pvgis else rows, list(roles), table)
    rows["value"] = np.sum([rows[role].to_numpy(float) for role in roles], axis=0)

    factor = unit_factor(name, _UNITS, table.options.unit)
    if factor is None and not pvgis and 0 < rows["value"].max() < 1.5:
        remedy = table.options.remedy("unit", "kW/m2")
        warn(f"{table.name}: {quote(name)} is taken as W/m², but is very small. If not, {remedy}.")
    rows["value"] *= factor or 1.0
    if columns[0] in table.find(_HORIZONTAL):
        warn(f"{table.name}: {quote(name)} is horizontal irradiance, so the panels lie flat.")
    known = stated_above(table)
    if pvgis:
        known = replace(known, clock=UTC, stamps="start")
    elif columns[0] in table.find(_OPEN_METEO) and (name.islower() or "_" in name):
        known = replace(known, stamps="end")
    part = timed_part(table, rows, time, known)
    if says(table.options.unit or name, r"wh (?:per )?m"):  # the energy of each interval
        spans = lengths(part.rows["time"].to_numpy("datetime64[us]"))
        part.rows = part.rows.assign(value=part.rows["value"] * (HOUR / spans))
    part.mid_hour = pvgis
    part.settled = table.in_memory and name == NAME
    part.typical_year = bool(table.attrs.get("typical_year", part.typical_year))
    return part
