"""What the network sees of each car that still needs energy, and of its station.

Energy is in kWh at the plug, time in hours, and a price is its gap to the current one, in the
market's unit. Nothing depends on the slots or on their number.
"""

import math
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym._util.jit import kernel, stage
from ev_gym.agents.deepset import demand, greedy_schedule, lines
from ev_gym.agents.deepset import observed as at
from ev_gym.agents.deepset.design import CAR_FEATURES, STATION_FEATURES, Design
from ev_gym.agents.deepset.greedy_schedule import Hardware
from ev_gym.agents.deepset.network import NetworkInputs
from ev_gym.agents.deepset.observed import Conditions, ParkedCars
from ev_gym.scenario.cars import UNSTATED_HOURS
from ev_gym.station import Station

_INSTANT_HOURS = 1e-4  # more than an observed time is off by


class FeatureBatch(NamedTuple):
    """The stations that have something to decide, and their cars that still need energy."""

    stations: Ints
    """Rows of the `Conditions`."""
    cars: Ints
    """Rows of `ParkedCars`."""
    inputs: NetworkInputs
    required_kw: Floats
    """Under a demand charge, what `demand.require` finds for each row of the `Conditions`."""
    kw_per_kwh: Floats
    """Its slope in the need of each row of `ParkedCars`."""


class FeatureExtractor:
    """Makes the features of one station's network."""

    def __init__(self, station: Station, design: Design) -> None:
        self._hardware = Hardware(*(float(getattr(station, name)) for name in Hardware._fields))
        self._design = design
        self._per_kw = station.network.limits.per_kw if station.network and design.lines else None

    def __call__(self, parked: ParkedCars, now: Conditions) -> FeatureBatch:
        c, usual_kw = self._hardware, self._design.usual_kw
        size, waiting = len(now.market), np.count_nonzero(parked.need_kwh)
        required_kw, kw_per_kwh = np.zeros(size), np.zeros(len(parked.station) if usual_kw else 0)
        if usual_kw:
            tables = np.zeros((2, size, len(demand.HORIZON_HOURS)))
            demand.require(c, usual_kw, parked, now, tables, required_kw, kw_per_kwh)
        stations, cars, rows = (np.empty(count, np.int64) for count in (size, waiting, waiting))
        shared = np.empty((size, self._design.station_features), np.float32)
        own = np.empty((waiting, self._design.car_features), np.float32)
        inputs = NetworkInputs(shared, own, rows, np.empty(waiting, np.float32))
        batch = FeatureBatch(stations, cars, inputs, required_kw, kw_per_kwh)
        starts, scratch = parked.station.searchsorted(np.arange(size + 1)), np.empty((3, at.HOURS))
        busy = _describe(c, usual_kw > 0, parked, starts, now, batch, scratch)
        stations, shared = stations[:busy], shared[:busy]
        if usual_kw:
            further = shared[:, STATION_FEATURES:]
            demand.describe(usual_kw, now, tables[0], required_kw, stations, further)
        if (per_kw := self._per_kw) is not None:
            currents = np.zeros((busy, per_kw.shape[1], lines.FEATURES), np.complex128)
            lines.describe(c, per_kw, parked, cars, rows, currents, own[:, CAR_FEATURES:])
        _squash(shared.ravel())
        _squash(own.ravel())
        return batch._replace(stations=stations, inputs=inputs._replace(stations=shared))


@kernel
def _describe(
    hw: Hardware,
    billed: bool,
    parked: ParkedCars,
    starts: Ints,
    now: Conditions,
    batch: FeatureBatch,
    scratch: Floats,
) -> int:
    inputs, busy, end = batch.inputs, 0, 0
    for i in range(len(starts) - 1):
        begin = end
        end += _line_up(parked, starts[i], starts[i + 1], batch.cars[begin:])
        if end == begin and not now.runs_battery[i]:
            continue
        grid_kw = hw.grid_kw
        if billed:  # the greedy schedule keeps to the power that is paid for anyway
            grid_kw = min(max(now.peak_kw[i], batch.required_kw[i]), grid_kw)
        c = Hardware(hw.step_hours, hw.charger_kw, grid_kw, hw.battery_kwh, hw.stated_plans)
        out = inputs.stations[busy]
        need = _describe_station(c, parked, starts[i], starts[i + 1], now, i, out)
        queue, features = batch.cars[begin:end], inputs.cars[begin:end]
        _describe_cars(c, parked, queue, need, now, i, scratch, features)
        for row in range(begin, end):
            inputs.rows[row], inputs.shares[row] = busy, parked.need_kwh[batch.cars[row]] / need
        batch.stations[busy] = i
        busy += 1
    return busy


@stage
def _line_up(parked: ParkedCars, first: int, stop: int, queue: Ints) -> int:
    """Sort the cars that need energy by departure, then by arrival, and count them."""
    left, since, count = parked.hours_left, parked.hours_since, 0
    for car in range(first, stop):
        if parked.need_kwh[car] != 0:
            place, key = count, left[car] - 1e-3 * since[car]
            while place > 0 and left[queue[place - 1]] - 1e-3 * since[queue[place - 1]] > key:
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = car
            count += 1
    return count


@kernel
def _squash(features: Floats32) -> None:
    """Keep small values, and draw large ones in."""
    one, most = np.float32(1), np.float32(30)
    for k in range(len(features)):
        value = min(max(features[k], -most), most)
        features[k] = value / np.sqrt(one + abs(value))


