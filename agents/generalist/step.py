"""One step of `generalist`: valley filling under a ceiling, with the day's settings.

It is compiled whole, since training takes hundreds of millions of steps. It therefore reads the
observation as the car view does, by the record of constants `c`, and not through a `View`.
"""

import math
from typing import Any

import numpy as np

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym._util.jit import compiled, subroutine
from ev_gym.baselines.rules.booking import fill_valleys
from ev_gym.cars.queues import cap_kw, charger_kw
from ev_gym.control.allocation import allocate_on_network
from ev_gym.control.arrivals import busyness, still_to_come
from ev_gym.control.ceiling import ceiling_kw
from ev_gym.control.deadlines import NOTHING_KWH, Stays, due_kwh, required_kw
from ev_gym.control.prices import forecast_error, lasting_share

_SETTINGS = (
    "base_kw level_kw later_kw ready_kw most busy reserve patience_hours relent arrivals booked"
    " room delay_eur premium_eur sun early"
)
_MEMORY = "came usually_came car_kw short_hours"
DAY = np.dtype([(name, "f8") for name in f"{_SETTINGS} {_MEMORY}".split()])
"""A station's settings for today, which `network.settings` describes, and its memory: the cars that
came today, those that usually have, a running mean of their power, and the recent hours in which
the ceiling left a car short."""

_SHORT_KW = 0.01
_HOURS = o.FORECAST_HOURS
_NEED, _KW, _COME, _GO = range(4)  # the rows of `table`, whose columns are cars and then groups
_SLOT, _CIRCUIT = range(2)  # those of `places`
_EDGE, _PRICE, _CAP, _NET = range(4)  # the rows of `ahead`, whose columns are periods


@compiled()
def decide(
    constants: Array, observations: Floats32, days: Array, per_kw: Array, kw: Floats, limits: Floats
) -> None:
    """Write each slot's power and each station's ceiling."""
    c = constants[0]
    table, places = np.zeros((4, c.slots + _HOURS)), np.zeros((2, c.slots + _HOURS), np.int64)
    ahead = np.zeros((4, _HOURS * c.prices_per_hour + 3))
    for i in range(len(observations)):
        obs, day = observations[i], days[i]
        n = _read_cars(c, obs, day, table, places)
        if n == 0:
            continue
        turns = math.atan2(obs[c.time_of_day] * 1.0, obs[c.time_of_day + 1] * 1.0) / (2 * math.pi)
        minute = round(turns * 1440) % 1440
        count, building_kw = _look_ahead(c, obs, day, minute, table[_GO, :n].max(), ahead)
        cars = _stays(table, places, n + _expect_cars(c, obs, day, minute, n, table, places))
        limit = np.inf
        if c.peak and obs[c.demand_rate] > 0:
            paid_kw = max(obs[c.peak] * o.KW_SCALE, building_kw)
            limit = _ceiling_kw(day, paid_kw, _stays(table, places, n), cars, ahead, count)
        kwh, laxity = _schedule(day, limit, n, cars, ahead, count, per_kw)

        wanted, given = kwh[:, :n] / c.step_hours, np.zeros((2, n))
        for j in range(n):
            most = min(
                obs[c.limit + places[_SLOT, j]] * c.charger_kw, table[_NEED, j] / c.step_hours
            )
            wanted[0, j] = min(wanted[0, j], most)
        total = np.full(1, max(min(limit, ahead[_CAP, 0]) - ahead[_NET, 0], 0.0))
        order = _row(_ranks(laxity[0, :n]), n)
        allocate_on_network(wanted, given[:1], order, cars.circuit, per_kw, total, given[1:])
        short = False
        for j in range(n):
            stay = obs[c.time_to_departure + places[_SLOT, j]] * o.HOURS_SCALE
            due = due_kwh(table[_NEED, j], table[_KW, j], stay - c.step_hours)
            short |= min(due / c.step_hours, wanted[0, j]) > given[1, j] + _SHORT_KW
            kw[i, places[_SLOT, j]] = given[1, j]
        day.short_hours += c.step_hours * (short and limit < ahead[_CAP, 0])
        limits[i] = limit


