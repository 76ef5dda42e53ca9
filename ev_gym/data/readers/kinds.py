"""Which kind of data a table holds, as far as it shows that."""

from ev_gym.data.readers.irradiance import holds_irradiance
from ev_gym.data.readers.markets import market_of
from ev_gym.data.readers.prices import holds_prices, price_names
from ev_gym.data.readers.session_columns import holds_sessions
from ev_gym.data.readers.table import RawTable, warn
from ev_gym.data.readers.time_columns import time_columns
from ev_gym.data.readers.words import NAMES, says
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
    kinds = _shown(table)
    _check_has_rows(table, kinds)
    names = NAMES | {"prices": price_names(table), "load": NAMES["load"][:-1]}
    column = [i for i, name in enumerate(table.header) if name in table.options.columns.values()]
    own = [kind for kind in KINDS[1:] if table.find(*names[kind], among=column)]
    if kinds == ["sessions"] or own:
        return "sessions" if kinds == ["sessions"] else own[0]
    if not kinds:
        kinds = [kind for kind in ("load", "solar") if table.find(*NAMES[kind])][:1]
        if solar := table.find(*NAMES["solar"], among=table.numeric):
            other = "To read it, pass --kind solar" if "load" in kinds else "Nor is it irradiance"
            warn(f"{table.name}: {table.names(solar)} is solar panels' output, not load. {other}.")
    elif not market_of(table):
        loads = table.find(*names["load"], among=table.numeric)
        kinds += ["load"] * any(not says(table.header[i], "market_scale") for i in loads)
    if len(kinds) != 1:
        cause = f"may be {' or '.join(kinds)}" if kinds else "do not show what it holds"
        raise table.doubt(f"the columns {table.names()} {cause}", "kind", *kinds or KINDS)
    return kinds[0]


def _check_has_rows(table: RawTable, kinds: list[str]) -> None:
    """Only sessions may be none at all, if their columns are known."""
    if not (table.head or kinds == ["sessions"] or table.options.columns.keys() - {"value"}):
        raise DataError(f"{table.name} has a header but no rows: pass a period that has some.")


def check_kind(table: RawTable) -> None:
    """Refuse a table that plainly holds something else, unless the user names its columns."""
    kind, kinds = table.options.kind, [] if table.options.columns else _shown(table)
    _check_has_rows(table, kinds)
    if kind == "sessions":
        possible = len(time_columns(table)) > 1 and not market_of(table)
    else:
        power = kind not in KINDS[:3] and table.find(*NAMES.get(kind, ()), *NAMES["power"])
        possible = bool(power) and kinds != ["sessions"]
    if kinds and kind not in kinds and not possible:
        cause = f"{table.name} holds {kinds[0]}, not {kind}"
        raise DataError(f"{cause}: pass it as {kinds[0]}, or name the columns to read.")
