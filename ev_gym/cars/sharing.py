"""From the cars' actions to the station's: power is given out in turn, within every limit.

A car's level runs from 0 to 4, and a whole level is a discrete action:

0. Take only the floor, which the deadlines require.
1. Take also what the other cars leave of the sun.
2. Take a fifth of what it can.
3. Take half of it. Under a demand charge take all of it, but only from the room under the peak.
4. Take all that it can.
"""

import math
from typing import Any

from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym._util.jit import kernel, stage
from ev_gym.actions import MARGIN
from ev_gym.control import lines
from ev_gym.control.amps import affordable_amps, amps_for

LEVELS = 5
WAIT, SUN, SLOW, FAST, FULL = range(LEVELS)
SLOW_SHARE, FAST_SHARE = 0.2, 0.5


@kernel
def share_out(
    constants: Array,
    cars: Array,
    queues: Array,
    levels: Floats,
    order: Ints,
    per_kw: Array,
    currents: Array,
    kw: Floats,
    actions: Floats32,
) -> None:
    """Write each car's power and each station's action. `order` lists the cars as served."""
    c = constants[0]
    for i in range(len(queues)):
        queue, action = queues[i], actions[i]
        for k in range(len(action)):
            action[k] = 0.0 if c.has_v2g else -1.0
        if len(action) > c.slots:
            action[c.slots] = 0.0  # the battery rests
        if queue.end > queue.first:
            served = order[queue.first : queue.end]
            cap = max(queue.cap_kw - queue.net_load_kw, 0.0) * c.overbooking
            _give_power(c, queue, cars, served, levels, cap, per_kw, currents, kw)
            _write_action(c, cars, served, kw, cap, action)


@stage
def _wanted_share(queue: Any, level: float) -> float:
    fast = 1.0 if queue.billed else FAST_SHARE
    return (
        SLOW_SHARE * _part(level, SLOW)
        + (fast - SLOW_SHARE) * _part(level, FAST)
        + (1 - fast) * _part(level, FULL)
    )


@stage
def _part(level: float, whole: int) -> float:
    """How far `level` has come from the level below `whole` to that."""
    return min(max(level + 1 - whole, 0.0), 1.0)


@stage
def _give_power(
    c: Any,
    queue: Any,
    cars: Array,
    served: Ints,
    levels: Floats,
    cap: float,
    per_kw: Array,
    currents: Array,
    kw: Floats,
) -> None:
    """Four rounds: the floors, what may raise the peak, what may not, and the rest of the sun."""
    room = min(max(queue.ceiling_kw - queue.net_load_kw, 0.0), cap) if queue.billed else cap
    for_floors, given = max(room, min(queue.forced_kw, cap)), 0.0
    for k in range(len(currents)):
        currents[k] = 0
    for j in served:
        kw[j] = 0.0
    for turn in range(4):
        supply = (for_floors, cap if queue.billed else 0.0, room, -queue.net_load_kw)[turn]
        for j in served:
            if given >= supply:
                break
            car, level = cars[j], levels[j]
            if turn == 0:
                wanted = car.floor_kw
            elif turn == 2:
                wanted = car.most_kw * _wanted_share(queue, level)
            else:
                wanted = car.most_kw * _part(level, FULL if turn == 1 else SUN)
            more = min(wanted - kw[j], supply - given)
            if more > 0:
                if given + more > c.safe_kw:
                    more = _room_kw(more, per_kw[car.circuit], currents)
                lines.add_load(more, per_kw[car.circuit], currents)
                kw[j] += more
                given += more


@stage
def _room_kw(kw: float, per_kw: Array, currents: Array) -> float:
    """`control.lines.room_kw`, rounded otherwise in the last digit.

    A week of feedback grows that digit into other scores of stored weights, so this copy stays.
    Nothing new may use it.
    """
    for k in range(len(currents)):
        after = currents[k] + kw * per_kw[k]
        size = per_kw[k].real ** 2 + per_kw[k].imag ** 2
        if size > 0 and after.real**2 + after.imag**2 > 1:
            ratio = currents[k] * per_kw[k].conjugate() * (1 / size)
            kw = min(max(math.sqrt(max(1 / size - ratio.imag**2, 0.0)) - ratio.real, 0.0), kw)
    return kw


@stage
def _write_action(
    c: Any, cars: Array, served: Ints, kw: Floats, cap: float, action: Floats32
) -> None:
    """Whole amps are rounded up, in turn, while the cap lasts."""
    for j in served:
        car = cars[j]
        if kw[j] <= 0:
            continue
        share = kw[j] / car.limit_kw
        if c.whole_amps:
            per_amp, amps = car.limit_kw / c.charger_amps, amps_for(share, c.charger_amps)
            share = affordable_amps(amps, per_amp, car.most_kw, cap) / c.charger_amps
            kw[j] = min(share * car.limit_kw, car.most_kw)
            cap -= kw[j]
        share = min(share + MARGIN, 1.0)
        action[car.slot] = share if c.has_v2g else 2 * share - 1
