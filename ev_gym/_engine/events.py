"""What happens to a station whatever its policy does: episodes, arrivals, prices and sun."""

from typing import Any

import numpy as np

from ev_gym._engine import records as r
from ev_gym._engine.simd import WIDTH, first, read, write, zeros
from ev_gym._util.arrays import Array, Floats
from ev_gym._util.jit import kernel, stage

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


@stage
def _scramble(x: Any) -> Any:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@stage
def _uniform(stream: Any, position: int) -> float:
    bits = _scramble(stream + np.uint64(position) * _STRIDE) >> np.uint64(11)
    return float(bits) * 2.0**-53


@stage
def begin_episode(c: Any, s: Any, blocks: Array) -> None:
    """Empty the station, and move it to its upcoming episode or to a random one."""
    s.random += _STRIDE
    s.price_draw = _scramble(s.random)
    s.episode = s.upcoming
    if s.upcoming == r.DRAW:
        s.episode = int(_uniform(s.price_draw, 0) * c.drawn_episodes)
    s.upcoming = r.DRAW
    for k in range(len(blocks)):
        write(blocks[k].need, zeros())
        write(blocks[k].departure, zeros())
    s.step = s.arrived = s.blocks = s.done = s.bill = 0
    s.stored_kwh = s.next_arrival_s = s.peak_kwh = s.load_kwh = 0.0
    s.cap_kwh = c.grid_kwh


@stage
def _paid_price(c: Any, s: Any, hour: Any, elapsed_hours: int) -> float:
    """The market price, or a draw from the paper's budget set around it, one set each 24 hours."""
    if not c.sampled_prices:
        return float(hour.price_eur)
    start = elapsed_hours - elapsed_hours % 24
    spent = 0.0
    for k in range(start, start + 24):
        spent += abs(2.0 * _uniform(s.price_draw, k + 1) - 1.0)
    deviation = 2.0 * _uniform(s.price_draw, elapsed_hours + 1) - 1.0
    return float(hour.price_eur + hour.bound_eur * deviation * min(1.0, c.price_budget / spent))


@kernel
def paid_prices(config: Array, states: Array, station: int, hours: Array, out: Floats) -> None:
    """The prices that a station will pay in `hours`, the hours of its episode."""
    for k in range(len(out)):
        out[k] = _paid_price(config[0], states[station], hours[k], k // config[0].prices_per_hour)


@stage
def hour_of(c: Any, step: int) -> int:
    return int(np.uint64(step * c.step_minutes) // np.uint64(60))


@stage
def row_of(c: Any, step: int) -> int:
    """A step's row in the table of prices."""
    return hour_of(c, step * c.prices_per_hour)


@stage
def begin_step(
    c: Any, extended: bool | None, s: Any, blocks: Array, episode: Any, cars: Array, hours: Array
) -> int:
    """Seat the step's arrivals, set its price and sun, and return its row of `hours`."""
    now = float(s.step)
    if s.next_arrival_s < (now + 1.0) * c.step_seconds:
        _seat_arrivals(c, extended, s, blocks, episode, cars)
    while s.blocks > 0 and first(read(blocks[s.blocks - 1].departure) > now) == WIDTH:
        s.blocks -= 1

    row = row_of(c, episode.first_step + s.step)
    s.price_eur = _paid_price(c, s, hours[row], hour_of(c, s.step))
    s.solar_kwh = hours[row].solar_kwh
    if extended is not None:
        s.cap_kwh = hours[row].cap_kwh if c.grid_limit else c.grid_kwh
        if c.load_row:
            _meet_building(s, episode, hours[row].load_kwh)
    return row


@stage
def begin_bill(c: Any, extended: bool | None, s: Any, episode: Any, later: Array) -> None:
    """Set the bill's rate and end. Each of the scenario's `later` bills starts the peak again."""
    if extended is None or not c.demand_row:
        return
    if s.bill == 0:
        s.demand_eur_per_kw, s.bill_end = episode.demand_eur_per_kw, episode.end_step
    if s.bill < later.shape[1] and later[s.episode, s.bill].first_step > 0:
        coming = later[s.episode, s.bill]
        s.bill_end = min(s.bill_end, coming.first_step)
        if s.step == coming.first_step:
            s.bill, s.peak_kwh = s.bill + 1, 0.0
            s.demand_eur_per_kw, s.bill_end = coming.demand_eur_per_kw, coming.end_step


@stage
def _meet_building(s: Any, episode: Any, load: float) -> None:
    """The building is always served, even where it alone needs more than the cap."""
    net = load - s.solar_kwh
    if s.step < episode.own_steps:
        s.load_kwh, s.cap_kwh = load, max(s.cap_kwh, net)
    else:
        s.load_kwh, s.solar_kwh = 0.0, max(-net, 0.0)
        s.cap_kwh = max(s.cap_kwh - max(net, 0.0), 0.0)


@stage
def _seat_arrivals(
    c: Any, extended: bool | None, s: Any, blocks: Array, episode: Any, cars: Array
) -> None:
    """Each car takes the first free slot. The scenario has made sure that there is one."""
    now = float(s.step)
    midnight_s = episode.first_step * c.step_seconds
    k = 0
    while s.arrived < episode.cars:
        car = cars[episode.first_car + s.arrived]
        s.next_arrival_s = car.arrival_s - midnight_s
        if s.next_arrival_s >= (now + 1.0) * c.step_seconds:
            return
        while _first_free(blocks[k], now) == WIDTH:
            k += 1
        block, j = blocks[k], _first_free(blocks[k], now)
        block.arrival[j] = s.next_arrival_s / c.step_seconds
        block.departure[j] = (car.departure_s - midnight_s) / c.step_seconds
        block.need[j] = car.need_kwh
        block.number[j] = s.arrived
        if extended is not None:
            block.circuit[j] = car.circuit
            block.power[j] = car.max_kw / c.steps_per_hour if car.max_kw > 0 else c.charger_kwh
            block.first_need[j] = car.need_kwh
            block.stated_departure[j] = (car.stated_departure_s - midnight_s) / c.step_seconds
            block.stated_need[j] = car.stated_kwh
        s.arrived += 1
        s.blocks = max(s.blocks, k + 1)
    s.next_arrival_s = np.inf


@stage
def _first_free(block: Any, now: float) -> int:
    return int(first(1.0 - (read(block.departure) > now)))
