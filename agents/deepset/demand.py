"""Under a demand charge: how much power the cars require, and how much the station may draw.

The ceiling is a soft maximum of three levels: the peak so far, which is paid for; the power that
the parked cars require, plus a margin, which is one bid; and the peak that the episode is expected
to reach, which is another bid. Power is counted in `usual_kw`, a constant of the weights.

This is the agent's own copy of the power that deadlines require, and of the ceiling. Stored weights
depend on its exact values, so it must not change, and nothing new may use it.
"""

import math

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym._util.jit import kernel, stage
from ev_gym.agents.deepset import observed as at
from ev_gym.agents.deepset.greedy_schedule import Hardware
from ev_gym.agents.deepset.observed import Conditions, ParkedCars
from ev_gym.control.deadlines import due_kwh

HORIZON_HOURS = np.array([0.5, 1, 2, 3, 4, 5, 6, 8, 10, 14])
FEATURES = len(HORIZON_HOURS) + 15
PER_BID = np.array([0.03, 0.03])
"""By how much each of the two bids moves its level."""

_FIRST = 4  # a shorter rush is cheaper to leave unmet than to serve, so it sets no level
_EXPECTED = 0.75  # the expected peak under a bid of zero
_SOFTNESS = 0.01


@kernel
def require(
    c: Hardware,
    usual_kw: float,
    parked: ParkedCars,
    now: Conditions,
    tables: Floats,
    required_kw: Floats,
    kw_per_kwh: Floats,
) -> None:
    """The least steady draw from the grid that meets the parked cars' deadlines.

    A car's energy is due within a horizon as far as it could not take it afterwards. `tables[0]`
    gets the draw for each station and horizon, `required_kw` its soft maximum over the horizons,
    and `kw_per_kwh` the slope of that in each car's need. All three start as zeros.
    """
    kw, weights, count = tables[0], tables[1], len(HORIZON_HOURS)
    softness_kw = 2 * _SOFTNESS * usual_kw
    for car in range(len(parked.station)):
        need, left = parked.need_kwh[car], parked.hours_left[car]
        for k in range(count if need > 0 else 0):
            kw[parked.station[car], k] += due_kwh(need, c.charger_kw, left - HORIZON_HOURS[k])
    for i in range(len(kw)):
        gone, highest = now.hour_gone[i], 0.0
        for k in range(count):
            hours = HORIZON_HOURS[k]
            for hour in range(int(hours + gone) + 1):
                kw[i, k] -= now.solar_kw[i, hour] * (
                    min(hours, hour + 1 - gone) - max(hour - gone, 0)
                )
            kw[i, k] /= hours
            highest = kw[i, k] if k <= _FIRST else max(highest, kw[i, k])
        total = 0.0
        for k in range(_FIRST, count):
            weights[i, k] = np.exp((kw[i, k] - highest) / softness_kw)
            total += weights[i, k]
        required_kw[i] = highest + softness_kw * np.log(total / (count - _FIRST))
        for k in range(_FIRST, count):
            weights[i, k] /= total * HORIZON_HOURS[k]
    for car in range(len(parked.station)):
        need, left = parked.need_kwh[car], parked.hours_left[car]
        for k in range(_FIRST, count if need > 0 else 0):
            if need > c.charger_kw * (left - HORIZON_HOURS[k]):
                kw_per_kwh[car] += weights[parked.station[car], k]


@kernel
def describe(
    usual_kw: float,
    now: Conditions,
    by_horizon_kw: Floats,
    required_kw: Floats,
    stations: Ints,
    out: Floats32,
) -> None:
    """Write the further features of these stations."""
    for row in range(len(stations)):
        i = stations[row]
        peak, required = now.peak_kw[i] / usual_kw, required_kw[i] / usual_kw
        rate, hours = now.demand_eur_per_kw[i], now.hours_to_end[i]
        weekday, workdays = int(now.market[i, at.WEEKDAY]), 0
        today = 24 - now.market[i, at.HOUR] - now.hour_gone[i]
        for k in range(7):
            out[row, k] = 1.0 if k == weekday else 0.0
            workdays += 1 if (weekday + k + 1) % 7 < 5 and 24 * k + 12 < hours - today else 0
        features = (
            2 * peak - 1,
            2 * required - 1,
            6 * (required - peak),
            min(rate / 2, 2.5) - 1,
            min(hours, 168.0) / 72,
            workdays / 2,
            1.0 if workdays == 0 else 0.0,
            min(rate / (1 + workdays) / 2, 2.5),
        )
        for k in range(len(features)):
            out[row, 7 + k] = features[k]
        for k in range(len(HORIZON_HOURS)):
            out[row, 7 + len(features) + k] = 3 * (by_horizon_kw[i, k] / usual_kw - peak)


@stage
def ceiling(kw: tuple[float, float, float, float], bids: Floats, slopes: Floats) -> float:
    """What a station may draw in this step. `slopes` gets its slopes in the peak, in the required
    power and in the two bids."""
    peak_kw, required_kw, cap_kw, usual_kw = kw
    margin = max(bids[0], 0.0) + math.log1p(math.exp(-abs(bids[0])))
    levels = (
        peak_kw / usual_kw,
        required_kw / usual_kw + PER_BID[0] * margin,
        _EXPECTED + PER_BID[1] * bids[1],
    )
    highest, total = max(levels[0], levels[1], levels[2]), 0.0
    for k in range(3):
        slopes[k] = math.exp(max((levels[k] - highest) / _SOFTNESS, -30.0))
        total += slopes[k]
    allowed_kw = usual_kw * (highest + _SOFTNESS * math.log(total))
    for k in range(3):
        slopes[k] *= 1 / total if allowed_kw < cap_kw else 0.0
    slopes[3] = slopes[2] * PER_BID[1] * usual_kw
    slopes[2] = slopes[1] * PER_BID[0] * usual_kw * math.exp(bids[0] - margin)
    return float(min(allowed_kw, cap_kw))
