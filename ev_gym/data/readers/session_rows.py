"""Which rows of sessions are possible, which are copies, and where days are missing."""

import numpy as np
import pandas as pd

from ev_gym.data.readers.table import leave_out, listing, places, report, warn, written
from ev_gym.data.readers.times import OUTSIDE

_REQUIRED = ("arrival", "departure", "kwh")
_GAP = pd.Timedelta(days=14)


def possible(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that can be a session. Each role's cell as it was written is in `<role> cell`."""
    for role in ("arrival", "departure"):
        why = f"the clocks skip the {role}'s hour in this time zone"
        rows = leave_out(rows, rows[f"{role} skipped"], why, f"{role} cell")
        why = f"the {role} is not a time: {OUTSIDE} (write it with all four digits)"
        rows = leave_out(rows, rows[f"{role} outside"], why, f"{role} cell")
        rows = leave_out(rows, rows[role].isna(), f"the {role} is not a time", f"{role} cell")
    rows = leave_out(rows, rows["kwh"].isna(), "the energy is not a number", "kwh cell")
    rows = leave_out(rows, rows["kwh"] < 0, "the energy is negative", "kwh cell")
    early = rows["departure"] <= rows["arrival"]
    rows = leave_out(rows, early, "the departure is not after the arrival", "departure cell")
    usable = {
        "stated_departure": rows["stated_departure"].notna(),
        "stated_kwh": rows["stated_kwh"] >= 0,
    }
    for role, fine in usable.items():
        unread = written(rows[~fine & rows[f"{role} cell"].notna()], f"{role} cell")
        report(unread, f"{role} is unusable, and counts as not given.", f"{role} cell")
    return rows.assign(stated_kwh=rows["stated_kwh"].where(usable["stated_kwh"]))


def without_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """Two cars can be alike, so only a session id shows that a row is a copy."""
    alike = rows[rows.duplicated(list(_REQUIRED), keep=False)]
    twins = alike[alike.assign(id=alike["id"].map(str)).duplicated([*_REQUIRED, "id"])]
    what = "the same times and energy as an earlier row. With no session id, both are kept."
    report(twins[twins["id"].isna()], what)
    copies = rows.index.isin(twins.index[twins["id"].notna()])
    rows = leave_out(rows, copies, "an earlier row is the same session", "id")
    named = rows[rows["id"].notna()]
    what = "an earlier row has this session id, with other times or energy. Both are kept."
    report(named[named["id"].map(str).duplicated()], what, "id")
    return rows


def report_gaps(rows: pd.DataFrame, arrivals: "pd.Series[pd.Timestamp]") -> None:
    """Name the stretches that are too long to be chance at this station's usual pace."""
    waits = rows["arrival"].diff()
    if len(rows) < 2:
        return
    ends = np.flatnonzero((waits > _GAP) & (waits / 20 > waits.quantile(0.9)))
    if len(ends):
        spans = (f"{arrivals[end - 1]:%Y-%m-%d} to {arrivals[end]:%Y-%m-%d}" for end in ends)
        warn(
            f"{places(rows.iloc[ends])}: follows a gap with no arrival, from "
            f"{listing(spans, len(ends))}. Those days count as days without cars: if they were "
            "not recorded, choose a split that avoids them."
        )
