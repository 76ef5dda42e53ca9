"""Which kind of data a table holds, as far as it shows that."""

from ev_gym.data.readers.irradiance import holds_irradiance
from ev_gym.data.readers.markets import market_of
from ev_gym.data.readers.prices import holds_prices, price_names
from ev_gym.data.readers.session_columns import holds_sessions
from ev_gym.data.readers.table import RawTable, warn
from ev_gym.data.readers.time_columns import time_columns
from ev_gym.data.readers.words import NAMES, key, says
from ev_gym.errors import DataError

KINDS = ("sessions", "prices", "irradiance", "load", "solar")


def _shown(table: RawTable) -> list[str]:
    """Sessions may have a price, and markets and weather files may list power."""
    if holds_sessions(table):
        return ["sessions"]
    tests = {"prices": holds_prices, "irradiance": holds_irradiance}
    return [kind for kind, holds in tests.items() if holds(table)]


def kind_of(table: RawTable) -> str:
    """The one kind that a table, or the column that the user names in it, can be."""
    check_has_rows(table)
    kinds = _shown(table)
    name = key(table.options.columns.get("value", ""))
    columns = [i for i, each in enumerate(table.keys) if each == name] if name else []
    names = NAMES | {"prices": price_names(table), "load": NAMES["load"][:1]}
    own = [kind for kind in KINDS[1:] if table.find(*names[kind], among=columns)]
    loads = table.find(*names["load"], among=table.numeric)
    solar = table.find(*NAMES["solar"], among=table.numeric)
    if own and kinds != ["sessions"]:
        kinds = own[:1]
    elif not kinds:
        kinds = (
            ["load"]
            if loads
            else ["solar"]
            if solar
            else ["load"] * bool(table.find(*NAMES["load"]))
        )
        if loads and solar:
            warn(f"{table.name} is read as load. For {table.names(solar)}, pass --kind solar.")
    elif kinds != ["sessions"] and not market_of(table):
        kinds += ["load"] * any(not says(table.header[i], "market_scale") for i in loads)
    if len(kinds) != 1:
        cause = f"may be {' or '.join(kinds)}" if kinds else "do not show what it holds"
        flags = " or ".join(f"--kind {kind}" for kind in kinds or KINDS)
        raise DataError(f"{table.name}: the columns {table.names()} {cause}: pass {flags}.")
    if kinds == ["solar"]:
        warn(f"{table.name} is read as solar panels' output, which is no load and no irradiance.")
    return kinds[0]


def check_has_rows(table: RawTable) -> None:
    """Only sessions may be none at all, if their columns are known."""
    named = table.options.columns.keys() - {"value"}
    if not (
        table.head
        or named
        or (table.options.kind in ("sessions", "data") and holds_sessions(table))
    ):
        raise DataError(f"{table.name} has a header but no rows: pass a period that has some.")


def check_kind(table: RawTable) -> None:
    """Refuse a table that plainly holds something else, unless the user names its columns."""
    check_has_rows(table)
    kind = table.options.kind
    kinds = [] if table.options.columns else _shown(table)
    if kind == "sessions":
        possible = len(time_columns(table)) > 1 and not market_of(table)
    else:
        powered = kind not in KINDS[:3] and table.find(*NAMES.get(kind, ()), *NAMES["power"])
        possible = bool(powered) and kinds != ["sessions"]
    if kinds and kind not in kinds and not possible:
        raise DataError(
            f"{table.name} holds {kinds[0]}, not {kind}: pass it as {kinds[0]}, "
            "or name the columns to read."
        )