@stage
def _describe_cars(
    c: Hardware,
    parked: ParkedCars,
    queue: Ints,
    total: float,
    now: Conditions,
    i: int,
    scratch: Floats,
    out: Floats32,
) -> None:
    """Each car against a rough plan, in which those that leave earlier have booked first."""
    market, sun, gone = now.market[i], now.solar_kw[i], now.hour_gone[i]
    gaps, bounds = market[at.GAPS :], market[at.BOUNDS :]
    cheapest, booked_sun, booked = market[at.CHEAPEST : at.SUMMARY], scratch[0], scratch[1]
    for k in range(at.HOURS):
        booked_sun[k] = booked[k] = 0.0
    step_kwh, cap, ahead = c.charger_kw * c.step_hours, c.grid_kw + 1.0, 0.0
    for row in range(len(queue)):
        car = queue[row]
        need, left, since = parked.need_kwh[car], parked.hours_left[car], parked.hours_since[car]
        ahead += need
        plugged = scratch[2][: min(int(left + gone - _INSTANT_HOURS) + 1, at.HOURS)]
        for k in range(len(plugged)):
            plugged[k] = min(left, k + 1 - gone) - max(k - gone, 0.0)
        sun_kwh, from_sun = greedy_schedule.book_sun(c, need, plugged, sun, booked_sun)
        best, wait, hopeful, mean, near = greedy_schedule.later_gaps(plugged, gaps, bounds, gone)
        rest = need - from_sun
        spare, shared, at_once, unplaced = greedy_schedule.book_grid(
            c, rest, plugged, gaps, cheapest, booked
        )
        most = min(parked.limit_kwh[car], need)
        floor = min(max(need - c.charger_kw * max(left - c.step_hours, 0.0), 0.0), most)
        spare_sun, spare_hours = (sun_kwh - ahead) / 5, (c.grid_kw * left + sun_kwh - ahead) / cap
        past = c.stated_plans / step_kwh  # the past matters only where plans may be wrong
        features = (
            spare_sun,  # these two become the least of this car's and of all later cars'
            spare_hours,
            spare_sun,
            spare_hours,
            need / 5,
            need / step_kwh / 2,
            left / 2,
            2 * (left - need / c.charger_kw),
            floor / (most + 1e-9),
            ahead / total,
            2 * sun_kwh / (total + 1),
            from_sun / need,
            8 * best,
            wait / 2,
            8 * hopeful,
            3 * mean,
            near / 2,
            8 * greedy_schedule.last_gap_alone(c, need, plugged, gaps, cheapest),
            8 * shared,
            (spare[0] - rest) / 20,
            (spare[1] - rest) / 20,
            (spare[2] - rest) / 20,
            at_once / need,
            unplaced / need,
            plugged[0] / c.step_hours / 2,
            since / 4,
            parked.past[car, at.TAKEN] * past / 4,
            parked.past[car, at.LAST_TAKEN] * past,
            (parked.past[car, at.LAST_OFFERED] - parked.past[car, at.LAST_TAKEN]) * past * 2,
            c.stated_plans if abs(left + since - UNSTATED_HOURS) < _INSTANT_HOURS else 0.0,
        )
        for k in range(len(features)):
            out[row, k] = features[k]
    for row in range(len(queue) - 2, -1, -1):
        for k in range(2):
            out[row, k] = min(out[row, k], out[row + 1, k])


@stage
def _describe_station(
    c: Hardware, parked: ParkedCars, first: int, stop: int, now: Conditions, i: int, out: Floats32
) -> float:
    """Returns the need of all its cars."""
    market, sun, gone = now.market[i], now.solar_kw[i], now.hour_gone[i]
    gaps, hour = market[at.GAPS :], market[at.HOUR] + gone
    need = most = waiting = closing = overnight = 0.0
    for car in range(first, stop):
        need += parked.need_kwh[car]
        most += min(parked.need_kwh[car], parked.limit_kwh[car])
        waiting += 1.0 if parked.need_kwh[car] > 0 else 0.0
        closing = max(closing, parked.hours_left[car])
        overnight = 1.0 if parked.hours_since[car] > hour + _INSTANT_HOURS else overnight
    # When the episode ends, as far as can be seen. A battery's charge is valued then.
    closing = closing if overnight else max(closing, 24 - hour)
    last = min(int(closing + gone - _INSTANT_HOURS), at.HOURS - 1)
    lowest = sun_kwh = 0.0
    for k in range(1, at.HOURS):
        lowest = min(lowest, gaps[k]) if k <= last else lowest
        sun_kwh += sun[k] if k <= 10 else 0.0
    angle, cap = 2 * math.pi * hour / 24, c.grid_kw + 1.0
    features = (
        1.0,
        2 * math.sin(angle),
        2 * math.cos(angle),
        math.sin(2 * angle),
        math.cos(2 * angle),
        2 * gone,
        1.0 if gone + c.step_hours > 1 - _INSTANT_HOURS else 0.0,
        sun[0] / 8,
        (sun[1] + sun[2]) / 16,
        sun_kwh / 40,
        need / 50,
        need / cap,
        most / c.step_hours / cap,
        sun[0] * c.step_hours / (most + 0.1),
        waiting / 8,
        (stop - first) / 15,
        closing / 6,
        1.0 if closing < c.step_hours + _INSTANT_HOURS else 0.0,
        overnight,
        3 * gaps[last],
        3 * lowest,
        3 * now.stored_kwh[i] / (c.battery_kwh + 1e-9),
        now.stored_kwh[i] / (need + 10),
    )
    for k in range(len(features)):
        out[k] = features[k]
    for k in range(at.SUMMARY_FEATURES):
        out[len(features) + k] = market[at.SUMMARY + k]
    return need
