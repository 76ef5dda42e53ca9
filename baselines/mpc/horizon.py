"""The prices, sun and load that an MPC plans with, from the current price's interval on."""

from typing import NamedTuple, Self

import numpy as np

from ev_gym._util.arrays import Floats, Ints
from ev_gym.control.periods import hour_of_prices
from ev_gym.observation import FORECAST_HOURS, View


class Horizon(NamedTuple):
    """A row a station. A column holds for one price: the current one, then those of 24 hours."""

    price_eur: Floats
    bound_eur: Floats
    solar_kw: Floats
    load_kw: Floats
    cap_kw: Floats
    """What the cars and the building may draw from the grid together."""

    @classmethod
    def of(cls, view: View, price_eur: Floats, solar_kw: Floats) -> Self:
        """From a batch of observations, and the hourly forecasts of price and sun to go by."""
        station, bound_eur = view.station, view.price_bound_eur_per_kwh
        table = np.zeros((len(cls._fields), len(price_eur), 1 + FORECAST_HOURS))
        price, bound, solar, load, cap = table
        price[:, 0], price[:, 1:], bound[:, 1:] = view.price_eur_per_kwh, price_eur, bound_eur
        solar[:, 0], solar[:, 1:] = view.solar_kw, solar_kw
        cap[:, 0], cap[:, 1:] = view.headroom_kw, view.headroom_forecast_kw
        if station.has_load:
            load[:, 0], load[:, 1:] = view.load_kw, view.load_forecast_kw
            cap[:, 0] += np.maximum(view.load_kw - view.solar_kw, 0)
            cap[:, 1:] += np.maximum(view.load_forecast_kw - view.solar_forecast_kw, 0)
            np.maximum(cap, load - solar, out=cap)
        if station.prices_per_hour == 1:
            return cls(*table)

        # Each interval has its own price, moved by as much as its hour's forecast was corrected.
        # What is left of this hour has the bound of the same hour tomorrow.
        price[:, 0], bound[:, 0] = 0.0, bound_eur[:, -1]
        price[:, 1:] -= view.price_forecast_eur_per_kwh
        split = cls(*np.take_along_axis(table, hour_of_prices(view)[None], -1))
        split.price_eur[:, 1:] += view.interval_price_forecast_eur_per_kwh
        split.price_eur[:, 0], split.bound_eur[:, 0] = view.price_eur_per_kwh, 0.0
        return split

    def columns(self, count: int) -> Ints:
        """The columns of the first `count` prices. Later days repeat the forecast."""
        columns: Ints = (np.arange(count) - 1) % (self.price_eur.shape[1] - 1) + 1
        columns[0] = 0
        return columns
