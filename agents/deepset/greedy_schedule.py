"""A rough plan for a station's cars, made one car at a time. Features are read from it.

`plugged` is how long a car stays in each hour from the current one on, and `gaps` are prices less
the current one. Energy is in kWh at the plug. Stored weights depend on these exact values, so
nothing new may use this schedule.
"""

from typing import NamedTuple

from ev_gym._util.arrays import Floats
from ev_gym._util.jit import stage

NO_HOUR = 3.0
"""The gap that stands for an hour that does not exist."""


class Hardware(NamedTuple):
    """The fields of a `Station` that the features depend on."""

    step_hours: float
    charger_kw: float
    grid_kw: float
    battery_kwh: float
    stated_plans: float


@stage
def book_sun(
    c: Hardware, need: float, plugged: Floats, sun: Floats, booked: Floats
) -> tuple[float, float]:
    """Book the earliest free sun. Returns all the sun of the stay, and this car's part."""
    whole = taken = 0.0
    for k in range(len(plugged)):
        whole += sun[k] * plugged[k]
        free = min(max(sun[k] * plugged[k] - booked[k], 0.0), c.charger_kw * plugged[k])
        kwh = min(free, need - taken)
        booked[k] += kwh
        taken += kwh
    return whole, taken


@stage
def book_grid(
    c: Hardware, need: float, plugged: Floats, gaps: Floats, cheapest: Floats, booked: Floats
) -> tuple[tuple[float, float, float], float, float, float]:
    """Book the cheapest free hours.

    Returns the free energy of the later hours that are clearly cheaper, cheaper and hardly dearer
    than this one, the gap of the dearest later hour that waiting would take, the energy booked in
    this hour, and the energy that found no place.
    """
    clearly = cheaper = hardly = now = later = 0.0
    last, wanted = NO_HOUR, need
    for rank in range(len(cheapest)):
        k = int(cheapest[rank])
        if k >= len(plugged):
            continue
        free = min(max(c.grid_kw * plugged[k] - booked[k], 0.0), c.charger_kw * plugged[k])
        kwh = min(free, need)
        booked[k] += kwh
        need -= kwh
        if k == 0:
            now = kwh
        else:
            clearly += free if gaps[k] < -0.2 else 0.0
            cheaper += free if gaps[k] < 0 else 0.0
            hardly += free if gaps[k] < 0.2 else 0.0
            later += free
            if later > wanted + 1e-3:
                last = min(last, gaps[k])
    return (clearly, cheaper, hardly), last, now, need


@stage
def last_gap_alone(
    c: Hardware, need: float, plugged: Floats, gaps: Floats, cheapest: Floats
) -> float:
    """The gap of the dearest later hour that a car would use if it waited, and were alone."""
    for rank in range(len(cheapest)):
        k = int(cheapest[rank])
        if 0 < k < len(plugged):
            need -= c.charger_kw * plugged[k]
            if need < -1e-3:
                return float(min(gaps[k], NO_HOUR))
    return NO_HOUR


@stage
def later_gaps(
    plugged: Floats, gaps: Floats, bounds: Floats, hour_gone: float
) -> tuple[float, float, float, float, float]:
    """Of the stay's later hours: the lowest gap, the wait for it, the lowest that it may well
    turn out to be, the mean gap, and for how long the price is near its lowest."""
    best = hopeful = NO_HOUR
    wait = summed = hours = near = 0.0
    for k in range(1, len(plugged)):
        if gaps[k] < best:
            best, wait = gaps[k], k - hour_gone
        hopeful = min(hopeful, gaps[k] - 0.05 * min(k, 5) * bounds[k])
        summed, hours = summed + gaps[k] * plugged[k], hours + plugged[k]
    for k in range(1, len(plugged)):
        near += plugged[k] * min(max(1 - 3 * (gaps[k] - best), 0.0), 1.0)
    return best, wait, hopeful, summed / hours if hours > 0 else NO_HOUR, near