@compiled(inline="always")
def _ceiling_kw(
    day: Any, paid_kw: float, present: Stays, cars: Stays, ahead: Floats, count: int
) -> float:
    edges, net, caps = (
        _row(ahead[_EDGE], count + 1),
        _row(ahead[_NET], count),
        _row(ahead[_CAP], count),
    )
    patience = np.full(1, day.patience_hours / (1 + day.relent * day.short_hours))
    required = required_kw(cars, edges, net, patience, caps)[0]
    for_cars = max(required - net[0, 0], 0.0)
    level = day.base_kw + day.level_kw * busyness(day.came, day.usually_came) ** day.busy
    level = min(level, required + day.most * for_cars)
    limit: float = ceiling_kw(paid_kw, required + day.reserve * for_cars, level, np.inf)
    ready = day.base_kw + day.ready_kw
    if ready > limit:
        limit = max(limit, min(ready, required_kw(present, edges, net, patience / 4, caps)[0]))
    return limit


@compiled(inline="always")
def _schedule(
    day: Any, limit_kw: float, n: int, cars: Stays, ahead: Floats, count: int, per_kw: Array
) -> tuple[Floats, Floats]:
    """`fill_valleys` for `n` present cars and the groups after them. It changes `cars`."""
    later = max(limit_kw, day.base_kw + day.later_kw)
    supply, costs = np.empty((1, 2 * count)), np.empty(2 * count)
    for t in range(count):
        supply[0, t] = max(-ahead[_NET, t], 0.0)
        room = min(later, ahead[_CAP, t]) - max(ahead[_NET, t], 0.0)
        supply[0, count + t] = max(room, 0.0) * day.room
        waiting = day.delay_eur * ahead[_EDGE, t] + day.premium_eur * (t > 0)
        costs[t] = min(ahead[_PRICE, t], 0.0) + waiting
        costs[count + t] = ahead[_PRICE, t] + waiting
    need, kw, come, go = cars.need_kwh[0], cars.kw[0], cars.arrival[0], cars.departure[0]
    for j in range(n):
        go[j] -= day.early * max(go[j] - come[j] - need[j] / kw[j], 0.0)
    for j in range(n, len(need)):
        need[j], kw[j] = need[j] * day.booked, kw[j] * day.booked
    order = _row(_ranks(costs), 2 * count)
    return fill_valleys(cars, _row(ahead[_EDGE], count + 1), supply, order, per_kw)


@compiled(inline="always")
def _row(values: Array, size: int) -> Array:
    """The first values, as a batch of one."""
    return values[:size].reshape(1, size)


@compiled(inline="always")
def _stays(table: Floats, places: Ints, n: int) -> Stays:
    need, kw, come, go = table[_NEED], table[_KW], table[_COME], table[_GO]
    return Stays(_row(need, n), _row(kw, n), _row(come, n), _row(go, n), _row(places[_CIRCUIT], n))


@compiled()
def _ranks(keys: Floats) -> Ints:
    """A stable `argsort` that is quick on few keys."""
    order = np.empty(len(keys), np.int64)
    for j in range(len(keys)):
        k = j
        while k > 0 and keys[order[k - 1]] > keys[j]:
            order[k], k = order[k - 1], k - 1
        order[k] = j
    return order


