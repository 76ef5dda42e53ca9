"""A series of kW, from a meter's or inverter's power, energy per interval or running total."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd

from ev_gym.data.readers.grid import on_grid
from ev_gym.data.readers.intervals import HOUR, lengths, step_of
from ev_gym.data.readers.markets import Conventions, market_of
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.series import SeriesPart, take_series, timed_part, value_columns
from ev_gym.data.readers.table import RawTable, quote, report, warn
from ev_gym.data.readers.units import as_power, mixed_units, said_in_table, unit_of
from ev_gym.data.readers.words import NAMES, says


def power_from(tables: Iterable[RawTable], options: Options) -> "pd.Series[float]":
    """The power of all tables, in kW. Only of the kinds `load` and `solar` is a shape expected."""
    return on_grid(list(map(_read, tables)), f"{options.kind}_kw", options)


def _read(table: RawTable) -> SeriesPart:
    kind = table.options.kind
    columns = value_columns(table, *NAMES.get(kind, ()), *NAMES["power"], summed=True)
    name = table.header[columns[0]]
    rows, time, _ = take_series(table, columns)
    unit, *others = (unit_of(table, column, rows, "power", "energy") for column in columns)
    if any(other != unit for other in others):
        raise mixed_units(table, list(map(table.label, columns)))
    if unit and unit.summed:
        rows = _without_fillers(rows, name, table)
    part = timed_part(table, rows, time, market_of(table) or Conventions())
    part.settled = table.in_memory and name == f"{kind}_kw"
    if unit is None:
        _check_unitless(table, columns[0], part.rows)
    elif unit.summed and _is_running_total(part.rows):
        warn(f"{table.name}: {quote(name)} only rises, so it is read as a meter's running total.")
        part.rows = _rises(part.rows)
    elif unit.summed and says(name, "tariff_period", "meter") and _is_still(rows["value"]):
        warn(f"{table.name}: {quote(name)} never changes. Check that it is no total at rest.")
    part.rows = as_power(part.rows, unit, table)
    if kind == "load" and not part.settled:
        what = "the demand is negative, so the building feeds in. It is kept, and serves as sun."
        report(part.rows[part.rows["value"] < 0], what, "value")
    return part


def _without_fillers(rows: pd.DataFrame, name: str, table: RawTable) -> pd.DataFrame:
    """A column of hours beside one of quarters has a value in every fourth row."""
    apart = np.diff(np.flatnonzero(rows["value"].notna()))
    if len(apart) < 2 or apart.min() == 1 or (apart == apart.min()).mean() < 0.8:
        return rows
    warn(f"{table.name}: each value of {quote(name)} is taken to stand for {apart.min()} rows.")
    return rows[rows["value"].notna()]


def _check_unitless(table: RawTable, column: int, rows: pd.DataFrame) -> None:
    """Hourly values are taken as kW, which they equal in kWh. Inverters often count in W."""
    kind, name, units = table.options.kind, quote(table.header[column]), ("kW", "kWh", "W", "Wh")
    for text in chain(*said_in_table(table, column, rows)):
        if says(text, "not_electric"):
            raise table.fault(f"{quote(text)} is no active power or energy: choose another column")
    hourly = step_of(rows["time"].to_numpy("datetime64[us]")) == HOUR
    if not table.in_memory and (not hourly or kind == "solar"):
        raise table.doubt(f"{name} may be kW or kWh per interval, or W or Wh", "unit", *units)
    if not (hourly and table.in_memory):
        table.assume(f"the {kind} has no unit, and is taken as kW", "unit", *units)


def _is_running_total(rows: pd.DataFrame) -> bool:
    """Whether the values hardly ever fall, for a day or from far above the size of their steps."""
    values = rows.sort_values("time")["value"].dropna()
    steps = values.diff().dropna()
    rises = steps[steps > 0]
    if len(steps) < 3 or len(rises) < 2 or (steps < 0).sum() > len(rises) / 50:
        return False
    long = np.ptp(rows["time"].to_numpy()) >= 24 * HOUR and len(rises) >= len(steps) / 4
    return bool(long or values.iloc[0] > 20 * rises.max())


def _is_still(values: "pd.Series[float]") -> bool:
    return len(values) > 3 and values.min() == values.max() > 0


def _rises(rows: pd.DataFrame) -> pd.DataFrame:
    """The energy of each interval. It is unknown across a gap, and where the total falls."""
    rows = rows.sort_values("time").drop_duplicates(["time", "value"])
    times = rows["time"].to_numpy("datetime64[us]")
    used = rows["value"].diff().shift(-1)
    fell = used < 0  # a total that drops to 0 for one row leaps back in the next
    whole = np.append(np.diff(times), HOUR) <= lengths(times)
    return rows.assign(value=used.where(whole & ~fell & ~fell.shift(fill_value=False))).iloc[:-1]
