"""What a car observes. Every input follows from the station's observation, and is near 1 in size.

Prices are shown as differences from the current one, in units of their level, so that any market
fits. A car's share of the sun and of the cheap hours is what the cars ahead in the queue leave.
"""

import math
from typing import Any

import numpy as np

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym._util.jit import kernel, stage
from ev_gym.cars.queues import cap_kw, net_load_kw
from ev_gym.control import lines
from ev_gym.control.prices import forecast_error, lasting_share

_HOURS_AHEAD = (1, 2, 3, 4, 6, 8, 12)
STATION_INPUTS = (
    *("day_sin", "day_cos", "price_time_left", "saturday", "sunday", "week_gone"),
    *("price", "price_error", "price_bound", *(f"price_in_{h}h" for h in _HOURS_AHEAD)),
    *("sun", "sun_error", "sun_in_2h", "cars", "total_need", "total_need_hours", "level"),
    *("peak", "room_under_peak", "demand_rate", "time_to_end"),
)
CAR_INPUTS = (
    *("need", "need_hours", "time_left", "laxity", "urgency", "time_since_arrival", "limit"),
    *("floor", "fits_this_price", "need_ahead_hours", "sun_now", "sun_in_stay", "sun_surplus"),
    *("cheapest_price", "marginal_price", "mean_price", "time_to_cheapest", "cheaper_share"),
    *("grid_need", "cheaper_room", "line_loading"),
)
INPUTS = STATION_INPUTS + CAR_INPUTS
"""The names of a car's inputs, in order."""
BOUND = 10.0
"""No input is larger than this in size."""

_SHARED = len(STATION_INPUTS)
_PRICE_UNIT = 0.05  # as a share of the prices' level

# The rows of `later`, whose columns are the prices' intervals after the current one
LATER_ROWS = 5
_PRICE, _ROOM_KWH, _SUN_KW, _SUN_BEFORE_KWH, _PRICES_BEFORE = range(LATER_ROWS)


@kernel
def describe(
    constants: Array,
    observations: Floats32,
    cars: Array,
    queues: Array,
    prices: Floats,
    sun: Floats,
    per_kw: Array,
    later: Floats,
    order: Ints,
    currents: Array,
    out: Floats32,
) -> None:
    """Write each car's inputs. `prices` and `sun` are better forecasts, or have no rows."""
    c = constants[0]
    for i in range(len(queues)):
        queue, obs = queues[i], observations[i]
        if queue.end > queue.first:
            own, rows = cars[queue.first : queue.end], out[queue.first : queue.end]
            count = _look_ahead(c, obs, queue, prices, sun, i, later, order)
            per_eur = _describe_station(c, obs, queue, later, rows[0])
            _describe_cars(c, obs, queue, own, later, order[:count], per_eur, rows)
            _describe_lines(own, per_kw, currents, rows)
    for k in range(out.size):
        out.flat[k] = min(max(out.flat[k], np.float32(-BOUND)), np.float32(BOUND))


@stage
def _squash(x: float) -> float:
    """Linear near 0, and a square root far from it."""
    return x / math.sqrt(1 + abs(x))


@stage
def _price_error(c: Any, obs: Floats32) -> float:
    tomorrow = obs[c.price_forecast + o.FORECAST_HOURS * c.prices_per_hour - 1]
    scale = o.EUR_PER_KWH_SCALE
    return float(forecast_error(obs[c.price] * scale, tomorrow * scale, c.has_known_prices))


@stage
def _hours_at_this_price(c: Any, queue: Any) -> float:
    return float((c.price_minutes - queue.minute % c.price_minutes) / 60)


