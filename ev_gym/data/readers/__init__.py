"""Reads users' sessions, prices, irradiance and load. The format is recognised from the content.

A source passes through `sniffing`, which makes a `RawTable` of it, and then through the module of
its kind. What is ambiguous raises a `DataError`; what is left out or assumed gives a `DataWarning`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import pandas as pd

from ev_gym.data.readers.irradiance import irradiance_from
from ev_gym.data.readers.kinds import KINDS, check_kind, kind_of
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.power import power_from
from ev_gym.data.readers.prices import prices_from
from ev_gym.data.readers.sessions import sessions_from
from ev_gym.data.readers.sniffing import Source, tables
from ev_gym.data.readers.table import RawTable, check_rows, warn
from ev_gym.errors import OptionError

_SERIES = {"prices": prices_from, "irradiance": irradiance_from}


def read_sessions(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    year_first: bool = False,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Charging sessions from a file, a folder or a DataFrame, sorted by arrival.

    Args:
        source: ACN-Data's JSON or its exports, SustainGym's CSV, or a plain table.
        timezone: The station's zone. Times that give none are local there, and the others are
            converted to it.
        day_first: Whether 01/02/2024 is in February, if no date in the source shows it.
        decimal: The decimal mark, `"."` or `","`, if no number in the source shows it.
        unit: The energy's unit, `"kWh"`, `"Wh"` or `"MWh"`, in place of the header's.
        columns: The source's name for a column, as in `{"arrival": "Plugged"}`. The roles are
            the result's columns. `{"port": "Charger+Socket"}` joins two, and `""` reads none.
        year_first: Whether a date such as 24-03-13 starts with its year.
        encoding: Such as `"cp932"`, in place of the one that is detected.

    Returns:
        `arrival`, `departure`, `kwh`, the driver's `stated_departure` and `stated_kwh` (missing
        where none was given), and `timezone`, which carries the zone through `to_csv`. Where the
        source has them, also `port`, the text that identifies one plug, and `max_kw`, the car's
        or the port's highest power. Both are missing in rows that give none, and so is `driver`.
        `charging_hours`, the time for which a car drew power, is read only if it is named.
    """
    options = Options("sessions", timezone, day_first, year_first, decimal, encoding, unit)
    options = replace(options, columns=columns or {})
    return sessions_from(_checked(tables(source, options), options), options)


def read_prices(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    area: str | None = None,
    column: str | None = None,
    minutes: int | None = 60,
    stamps: str | None = None,
    year_first: bool = False,
    encoding: str | None = None,
) -> "pd.Series[float]":
    """Prices per MWh, each stamped at its interval's start, on the market's clock if known.

    Args:
        source: A market's export or a plain table: a file, a folder or a pandas object.
        timezone: The market's zone. Times that give none are local there.
        day_first: Whether 01/02/2024 is in February, if no date in the source shows it.
        decimal: The decimal mark, `"."` or `","`, if no number in the source shows it.
        unit: Such as `"EUR/MWh"`, `"SEK/kWh"` or `"p/kWh"`, in place of the header's.
        area: One of several areas, nodes or price components. Commas join several labels.
        column: The name of the column of prices.
        minutes: 5, 15, 30 or 60 for time-weighted means over intervals of that length. `None`
            keeps the source's own intervals: where their length changes, the longer are repeated.
        stamps: Whether the source's times mark the `"start"` or the `"end"` of their intervals.
        year_first: Whether a date such as 24-03-13 starts with its year.
        encoding: Such as `"cp932"`, in place of the one that is detected.

    Returns:
        A Series in whole units of the currency, which is never converted. An interval with no
        price has no row. `attrs` has `minutes`, `source_minutes` (the source's finest interval)
        and, if the source names one, `currency`. The name is like `sek_per_mwh`, and is
        `eur_per_mwh` where no currency is named.
    """
    options = Options("prices", timezone, day_first, year_first, decimal, encoding, unit, area)
    return _series(source, replace(options, minutes=minutes, stamps=stamps), column)


