"""Prices: which column of a market's export holds them, and in what unit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from itertools import chain

import pandas as pd

from ev_gym.data.readers import omie
from ev_gym.data.readers.grid import on_grid
from ev_gym.data.readers.markets import Conventions, area_key, market_of, market_zone
from ev_gym.data.readers.money import PriceUnit, price_unit, series_name
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.series import SeriesPart, take_series, timed_part, value_columns
from ev_gym.data.readers.table import RawTable, quote, report, warn
from ev_gym.data.readers.times import is_named
from ev_gym.data.readers.units import mixed_units, said_in_table
from ev_gym.data.readers.words import NAMES, key
from ev_gym.errors import DataError, OptionError

NAME = series_name("EUR")

_BEYOND_ANY_MARKET = 9999
"""Per MWh, in the currencies that are worth about a euro."""
_LIKE_THE_EURO = (None, "EUR", "USD", "GBP", "CHF")


def holds_prices(table: RawTable) -> bool:
    """Whether a table's header, or its title, speaks of prices."""
    if omie.is_omie(table) or market_of(table) or _title_unit(table):
        return True
    empty = [column for column in range(len(table.header)) if not table.sample(column)]
    return bool(table.find(*price_names(table), among=table.numeric + empty))


def price_names(table: RawTable) -> list[str]:
    """Patterns for a table's columns of prices. The last is for units such as `$/MWh`."""
    names = [key(name) for name in table.header if price_unit(name).is_price]
    return [*NAMES["prices"], "|".join(names)]


def _title_unit(table: RawTable) -> str:
    """The line above the header that gives a unit of prices, if just one unit is given there."""
    lines = {price_unit(line): line for line in map(" ".join, table.above)}
    found = [line for unit, line in lines.items() if unit.is_price]
    return found[0] if len(found) == 1 else ""


def prices_from(tables: Iterable[RawTable], options: Options) -> "pd.Series[float]":
    """The prices of all tables, per MWh of their currency."""
    parts, days = [], []
    for table in tables:
        if omie.is_omie(table):
            days.append(table)
        else:
            parts.append(_labelled(table))
    if days:
        parts.append(omie.read_days(days, options))
    what = "kept, but beyond any day-ahead market's limits. Check the unit and the value."
    currencies = sorted({part.currency for part in parts if part.currency})
    if len(currencies) > 1:
        cause = f"The files of prices are in {' and '.join(currencies)}"
        raise DataError(f"{cause}, and no currency is converted: keep those of one.")
    currency = currencies[0] if currencies else None
    for part in parts if currency in _LIKE_THE_EURO else ():
        report(part.rows[part.rows["value"].abs() >= _BEYOND_ANY_MARKET], what, "value")
    prices = on_grid(parts, series_name(currency), options)
    if currency:
        prices.attrs["currency"] = currency
    return prices


def _labelled(table: RawTable) -> SeriesPart:
    known = market_of(table) or Conventions()
    column = _price_column(table, known)
    name = table.header[column]
    rows, time, areas = take_series(table, [column])
    unit = _unit(name, [*said_in_table(table, column, rows), [_title_unit(table)]], known, table)
    rows["value"] *= _factor(rows["value"], unit, name, table)

    part = timed_part(table, rows, time, known)
    european = unit.currency not in ("USD", "$")  # DE and ME are also states
    if zone := next(filter(None, map(market_zone, areas if european else [])), None):
        part.zone = zone
    elif table.find("mtu.*") and is_named(part.zone) and not table.options.timezone:
        table.assume("it names no market, so its clock is taken as the market's own", "timezone")
    part.settled = table.in_memory and name == series_name(unit.currency)
    part.currency = unit.currency
    return part


def _price_column(table: RawTable, known: Conventions) -> int:
    """The column of prices. Where each area has a column, the area picks it and is then spent."""
    if table.options.area and not table.options.columns:
        wanted = area_key(table.options.area)
        if found := table.find(f"(?:bzn)?{wanted}(?:price)?", among=table.numeric)[:1]:
            table.options = replace(table.options, area=None)
            table.options.note("value", table.label(found[0]), given=True)
            return found[0]
    return value_columns(table, known.value, *price_names(table))[0]


def _unit(name: str, said: list[list[str]], known: Conventions, table: RawTable) -> PriceUnit:
    """The user's unit, completed by each of the texts `said`, and then by the market's habit."""
    if mixed := [texts for texts in said if len(set(map(price_unit, texts))) > 1]:
        raise mixed_units(table, mixed[0])
    stated = reduce(PriceUnit.completed, map(price_unit, chain(*said)))
    in_file = stated.per_mwh
    for each in (known.unit, table.attrs.get("currency", "")):
        stated = stated.completed(price_unit(each))
    if name == NAME and "minutes" in table.attrs:  # a result, whose name may be only the default
        stated = PriceUnit(table.attrs.get("currency"), per_mwh=1.0)
    if (text := table.options.unit) is None:
        table.options.note("unit", stated, stated=in_file)
        return stated
    given = price_unit(str(text))
    if given.per_mwh is None:
        raise OptionError(f"{quote(text)} is not a unit here: use one such as EUR/MWh or p/kWh.")
    unit = given.completed(stated)
    table.options.note("unit", unit, given=True)
    if not stated.implied and stated.currency not in (None, unit.currency):
        cause = f"{table.name} says {stated.currency}, but the unit {quote(text)} was given"
        warn(f"{cause}. The prices are not converted, and are shown as {unit.currency}.")
    return unit


def _factor(values: "pd.Series[float]", unit: PriceUnit, name: str, table: RawTable) -> float:
    """To whole money per MWh. With no unit, only numbers too large for a kWh pass, and warn."""
    money = unit.currency or "EUR"
    coin = 100 if unit.hundredths else 1
    if unit.hundredths and not unit.currency:
        remedy = table.options.remedy("unit", "EUR cents/kWh", "USD cents/kWh")
        warn(f"{table.name}: {quote(name)} is in cents of which currency? To name it, {remedy}.")
    if unit.per_mwh:
        return unit.per_mwh / coin
    if not values.abs().max() > 0:
        return 1.0
    small = values.abs().quantile(0.9) < 3
    cents = "ct/kWh" if money == "EUR" else f"{money} cents/kWh"
    units = (f"{money}/MWh", f"{money}/kWh", cents)
    if unit.hundredths:
        table.assume(f"{quote(name)} is taken as hundredths per kWh", "unit", *units)
        return 1000 / coin
    if small and not table.in_memory:
        raise table.doubt(f"{quote(name)} may be per kWh or per MWh", "unit", *units)
    if small or not table.in_memory:
        table.assume(f"the prices have no unit and are taken as {money}/MWh", "unit", *units)
    return 1.0
