"""From cells such as `1:30:00`, `1h 30m` or `90` to lengths of time."""

import numpy as np
import pandas as pd

from ev_gym.data.readers.intervals import Spans
from ev_gym.data.readers.numbers import read_numbers
from ev_gym.data.readers.table import RawTable, quote
from ev_gym.data.readers.units import units_in
from ev_gym.data.readers.words import SPELT, says

_LONGEST = 366 * 86_400


def read_durations(rows: pd.DataFrame, role: str, name: str, table: RawTable) -> Spans:
    """The lengths in the column `role`, whose name was `name`. NaT where a cell has none."""
    codes, cells = pd.factorize(rows[role].astype(object).map(str))
    minutes_first = says(name, "minutes_first")
    seconds = np.array([_seconds(cell.strip().casefold(), minutes_first) for cell in cells])[codes]
    if np.isnan(seconds).all():
        if not (units := units_in(name, "duration")):
            raise table.fault(f"{quote(name)} has no unit: add (h), (min) or (s) to its name")
        seconds = read_numbers(rows, role, table) * units[0].factor
    possible = np.where(np.abs(seconds) < _LONGEST, seconds, np.nan)
    return np.round(possible).astype("timedelta64[s]")


def _seconds(text: str, minutes_first: bool) -> float:
    colons, letters = (SPELT[f"duration_with_{each}"] for each in ("colons", "letters"))
    match = colons.fullmatch(text) or letters.fullmatch(text)
    if not match or not any(match.groups()):
        return np.nan
    seconds = np.dot([float(part or 0) for part in match.groups()], (86_400, 3600, 60, 1))
    return float(seconds / 60 if minutes_first and text.count(":") == 1 else seconds)
