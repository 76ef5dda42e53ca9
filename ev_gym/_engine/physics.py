"""What one step does to one station, stage by stage.

`c` is the CONFIG record, `s` the station's STATE record and `blocks` its SLOT_BLOCK records.
Energy is measured at the plug, except for a car's need and the battery's store.
`extended` is `None` for the paper's plain station, which is then compiled without other stages.
"""

from typing import Any

import numpy as np

from ev_gym._engine import records as r
from ev_gym._engine.billing import bill, demand_charge, meet_load, reward_cars
from ev_gym._engine.simd import WIDTH, floor, put, read, stack_array, take_some, total, write, zeros
from ev_gym._engine.wiring import find_factors, for_each_node
from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym._util.jit import stage, subroutine
from ev_gym.network import GROUPS

_for_each_slot = stack_array(WIDTH)


@stage
def advance(
    c: Any,
    extended: bool | None,
    s: Any,
    blocks: Array,
    episode: Any,
    action: Floats32,
    flows: Floats,
    cars: Floats | None,
) -> None:
    """Apply an action. Write the step's result into `flows`, and each car's into `cars`."""
    if s.blocks == 0 and c.rests:
        for k in range(len(flows)):
            flows[k] = 0.0
        return
    given = stored = released = 0.0
    if extended is None:
        taken = _ask_cars(c, extended, s, blocks, action)
    else:
        taken, given = _ask_any_cars(c, s, blocks, action)
        stored, released = _ask_battery(c, s, action)

    # The cap: cars share what the building leaves, and the battery gets what they leave.
    supply = max(s.cap_kwh + s.solar_kwh - s.load_kwh, 0.0) + given + released
    squeezed = taken > supply
    if squeezed:
        taken = _share_shortage(c, extended, s, blocks, supply / taken)
    stored = min(stored, max(supply - taken, 0.0))
    if extended is not None:
        taken, given, stored, released = _settle(
            c, s, blocks, taken, given, stored, released, squeezed
        )

    unmet = _charge_cars(c, s, blocks, cars)
    load = taken + stored - given - released + s.load_kwh
    grid, solar = meet_load(c, s, load)
    cost = bill(c, s, grid)
    if cars is not None:
        reward_cars(c, s, load, cars)
    if extended is not None:
        if c.two_way_rows:
            wear = given * c.v2g_wear_eur + released * c.battery_wear_eur
            credit = _charge_battery(c, s, stored, released, s.step + 1 == episode.steps)
            cost += wear - credit
            flows[r.EXPORT] = max(-grid, 0.0)
            flows[r.RETURNED] = given
            flows[r.BATTERY] = stored - released
            flows[r.WEAR] = wear
            flows[r.CREDIT] = credit
        if c.demand_row:
            flows[c.demand_row] = demand_charge(c, s, grid)
            cost += flows[c.demand_row]
            s.peak_kwh = max(s.peak_kwh, grid)
        if c.load_row:
            flows[c.load_row] = s.load_kwh
    flows[r.REWARD] = -(cost + unmet * c.unmet_eur)
    flows[r.COST] = cost
    flows[r.GRID] = abs(max(grid, 0.0))  # never -0.0
    flows[r.SOLAR] = solar
    flows[r.DELIVERED] = taken * c.efficiency - given * c.loss
    flows[r.UNMET] = unmet


@stage
def _ask_any_cars(c: Any, s: Any, blocks: Array, action: Floats32) -> tuple[float, float]:
    """What the cars take and give, as far as their chargers and the network allow."""
    if c.v2g_depth_kwh > 0:
        taken, given = _ask_two_way_cars(c, s, blocks, action)
    else:
        taken, given = _ask_cars(c, True, s, blocks, action), 0.0
    if c.whole_amps or c.taper_kwh > 0:
        taken = _apply_real_chargers(c, s, blocks, action)
    if taken + given > c.safe_kwh:
        return _keep_lines(c, s, blocks, taken, given, False)
    return taken, given


