"""What drivers told ACN-Data's app, in each of the ways that exports hold it."""

import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.data.readers.table import RawTable, is_blank, report
from ev_gym.data.readers.words import SPELT, key
from ev_gym.sites import ACN_ZONE

ZONE = zoneinfo.ZoneInfo(ACN_ZONE)

_FIELDS = {"stated_departure": "requesteddeparture", "stated_kwh": "kwhrequested"}


def is_acn(table: RawTable) -> bool:
    """Whether a table has ACN-Data's own column names."""
    return {"connectiontime", "kwhdelivered"} <= set(table.keys)


def input_columns(table: RawTable) -> dict[str, int]:
    """The columns that hold `userInputs`, whole or flattened, in the order of their entries."""
    columns = dict(zip(["inputs"], table.find("userinputs"), strict=False))
    for role, name in _FIELDS.items():
        flat = table.find(rf"userinputs\d*{name}")
        flat.sort(key=lambda column: int(re.sub(r"\D", "", table.keys[column]) or 0))
        columns |= {f"{role} {entry}": column for entry, column in enumerate(flat)}
    return columns


def with_last_inputs(rows: pd.DataFrame, table: RawTable) -> pd.DataFrame:
    """Fill `stated_departure` and `stated_kwh` from each session's last entry."""
    if "inputs" in rows and not rows.keys().isin(list(_FIELDS)).any():
        cells = rows.pop("inputs")
        entries = [_last_entry(cell) for cell in cells]
        for index, role in enumerate(_FIELDS):
            rows[role] = pd.Series([entry[index] for entry in entries], rows.index, dtype=object)
        pairs = zip(cells, entries, strict=True)
        unread = [entry == (None, None) and not is_blank(c) and key(c) != "" for c, entry in pairs]
        what = "userInputs cannot be read, and counts as not given."
        report(rows.assign(cell=cells)[np.array(unread, bool)], what, "cell")
    for role in _FIELDS:
        for name in [name for name in rows.columns if name.startswith(f"{role} ")]:
            cells = rows.pop(name).astype(object)
            rows[role] = cells.mask(cells.map(is_blank).astype(bool), rows.get(role))
    return _fold_continuations(rows) if is_acn(table) else rows


def _last_entry(cell: Any) -> tuple[Any, ...]:
    if isinstance(cell, list | tuple | np.ndarray) and len(cell):
        cell = cell[-1]
    if isinstance(cell, dict):
        return cell.get("requestedDeparture"), cell.get("kWhRequested")
    if not isinstance(cell, str) or not cell:
        return None, None
    departure, kwh = (SPELT[name].search(cell.rpartition("{")[2]) for name in _FIELDS.values())
    try:
        return departure and departure[1], kwh and float(kwh[1])
    except ValueError:
        return None, None


def _fold_continuations(rows: pd.DataFrame) -> pd.DataFrame:
    """Converters to Excel give each further entry a row of its own, with nothing else in it."""
    stated = [role for role in _FIELDS if role in rows]
    more = rows["arrival"].map(is_blank).to_numpy(bool, copy=True)
    if not stated or not more.any():
        return rows
    blank = rows.loc[more, ["departure", "kwh", *stated]].map(is_blank)
    more[more] = blank["departure"] & blank["kwh"] & ~blank[stated].all(axis=1)
    more[0] = False
    last = np.append(~more[1:], True)
    return rows[~more].assign(**{role: rows[role][last].to_numpy() for role in stated})
