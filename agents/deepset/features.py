"""What the network sees of each car that still needs energy, and of its station.

Energy is in kWh at the plug, time in hours, and a price is its gap to the current one, in the
market's unit. Nothing depends on the slots or on their number.
"""

import math
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Floats, Floats32, Ints
from ev_gym._util.jit import kernel, stage
from ev_gym.agents.deepset import conditions as at
from ev_gym.agents.deepset import demand, greedy_schedule, lines
from ev_gym.agents.deepset.design import CAR_FEATURES, STATION_FEATURES, Design
from ev_gym.agents.deepset.observed import Moment, Parked
from ev_gym.scenario.cars import UNSTATED_HOURS
from ev_gym.station import Station

_INSTANT_HOURS = 1e-4  # more than an observed time is off by


class Scene(NamedTuple):
    """The stations that have something to decide, and their cars that still need energy."""

    stations: Ints
    """Rows of the `Moment`."""
    cars: Ints
    """Rows of `Parked`."""
    station_features: Floats32
    car_features: Floats32
    rows: Ints
    """Each car's place in `stations`."""
    shares: Floats32
    """Each car's share of its station's need."""
    required_kw: Floats
    """Under a demand charge, what `demand.require` finds for each row of the `Moment`."""
    kw_per_kwh: Floats
    """Its slope in the need of each row of `Parked`."""

    @property
    def inputs(self) -> tuple[Floats32, Floats32, Ints, Floats32]:
        """What the network reads."""
        return self.station_features, self.car_features, self.rows, self.shares


class _Constants(NamedTuple):
    step_hours: float
    charger_kw: float
    grid_kw: float
    battery_kwh: float
    stated_plans: float


class Describer:
    """Makes the scenes of one station's network."""

    def __init__(self, station: Station, design: Design) -> None:
        self._constants = _Constants(*(float(getattr(station, k)) for k in _Constants._fields))
        self._widths, self._usual_kw = (
            (design.station_features, design.car_features),
            design.usual_kw,
        )
        self._per_kw = station.network.limits.per_kw if station.network and design.lines else None

    def __call__(self, parked: Parked, moment: Moment) -> Scene:
        c, usual_kw = self._constants, self._usual_kw
        size, waiting = len(moment.market), np.count_nonzero(parked.need_kwh)
        scene = Scene(
            np.empty(size, np.int64),
            np.empty(waiting, np.int64),
            np.empty((size, self._widths[0]), np.float32),
            np.empty((waiting, self._widths[1]), np.float32),
            np.empty(waiting, np.int64),
            np.empty(waiting, np.float32),
            np.zeros(size),
            np.zeros(len(parked.station) if usual_kw else 0),
        )
        if usual_kw:
            tables = np.zeros((2, size, len(demand.HORIZON_HOURS)))
            demand.require(c.charger_kw, usual_kw, parked, moment, tables, *scene[-2:])
        starts = parked.station.searchsorted(np.arange(size + 1))
        busy = _describe(c, usual_kw > 0, parked, starts, moment, scene, np.empty((3, at.HOURS)))
        scene = Scene(scene.stations[:busy], scene.cars, scene.station_features[:busy], *scene[3:])
        if usual_kw:
            further = scene.station_features[:, STATION_FEATURES:]
            demand.describe(usual_kw, moment, tables[0], scene.required_kw, scene.stations, further)
        if self._per_kw is not None:
            currents = np.zeros((busy, self._per_kw.shape[1], lines.FEATURES), np.complex128)
            cars, further = (parked, scene.cars, scene.rows), scene.car_features[:, CAR_FEATURES:]
            lines.describe(c.charger_kw, c.step_hours, self._per_kw, *cars, currents, further)
        _squash(scene.station_features.ravel())
        _squash(scene.car_features.ravel())
        return scene


@kernel
def _describe(
    station: _Constants,
    billed: bool,
    parked: Parked,
    starts: Ints,
    moment: Moment,
    scene: Scene,
    scratch: Floats,
) -> int:
    busy = end = 0
    for i in range(len(starts) - 1):
        begin = end
        end += _line_up(parked, starts[i], starts[i + 1], scene.cars[begin:])
        if end == begin and not moment.runs_battery[i]:
            continue
        grid_kw = station.grid_kw
        if billed:  # the greedy schedule keeps to the power that is paid for anyway
            grid_kw = min(max(moment.peak_kw[i], scene.required_kw[i]), grid_kw)
        c = _Constants(station[0], station[1], grid_kw, station[3], station[4])
        out = scene.station_features[busy]
        need = _describe_station(c, parked, starts[i], starts[i + 1], moment, i, out)
        queue, features = scene.cars[begin:end], scene.car_features[begin:end]
        _describe_cars(c, parked, queue, need, moment, i, scratch, features)
        for row in range(begin, end):
            scene.rows[row], scene.shares[row] = busy, parked.need_kwh[scene.cars[row]] / need
        scene.stations[busy] = i
        busy += 1
    return busy


@stage
def _line_up(parked: Parked, first: int, stop: int, queue: Ints) -> int:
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
    c: _Constants,
    parked: Parked,
    queue: Ints,
    total: float,
    moment: Moment,
    i: int,
    scratch: Floats,
    out: Floats32,
) -> None:
    """Each car against a rough plan, in which those that leave earlier have booked first."""
    market, sun, gone = moment.market[i], moment.sky[i], moment.hour_gone[i]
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
        spare, shared, now, unplaced = greedy_schedule.book_grid(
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
            now / need,
            unplaced / need,
            plugged[0] / c.step_hours / 2,
            since / 4,
            parked.past[car, 0] * past / 4,
            parked.past[car, 1] * past,
            (parked.past[car, 2] - parked.past[car, 1]) * past * 2,
            c.stated_plans if abs(left + since - UNSTATED_HOURS) < _INSTANT_HOURS else 0.0,
        )
        for k in range(len(features)):
            out[row, k] = features[k]
    for row in range(len(queue) - 2, -1, -1):
        for k in range(2):
            out[row, k] = min(out[row, k], out[row + 1, k])


@stage
def _describe_station(
    c: _Constants, parked: Parked, first: int, stop: int, moment: Moment, i: int, out: Floats32
) -> float:
    """Returns the need of all its cars."""
    market, sun, gone = moment.market[i], moment.sky[i], moment.hour_gone[i]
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
        3 * moment.stored_kwh[i] / (c.battery_kwh + 1e-9),
        moment.stored_kwh[i] / (need + 10),
    )
    for k in range(len(features)):
        out[k] = features[k]
    for k in range(at.SUMMARY_FEATURES):
        out[len(features) + k] = market[at.SUMMARY + k]
    return need
