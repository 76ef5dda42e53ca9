"""Writes a station's observation, in the layout that `ev_gym.observation` describes."""

from typing import Any

import numpy as np

from ev_gym._engine.physics import plugged_in, reserve_kwh
from ev_gym._engine.simd import WIDTH, put, read, take
from ev_gym._util.arrays import Array, Floats32, Ints
from ev_gym._util.jit import stage

SIGNALS = 74
"""The length of a plain hour's row: the price, the sun and three forecasts of 24 hours."""
UNSET = -1


@stage
def observe(
    c: Any,
    extended: bool | None,
    s: Any,
    blocks: Array,
    episode: Any,
    cars: Array,
    clock: Floats32,
    shown: tuple[Floats32, np.int64, int, bool],
    columns: Ints | None,
    out: Floats32,
) -> None:
    """`clock` is the scenario's row for this step, and `columns` are the scenario's.

    `shown` has its `signals`, this step's row of hours, `shown_blocks` and `same_hour`. If `out`
    holds the station's last observation, only what may have changed is written: its cars were in
    the first `shown_blocks`, and it may have the `same_hour`. Else `shown_blocks` is UNSET.
    """
    signals, row, shown_blocks, same_hour = shown
    end = c.slot_parts * c.slots
    if shown_blocks == UNSET:
        for k in range(end):
            out[k] = 0.0
    _show_cars(c, extended, s, blocks, max(s.blocks, shown_blocks), out)
    if extended is not None and c.habits:
        _show_habits(c, s, blocks, episode, cars, out[5 * c.slots :])

    rest = out[end:]
    for k in range(4):
        rest[k] = clock[k]
    same_hour &= c.slots % WIDTH == 0  # an incomplete block reaches into the hour's values
    if columns is not None:
        today, places = signals.reshape(-1)[row // 24 * signals.shape[1] :], columns[row % 24]
        for k in range(0 if same_hour else len(places)):
            rest[4 + k] = today[np.uint32(places[k])]
    elif not same_hour:
        hour = signals[np.uint64(row)]
        for k in range(0, SIGNALS, WIDTH):
            whole = min(k, SIGNALS - WIDTH)
            put(rest, 4 + whole, take(hour, whole))
        if extended is not None:
            for k in range(SIGNALS, c.signals):
                rest[4 + k] = hour[k]
    rest[4] = s.price_eur * c.per_eur
    if extended is not None:
        if c.battery_kwh > 0:
            rest[4 + c.signals] = s.stored_kwh / c.battery_kwh
        if c.demand_row:
            last = rest[len(rest) - 3 :]
            last[0] = s.peak_kwh * c.per_peak_kwh
            last[1] = s.demand_eur_per_kw * c.per_demand_eur
            last[2] = max(s.bill_end - s.step, 0) * c.per_step_to_end


@stage
def _show_cars(
    c: Any, extended: bool | None, s: Any, blocks: Array, count: int, out: Floats32
) -> None:
    """The last block goes first: it may reach into the next part, which is written after it."""
    n, now = c.slots, float(s.step)
    for k in range(count - 1, -1, -1):
        block, j = blocks[k], k * WIDTH
        arrival, present = read(block.arrival), read(block.departure) > now
        need, departure = read(block.need), read(block.departure)
        if extended is not None and c.stated_plans:
            need, departure = _stated_plans(c, block, now)
            need, departure = need * present, departure * present
        limit = plugged_in(now, arrival, departure)
        if extended is not None and c.car_limits:
            limit = limit * read(block.power) / c.charger_kwh
        put(out, j, present)
        put(out, n + j, need * c.per_kwh)
        put(out, 2 * n + j, max(departure - now, 0.0) * c.per_step)
        put(out, 3 * n + j, ((now - arrival) * present + 0.0) * c.per_step)  # never -0.0
        put(out, 4 * n + j, limit)
        if extended is not None:
            if c.v2g_depth_kwh > 0:
                put(out, 5 * n + j, present * reserve_kwh(c, block) * c.per_kwh)
            if c.nodes > 0:
                circuit = present * (read(block.circuit) + 1.0) * c.per_circuit
                put(out, (c.slot_parts - 1) * n + j, circuit)


@stage
def _show_habits(c: Any, s: Any, blocks: Array, episode: Any, cars: Array, out: Floats32) -> None:
    n = c.slots
    for slot in range(n):
        block, j = blocks[slot // WIDTH], slot % WIDTH
        out[slot] = out[n + slot] = out[2 * n + slot] = 0.0
        if block.departure[j] > s.step:
            car = cars[episode.first_car + int(block.number[j])]
            out[slot] = car.usual_stay_s / c.step_seconds * c.per_step
            out[n + slot] = car.usual_kwh * c.per_kwh
            out[2 * n + slot] = car.known_sessions * c.per_session


@stage
def _stated_plans(c: Any, block: Any, now: float) -> tuple[Any, Any]:
    """The need and the departure that follow from what the drivers stated.

    The station does see that a car has stopped drawing, and then shows no need. A car that
    outlasts its stated request or departure is shown to want one more step.
    """
    delivered = read(block.first_need) - read(block.need)
    need = max(read(block.stated_need) - delivered, read(block.power) * c.efficiency)
    return need * (read(block.need) > 0.0), max(read(block.stated_departure), now + 1.0)
