"""What a car pays in training, beyond its own reward, for what it takes from other cars.

Without these, each car would learn what is best for itself, and not for the station.
"""

import numpy as np

from ev_gym._util.arrays import Bools, Floats
from ev_gym.cars.records import OVERBOOKING, Cars
from ev_gym.station import Station


def _ahead(cars: Cars, values: Floats) -> Floats:
    """For each place in a queue, the sum of `values` over the places before it."""
    before = np.cumsum(values) - values
    ahead: Floats = before - before[cars.queues["first"][cars.station]]
    return ahead


def _most_kw(cars: Cars) -> Floats:
    """What each station may draw from the grid now."""
    kw: Floats = np.minimum(cars.queues["ceiling_kw"], cars.queues["cap_kw"])
    return kw


def sun_eur(station: Station, cars: Cars, asks: Bools, kwh: Floats) -> Floats:
    """The price of sun that a car got free, but that cars ahead of it had asked for.

    `asks` says which cars asked for the sun or more.
    """
    at, hours = cars.station, station.step_hours
    sun = np.maximum(-cars.queues["net_load_kw"], 0) * hours
    wanted = np.maximum(asks * cars.table["most_kw"] * hours, kwh)
    due = np.maximum(sun[at] - _ahead(cars, wanted), 0)
    paid = np.minimum(kwh, np.maximum(np.bincount(at, kwh, len(sun)) - sun, 0)[at])
    toll: Floats = cars.queues["price_eur"][at] * np.maximum(kwh - due - paid, 0)
    return toll


def cap_eur(station: Station, cars: Cars, kwh: Floats) -> Floats:
    """While the cap binds, a kWh costs the mean of what the cars that got none lose by waiting."""
    at, queues, size = cars.station, cars.queues, len(cars.queues)
    drawn_kw = np.bincount(at, kwh, size) * station.steps_per_hour + queues["net_load_kw"]
    left_out = (drawn_kw >= _most_kw(cars) - 1e-3)[at] & (kwh < 1e-9)
    losses = np.bincount(at, np.maximum(cars.table["delay_eur"], 0) * left_out, size)
    toll: Floats = (losses / np.maximum(np.bincount(at, left_out, size), 1))[at] * kwh
    return toll


def queue_eur(station: Station, cars: Cars, asks: Bools, bids: Floats, kwh: Floats) -> Floats:
    """An auction of the cap: each kWh costs the bid of the first car that finds no room.

    `asks` says which cars asked for power from the grid.
    """
    at, order = cars.station, np.lexsort((-bids, cars.station))
    wanted = (asks * cars.table["most_kw"])[order]
    supply = OVERBOOKING * (_most_kw(cars) - cars.queues["net_load_kw"])[at]
    ahead, clearing = _ahead(cars, wanted), np.zeros(len(cars.queues))
    first_out = (ahead < supply) & (ahead + wanted >= supply)
    clearing[at[first_out]] = bids[order[first_out]]
    toll: Floats = np.minimum(clearing[at], bids) * kwh * station.unmet_eur_per_kwh
    return toll


def peak_eur(
    station: Station, cars: Cars, kwh: Floats, rate: Floats, charged: Floats, busy_hours: float
) -> Floats:
    """Takes back a car's part in the rare rises of the peak, and spreads it over the busy steps.

    While deadlines need the whole ceiling, one more kWh raises it by about 1 ÷ `busy_hours` kW.
    `rate` is each station's price of a kW, and `charged` its demand charge in this step.
    """
    at, queues = cars.station, cars.queues
    busy = queues["level_kw"] >= 0.98 * queues["ceiling_kw"]
    own = np.minimum(kwh * rate[at] * station.steps_per_hour, charged[at])
    toll: Floats = (busy * rate / busy_hours)[at] * kwh - own
    return toll
