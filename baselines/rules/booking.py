"""The greedy schedule of `ValleyFilling`.

Every array has a row a station. Times are hours from now, and energy is counted at the plug.
"""

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import compiled
from ev_gym.control import lines
from ev_gym.control.allocation import level_out
from ev_gym.control.deadlines import NOTHING_KWH, Stays, last_departure

_HALVINGS = 10


@compiled(fastmath=True)
def fill_valleys(
    cars: Stays, edges: Floats, supply_kw: Floats, order: Ints, per_kw: Array
) -> tuple[Floats, Floats]:
    """Book each offer of energy in turn, until the turn of the grid in the current step comes.

    An offer that is too small for all goes to the cars with the least laxity, which counts only
    the periods that are still open to them.

    Args:
        cars: The cars that are present, and any that are expected.
        edges: When each period begins, and when the last one ends. The first is the current step.
        supply_kw: The offers: the spare sun of each period, and then the grid in each period.
        order: The offers' numbers from the cheapest on. A period's sun comes before its grid.
        per_kw: As `control.lines.per_kw_of` gives it.

    Returns:
        The energy that each car wants in the current step, and its laxity.
    """
    periods, size = edges.shape[1] - 1, cars.kw.shape[1]
    wanted, laxity = np.zeros(cars.kw.shape), np.zeros(cars.kw.shape)
    most, slack, rate, kwh = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    bidders, circuits = np.zeros(size, np.int64), np.zeros(size, np.int64)
    currents = np.zeros((periods, per_kw.shape[1]), np.complex128)
    for i in range(len(edges)):
        last = last_departure(cars, i, edges[i, 1])
        if last == 0:
            continue
        live = np.flatnonzero((cars.need_kwh[i] > NOTHING_KWH) & (cars.arrival[i] < last))
        kw, arrival, departure = cars.kw[i][live], cars.arrival[i][live], cars.departure[i][live]
        left, open_hours = cars.need_kwh[i][live], departure - arrival
        booked, currents[:] = np.zeros((periods, len(live))), 0
        for offer in order[i]:
            if offer == periods:
                break
            t, supply, n = offer % periods, supply_kw[i, offer], 0
            begin, end = edges[i, t], edges[i, t + 1]
            if offer < periods and supply <= 0:
                continue
            for j in range(len(live)):
                plugged = min(departure[j], end) - max(arrival[j], begin)
                if plugged <= 0:
                    continue
                most[n] = min(left[j], supply * plugged, kw[j] * plugged - booked[t, j])
                if most[n] > NOTHING_KWH:
                    slack[n], rate[n] = open_hours[j] - plugged - left[j] / kw[j], kw[j]
                    bidders[n], circuits[n] = j, cars.circuit[i, live[j]]
                    n += 1
                if offer > periods:
                    open_hours[j] -= plugged
            if n == 0:
                continue
            level_out(n, most, slack, rate, supply * (end - begin), _HALVINGS, kwh)
            lines.add_scaled(n, circuits, per_kw, currents[t], end - begin, kwh)
            for k in range(n):
                booked[t, bidders[k]] += kwh[k]
                left[bidders[k]] -= kwh[k]
        for j, car in enumerate(live):
            wanted[i, car] = booked[0, j] + left[j]
            laxity[i, car] = open_hours[j] - wanted[i, car] / kw[j]
    return wanted, laxity
