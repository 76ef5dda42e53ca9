"""Reads users' sessions, prices, irradiance and load. The format is recognised from the content.

A source passes through `sniffing`, which makes a `RawTable` of it, and then through the module of
its kind. What is ambiguous raises a `DataError`; what is left out or assumed gives a `DataWarning`.
"""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import pandas as pd

from ev_gym.data.readers.irradiance import holds_irradiance, irradiance_from
from ev_gym.data.readers.load import holds_load, load_from
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.prices import holds_prices, prices_from
from ev_gym.data.readers.publishers import market_of
from ev_gym.data.readers.session_columns import holds_sessions
from ev_gym.data.readers.sessions import sessions_from
from ev_gym.data.readers.sniffing import Source, tables
from ev_gym.data.readers.table import RawTable
from ev_gym.data.readers.time_columns import time_columns
from ev_gym.errors import DataError, OptionError

_TESTS = {
    "sessions": holds_sessions,
    "prices": holds_prices,
    "irradiance": holds_irradiance,
    "load": holds_load,
}
_SERIES = {"prices": prices_from, "irradiance": irradiance_from, "load": load_from}


def read_sessions(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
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

    Returns:
        `arrival`, `departure`, `kwh`, the driver's `stated_departure` and `stated_kwh` (missing
        where none was given), and `timezone`, which carries the zone through `to_csv`. Where the
        source has them, also `port`, the text that identifies one plug, and `max_kw`, the car's
        or the port's highest power. Both are missing in rows that give none.
    """
    options = Options("sessions", timezone, day_first, decimal, unit, columns or {})
    return sessions_from(_of_kind(tables(source, "sessions"), options), options)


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

    Returns:
        A Series in whole units of the currency, which is never converted. An interval with no
        price has no row. `attrs` has `minutes`, `source_minutes` (the source's finest interval)
        and, if the source names one, `currency`. The name is like `sek_per_mwh`, and is
        `eur_per_mwh` where no currency is named.
    """
    columns = {"value": column} if column else {}
    options = Options("prices", timezone, day_first, decimal, unit, columns, minutes, stamps, area)
    return prices_from(_of_kind(tables(source, "prices"), options), options)


def read_irradiance(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    column: str | None = None,
    minutes: int | None = 60,
    stamps: str | None = None,
) -> "pd.Series[float]":
    """Irradiance on the panels' plane in W/m², each value stamped at its interval's start.

    Args:
        source: A file, a folder or a pandas object. NSRDB, EPW, TMY3 and PVGIS's typical year are
            transposed to 36°, facing the equator. Any other source is taken as in-plane.
        timezone: The zone of the weather's place. Times that give none are local there.
        day_first: Whether 01/02/2024 is in February, if no date in the source shows it.
        decimal: The decimal mark, `"."` or `","`, if no number in the source shows it.
        unit: `"W/m2"` or `"kW/m2"`, in place of the header's.
        column: The name of the column of values.
        minutes: The length of the result's intervals, or `None` for the source's own.
        stamps: Whether the source's times mark the `"start"` or the `"end"` of their intervals.

    Returns:
        A Series named `poa_w_m2`. `attrs` has `minutes` and `source_minutes`, as for prices, and
        for a typical year `typical_year`.
    """
    columns = {"value": column} if column else {}
    options = Options("irradiance", timezone, day_first, decimal, unit, columns, minutes, stamps)
    return irradiance_from(_of_kind(tables(source, "irradiance"), options), options)


def read_load(
    source: Source,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    column: str | None = None,
    minutes: int | None = 60,
    stamps: str | None = None,
) -> "pd.Series[float]":
    """A building's demand in kW, each value stamped at its interval's start.

    Args:
        source: A meter's export or a plain table: a file, a folder or a pandas object.
        timezone: The building's zone. Times that give none are local there.
        day_first: Whether 01/02/2024 is in February, if no date in the source shows it.
        decimal: The decimal mark, `"."` or `","`, if no number in the source shows it.
        unit: `"kW"`, `"W"` or `"MW"`, or per interval `"kWh"`, `"Wh"` or `"MWh"`. It overrules
            the header's.
        column: The name of the column of values.
        minutes: The length of the result's intervals, or `None` for the source's own.
        stamps: Whether the source's times mark the `"start"` or the `"end"` of their intervals.

    Returns:
        A Series named `load_kw`. `attrs` has `minutes` and `source_minutes`, as for prices.
    """
    columns = {"value": column} if column else {}
    options = Options("load", timezone, day_first, decimal, unit, columns, minutes, stamps)
    return load_from(_of_kind(tables(source, "load"), options), options)


def read_any(
    source: Source, kind: str | None = None, **keywords: Any
) -> "pd.DataFrame | pd.Series[float]":
    """Read a source as whichever kind its header shows. `keywords` are those of `Options`."""
    if kind is not None and kind not in _TESTS:
        raise OptionError(f"{kind!r} is not a kind of data: use one of {', '.join(_TESTS)}.")
    found = tables(source, "data")
    first = next(found)
    if keywords.get("columns", {}).keys() - {"value"}:
        kind = kind or "sessions"
    kinds = [kind] if kind else _kinds(first)
    if len(kinds) != 1:
        raise DataError(
            f"{first.name}: the columns {first.names()} do not show what it holds: "
            "pass --kind sessions, --kind prices, --kind irradiance or --kind load."
        )
    options = Options(kind=kinds[0], bare_flags=True, **keywords)
    if options.area is not None and options.kind != "prices":
        raise OptionError(f"Only prices have an area: leave it out for {options.kind}.")
    if options.stamps is not None and options.kind == "sessions":
        raise OptionError("Only a series has stamps: leave them out for sessions.")
    found = _of_kind(chain([first], found), options)
    if options.kind == "sessions":
        if "value" in options.columns:
            raise OptionError("A column of sessions needs its role, as in arrival=Plugged.")
        return sessions_from(found, options)
    return _SERIES[options.kind](found, options)


def _kinds(table: RawTable) -> list[str]:
    """Sessions may have a price, and markets and weather files may list power."""
    if holds_sessions(table):
        return ["sessions"]
    kinds = [kind for kind in _SERIES if _TESTS[kind](table)]
    return [kind for kind in kinds if kind != "load"] or kinds


def _of_kind(found: Iterator[RawTable], options: Options) -> Iterator[RawTable]:
    """Give each table its options.

    One that plainly holds something else is refused, unless the user names its columns.
    """
    for table in found:
        table.options = options
        kinds = [] if options.columns else _kinds(table)
        if options.kind == "sessions":
            possible = len(time_columns(table)) > 1 and not market_of(table)
        else:
            possible = "sessions" not in kinds and _TESTS[options.kind](table)
        if not possible and kinds not in ([], ["load"]) and options.kind not in kinds:
            raise DataError(
                f"{table.name} holds {kinds[0]}, not {options.kind}: pass it as {kinds[0]}, "
                "or name the columns to read."
            )
        yield table