@subroutine
def _read_cars(c: Any, obs: Floats32, day: Any, table: Floats, places: Ints) -> int:
    """Count arrivals, and list the cars that need energy as `stays_of` does. Returns how many."""
    day.usually_came += obs[c.expected_cars] * o.CARS_SCALE * c.step_hours
    n = 0
    for slot in range(c.slots):
        if obs[c.need + slot] * o.KWH_SCALE > NOTHING_KWH:
            since = obs[c.time_since_arrival + slot] * o.HOURS_SCALE
            stay = obs[c.time_to_departure + slot] * o.HOURS_SCALE
            need = obs[c.need + slot] * o.KWH_SCALE / c.efficiency * _HOURS / max(stay, _HOURS)
            table[_NEED, n], table[_KW, n] = need, charger_kw(c, obs, slot)
            table[_COME, n], table[_GO, n] = max(-since, 0.0), min(stay, _HOURS)
            circuit = int(obs[c.circuit + slot] * o.CIRCUIT_SCALE - 0.5) if c.circuit else 0
            places[_SLOT, n], places[_CIRCUIT, n], n = slot, circuit, n + 1
            if since <= 0:
                day.came += 1
                day.car_kw += (table[_KW, n - 1] - day.car_kw) * (0.1 if day.car_kw else 1.0)
    return n


@subroutine
def _look_ahead(
    c: Any, obs: Floats32, day: Any, minute: int, last: float, ahead: Floats
) -> tuple[int, float]:
    """Fill `ahead` for the `periods` of a day.

    Returns how many begin before `last`, and the building's highest draw within the episode.
    The errors that the forecasts of price and sun have now are taken to fade.
    """
    each, price, sun = c.prices_per_hour, obs[c.price] * 1.0, obs[c.solar] * 1.0
    error = forecast_error(price, obs[c.price_forecast + _HOURS * each - 1], c.has_known_prices)
    usual = obs[c.solar_forecast + _HOURS - 1] * 1.0
    clearer = min((sun - usual) / (usual + 1e-9), 1.0)
    decay, fading, count, highest = lasting_share(1 / each), 1.0, 0, 0.0
    start, part = -(minute % c.price_minutes), minute % 60 // c.price_minutes
    ahead[_EDGE, 0], ahead[_EDGE, 1], hour = 0.0, c.step_hours, 0
    for t in range(_HOURS * each + 2):
        if t > 1:
            part, fading = part + 1, fading * decay
            if part == each:
                part, hour = 0, hour + 1
            price = obs[c.price_forecast + t - 2] + error * fading
        if hour:
            sun = obs[c.solar_forecast + hour - 1] * (1 + clearer * fading * fading) * day.sun
        load_kw = obs[c.load + hour] * o.KW_SCALE if c.load else 0.0
        ahead[_PRICE, t], ahead[_CAP, t] = price * o.EUR_PER_KWH_SCALE, cap_kw(c, obs, hour)
        ahead[_NET, t] = load_kw - sun * c.solar_scale_kw
        if t:
            start += c.price_minutes
            ahead[_EDGE, t + 1] = start / 60
        count += ahead[_EDGE, t] < last
        if c.peak and ahead[_EDGE, t] < obs[c.time_to_end] * o.WEEK_HOURS:
            highest = max(highest, ahead[_NET, t])
    return count, highest


@subroutine
def _expect_cars(
    c: Any, obs: Floats32, day: Any, minute: int, n: int, table: Floats, places: Ints
) -> int:
    """Add `history.expected_cars` that arrive before the `n` present ones have left."""
    last, car_kw, end, now = 0.0, 0.0, n, minute / 60
    for j in range(n):
        last, car_kw = max(last, table[_GO, j]), car_kw + table[_KW, j] / n
    for k in range(min(int(last + now % 1) + 1, _HOURS)):
        hour: Any = minute // 60 + k
        stay = max(obs[c.expected_stay + k] * o.HOURS_SCALE, c.step_hours)
        left, arrival, departure = still_to_come(hour, stay, now, c.step_hours)
        cars = obs[c.expected_cars + k] * o.CARS_SCALE * left * day.arrivals
        if cars > 0 and arrival < last:
            cars *= busyness(day.came, day.usually_came) if hour < 24 else 1.0
            need = obs[c.expected_need + k] * o.KWH_SCALE / c.efficiency
            table[_NEED, end] = cars * need * min((_HOURS - arrival) / stay, 1.0)
            table[_KW, end], table[_COME, end] = cars * max(car_kw, need / stay), arrival
            table[_GO, end], places[_CIRCUIT, end], end = np.minimum(departure, _HOURS), 0, end + 1
    return end - n
