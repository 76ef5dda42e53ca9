"""Under a network: how loaded the lines that feed each car are about to be."""

import math

import numpy as np

from ev_gym._util.arrays import Array, Floats32, Ints
from ev_gym._util.jit import kernel
from ev_gym.agents.deepset.greedy_schedule import Hardware
from ev_gym.agents.deepset.observed import ParkedCars

_HORIZON_HOURS = np.array([1.0, 3.0, 6.0])
FEATURES = 1 + len(_HORIZON_HOURS)


@kernel
def describe(
    c: Hardware,
    per_kw: Array,
    parked: ParkedCars,
    cars: Ints,
    rows: Ints,
    currents: Array,
    out: Floats32,
) -> None:
    """Write the loading of each car's tightest limit if all cars took the most that they can, and
    if they took, evenly, just what is due within each horizon.

    `rows` has each car's station, and `currents` is zeros by station, limit and feature.
    """
    for row in range(len(cars)):
        car = cars[row]
        need, left = parked.need_kwh[car], parked.hours_left[car]
        out[row, 0] = min(need, parked.limit_kwh[car]) / c.step_hours
        for k in range(1, FEATURES):
            hours = _HORIZON_HOURS[k - 1]
            out[row, k] = max(need - c.charger_kw * max(left - hours, 0.0), 0.0) / hours
        for limit in range(per_kw.shape[1]):
            per_car_kw = per_kw[parked.circuit[car], limit]
            if per_car_kw != 0:
                for k in range(FEATURES):
                    currents[rows[row], limit, k] += out[row, k] * per_car_kw
    for row in range(len(cars)):
        for k in range(FEATURES):
            out[row, k] = 0.0
        for limit in range(per_kw.shape[1]):
            if per_kw[parked.circuit[cars[row]], limit] != 0:
                for k in range(FEATURES):
                    current = currents[rows[row], limit, k]
                    out[row, k] = max(out[row, k], current.real**2 + current.imag**2)
        for k in range(FEATURES):
            out[row, k] = 3 * math.sqrt(out[row, k]) - 1
