"""A series of kW, from a meter's or inverter's power, energy per interval or running total."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ev_gym.data.readers.checks import check_noon, is_zero_at_night
from ev_gym.data.readers.grid import on_grid
from ev_gym.data.readers.intervals import HOUR, lengths, step_of
from ev_gym.data.readers.markets import Conventions, market_of
from ev_gym.data.readers.options import AmbiguityError, Options
from ev_gym.data.readers.series import SeriesPart, parts_of, take_series, timed_part, value_columns
from ev_gym.data.readers.table import RawTable, quote, report, warn
from ev_gym.data.readers.units import as_power, mixed_units, said_in_table, unit_of
from ev_gym.data.readers.words import NAMES, says
from ev_gym.errors import DataError


def power_from(tables: Iterable[RawTable], options: Options) -> "pd.Series[float]":
    """The power of all tables, in kW. Only that of the kinds `load` and `solar` has a shape."""
    parts = parts_of(tables, _read)
    power, name = on_grid(parts, f"{options.kind}_kw", options), parts[0].name
    if all(part.trusted for part in parts):
        return power
    if options.kind == "solar":
        check_noon(power, name, parts[0].longitude, options)
    elif options.kind == "load" and is_zero_at_night(power):
        cause = (
            f"{name} is zero every night, like solar panels' output and unlike a building's load"
        )
        if not options.kind_given:
            raise DataError(f"{cause}: pass --kind solar or --kind load.")
        warn(f"{cause}. Check the file and its column.")
    return power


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
    part.rows = as_power(part.rows, unit, table)
    if kind == "load" and not part.settled:
        what = "the demand is negative, so the building feeds in. It is kept."
        report(part.rows[part.rows["value"] < 0], what, "value")
    return part


def _without_fillers(rows: pd.DataFrame, name: str, table: RawTable) -> pd.DataFrame:
    """A column of hours beside one of quarters has a value in every fourth row."""
    apart = np.diff(np.flatnonzero(rows["value"].notna()))
    if len(apart) < 2 or apart.min() == 1 or (apart == apart.min()).mean() < 0.8:
        return rows
    warn(
        f"{table.name}: {quote(name)} has one value in {apart.min()} rows, which stands for them all."
    )
    return rows[rows["value"].notna()]


def _check_unitless(table: RawTable, column: int, rows: pd.DataFrame) -> None:
    """Hourly values are taken as kW, which they equal in kWh. Inverters often count in W."""
    options, name = table.options, quote(table.header[column])
    remedy = options.remedy("unit", "kW", "kWh", "W", "Wh")
    for text in (text for texts in said_in_table(table, column, rows) for text in texts):
        if says(text, "not_electric"):
            cause = f"{table.name}: {quote(text)} is no active power or energy. Choose another column, or "
            raise AmbiguityError(cause, remedy)
    hourly = step_of(rows["time"].to_numpy("datetime64[us]")) == HOUR
    if not table.in_memory and (not hourly or options.kind == "solar"):
        raise AmbiguityError(
            f"{table.name}: {name} may be kW or kWh per interval, or W or Wh: ", remedy
        )
    if not (hourly and table.in_memory):
        warn(f"{table.name}: the {options.kind} has no unit, and is taken as kW. If not, {remedy}.")


def _is_running_total(rows: pd.DataFrame) -> bool:
    """Whether the values hardly ever fall, for a day or from far above the size of their steps."""
    values = rows.sort_values("time")["value"].dropna()
    steps = values.diff().dropna()
    rises = steps[steps > 0]
    if len(steps) < 3 or len(rises) < 2 or (steps < 0).sum() > len(rises) / 50:
        return False
    long = np.ptp(rows["time"].to_numpy()) >= 24 * HOUR and len(rises) >= len(steps) / 4
    return bool(long or values.iloc[0] > 20 * rises.max())


def _rises(rows: pd.DataFrame) -> pd.DataFrame:
    """The energy of each interval. It is unknown across a gap, and where the total falls."""
    rows = rows.sort_values("time").drop_duplicates(["time", "value"])
    times = rows["time"].to_numpy("datetime64[us]")
    used = rows["value"].diff().shift(-1)
    fell = used < 0  # a total that drops to 0 for one row leaps back in the next
    whole = np.append(np.diff(times), HOUR) <= lengths(times)
    return rows.assign(value=used.where(whole & ~fell & ~fell.shift(fill_value=False))).iloc[:-1]
