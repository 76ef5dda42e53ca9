"""The next 24 hours, cut where a price changes. Views are batched."""

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym.observation import FORECAST_HOURS, View


def hour_of_prices(view: View) -> Ints:
    """For the current price and each of the next 24 hours', how many hours ahead it lies."""
    station = view.station
    passed = view.minute_of_week[:, None] % 60 // station.price_minutes
    columns = np.arange(1 + FORECAST_HOURS * station.prices_per_hour)
    hours: Ints = (passed + columns) // station.prices_per_hour
    return hours


def periods(view: View) -> tuple[Floats, Ints]:
    """This step, the rest of its price's interval, and the intervals of the next 24 hours.

    Returns:
        Their edges in hours from now, and for each how many hours after the current one it lies.
    """
    station, minute = view.station, view.minute_of_week[:, None] % 60
    count = FORECAST_HOURS * station.prices_per_hour
    ends = station.price_minutes * (np.arange(-1, count + 2) + minute // station.price_minutes)
    ends[:, :2] = minute + np.array([0, station.step_minutes])
    return (ends - minute) / 60, ends[:, :-1] // 60 * (np.arange(count + 2) > 1)


def by_period(now: Floats, hourly: Floats, hour: Ints) -> Floats:
    """A value for each of `periods`, from that of the current hour and those of the next 24."""
    return np.column_stack([now, hourly])[np.arange(len(hour))[:, None], hour]


def caps_kw(view: View, hour: Ints) -> Floats | None:
    """The cap in each of `periods`, or None if it never changes."""
    changes = view.station.has_grid_limit
    return by_period(view.cap_kw, view.cap_forecast_kw, hour) if changes else None
