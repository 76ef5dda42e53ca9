"""Which plug a session used, the highest power that it could draw, and its driver."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym.data.readers import acn
from ev_gym.data.readers.durations import read_durations
from ev_gym.data.readers.intervals import HOUR
from ev_gym.data.readers.numbers import read_numbers
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.table import RawTable, is_blank, places, quote, report, warn, written
from ev_gym.data.readers.units import units_in
from ev_gym.data.readers.words import NAMES, is_name, key

ROLES = ("port", "max_kw", "driver", "charging_hours")

_MOST_KW = 1000


def columns(table: RawTable) -> dict[str, int]:
    """The columns of `station`, `connector` and the other `ROLES`, if the table has them."""
    found = _plug_columns(table, table.options.columns.get("port"))
    for role in ROLES[1:]:
        name = table.options.columns.get(role, role if role in table.header else None)
        named = [table.named(name)] if name else table.find(*NAMES.get(role, ()) * (name is None))
        found |= {role: named[0]} if named else {}
    return found


def _plug_columns(table: RawTable, name: str | None) -> dict[str, int]:
    if name is not None:
        names = [name] if key(name) in table.keys else name.split("+", 1)
        chosen = [table.named(name) for name in names] if name else []
        return dict(zip(("station", "connector"), chosen, strict=False))
    if {"stated_kwh", "timezone", "port"} <= set(table.header):  # a result of `read_sessions`
        return {"station": table.named("port")}
    stations = [column for pattern in NAMES["station"] for column in table.find(pattern)]
    connectors = [i for i in table.find(*NAMES["connector"]) if not _holds_types(table, i)]
    found = {}
    for role, candidates in (("station", stations), ("connector", connectors)):
        if filled := [column for column in candidates if table.sample(column)]:
            found[role] = max(filled, key=lambda column: len(table.sample(column)))
    if not found and "port" in table.keys and not table.sample(table.keys.index("port")):
        return {"connector": table.keys.index("port")}
    return found


def _holds_types(table: RawTable, column: int) -> bool:
    """Whether a column has kinds of plug. One port among others may well be named `DC`."""
    types = [is_name(cell, "plug_type") for cell in set(table.sample(column))]
    return table.header[column] != "port" and 2 * sum(types) > len(types)


def read(rows: pd.DataFrame, found: dict[str, int], table: RawTable) -> dict[str, Any]:
    """The `ROLES`, and in `one plug` whether the columns surely name a single plug."""
    result: dict[str, Any] = {}
    roles = [role for role in ("station", "connector") if role in found]
    if roles:
        pairs = zip(*(_texts(rows[role]) for role in roles), strict=True)
        result["port"] = [sys.intern("/".join(pair)) if all(pair) else None for pair in pairs]
        sure = found[roles[0]] in table.find(f"port|{NAMES['station'][0]}") or acn.is_acn(table)
        result["one plug"] = sure or len(roles) == 2 or "port" in table.options.columns
    if "max_kw" in found:
        result["max_kw"] = _max_kw(rows, table.header[found["max_kw"]], table)
    if "driver" in found:
        result["driver"] = [text or None for text in _texts(rows["driver"])]
    if "charging_hours" in found:
        name = table.header[found["charging_hours"]]
        result["charging_hours"] = read_durations(rows, "charging_hours", name, table) / HOUR
    return result


def _texts(cells: "pd.Series[Any]") -> list[str]:
    """A column of whole numbers with a blank in it reaches pandas as floats."""
    texts = [str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in cells]
    clean = {text: "" if is_blank(text) else text.strip() for text in set(texts)}
    return [clean[text] for text in texts]


def _max_kw(rows: pd.DataFrame, name: str, table: RawTable) -> Floats:
    values = read_numbers(rows, "max_kw", table)
    unread = written(rows[~(values >= 0)], "max_kw")
    report(unread, "max_kw is unusable, and counts as not given.", "max_kw")
    known = values > 0  # exports write 0 where nothing was drawn or measured
    units = units_in(name, "power")
    if not units and known.any():
        units = units_in("W" if np.median(values[known]) > _MOST_KW else "kW", "power")
        what = f"{quote(name)} has no unit, and is taken as the highest power in {units[0].name}"
        table.assume(what, "column", "", role="max_kw")
    return np.where(known, values * (units[0].factor if units else 1.0), np.nan)


def checked(rows: pd.DataFrame, options: Options, *, quiet: bool) -> pd.DataFrame:
    """Report sessions that overlap on one port. `rows` are sorted by arrival.

    A name under which cars often overlap is that of a site or of a charger with several plugs,
    and so gives no port.
    """
    busy_until = rows.groupby("port")["departure"].cummax().groupby(rows["port"]).shift()
    early = rows["arrival"] < busy_until
    if not rows["one plug"].all() and early.sum() > max(2, len(rows) / 100):
        remedy = options.remedy("column", "STATION+CONNECTOR", role="port")
        warn(
            f"{places(rows[early], 'port')}: several cars are there at once, so that is no single "
            f"plug, and no ports are read. If two columns name a plug, {remedy}."
        )
        return rows.drop(columns="port")
    if not quiet:
        what = "two sessions overlap on one port. Both are kept: check the times and the port."
        report(rows[early], what, "port")
    return rows
