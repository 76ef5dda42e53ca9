"""Finds dates whose day and month a spreadsheet swapped wherever the day is 12 or less."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ev_gym.data.readers.intervals import Spans
from ev_gym.data.readers.options import AmbiguityError, Options
from ev_gym.data.readers.table import places, warn
from ev_gym.data.readers.times import Stamps, Times, calendar

_DAY = np.timedelta64(1, "D")


def _swapped(wall: Times) -> Times:
    times = pd.DatetimeIndex(wall)
    seconds = (wall - wall.astype("datetime64[D]")) / np.timedelta64(1, "s")
    other = calendar(times.year, times.day, times.month, seconds)
    return np.where(np.isnat(other), wall, other)


def _runs(wall: Times) -> int:
    """How many stretches of days there are, with over a week between them."""
    days = np.unique(wall[~np.isnat(wall)].astype("datetime64[D]"))
    return 1 + int((np.diff(days) > 7 * _DAY).sum())


def _is_stay(span: Spans) -> NDArray[np.bool_]:
    return (span >= 0 * _DAY) & (span < 7 * _DAY)


def mend_swaps(rows: pd.DataFrame, stamps: dict[str, Stamps], options: Options) -> None:
    """Refuse or report dates that only make sense swapped, or with `day_first` swap them back.

    The signs are nights that last a month, and days that are strewn over the year.
    """
    role = "arrival" if "arrival" in stamps else "time"
    first = stamps[role]
    if first.zone is not None:
        return
    other = _swapped(first.wall)
    moved = (other != first.wall) & ~np.isnat(other)
    mended, broken = np.zeros((2, len(rows)), bool)
    if "departure" in stamps:
        last = stamps["departure"].wall
        before, after = _is_stay(last - first.wall), _is_stay(_swapped(last) - other)
        mended, broken = after & ~before, before & ~after
    nights = mended.sum() >= 2 and mended.sum() > 2 * broken.sum()
    late_days = (pd.DatetimeIndex(first.wall).day > 12).any()
    strewn = late_days and not broken.any() and _runs(first.wall) >= 4 * _runs(other)
    if not (nights or strewn):
        return
    where = (
        places(rows[mended].head(2), "departure") if nights else places(rows[moved].head(1), role)
    )
    sign = "the stay only makes sense" if nights else "the days only follow each other"
    what = f"{where}: {sign} with day and month swapped wherever the day is 12 or less"
    if first.year_first and options.day_first:
        warn(f"{what}. They are swapped back.")
        for column in stamps.values():
            column.wall = _swapped(column.wall)
    elif not first.year_first:
        warn(f"{what}. Check the order of day and month, and export the dates as 2024-01-31.")
    else:
        remedy = options.order_remedy("day")
        doubt = AmbiguityError(f"{what}, as spreadsheets do. To swap them back, ", remedy)
        if nights and options.day_first is None:
            raise doubt
        warn(str(doubt))
