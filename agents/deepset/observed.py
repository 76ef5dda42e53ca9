"""A batch of observations as the policy and its training both hold them, forecasts corrected.

Prices and sun are two tables with a row a station, so that training can pair any two days.
"""

from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Bools, Floats, Ints
from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.station import Station

HOURS = 1 + FORECAST_HOURS
"""The length of a path: the current hour, then the forecast."""

# Where the parts of a market's row begin. UNIT is a usual difference between two prices. In it
# are the paths of GAPS to the current price and of BOUNDS. CHEAPEST has the hours by price.
PRICE, UNIT, HOUR, WEEKDAY, GAPS = range(5)
BOUNDS, CHEAPEST, SUMMARY = (GAPS + paths * HOURS for paths in (1, 2, 3))
SUMMARY_FEATURES = 17
# The columns of `ParkedCars.past`: the energy taken so far, and in the last step taken and offered.
TAKEN, LAST_TAKEN, LAST_OFFERED = range(3)


class ParkedCars(NamedTuple):
    """The cars that are plugged in, as observed, one station's after another's."""

    station: Ints
    need_kwh: Floats
    """At the plug, as is all energy here."""
    limit_kwh: Floats
    hours_left: Floats
    hours_since: Floats
    past: Floats
    circuit: Ints


class Conditions(NamedTuple):
    """All else that is observed, with a row a station."""

    market: Floats
    solar_kw: Floats
    """A path."""
    hour_gone: Floats
    """The share of the current hour that has passed."""
    stored_kwh: Floats
    runs_battery: Bools
    peak_kw: Floats
    demand_eur_per_kw: Floats
    hours_to_end: Floats


def market(station: Station, view: View, forecast_eur_per_kwh: Floats) -> Floats:
    nominal, bound = view.price_forecast_eur_per_kwh, view.price_bound_eur_per_kwh
    unit = (bound.mean(-1) + nominal.std(-1)) / 2 + 0.01 * abs(nominal).mean(-1) + 1e-5
    unit += station.demand_eur_per_kw / 1000  # beside it, a small gap in a tariff stays small
    price, hour = view.price_eur_per_kwh, view.minute_of_week // 60 % 24
    gaps = (np.column_stack([price, forecast_eur_per_kwh]) - price[:, None]) / unit[:, None]
    bounds = np.column_stack([0 * price, bound]) / unit[:, None]
    later = gaps[:, 1:]
    lowest, highest = np.minimum.accumulate(later, -1), np.maximum.accumulate(later, -1)
    cheaper, not_much_dearer = (np.clip(0.5 + 5 * (gap - later), 0, 1) for gap in (0.0, 0.5))
    summary = [
        view.day_of_week >= 5,
        price / unit / 4,
        np.log(station.unmet_eur_per_kwh / unit / 100 + 0.01),
        (price - nominal[:, -1]) / unit,
        bounds[:, 1:5].mean(-1),
        later[:, :3] * (8, 4, 3),
        lowest[:, [3, 7, 23]] * (3, 2, 2),
        highest[:, [3, 11]] * (2, 1),
        later[:, :12].mean(-1),
        cheaper[:, :6].sum(-1) / 2,
        cheaper[:, :12].sum(-1) / 3,
        not_much_dearer[:, :12].sum(-1) / 4,
    ]
    cheapest = np.argsort(gaps, -1, kind="stable")
    return np.ascontiguousarray(
        np.column_stack([price, unit, hour, view.day_of_week, gaps, bounds, cheapest, *summary])
    )