def read_irradiance(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    area: str | None = None,
    column: str | None = None,
    minutes: int | None = 60,
    stamps: str | None = None,
    year_first: bool = False,
    encoding: str | None = None,
) -> "pd.Series[float]":
    """Irradiance on the panels' plane in W/m², each value stamped at its interval's start.

    Args:
        source: A file, a folder or a pandas object. NSRDB, EPW, TMY3 and PVGIS's typical year are
            transposed to 36°, facing the equator. Any other source is taken as in-plane.
        timezone: The zone of the weather's place. Times that give none are local there.
        day_first: Whether 01/02/2024 is in February, if no date in the source shows it.
        decimal: The decimal mark, `"."` or `","`, if no number in the source shows it.
        unit: Such as `"W/m2"`, `"kW/m2"` or per interval `"MJ/m2"`, in place of the source's.
        area: One of several places or sheets.
        column: The name of the column of values.
        minutes: The length of the result's intervals, or `None` for the source's own.
        stamps: Whether the source's times mark the `"start"` or the `"end"` of their intervals.
        year_first: Whether a date such as 24-03-13 starts with its year.
        encoding: Such as `"cp932"`, in place of the one that is detected.

    Returns:
        A Series named `poa_w_m2`. `attrs` has `minutes` and `source_minutes`, as for prices, and
        for a typical year `typical_year`.
    """
    options = Options("irradiance", timezone, day_first, year_first, decimal, encoding, unit, area)
    return _series(source, replace(options, minutes=minutes, stamps=stamps), column)


def read_load(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    area: str | None = None,
    column: str | None = None,
    minutes: int | None = 60,
    stamps: str | None = None,
    year_first: bool = False,
    encoding: str | None = None,
) -> "pd.Series[float]":
    """A building's demand in kW, each value stamped at its interval's start.

    Args:
        source: A meter's export or a plain table: a file, a folder or a pandas object.
        timezone: The building's zone. Times that give none are local there.
        day_first: Whether 01/02/2024 is in February, if no date in the source shows it.
        decimal: The decimal mark, `"."` or `","`, if no number in the source shows it.
        unit: `"kW"`, `"W"` or `"MW"`, or per interval `"kWh"`, `"Wh"` or `"MWh"`. It overrules
            the source's.
        area: One of several meters, registers or sheets. `"A+B"` adds two.
        column: The name of the column of values. `"A+B"` adds two.
        minutes: The length of the result's intervals, or `None` for the source's own.
        stamps: Whether the source's times mark the `"start"` or the `"end"` of their intervals.
        year_first: Whether a date such as 24-03-13 starts with its year.
        encoding: Such as `"cp932"`, in place of the one that is detected.

    Returns:
        A Series named `load_kw`. `attrs` has `minutes` and `source_minutes`, as for prices.
    """
    options = Options("load", timezone, day_first, year_first, decimal, encoding, unit, area)
    return _series(source, replace(options, minutes=minutes, stamps=stamps), column)


def read_power(
    source: Source, kind: str, *, column: str | None = None, **keywords: Any
) -> "pd.Series[float]":
    """Any series of kW, named `<kind>_kw`. The keywords are those of `read_load`.

    The kind `"solar"` is the panels' output as an inverter exports it, and is checked to peak near
    noon. Of any other new kind, such as `"limit"`, no shape is expected.
    """
    return _series(source, Options(kind, **keywords), column)


def read_any(
    source: Source, kind: str | None = None, **keywords: Any
) -> "pd.DataFrame | pd.Series[float]":
    """Read a source as whichever kind its header shows. `keywords` are those of `Options`.

    The result's `attrs["reading"]` has the `findings` of `Options`.
    """
    if kind not in (None, *KINDS):
        raise OptionError(f"{kind!r} is not a kind of data: use one of {', '.join(KINDS)}.")
    options = Options("data", bare_flags=True, **keywords)
    found = tables(source, options)
    first = next(found)
    first.options = options
    by_roles = "sessions" if options.columns.keys() - {"value"} else None
    options = replace(options, kind=kind or by_roles or kind_of(first))
    options.note("kind", options.kind, given=kind or by_roles)
    if options.kind == "sessions" and (options.area or options.stamps):
        raise OptionError("Only a series has an area and stamps: leave them out for sessions.")
    if options.kind == "sessions" and "value" in options.columns:
        raise OptionError("A column of sessions needs its role, as in arrival=Plugged.")
    read = sessions_from if options.kind == "sessions" else _SERIES.get(options.kind, power_from)
    data = read(_checked(chain([first], found), options), options)
    data.attrs["reading"] = list(dict.fromkeys(options.findings))
    return data


def _series(source: Source, options: Options, column: str | None) -> "pd.Series[float]":
    options = replace(options, columns={"value": column} if column else {})
    return _SERIES.get(options.kind, power_from)(
        _checked(tables(source, options), options), options
    )


def _checked(found: Iterator[RawTable], options: Options) -> Iterator[RawTable]:
    """Give each table its options. A garbled header that did not stop the reading is reported."""
    count = 0
    for table in found:
        table.options = options
        check_kind(table)
        yield table
        check_rows(table.name, count := count + table.taken)
        if garbled := table.garbled():
            warn(str(garbled))