@stage
def _look_ahead(
    c: Any,
    obs: Floats32,
    queue: Any,
    prices: Floats,
    sun: Floats,
    i: int,
    later: Floats,
    order: Ints,
) -> int:
    """Fill `later`, and sort the intervals that some car stays for by price. Returns how many."""
    each, first_hours = c.prices_per_hour, _hours_at_this_price(c, queue)
    count: int = math.ceil(min(max(queue.hours_left - first_hours, 0.0), 24.0) * each)
    error, decay = _price_error(c, obs), lasting_share(1 / each)
    part, hour, hours = queue.minute % 60 // c.price_minutes, 0, 1 / each
    sun_kwh, paid = max(-queue.net_load_kw, 0.0) * first_hours, 0.0
    for t in range(max(count, _HOURS_AHEAD[-1] * each)):
        part, error = part + 1, error * decay
        if part == each:
            part, hour = 0, hour + 1
        price = obs[c.price_forecast + t] * o.EUR_PER_KWH_SCALE + error
        net = net_load_kw(c, obs, hour)
        if len(prices):
            price = prices[i, t]
            if hour:
                net += obs[c.solar_forecast + hour - 1] * c.solar_scale_kw - sun[i, hour - 1]
        later[_PRICE, t], later[_SUN_KW, t] = price, max(-net, 0.0)
        ceiling = min(queue.ceiling_kw, cap_kw(c, obs, hour))
        later[_ROOM_KWH, t] = max(ceiling - max(net, 0.0), 0.0) * hours
        later[_SUN_BEFORE_KWH, t], later[_PRICES_BEFORE, t] = sun_kwh, paid
        sun_kwh, paid = sun_kwh + later[_SUN_KW, t] * hours, paid + price
        if t < count:
            k = t
            while k > 0 and later[_PRICE, order[k - 1]] > price:
                order[k] = order[k - 1]
                k -= 1
            order[k] = t
    return count


@stage
def _describe_station(c: Any, obs: Floats32, queue: Any, later: Floats, out: Floats32) -> float:
    """Write `STATION_INPUTS`, and return what scales a difference of prices."""
    level = bound = 0.0
    for hour in range(0, o.FORECAST_HOURS, 2):
        level += abs(obs[c.price_forecast + hour * c.prices_per_hour])
        bound += obs[c.price_bound + hour]
    per_hour = 2 * o.EUR_PER_KWH_SCALE / o.FORECAST_HOURS
    level = (level + bound) * per_hour + 1e-9
    per_eur, day = 1 / (_PRICE_UNIT * level), queue.minute // 1440
    out[0], out[1] = obs[c.time_of_day], obs[c.time_of_day + 1]
    out[2] = 2 * _hours_at_this_price(c, queue) * c.prices_per_hour - 1
    out[3], out[4], out[5] = day == 5, day == 6, queue.minute / 5040 - 1
    out[6] = _squash(3 * (queue.price_eur / level - 1))
    out[7] = _squash(_price_error(c, obs) * per_eur) / 2
    out[8] = 4 * bound * per_hour / level - 1
    for k in range(len(_HOURS_AHEAD)):
        price = later[_PRICE, _HOURS_AHEAD[k] * c.prices_per_hour - 1]
        out[9 + k] = _squash((price - queue.price_eur) * per_eur) / 2
    out[16] = 2 * max(-queue.net_load_kw, 0.0) / c.solar_scale_kw
    out[17] = 4 * (obs[c.solar] - obs[c.solar_forecast + o.FORECAST_HOURS - 1])
    out[18] = 2 * later[_SUN_KW, 2 * c.prices_per_hour - 1] / c.solar_scale_kw
    out[19] = math.sqrt(queue.end - queue.first) / 2 - 1.5
    out[20] = math.sqrt(queue.need_kwh) / 8 - 1
    out[21] = math.sqrt(queue.need_kwh / (min(queue.ceiling_kw, queue.cap_kw) + 1)) - 1
    out[22] = math.sqrt(queue.level_kw) / 4 - 1
    out[23] = math.sqrt(queue.peak_kw) / 6
    out[24] = out[25] = out[26] = 0.0
    if queue.billed:
        out[24] = 2 * (queue.peak_kw - queue.level_kw) / (queue.peak_kw + queue.level_kw + 1)
        out[25] = math.sqrt(obs[c.demand_rate])
        out[26] = 2 * math.sqrt(obs[c.time_to_end]) - 1
    return per_eur


