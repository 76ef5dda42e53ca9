"""What a car observes of the station's history. All inputs are ratios, so any size fits.

The *usual* power is the third highest of 28 past peaks, the second of 19, or the highest of 9.
"""

from typing import Any

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym._util.jit import kernel, stage
from ev_gym.cars.queues import cap_kw, net_load_kw

_HOURS_AHEAD = (1, 3, 6)
_STATION_INPUTS = (
    *("recorded_days", "highest_to_usual", "mean_to_usual", "yesterday_to_usual"),
    *("last_week_to_usual", "peak_to_usual", "level_to_usual", "cap_to_usual"),
    *("later_cap_to_usual", "net_load_to_usual", "total_need_to_usual"),
    *(f"expected_in_{h}h" for h in _HOURS_AHEAD),
)
HISTORY_INPUTS = (
    *_STATION_INPUTS,
    *("expected_in_stay", "need_to_usual", "charger_to_usual"),
    *("known_sessions", "habit_stay", "habit_time_left", "habit_need"),
)
"""The names of the inputs that follow `INPUTS` under `history=True`. The last four are a driver's
habits against the stated plan, and are 0 without `stated_plans` and for an unknown driver."""

_SHARED = len(_STATION_INPUTS)
_BUSY_HOURS = 4.0  # the total need is set against so many hours of the usual power
_CAP_HOURS = 8


@kernel
def describe(
    constants: Array,
    observations: Floats32,
    cars: Array,
    queues: Array,
    scratch: Floats,
    out: Floats32,
) -> None:
    """Write each car's `HISTORY_INPUTS` into `out`, which holds zeros."""
    c = constants[0]
    for i in range(len(queues)):
        queue, obs = queues[i], observations[i]
        if queue.end > queue.first:
            usual = _describe_peaks(c, obs, scratch[0], out[queue.first])
            _describe_station(c, obs, queue, usual, out[queue.first])
            for j in range(queue.first, queue.end):
                for k in range(_SHARED):
                    out[j, k] = out[queue.first, k]
                _describe_car(c, obs, queue, cars[j], usual, out[j, _SHARED:])


@stage
def _against(x: float, usual: float) -> float:
    """2 (x − usual) ÷ (x + usual), which is near the logarithm of their ratio, and within ±2."""
    return 2 * (x - usual) / (x + usual + 1e-9)


@stage
def _describe_peaks(c: Any, obs: Floats32, highest: Floats, out: Floats32) -> float:
    """Write the first five inputs, and return the usual power."""
    days, total = 0, 0.0
    highest[0] = highest[1] = highest[2] = 0.0
    for day in range(o.PAST_DAYS):
        kw = obs[c.past_peaks + day] * o.KW_SCALE
        if kw >= 0:
            days, total = days + 1, total + kw
            for k in range(3):
                highest[k], kw = max(highest[k], kw), min(highest[k], kw)
    usual = float(highest[days // 10])
    out[0] = 2 * days / o.PAST_DAYS - 1
    out[1], out[2] = _against(highest[0], usual), _against(total / max(days, 1), usual)
    for k, day in enumerate((0, 6)):
        if obs[c.past_peaks + day] >= 0:
            out[3 + k] = _against(obs[c.past_peaks + day] * o.KW_SCALE, usual)
    return usual


@stage
def _describe_station(c: Any, obs: Floats32, queue: Any, usual: float, out: Floats32) -> None:
    """A draw from the grid is set against the usual power on top of the building's highest."""
    building, lowest_cap = 0.0, cap_kw(c, obs, 1)
    for hour in range(o.FORECAST_HOURS):
        building = max(building, net_load_kw(c, obs, hour))
    for hour in range(2, _CAP_HOURS + 1):
        lowest_cap = min(lowest_cap, cap_kw(c, obs, hour))
    if queue.billed:
        out[5] = _against(queue.peak_kw, usual + building)
    out[6] = _against(queue.level_kw, usual + building)
    out[7] = _against(queue.cap_kw, usual + building)
    out[8] = _against(lowest_cap, usual + building)
    out[9] = 2 * queue.net_load_kw / (abs(queue.net_load_kw) + usual + 1e-9)
    out[10] = _against(queue.need_kwh, _BUSY_HOURS * usual)
    for k, hours in enumerate(_HOURS_AHEAD):
        out[11 + k] = _against(_expected_kwh(c, obs, queue, hours), hours * usual)


@stage
def _expected_kwh(c: Any, obs: Floats32, queue: Any, hours: float) -> float:
    """The need at the plug of the cars that usually arrive after this step and within `hours`."""
    gone, total = queue.minute % 60 / 60, 0.0
    for hour in range(min(int(gone + hours) + 1, o.FORECAST_HOURS)):
        share = min(gone + hours, hour + 1.0) - max(gone + c.step_hours, hour)
        total += max(share, 0.0) * obs[c.expected_cars + hour] * obs[c.expected_need + hour]
    return float(total * o.CARS_SCALE * o.KWH_SCALE / c.efficiency)


@stage
def _describe_car(c: Any, obs: Floats32, queue: Any, car: Any, usual: float, out: Floats32) -> None:
    hours, slot = min(car.hours_left, 24.0), car.slot
    out[0] = _against(_expected_kwh(c, obs, queue, hours), hours * usual)
    out[1] = _against(car.need_kwh, hours * usual)
    out[2] = _against(car.charger_kw, usual)
    if c.known_sessions and obs[c.known_sessions + slot] > 0:
        stay = obs[c.usual_stay + slot] * o.HOURS_SCALE
        stayed = obs[c.time_since_arrival + slot] * o.HOURS_SCALE
        out[3] = obs[c.known_sessions + slot]
        out[4] = _against(stay, max(stayed + car.hours_left, 0.0))
        out[5] = _against(max(stay - stayed, 0.0), car.hours_left)
        out[6] = _against(obs[c.usual_need + slot], obs[c.need + slot])
