"""The steady power that deadlines require. Times are hours from now, and energy is at the plug."""

from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Ints, Numbers
from ev_gym._util.jit import compiled, formula, stage
from ev_gym.observation import FORECAST_HOURS, View
from ev_gym.station import TAPER_FLOOR

EARLY_HOURS = 1e-5
"""Departures are observed in float32, so cars plan to finish this much early."""
NOTHING_KWH = 1e-6


class Stays(NamedTuple):
    """A row a station and a column a car. A column may stand for a group, and need nothing."""

    need_kwh: Floats
    kw: Floats
    arrival: Floats
    departure: Floats
    circuit: Ints

    def joined(self, others: "Stays") -> "Stays":
        """These cars, and then the others."""
        return Stays._make(np.hstack(pair) for pair in zip(self, others, strict=True))


def stays_of(view: View, early_hours: float = 0.0) -> Stays:
    """The cars in the slots. Of a stay beyond the forecasts, they hold the first day's share.

    Each is to be full `early_hours` before it leaves, or as soon as it can be.
    """
    arrival, stay = np.maximum(-view.hours_since_arrival, 0), view.hours_to_departure
    first_day = FORECAST_HOURS / np.maximum(stay, FORECAST_HOURS)
    need = view.need_kwh / view.station.efficiency * first_day
    soonest = np.minimum(stay, arrival + need / view.charger_kw)
    departure = np.minimum(np.maximum(stay - early_hours, soonest), FORECAST_HOURS)
    return Stays(need, view.charger_kw, arrival, departure, view.circuit)


@formula
def due_kwh(need_kwh: Numbers, kw: Numbers | float, hours_after: Numbers) -> Numbers:
    """What a car must have had by a time, if it stays `hours_after` it: need − kW × hours, or 0."""
    due: Numbers = np.maximum(need_kwh - kw * np.maximum(hours_after, 0.0), 0.0)
    return due


@formula
def taper_delay_kwh(need_kwh: Numbers, taper_kwh: float) -> Numbers:
    """The time that a taper adds, as the energy that the battery would get in it at full power.

    Over its last kWh a car accepts the share f + (1 − f) x, where x = need ÷ taper. So the last
    x × taper take as long as taper × ln(1 + x (1 ÷ f − 1)) ÷ (1 − f) would at full power.
    """
    last = np.minimum(need_kwh / taper_kwh, 1.0)
    slow = np.log1p(last * (1 / TAPER_FLOOR - 1)) / (1 - TAPER_FLOOR)
    delay: Numbers = (slow - last) * taper_kwh
    return delay


@compiled(fastmath=True)
def required_kw(
    cars: Stays,
    edges: Floats,
    net_load_kw: Floats,
    shortest_hours: Floats,
    cap_kw: Floats | None = None,
) -> Floats:
    """The least steady draw from the grid that meets every deadline.

    It is the largest (Σ due by T + net load until T) ÷ T. Only a departure can give that T.

    Args:
        cars: What does not fit into a car's stay is left out.
        edges: When each period begins, and when the last one ends.
        net_load_kw: The building's demand less the sun, in each period.
        shortest_hours: For each station. An earlier deadline counts as if it were this far away.
        cap_kw: A cap for each period. The other periods make up for what it takes off the draw.
    """
    required = np.zeros(len(edges))
    for i in range(len(edges)):
        if last_departure(cars, i, edges[i, 1]) == 0:
            continue
        live = np.flatnonzero(cars.need_kwh[i] > NOTHING_KWH)
        kw, arrival, departure = cars.kw[i][live], cars.arrival[i][live], cars.departure[i][live]
        need = cars.need_kwh[i][live]
        for leaving in departure:
            until, kwh = max(leaving, shortest_hours[i], edges[i, 1]), 0.0
            for j in range(len(live)):
                fits = min(need[j], kw[j] * (departure[j] - arrival[j]))
                kwh += due_kwh(fits, kw[j], departure[j] - until)
            for t in range(net_load_kw.shape[1]):
                if edges[i, t] >= until:
                    break
                kwh += net_load_kw[i, t] * (min(edges[i, t + 1], until) - edges[i, t])
            if cap_kw is None:
                required[i] = max(required[i], kwh / until)
            else:
                required[i] = max(required[i], _level_kw(kwh, until, edges[i], cap_kw[i]))
    return required


@stage
def _level_kw(kwh: float, until: float, edges: Floats, cap_kw: Floats) -> float:
    """The lowest level at which min(level, cap) draws `kwh` by then, or else the highest cap."""
    level = kwh / until
    while True:
        left, hours, highest = kwh, until, 0.0
        for t in range(len(cap_kw)):
            if edges[t] >= until:
                break
            if cap_kw[t] < level:
                length = min(edges[t + 1], until) - edges[t]
                left, hours = left - cap_kw[t] * length, hours - length
                highest = max(highest, cap_kw[t])
        if hours < 1e-9:
            return highest
        if left <= level * hours + 1e-9:
            return level
        level = left / hours


@stage
def last_departure(cars: Stays, i: int, step_hours: float) -> float:
    """Of station `i`'s cars that could charge in the current step. It is 0 if there are none."""
    last = 0.0
    for j in range(cars.kw.shape[1]):
        if cars.need_kwh[i, j] > NOTHING_KWH and cars.arrival[i, j] < step_hours:
            last = max(last, cars.departure[i, j])
    return last
