"""OMIE's daily files: rows of year, month, day, period, Portugal's price and Spain's."""

import zoneinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers.markets import market_zone
from ev_gym.data.readers.options import Options
from ev_gym.data.readers.series import SeriesPart, with_values
from ev_gym.data.readers.table import RawTable, check_rows, leave_out, listing, quote, warn
from ev_gym.data.readers.times import calendar
from ev_gym.errors import DataError

_MADRID = zoneinfo.ZoneInfo("Europe/Madrid")


def is_omie(table: RawTable) -> bool:
    """Whether a table is a `marginalpdbc` file."""
    return table.keys[:1] == ["marginalpdbc"]


def read_days(tables: list[RawTable], options: Options) -> SeriesPart:
    """Read all days in one pass, as a folder holds thousands.

    Periods count from 1 at Madrid's midnight: hours, or from October 2025 quarter-hours.
    """
    name = listing((table.name for table in tables), len(tables), 1)
    zone = market_zone(options.area or "ES")
    column = {"Europe/Lisbon": 4, "Europe/Madrid": 5}.get(str(zone))
    if zone is None or column is None:
        raise DataError(f"{name} has no area {quote(options.area)}: choose 'ES' or 'PT'.")
    roles = {"year": 0, "month": 1, "day": 2, "period": 3, "value": column}
    days, cut, count = [], [], 0
    for table in tables:
        days.append(table.take(roles))
        check_rows(name, count := count + len(days[-1]))
        if "*" not in map(str.strip, map(str, days[-1]["year"])):
            cut.append(table.name)
    if cut:
        warn(f"{listing(cut, len(cut))}: no closing '*', so perhaps cut off. Download it again.")
    options.note("value", f"cell {column + 1} of each row")
    options.note("unit", "EUR/MWh")
    options.note("zone", _MADRID)
    rows = pd.concat(days, ignore_index=True)
    rows = rows[np.array([str(cell).strip() != "*" for cell in rows["year"]], bool)]
    rows = with_values(rows, list(roles), tables[0])
    rows["time"] = calendar(rows["year"], rows["month"], rows["day"], np.zeros(len(rows)))
    rows = leave_out(rows, rows["time"].isna() | rows["period"].isna(), "there is no such day")
    dates = pd.DatetimeIndex(rows["time"])
    start, end = (
        (dates + pd.Timedelta(days=after)).tz_localize(_MADRID).tz_convert(None) for after in (0, 1)
    )
    many = rows.groupby("time")["period"].transform("median") > 25
    minutes = np.where(many | (dates >= pd.Timestamp("2025-10-01")), 15, 60)
    period = rows["period"].to_numpy().clip(0, 101)
    times = start + ((period - 1) * minutes).astype("timedelta64[m]")
    outside = (times < start) | (times >= end) | (period % 1 != 0)
    rows = leave_out(rows.assign(time=times), outside, "the day has no such period", "period")
    return SeriesPart(tables[0], rows, zone, currency="EUR")
