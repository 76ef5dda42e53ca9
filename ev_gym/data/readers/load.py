"""A building's demand, from a meter's power or from its energy in each interval."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ev_gym.data.readers.grid import on_grid
from ev_gym.data.readers.intervals import HOUR, lengths, step_of
from ev_gym.data.readers.numbers import ENERGY_UNITS, POWER_UNITS, unit_factor, unit_in_cells
from ev_gym.data.readers.options import AmbiguityError, Options
from ev_gym.data.readers.publishers import market_of, stated_above
from ev_gym.data.readers.series import (
    SeriesPart,
    take_series,
    timed_part,
    value_column,
    with_values,
)
from ev_gym.data.readers.table import RawTable, check_rows, quote, report, warn
from ev_gym.data.readers.words import says
from ev_gym.errors import DataError

NAME = "load_kw"

_UNIT = "units?(?:ofmeasure(?:ment)?)?|uom|einheit|unite|unidad|eenheid|enhet"
_NAMES = (
    ".*(?:load|demand|consum|consom|usage|verbrauch|verbruik|forbru[gk]|kulutus|lastgang|bezug).*",
    "(?!.*(?:price|cost|per[km]wh)).*(?:power|leistung|puissance|potencia|energ|[km]wh?$).*|wh?",
)


def holds_load(table: RawTable) -> bool:
    """Whether a table's header speaks of power or energy."""
    return bool(table.find(*_NAMES))


def load_from(tables: Iterable[RawTable], options: Options) -> "pd.Series[float]":
    """The demand of all tables, in kW."""
    parts, count = [], 0
    for table in tables:
        parts.append(_read(table))
        check_rows(table.name, count := count + len(parts[-1].rows))
    return on_grid(parts, NAME, options)


def _read(table: RawTable) -> SeriesPart:
    column = value_column(table, *_NAMES)
    name = table.header[column]
    rows, time = take_series(table, {"value": column})
    rows = with_values(rows, ["value"], table)
    part = timed_part(table, rows, time, market_of(table) or stated_above(table))
    part.settled = table.in_memory and name == NAME
    part.rows = _in_kw(part.rows, _with_unit(table, column), table)
    if not part.settled:
        what = "the demand is negative, so the building feeds in. It is kept."
        report(part.rows[part.rows["value"] < 0], what, "value")
    return part


def _with_unit(table: RawTable, column: int) -> str:
    """A column's name, or with no unit there, the name and the unit that the table gives."""
    name = table.header[column]
    if unit_factor(name, ENERGY_UNITS | POWER_UNITS, None):
        return name
    units = {cell for other in table.find(_UNIT) for cell in table.sample(other)}
    units |= {text for fact, text in table.facts.items() if re.fullmatch(_UNIT, fact)}
    return " ".join([name, *sorted(units), unit_in_cells(table, column)]).strip()


def _in_kw(rows: pd.DataFrame, name: str, table: RawTable) -> pd.DataFrame:
    factor = unit_factor(name, ENERGY_UNITS | POWER_UNITS, table.options.unit)
    energy = unit_factor(table.options.unit or name, ENERGY_UNITS, None)
    power = unit_factor(table.options.unit or name, POWER_UNITS, None)
    remedy = table.options.remedy("unit", "kW", "kWh", "W", "Wh")
    times = rows["time"].to_numpy("datetime64[us]")
    if factor is None or (energy and power):
        hourly = step_of(times) == HOUR
        if not (hourly or table.in_memory):
            raise AmbiguityError(
                f"{table.name}: {quote(name)} may be kW or kWh per interval: ", remedy
            )
        if not (hourly and table.in_memory):
            warn(f"{table.name}: the load has no unit, and is taken as kW. If not, {remedy}.")
        return rows
    if not energy or says(table.options.unit or name, r"wh (?:per )?h\b"):
        return rows.assign(value=rows["value"] * factor)
    steps = np.diff(np.unique(times))
    if len(steps) and steps.min() > HOUR:
        raise DataError(
            f"{table.name} gives the energy of intervals longer than an hour: "
            "export it by the hour or finer."
        )
    if _is_register(rows):
        warn(f"{table.name}: {quote(name)} only rises, so it is read as a meter's running total.")
        rows = rows.sort_values("time").drop_duplicates(["time", "value"])
        times = rows["time"].to_numpy("datetime64[us]")
        used = rows["value"].diff().shift(-1)
        used = used.where(np.append(np.diff(times), HOUR) <= lengths(times))
        return rows.assign(value=used * factor * (HOUR / lengths(times))).iloc[:-1]
    return rows.assign(value=rows["value"] * factor * (HOUR / lengths(times)))


def _is_register(rows: pd.DataFrame) -> bool:
    """Whether the values never fall, for a day or from far above the size of their steps."""
    values = rows.sort_values("time")["value"].dropna()
    rises = values.diff().dropna()
    if len(rises) < 3 or (rises < 0).any() or (rises > 0).mean() < 0.5:
        return False
    return bool(values.iloc[0] > 20 * rises.max() or np.ptp(rows["time"].to_numpy()) >= 24 * HOUR)
