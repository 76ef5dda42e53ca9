"""Which plug a session used, and the highest power that it could draw."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym.data.readers import acn
from ev_gym.data.readers.numbers import POWER_UNITS, read_numbers, unit_factor
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.table import RawTable, is_blank, key, places, quote, report, warn, written

ROLES = ("port", "max_kw")

_ID = "(?:u?id|identi(?:ty|fier)|name?|naam|nom|no|nr|num|numero|number|nummer|code|ref|serial)"


def _identifier(things: str) -> str:
    return f"{_ID}?(?:de|du|del|dela)?(?:{things}){_ID}*"


_EVSE = _identifier("evse")
_STATIONS = (
    _EVSE,
    _identifier(
        "charg(?:e|ing)?(?:point|box|post)|cp|charger|wallbox|borne|pdc|pointde(?:re)?charge"
        "|lad+e?(?:punkt|saule|saeule|r|are|boks)|laad(?:paal|punt)|cargador|carregador|colonnina"
        "|puntode(?:re)?carga|latauspiste|laturi|ładowarka|充电桩(?:编号)?|充電器"
    ),
    _identifier("(?:charg(?:e|ing)|lad+e?|laad)?sta(?:t|sj)ion|estacion|stazione|stacja"),
    _identifier("(?:parking)?(?:space|bay)"),
)
_CONNECTOR = _identifier(
    "(?:charg(?:e|er|ing))?(?:port|connector)|plug|socket|outlet|gun|connecteur(?:borne)?|conector"
    "|prise(?:decourant)?|anschluss|stecker|steckdose|connettore|presa|uttag|uttak|udtag|złacze"
)
_PLUG_TYPE = re.compile(
    r"(?:ac|dc)?(?:ccs.*|.*combo.*|chademo|j1772.*|nacs|tesla.*|schuko|mennekes|gbt|iec.*"
    r"|(?:type?|tipo|level)[1-3ef].*|t[23e]|ac|dc|dcfc|dcfast|rapid|fast|slow|\d+kw)"
)
_POWER = (
    "(?:(?:charg(?:e|ing)|lade|electric|output)?(?:power|rate|leistung)"
    "|puissance|potencia|potenza|vermogen|effekt|teho|moc)"
)
_MOST = "(?:max(?:imum|imale?|ima|imaal)?|maks|massima|peak|highest|rated|nominale?|nenn|spitzen)"
_OWNER = "(?:charger|port|connector|evse|station|vehicle|car|ev|session)"
_UNIT = "(?:in)?(?:k?w)?"
_MAX_KW = (
    "maxkw",
    f"{_OWNER}?(?:{_MOST}{_POWER}{_UNIT}|{_MOST}k?w|(?:{_POWER}|p|kw){_MOST}{_UNIT})",
    f"(?:charger|port|connector|evse)(?:{_POWER}{_UNIT}|kw|rating{_UNIT})|power(?:rating|limit){_UNIT}",
)
_MOST_KW = 1000


def columns(table: RawTable) -> dict[str, int]:
    """The columns of `station`, `connector` and `max_kw`, as far as the table has them."""
    found = _plug_columns(table, table.options.columns.get("port"))
    name = table.options.columns.get("max_kw")
    powers = table.find(*_MAX_KW) if name is None else [table.named(name)] if name else []
    return found | ({"max_kw": powers[0]} if powers else {})


def _plug_columns(table: RawTable, name: str | None) -> dict[str, int]:
    if name is not None:
        names = [name] if key(name) in table.keys else name.split("+", 1)
        chosen = [table.named(name) for name in names] if name else []
        return dict(zip(("station", "connector"), chosen, strict=False))
    if {"stated_kwh", "timezone", "port"} <= set(table.header):  # a result of `read_sessions`
        return {"station": table.named("port")}
    stations = [column for pattern in _STATIONS for column in table.find(pattern)]
    connectors = [
        column
        for column in table.find(_CONNECTOR)
        if not any(_PLUG_TYPE.fullmatch(key(cell)) for cell in table.sample(column))
    ]
    found = {}
    for role, candidates in (("station", stations), ("connector", connectors)):
        if filled := [column for column in candidates if table.sample(column)]:
            found[role] = max(filled, key=lambda column: len(table.sample(column)))
    if not found and "port" in table.keys and not table.sample(table.keys.index("port")):
        return {"connector": table.keys.index("port")}
    return found


def read(rows: pd.DataFrame, found: dict[str, int], table: RawTable) -> dict[str, Any]:
    """`port` and `max_kw`, and in `one plug` whether the columns surely name a single plug."""
    result: dict[str, Any] = {}
    roles = [role for role in ("station", "connector") if role in found]
    if roles:
        pairs = zip(*(_texts(rows[role]) for role in roles), strict=True)
        names: dict[tuple[str, ...], str | None] = {}
        result["port"] = [
            names.setdefault(pair, "/".join(pair) if all(pair) else None) for pair in pairs
        ]
        sure = found[roles[0]] in [*table.find("port"), *table.find(_EVSE)] or acn.is_acn(table)
        result["one plug"] = sure or len(roles) == 2 or "port" in table.options.columns
    if "max_kw" in found:
        result["max_kw"] = _max_kw(rows, table.header[found["max_kw"]], table)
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
    factor = unit_factor(name, POWER_UNITS, None)
    if factor is None and known.any():
        unit = "W" if np.median(values[known]) > _MOST_KW else "kW"
        factor = POWER_UNITS[unit][1]
        warn(
            f"{table.name}: {quote(name)} has no unit, and is taken as the highest power in {unit}."
            f" To leave it out, {table.options.remedy('column', '', role='max_kw')}."
        )
    return np.where(known, values * (factor or 1.0), np.nan)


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
