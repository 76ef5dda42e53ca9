"""The unit of a column, wherever its source gives it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ev_gym.data.readers.intervals import HOUR, lengths
from ev_gym.data.readers.money import price_unit
from ev_gym.data.readers.table import RawTable, distinct, listing, quote
from ev_gym.data.readers.words import NAMES, SPELT, VOCABULARY, says, words
from ev_gym.errors import DataError, OptionError


@dataclass(frozen=True)
class Unit:
    """A unit of the vocabulary."""

    name: str
    words: str
    factor: float
    summed: bool = False
    """Whether it is that of an interval's energy, and not of a mean power."""


def units_in(text: str, *quantities: str) -> list[Unit]:
    """For each quantity, the first of its units that a text names."""
    found, spoken = [], words(re.sub(r"(?i)/ ?[km]wh", "", text))  # as a price is per kWh
    for quantity in quantities:
        units = (Unit(name, **fields) for name, fields in VOCABULARY["units"][quantity].items())
        found += [unit for unit in units if re.search(unit.words, spoken)][:1]
    return found


def unit_columns(table: RawTable, column: int) -> dict[str, int]:
    """The columns of a column's `unit` and `currency`: the next after it, or else the last."""
    found = {role: table.find(*NAMES[role]) for role in ("unit", "currency")}
    return {role: min([i for i in at if i > column] or at[-1:]) for role, at in found.items() if at}


def said_in_table(table: RawTable, column: int, rows: pd.DataFrame) -> list[list[str]]:
    """What may give a column's unit: its name, `unit_columns`, its cells, and named facts."""
    beside = [distinct(rows[role]) for role in ("unit", "currency") if role in rows]
    after = {re.sub(r"^[-+\d.,\s]*", "", cell) for cell in table.sample(column)}
    texts = [*(after if len(after) == 1 else ()), *table.stated("unit"), *table.stated("currency")]
    return [[table.header[column]], *beside, *[[text] for text in texts]]


def _said_above(table: RawTable, column: int) -> list[list[str]]:
    """The lines above the header that name a column, and then all that may be about its values."""
    lines = [": ".join(filter(None, row)) for row in table.above if sum(map(bool, row)) <= 2]
    lines = [
        line for line in lines if not (SPELT["amount"].search(line) or price_unit(line).is_price)
    ]
    naming = [line for line in lines if words(line).startswith(f"{words(table.header[column])} ")]
    others = [SPELT["initial"].sub("", line) for line in lines if not says(line, "other_quantity")]
    return [naming, others]


def stated_unit(table: RawTable, column: int, rows: pd.DataFrame, *quantities: str) -> Unit | None:
    """The unit that stands nearest to a column's values, unless several stand there."""
    for texts in [*said_in_table(table, column, rows), *_said_above(table, column)]:
        found = {unit for text in texts for unit in units_in(text, *quantities)}
        if len(found) > 1 and "unit" in rows and texts == distinct(rows["unit"]):
            raise mixed_units(table, texts)
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def mixed_units(table: RawTable, texts: list[str]) -> DataError:
    """The fault of rows that differ in their unit."""
    mixed = listing(map(quote, texts), len(texts))
    return table.fault(f"it has {table.options.kind} in {mixed}: keep those in one of them")


def unit_of(table: RawTable, column: int, rows: pd.DataFrame, *quantities: str) -> Unit | None:
    """The user's unit, or else the `stated_unit`. It is noted, and without one the usual unit."""
    choices = [name for quantity in quantities for name in VOCABULARY["units"][quantity]]
    if (given := table.options.unit) is None:
        unit = stated_unit(table, column, rows, *quantities)
    elif not (unit := next(iter(units_in(str(given), *quantities)), None)):
        raise OptionError(f"{quote(given)} is not a unit here: use one of {', '.join(choices)}.")
    table.options.note("unit", unit.name if unit else choices[0], given=given, stated=unit)
    return unit


def as_power(rows: pd.DataFrame, unit: Unit | None, table: RawTable) -> pd.DataFrame:
    """Scale each row's `value`, and spread an energy over the interval from its `time`."""
    values = rows["value"] * (unit.factor if unit else 1.0)
    if unit and unit.summed:
        times = rows["time"].to_numpy("datetime64[us]")
        if len(steps := np.diff(np.unique(times))) and steps.min() > HOUR:
            raise table.fault("its energy is of intervals longer than an hour: export it finer")
        values = values * (HOUR / lengths(times))
    return rows.assign(value=values)
