"""Lines up each station's cars by laxity, and finds what their deadlines require now.

`c` is the CONSTANTS record, `obs` one station's observation and `queue` its QUEUE record.
"""

import math
from typing import Any

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym._util.jit import kernel, stage, subroutine
from ev_gym.control import floor
from ev_gym.control.amps import wasted_kw
from ev_gym.control.ceiling import ceiling_kw
from ev_gym.control.deadlines import EARLY_HOURS, taper_delay_kwh
from ev_gym.station import TAPER_FLOOR

SCRATCH_ROWS = 3 + floor.TABLE_ROWS


@kernel
def count_cars(constants: Array, observations: Floats32, counts: Ints) -> None:
    """How many cars need energy at each station."""
    c = constants[0]
    for i in range(len(observations)):
        needs, count = observations[i, c.need : c.need + c.slots], 0
        for slot in range(len(needs)):
            count += needs[slot] > 0
        counts[i] = count


@kernel
def line_up(
    constants: Array,
    observations: Floats32,
    chosen: Bools,
    circuits: int,
    cars: Array,
    queues: Array,
    scratch: Floats,
    order: Ints,
) -> int:
    """Fill `cars` and `queues` for the chosen stations, and return the number of cars."""
    c, end = constants[0], 0
    for i in range(len(observations)):
        obs, queue, count = observations[i], queues[i], 0
        if chosen[i]:
            count = _sort_slots(c, obs, scratch[0], order)
        queue.first, queue.end = end, end + count
        if count:
            for k in range(count):
                car = cars[end + k]
                car.station, car.slot, car.laxity_hours = i, order[k], scratch[0, k]
                _read_car(c, obs, car, circuits)
                queue.need_kwh += car.need_kwh
                queue.hours_left = max(queue.hours_left, car.hours_left)
            _read_station(c, obs, queue)
            _meet_deadlines(c, obs, queue, cars[end : end + count], scratch)
        end += count
    return end


@stage
def charger_kw(c: Any, obs: Floats32, slot: int) -> float:
    """As `View.charger_kw`."""
    if c.has_car_limits:
        plugged = min(obs[c.time_to_departure + slot] * o.HOURS_SCALE, c.step_hours)
        plugged += min(obs[c.time_since_arrival + slot] * o.HOURS_SCALE, 0.0)
        if plugged > 0 and obs[c.limit + slot] > 0:
            return float(obs[c.limit + slot] * c.charger_kw * c.step_hours / plugged)
    return float(c.charger_kw)


@stage
def _sort_slots(c: Any, obs: Floats32, laxities: Floats, order: Ints) -> int:
    count = 0
    for slot in range(c.slots):
        if obs[c.need + slot] > 0:
            stay = obs[c.time_to_departure + slot] * o.HOURS_SCALE
            stay += min(obs[c.time_since_arrival + slot] * o.HOURS_SCALE, 0.0)
            need = obs[c.need + slot] * o.KWH_SCALE
            if c.taper_kwh > 0 and not c.stated_plans:
                need += taper_delay_kwh(need, c.taper_kwh)
            laxity, k = stay - need / (c.efficiency * charger_kw(c, obs, slot)), count
            while k > 0 and laxities[k - 1] > laxity:
                laxities[k], order[k] = laxities[k - 1], order[k - 1]
                k -= 1
            laxities[k], order[k] = laxity, slot
            count += 1
    return count


@stage
def _read_car(c: Any, obs: Floats32, car: Any, circuits: int) -> None:
    slot = car.slot
    need = obs[c.need + slot] * o.KWH_SCALE
    car.need_kwh = need / c.efficiency
    car.hours_left = max(obs[c.time_to_departure + slot] * o.HOURS_SCALE, 0.0)
    car.charger_kw = charger_kw(c, obs, slot)
    car.limit_kw = obs[c.limit + slot] * c.charger_kw
    car.most_kw = min(car.limit_kw, car.need_kwh * c.steps_per_hour)
    if c.taper_kwh > 0 and not c.stated_plans:
        accepted = TAPER_FLOOR + (1 - TAPER_FLOOR) * need / c.taper_kwh
        car.most_kw = min(car.most_kw, accepted * car.limit_kw)
    circuit = int(obs[c.circuit + slot] * o.CIRCUIT_SCALE - 0.5) if c.circuit else 0
    car.circuit = min(max(circuit, 0), circuits - 1)
    car.floor_kw = car.delay_eur = 0.0


@stage
def _read_station(c: Any, obs: Floats32, queue: Any) -> None:
    turns = math.atan2(obs[c.time_of_week] * 1.0, obs[c.time_of_week + 1] * 1.0) / (2 * math.pi)
    queue.minute = int((turns + 1) * 10_080 + 0.5) % 10_080
    queue.price_eur = obs[c.price] * o.EUR_PER_KWH_SCALE
    queue.net_load_kw = net_load_kw(c, obs, 0)
    queue.cap_kw = cap_kw(c, obs, 0)
    queue.billed = c.peak > 0 and obs[c.demand_rate] > 0  # a generated station may pay nothing
    queue.peak_kw = obs[c.peak] * o.KW_SCALE if queue.billed else 0.0


@stage
def cap_kw(c: Any, obs: Floats32, hour: int) -> float:
    """The cap now, or in a later hour. Its forecast follows it in the observation."""
    return float(obs[c.cap + min(hour, o.FORECAST_HOURS)] * o.KW_SCALE if c.cap else c.grid_kw)