@stage
def _settle(
    c: Any,
    s: Any,
    blocks: Array,
    taken: float,
    given: float,
    stored: float,
    released: float,
    squeezed: bool,
) -> tuple[float, float, float, float]:
    """Nothing is given back that has nowhere to go, and the lines still hold after that."""
    outlet = taken + stored + c.export_kwh + s.load_kwh
    if given + released > outlet:
        share, squeezed = outlet / (given + released), True
        _hold_back(s, blocks, share)
        given, released = given * share, released * share
    # Currents can cancel, so cutting some cars and not others can overload a line.
    if squeezed and taken + given > c.safe_kwh:
        taken, given = _keep_lines(c, s, blocks, taken, given, c.v2g_depth_kwh > 0)
        room = s.cap_kwh + s.solar_kwh - s.load_kwh + given - taken
        stored = min(stored, max(room, 0.0))
        released = min(released, max(taken + c.export_kwh + s.load_kwh - given, 0.0))
    return taken, given, stored, released


@subroutine
def _keep_lines(
    c: Any, s: Any, blocks: Array, taken: float, given: float, together: bool
) -> tuple[float, float]:
    """Scale cars down until every limit of the network holds, and return the new totals."""
    factors, own = for_each_node(), _for_each_slot()
    while find_factors(c, s, blocks, together, factors):
        ins, outs = zeros(), zeros()
        for k in range(s.blocks):
            block = blocks[k]
            for j in range(WIDTH):
                own[j] = factors[int(block.circuit[j]) // GROUPS]
            kwh = read(block.energy) * read(own)
            if c.whole_amps:
                untouched = read(own) > 1 - 1e-15
                kwh = max(_round_down(c, s, block, kwh), kwh * untouched)
            write(block.energy, kwh)
            ins, outs = ins + max(kwh, 0.0), outs - min(kwh, 0.0)
        taken, given = total(ins), total(outs)
        if not c.whole_amps:
            break
    return taken, given


@stage
def plugged_in(now: float, arrival: Any, departure: Any) -> Any:
    """The paper's A: the share of this step for which a car is there."""
    return max(min(departure, now + 1.0) - max(arrival, now), 0.0)


@stage
def _limits(c: Any, extended: bool | None, now: float, block: Any) -> Any:
    """What a block's chargers can give in this step."""
    plugged = plugged_in(now, read(block.arrival), read(block.departure))
    if extended is not None and c.car_limits:
        return read(block.power) * plugged
    return c.charger_kwh * plugged


@stage
def _actions(action: Floats32, k: int) -> Any:
    """The actions of block `k`, clipped."""
    return min(max(take_some(action, k * WIDTH), -1.0), 1.0)


@stage
def _ask_cars(c: Any, extended: bool | None, s: Any, blocks: Array, action: Floats32) -> float:
    """-1 asks for nothing and 1 for the charger's limit. No car takes more than it needs."""
    taken, now = zeros(), float(s.step)
    for k in range(s.blocks):
        block, share = blocks[k], 0.5 * (_actions(action, k) + 1.0)
        kwh = min(share * _limits(c, extended, now, block), read(block.need) * c.loss)
        write(block.energy, kwh)
        taken = taken + kwh
    return float(total(taken))


@stage
def _ask_two_way_cars(c: Any, s: Any, blocks: Array, action: Floats32) -> tuple[float, float]:
    """Vehicle-to-grid: 0 rests, and -1 gives, down to a depth below the charge at arrival."""
    taken, given, now = zeros(), zeros(), float(s.step)
    for k in range(s.blocks):
        block = blocks[k]
        kwh = min(_actions(action, k) * _limits(c, True, now, block), read(block.need) * c.loss)
        kwh = max(kwh, reserve_kwh(c, block) * -c.efficiency)
        write(block.energy, kwh)
        taken, given = taken + max(kwh, 0.0), given - min(kwh, 0.0)
    return total(taken), total(given)


@stage
def reserve_kwh(c: Any, block: Any) -> Any:
    """What may still be drawn from the cars' batteries."""
    return max(read(block.first_need) + c.v2g_depth_kwh - read(block.need), 0.0)


@stage
def _whole_amps(c: Any, share: Any) -> Any:
    """Round shares of the chargers' limit down to currents that they accept."""
    amps = floor(share * c.max_amps + 1e-9)
    return amps / c.max_amps * (amps > c.min_amps - 1)


@stage
def _apply_real_chargers(c: Any, s: Any, blocks: Array, action: Floats32) -> float:
    """The charger offers whole amps, and a nearly full car accepts less than is offered."""
    taken, now = zeros(), float(s.step)
    for k in range(s.blocks):
        block, share = blocks[k], zeros() + 1.0
        if c.whole_amps:
            share = _whole_amps(c, 0.5 * (_actions(action, k) + 1.0))
        if c.taper_kwh > 0:
            emptiness = read(block.need) / c.taper_kwh
            share = min(share, c.taper_floor + (1.0 - c.taper_floor) * emptiness)
        kwh = min(read(block.energy), share * _limits(c, True, now, block))
        write(block.energy, kwh)
        taken = taken + max(kwh, 0.0)
    return float(total(taken))


@stage
def _ask_battery(c: Any, s: Any, action: Floats32) -> tuple[float, float]:
    """The last action: 1 stores at full power, and -1 releases at full power."""
    if c.battery_kwh == 0:
        return 0.0, 0.0
    kwh = min(max(np.float64(action[len(action) - 1]), -1.0), 1.0) * c.battery_step_kwh
    room = (c.battery_kwh - s.stored_kwh) / c.battery_efficiency
    return min(max(kwh, 0.0), room), min(max(-kwh, 0.0), s.stored_kwh * c.battery_efficiency)


@stage
def _round_down(c: Any, s: Any, block: Any, kwh: Any) -> Any:
    limit = max(_limits(c, True, float(s.step), block), 1e-300)  # an empty slot has none
    return min(kwh, _whole_amps(c, kwh / limit) * limit)


@stage
def _share_shortage(c: Any, extended: bool | None, s: Any, blocks: Array, share: float) -> float:
    """Scale every charging car down in proportion, then down to whole amps if need be."""
    taken = zeros()
    for k in range(s.blocks):
        block = blocks[k]
        kwh = min(read(block.energy), read(block.energy) * share)
        if extended is not None and c.whole_amps:
            kwh = _round_down(c, s, block, kwh)
        write(block.energy, kwh)
        taken = taken + max(kwh, 0.0)
    return float(total(taken))


@stage
def _hold_back(s: Any, blocks: Array, share: float) -> None:
    """Scale every giving car down in proportion."""
    for k in range(s.blocks):
        kwh = read(blocks[k].energy)
        write(blocks[k].energy, max(kwh, kwh * share))


@stage
def _charge_cars(c: Any, s: Any, blocks: Array, cars: Floats | None) -> float:
    """Update the needs, and return what is missing from the cars that leave in this step."""
    unmet, end = zeros(), s.step + 1.0
    for k in range(s.blocks):
        block = blocks[k]
        kwh = read(block.energy)
        left = read(block.need) - min(kwh * c.efficiency, kwh * c.loss)
        left = max(left * (left > 1e-12), 0.0)
        kept = left * (read(block.departure) > end)
        write(block.need, kept)
        unmet = unmet + (left - kept)
        if cars is not None:
            put(cars[r.CAR_ENERGY], k * WIDTH, kwh)
            put(cars[r.CAR_UNMET], k * WIDTH, left - kept)
    return float(total(unmet))


@stage
def _charge_battery(c: Any, s: Any, stored: float, released: float, last: bool) -> float:
    """Update the store. At the end, return what releasing it at the last price would save."""
    change = stored * c.battery_efficiency - released / c.battery_efficiency
    s.stored_kwh = min(max(s.stored_kwh + change, 0.0), c.battery_kwh)
    if not (last and c.battery_credit):
        return 0.0
    worth = max(s.price_eur, c.export_eur) - c.battery_wear_eur
    return float(s.stored_kwh * c.battery_efficiency * max(worth, 0.0))
