"""Irradiance on the panels' plane: PVGIS's hourly series and plain tables."""

from collections.abc import Iterable

import pandas as pd

from ev_gym.data.readers import weather
from ev_gym.data.readers.grid import on_grid
from ev_gym.data.readers.markets import Conventions
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.series import SeriesPart, take_series, timed_part, value_columns
from ev_gym.data.readers.table import RawTable, quote, report, warn
from ev_gym.data.readers.units import as_power, stated_unit, unit_of
from ev_gym.data.readers.words import NAMES, is_name

NAME = "poa_w_m2"

_NAMES = NAMES["irradiance"]
_COMPONENTS = (("gbi", "gdi", "gri"), ("poadirect", "poaskydiffuse", "poagrounddiffuse"))
_NIGHT_NOISE, _BRIGHTEST = -50, 2000
_MOST_MJ = 5
"""An hour's sun is less than this in MJ/m² or kW/m², and a day's peak is more in W/m²."""


def holds_irradiance(table: RawTable) -> bool:
    """Whether a table's header speaks of sunlight."""
    return bool(weather.reader_of(table) or _components(table) or table.find(*_NAMES))


def _components(table: RawTable) -> list[int]:
    whole = (names for names in _COMPONENTS if set(names) <= set(table.keys))
    return [table.keys.index(name) for name in next(whole, ())]


def irradiance_from(tables: Iterable[RawTable], options: Options) -> "pd.Series[float]":
    """The irradiance of all tables, in W/m²."""
    return on_grid(list(map(_possible, tables)), NAME, options)


def _possible(table: RawTable) -> SeriesPart:
    read = None if table.options.columns else weather.reader_of(table)
    part = (read or _in_plane)(table)
    rows, values = part.rows, part.rows["value"]
    impossible = (values < _NIGHT_NOISE) | (values > _BRIGHTEST)
    report(rows[impossible], "not a possible W/m², and counts as missing.", "value")
    report(rows[(values < 0) & ~impossible], "slightly negative, and counts as 0.", "value")
    part.rows = rows.assign(value=values.mask(impossible).clip(lower=0))
    return part


def _in_plane(table: RawTable) -> SeriesPart:
    summed = [] if table.options.columns or table.find(_NAMES[0]) else _components(table)
    if summed:
        table.options.note("value", " + ".join(map(table.label, summed)), stated=True)
    columns = summed or value_columns(table, *_NAMES)
    name = table.header[columns[0]]
    pvgis = table.keys[columns[0]] in ("gi", "gbi")
    rows, time, _ = take_series(table, columns, legend=pvgis)
    unit = unit_of(table, columns[0], rows, "light")
    if unit is None and not pvgis:
        _check_unitless(table, columns[0], rows)
    if table.find(*NAMES["horizontal"], among=columns):
        warn(f"{table.name}: {quote(name)} is horizontal irradiance, so the panels lie flat.")
    ending = table.find(*NAMES["mean_before"], among=columns) and (name.islower() or "_" in name)
    known = weather.PVGIS if pvgis else Conventions(stamps="end" if ending else None)
    part = timed_part(table, rows, time, known)
    part.rows = as_power(part.rows, unit, table)
    part.mid_hour = pvgis
    part.settled = table.in_memory and name == NAME
    part.typical_year = bool(table.attrs.get("typical_year", part.typical_year))
    return part


def _check_unitless(table: RawTable, column: int, rows: pd.DataFrame) -> None:
    """Values that name no unit of light are taken as W/m², unless something speaks against it."""
    name = table.header[column]
    other = stated_unit(table, column, rows, "power", "energy")
    if other and not is_name(name, "irradiance"):
        cause = f"{quote(name)} is in {other.name}, as solar panels' output is, and not per m²"
        raise table.doubt(f"{cause}. Use another file, or overrule its unit", "unit", "W/m2")
    if 0 < rows["value"].max() < _MOST_MJ:
        cause = f"{quote(name)} has no unit, and is very small for W/m²"
        doubt = table.doubt(cause, "unit", "kW/m2", "MJ/m2", "W/m2")
        if not table.in_memory:
            raise doubt
        warn(str(doubt))