@stage
def _describe_cars(
    c: Any,
    obs: Floats32,
    queue: Any,
    cars: Array,
    later: Floats,
    order: Ints,
    per_eur: float,
    rows: Floats32,
) -> None:
    """In turn, each car books the sun of its stay, and then the hours that are cheaper than now."""
    each, now, first_hours = c.prices_per_hour, queue.price_eur, _hours_at_this_price(c, queue)
    hours, sun_kw = 1 / each, max(-queue.net_load_kw, 0.0)
    per_kw = 1 / (min(queue.ceiling_kw, queue.cap_kw) + 1)
    ahead = ahead_kw = booked_sun = 0.0
    for j in range(len(cars)):
        car, out = cars[j], rows[j, _SHARED:]
        for k in range(_SHARED):
            rows[j, k] = rows[0, k]
        need, per_need = car.need_kwh, 1 / car.need_kwh
        stay = min(max(car.hours_left - first_hours, 0.0) * each, len(order))  # in intervals
        sun, mean = sun_kw * car.hours_left, now
        if stay > 0:
            last = min(int(stay), len(order) - 1)
            sun = later[_SUN_BEFORE_KWH, last] + later[_SUN_KW, last] * (stay - last) * hours
            mean = (later[_PRICES_BEFORE, last] + later[_PRICE, last] * (stay - last)) / stay
        own_sun = min(max(sun - booked_sun, 0.0), need, car.charger_kw * car.hours_left)

        left, unbooked, room, wait = need - own_sun, need - own_sun, 0.0, -1.0
        cheapest = marginal = now + 8 / per_eur  # as if dear, where the stay has no later hour
        worst = marginal
        for t in order:
            if t >= stay:
                continue
            price, share = later[_PRICE, t], min(stay - t, 1.0)
            if wait < 0:
                cheapest, wait = price, first_hours + t * hours
            if left < 0 and price >= now:
                break
            kwh = min(car.charger_kw * hours * share, later[_ROOM_KWH, t] * share)
            if left >= 0 and kwh > 1e-9:
                marginal, taken = price, min(kwh, left)
                if price < now:
                    later[_ROOM_KWH, t] -= taken
                    unbooked -= taken
                left -= kwh
            if price < now:
                room += later[_ROOM_KWH, t] * share
        if left >= 0:
            marginal = max(marginal, worst)

        laxity, car.delay_eur = car.laxity_hours, marginal - now
        this_price = (min(first_hours, car.hours_left) - c.step_hours) * car.charger_kw
        out[0] = math.sqrt(need) / 2 - 1.5
        out[1] = 1.5 * math.sqrt(need / car.charger_kw) - 1
        out[2] = math.sqrt(car.hours_left) - 2
        out[3] = _squash(laxity) - 1.5
        out[4] = 2 / (1 + 2 * max(laxity, 0.0))
        out[5] = _squash(obs[c.time_since_arrival + car.slot] * o.HOURS_SCALE) - 1
        out[6] = math.sqrt(car.limit_kw) / 4 - 1
        out[7] = car.floor_kw / (car.most_kw + 1e-12)
        out[8] = min(max(this_price * per_need, 0.0), 2.0) - 1
        out[9] = 1.5 * math.sqrt(ahead * per_kw) - 1
        out[10] = min(max(sun_kw - ahead_kw, 0.0) / (car.most_kw + 1e-12), 1.0)
        out[11] = 2 * own_sun * per_need - 1
        out[12] = _squash((sun - ahead - need) / 8) / 2
        out[13] = _squash((cheapest - now) * per_eur)
        out[14] = _squash(car.delay_eur * per_eur)
        out[15] = _squash((mean - now) * per_eur) / 2
        out[16] = math.sqrt(max(wait, 0.0)) - 1
        out[17] = 1 - 2 * unbooked * per_need
        out[18] = math.sqrt(max(unbooked, 0.0)) / 2
        out[19] = _squash((room - queue.need_kwh + ahead + need) * per_kw)
        ahead, ahead_kw, booked_sun = ahead + need, ahead_kw + car.most_kw, booked_sun + own_sun


@stage
def _describe_lines(cars: Array, per_kw: Array, currents: Array, rows: Floats32) -> None:
    """The loading of each car's fullest line, if every car charged evenly until it leaves."""
    for k in range(len(currents)):
        currents[k] = 0
    for car in cars:
        if len(currents):
            even_kw = min(car.need_kwh / (car.hours_left + 1e-9), car.charger_kw)
            lines.add_load(even_kw, per_kw[car.circuit], currents)
    for j in range(len(cars)):
        squared = 0.0
        for k in range(len(currents)):
            if per_kw[cars[j].circuit, k] != 0:
                squared = max(squared, currents[k].real ** 2 + currents[k].imag ** 2)
        rows[j, -1] = 2 * math.sqrt(squared)