@stage
def net_load_kw(c: Any, obs: Floats32, hour: int) -> float:
    """The building's demand less the sun: now, or as forecast for a later hour."""
    hour = min(hour, o.FORECAST_HOURS)
    net = -obs[c.solar_forecast + hour - 1 if hour else c.solar] * c.solar_scale_kw
    if c.load:
        net += obs[c.load_forecast + hour - 1 if hour else c.load] * o.KW_SCALE
    return float(net)


@stage
def _meet_deadlines(c: Any, obs: Floats32, queue: Any, cars: Array, scratch: Floats) -> None:
    """Set the level, the ceiling and the floors, from the deadlines of the next 24 hours.

    Powers are summed over steps. `due[k]` is what the cars must have taken by the end of step k:
    each adds a ramp, which rises at its charger's power from when its laxity runs out.

    The level is `control.deadlines.required_kw`, taken at the ends of steps. Stored weights depend
    on its exact values, so it stays. Nothing new may use this copy.
    """
    due, net_load, left = scratch[0], scratch[1], scratch[2]
    steps = min(int(min(queue.hours_left, 24.0) * c.steps_per_hour) + 1, 24 * c.steps_per_hour)
    for k in range(steps + 2):
        due[k] = 0.0
    floors = 0.0
    for car in cars:
        start = _steps_of_laxity(c, obs, car)
        length = min(car.need_kwh, car.hours_left * car.charger_kw) / car.charger_kw
        _bend(due, steps, max(start, 0.0), car.charger_kw)
        _bend(due, steps, max(start, 0.0) + length * c.steps_per_hour, -car.charger_kw)
        if not c.stated_plans:
            car.floor_kw = min(max(1 - start, 0.0) * car.charger_kw, car.most_kw)
            floors += car.floor_kw

    rise = total = load = level = 0.0
    minute, hour, now, cap = queue.minute % 60, 0, queue.net_load_kw, queue.cap_kw
    for k in range(steps):
        if minute >= 60:
            minute, hour = 0, hour + 1
            now, cap = net_load_kw(c, obs, hour), cap_kw(c, obs, hour)
        minute += c.step_minutes
        rise += due[k]
        total += rise
        due[k], net_load[k], load = total, now, load + now
        left[k] = max(cap - max(now, 0.0), 0.0)  # the cap's room does not count on the sun
        if total + load > level * (k + 1):
            level = (total + load) / (k + 1)
    queue.level_kw, queue.ceiling_kw = level, c.grid_kw
    if queue.billed:
        queue.ceiling_kw = ceiling_kw(queue.peak_kw, level, 0.0, c.grid_kw)
    if c.stated_plans:
        return

    # What later steps have no room for is taken now.
    room, excess = 0.0, due[0]
    for k in range(1, steps):
        room += max(min(left[k], queue.ceiling_kw - net_load[k]), 0.0)
        excess = max(excess, due[k] - room)
    if c.load or c.cap:
        more = _use_room_while_it_lasts(c, obs, cars, left[1:steps], scratch[3:])
        floors += more
        queue.forced_kw = floors if more > 0 else 0.0
    if c.cap:  # more than is given out would go to the first cars, and take the others' floors
        excess = min(excess, min(queue.ceiling_kw, queue.cap_kw) - queue.net_load_kw)
    _raise_floors(cars, excess - (floors + 1e-9))


@stage
def _steps_of_laxity(c: Any, obs: Floats32, car: Any) -> float:
    """From the start of this step until the car must charge at full power."""
    late = max(-obs[c.time_since_arrival + car.slot] * o.HOURS_SCALE, 0.0)
    return float((car.laxity_hours + late - EARLY_HOURS) * c.steps_per_hour)


@subroutine
def _use_room_while_it_lasts(
    c: Any, obs: Floats32, cars: Array, room_kw: Floats, table: Floats
) -> float:
    """Raise the floors by what chargers cannot take of a room that varies, and return the sum."""
    chargers_kw = 0.0
    for j, car in enumerate(cars):
        stay = (car.hours_left - EARLY_HOURS) * c.steps_per_hour
        need = (stay - _steps_of_laxity(c, obs, car)) * car.charger_kw  # with a taper's delay
        table[floor.LEFT, j], table[floor.PER_STEP, j] = need - car.floor_kw, car.charger_kw
        table[floor.STEPS, j] = stay - 1
        chargers_kw += car.charger_kw
    waste_kw = c.whole_amps * wasted_kw(c.charger_kw, c.charger_amps)
    if not floor.is_tight(room_kw, chargers_kw, waste_kw):
        return 0.0
    excess, given = floor.leave_over(len(cars), table, room_kw), 0.0
    if excess <= 1e-9:
        return 0.0
    for j, car in enumerate(cars):
        more = min(table[floor.LEFT, j], car.most_kw - car.floor_kw)
        car.floor_kw += more
        given += more
    return given + _raise_floors(cars, excess - given)


@stage
def _raise_floors(cars: Array, kw: float) -> float:
    """By `kw` in all, least laxity first. Returns how much of that the cars could take."""
    left = kw
    for car in cars:
        if left <= 0:
            break
        more = min(left, car.most_kw - car.floor_kw)
        car.floor_kw += more
        left -= more
    return kw - left


@stage
def _bend(second_differences: Floats, steps: int, at: float, kw: float) -> None:
    """Add `kw` to the power from step `at` on, which may lie within a step."""
    if at < steps:
        whole = int(at)
        second_differences[whole] += kw * (whole + 1 - at)
        second_differences[whole + 1] += kw * (at - whole)
