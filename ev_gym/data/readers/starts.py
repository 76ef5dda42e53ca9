"""When each interval of a series starts, though its stamp may mark its end or only number it."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ev_gym.data.readers.intervals import HOUR, MINUTE, lengths, step_of
from ev_gym.data.readers.table import RawTable, quote
from ev_gym.data.readers.times import NAT, Stamps, Times
from ev_gym.data.readers.words import Side

_DAY = 24 * HOUR


def instants(stamps: Stamps, zone: tzinfo | None, wall: Times | None = None) -> Times:
    """The stamps, or other times `wall`, in UTC. Of a repeated hour, summer time comes first."""
    wall = stamps.wall if wall is None else wall
    known = wall[~np.isnat(wall)]
    newest_first = len(known) > 1 and known[0] > known[-1]
    again = pd.Index(wall).duplicated("last" if newest_first else "first")
    return Stamps(wall, stamps.offset_minutes).instants(zone, summer=~again)


def _soundest(*readings: Times) -> Times:
    """The first of the readings that lose the fewest rows to a clock change."""
    return max(readings, key=lambda times: len(np.unique(times[~np.isnat(times)])))


def from_ends(stamps: Stamps, zone: tzinfo | None) -> Times:
    """The starts of intervals that are stamped at their ends.

    As the clocks go forward at 02:00, one source calls the hour that ends then 03:00, and another
    02:00, which no clock shows.
    """
    ends = instants(stamps, zone)
    earlier = stamps.wall - lengths(stamps.wall, ending=True)
    return _soundest(ends - lengths(ends, ending=True), instants(stamps, zone, earlier))


def marks_ends(stamps: Stamps, name: str, said: Side | None, table: RawTable) -> bool:
    """Whether the stamps end their intervals. `said` is what their name or publisher says."""
    if table.options.stamps:
        return table.options.stamps == "end"
    wall = np.unique(stamps.wall[~np.isnat(stamps.wall)])
    step = step_of(wall)
    of_day = wall - wall.astype("datetime64[D]")
    late = len(wall) > 2 and of_day[0] == step and not of_day[-1]
    late = late and said is None and not table.in_memory
    if said == "end" or stamps.has_hour_24 or (late and step < HOUR):
        what = f"the times in {quote(name)} are taken as the ends of their intervals"
        table.assume(what, "stamps", "start")
        return True
    if late and np.isnan(stamps.offset_minutes).all():
        table.assume("its times, from 01:00 to 00:00, are taken as starts", "stamps", "end")
    return False


def from_numbers(
    rows: pd.DataFrame, days: Stamps, zone: tzinfo | None, said: Side | None, table: RawTable
) -> tuple[Times, Times]:
    """The starts of intervals that are numbered within their day: on the clock, and in UTC."""
    numbers = rows["hour" if "hour" in rows else "period"].to_numpy(float)
    least, most = np.nanmin(numbers), np.nanmax(numbers)
    step, given = HOUR, table.options.stamps
    if "hour" not in rows:
        per_day = next((n for n in (24, 48, 96, 288) if abs(most - n) <= n / 24), None)
        if per_day is None:
            cause = f"its periods go up to {most:g}, which does not show how long they are"
            raise table.fault(f"{cause}. Pass whole days, or a column with the time of day")
        step = _DAY // per_day
    from_one = least > 0 and ("hour" not in rows or most >= 24 or (least == 1 and said != "start"))
    if "hour" in rows:
        from_one = given == "end" if given else from_one or said == "end"
    if from_one and "hour" in rows and not given:
        table.assume("hour 1 is taken to end at 01:00", "stamps", "start")
    minutes = (numbers - from_one) * (step / MINUTE)
    if "hour" in rows and "period" in rows and (parts := rows["period"].max()) in (2, 4, 12):
        minutes += (rows["period"].to_numpy(float) - 1) * 60 / parts
    since_midnight = minutes.astype("timedelta64[m]")
    wall = days.wall + since_midnight
    on_the_clock = np.where(since_midnight < _DAY, instants(days, zone, wall), NAT)
    # Some markets count 23 or 25 hours on the days when the clocks change.
    counted = days.instants(zone) + since_midnight
    next_day = Stamps(days.wall + _DAY, days.offset_minutes).instants(zone)
    return wall, _soundest(on_the_clock, np.where(counted < next_day, counted, NAT))
