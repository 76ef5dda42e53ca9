"""The rules' compiled arithmetic: the least power that meets deadlines, and a greedy schedule.

Every array has a row a station. Times are hours from now, and energy is counted at the plug.
"""

from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym._util.jit import compiled, stage

_TINY = 1e-6
_BISECTIONS = 10


class Cars(NamedTuple):
    """The cars to plan for, a column each. A column may stand for a group, and need nothing."""

    need_kwh: Floats
    kw: Floats
    arrival: Floats
    departure: Floats
    circuit: Ints


@compiled(fastmath=True)
def required_kw(cars: Cars, edges: Floats, net_load_kw: Floats, shortest_hours: float) -> Floats:
    """The least steady draw from the grid that meets every deadline.

    By any time, the cars must have had what they cannot take after it. That, with the net load
    until then, is divided by the time. Only departures can give the largest quotient.

    Args:
        cars: What does not fit into a car's stay is left out.
        edges: When each period begins, and when the last one ends.
        net_load_kw: The building's demand less the sun, in each period.
        shortest_hours: An earlier deadline counts as if it were this far away.
    """
    required = np.zeros(len(edges))
    for i in range(len(edges)):
        if _last_departure(cars, i, edges[i, 1]) == 0:
            continue
        live = np.flatnonzero(cars.need_kwh[i] > _TINY)
        kw, arrival, departure = cars.kw[i][live], cars.arrival[i][live], cars.departure[i][live]
        need = cars.need_kwh[i][live]
        for leaving in departure:
            until, kwh = max(leaving, shortest_hours, edges[i, 1]), 0.0
            for j in range(len(live)):
                later = kw[j] * max(departure[j] - until, 0.0)
                kwh += max(min(need[j], kw[j] * (departure[j] - arrival[j])) - later, 0.0)
            for t in range(net_load_kw.shape[1]):
                if edges[i, t] >= until:
                    break
                kwh += net_load_kw[i, t] * (min(edges[i, t + 1], until) - edges[i, t])
            required[i] = max(required[i], kwh / until)
    return required


@compiled(fastmath=True)
def fill_valleys(
    cars: Cars, edges: Floats, supply_kw: Floats, order: Ints, per_kw: Array
) -> tuple[Floats, Floats]:
    """Book each offer of energy in turn, until the turn of the grid in the current step comes.

    An offer that is too small for all goes to the cars with the least laxity, which counts only
    the periods that are still open to them.

    Args:
        cars: The cars that are present, and any that are expected.
        edges: When each period begins, and when the last one ends. The first is the current step.
        supply_kw: The offers: the spare sun of each period, and then the grid in each period.
        order: The offers' numbers from the cheapest on. A period's sun comes before its grid.
        per_kw: A network's `Limits.per_kw`, or an array without columns.

    Returns:
        The energy that each car wants in the current step, and its laxity.
    """
    periods, size = edges.shape[1] - 1, cars.kw.shape[1]
    wanted, laxity = np.zeros(cars.kw.shape), np.zeros(cars.kw.shape)
    most, slack, rate, kwh = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    bidders, circuits = np.zeros(size, np.int64), np.zeros(size, np.int64)
    currents = np.zeros((periods, per_kw.shape[1]), np.complex128)
    for i in range(len(edges)):
        last = _last_departure(cars, i, edges[i, 1])
        if last == 0:
            continue
        live = np.flatnonzero((cars.need_kwh[i] > _TINY) & (cars.arrival[i] < last))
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
                if most[n] > _TINY:
                    slack[n], rate[n] = open_hours[j] - plugged - left[j] / kw[j], kw[j]
                    bidders[n], circuits[n] = j, cars.circuit[i, live[j]]
                    n += 1
                if offer > periods:
                    open_hours[j] -= plugged
            if n == 0:
                continue
            _share(n, most, slack, rate, supply * (end - begin), kwh)
            _keep_lines(n, circuits, per_kw, currents[t], end - begin, kwh)
            for k in range(n):
                booked[t, bidders[k]] += kwh[k]
                left[bidders[k]] -= kwh[k]
        for j, car in enumerate(live):
            wanted[i, car] = booked[0, j] + left[j]
            laxity[i, car] = open_hours[j] - wanted[i, car] / kw[j]
    return wanted, laxity


@stage
def _last_departure(cars: Cars, i: int, step_hours: float) -> float:
    """Of the cars that could charge in the current step. It is 0 if there are none."""
    last = 0.0
    for j in range(cars.kw.shape[1]):
        if cars.need_kwh[i, j] > _TINY and cars.arrival[i, j] < step_hours:
            last = max(last, cars.departure[i, j])
    return last


@stage
def _share(n: int, most: Floats, slack: Floats, kw: Floats, total: float, kwh: Floats) -> None:
    """Write into `kwh` the shares of `total` that raise the lowest of `n` slacks to one level."""
    asked, low, high = 0.0, slack[0], slack[0]
    for j in range(n):
        kwh[j], asked = most[j], asked + most[j]
        low, high = min(low, slack[j]), max(high, slack[j] + most[j] / kw[j])
    if asked <= total:
        return
    for _ in range(_BISECTIONS):
        level, given = (low + high) / 2, 0.0
        for j in range(n):
            given += min(max((level - slack[j]) * kw[j], 0.0), most[j])
        if given < total:
            low = level
        else:
            high, asked = level, given
    for j in range(n):
        kwh[j] = min(max((high - slack[j]) * kw[j], 0.0), most[j]) * (total / max(asked, _TINY))


@stage
def _keep_lines(
    n: int, circuit: Ints, per_kw: Array, currents: Array, hours: float, kwh: Floats
) -> None:
    """Scale down the cars on each line that `kwh` would overload, and add to its `currents`."""
    for k in range(len(currents)):
        more = 0j
        for j in range(n):
            more += kwh[j] * per_kw[circuit[j], k]
        if abs(currents[k] + more) > hours:
            factor = max(hours - abs(currents[k]), 0.0) / max(abs(more), _TINY)
            more *= factor
            for j in range(n):
                if per_kw[circuit[j], k] != 0:
                    kwh[j] *= factor
        currents[k] += more
