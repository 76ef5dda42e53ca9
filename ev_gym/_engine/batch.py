"""Reset and step for a batch of stations.

`world` is the tuple (config, episodes, cars, hours, clock, signals, states, blocks, final,
extended, car_flows, reuses, columns, later_bills): the constants, the scenario's tables, the
stations, room for each one's last observation, `None` for a plain station, room for each car's
results or else `None`, whether a step's `obs` always holds the observations before it, and two
more of the scenario's tables.
"""

from typing import Any

import numpy as np

from ev_gym._engine import records as r
from ev_gym._engine.events import begin_bill, begin_episode, begin_step, row_of
from ev_gym._engine.observe import SIGNALS, UNSET, observe
from ev_gym._engine.physics import advance
from ev_gym._engine.simd import prefetch
from ev_gym._util.arrays import Bools, Floats, Floats32
from ev_gym._util.jit import kernel, stage

World = tuple[Any, ...]


@stage
def _row(c: Any, step: int) -> Any:
    """`row_of` with a sign. Numba turns an unsigned number into a float when it meets a signed."""
    return np.int64(row_of(c, step))


@stage
def _present(world: World, i: int, out: Floats32, shown_blocks: int, shown_row: int) -> None:
    """Bring station `i` to the start of its step, and observe it. Doing so twice is harmless.

    `out` shows that many blocks and that row of the signals already, or both are UNSET.
    """
    config, episodes, cars, hours, clock, signals, states, blocks = world[:8]
    c, s = config[0], states[i]
    episode = episodes[s.episode]
    row = begin_step(c, world[9], s, blocks[i], episode, cars, hours)
    begin_bill(c, world[9], s, episode, world[13])
    now, same_hour = clock[episode.first_step + s.step], np.int64(row) == shown_row
    shown = (signals, np.int64(row), shown_blocks, same_hour)
    observe(c, world[9], s, blocks[i], episode, cars, now, shown, world[12], out)


@stage
def _look_ahead(world: World, i: int, actions: Floats32, obs: Floats32) -> None:
    """Start station `i`'s data on its way into the cache.

    In place of what it will not need, row 0 is asked for. That is cheaper than a branch.
    """
    config, episodes, cars, hours, clock, signals, states, blocks = world[:8]
    c, s, reuses = config[0], states[i], world[11]
    busy, busier = i * (s.blocks > 0), i * (s.blocks > 1)
    for line in range(4):
        prefetch(blocks, busy, line)
    prefetch(actions, busy, 0)
    prefetch(actions, busier, 1)
    episode = episodes[s.episode]
    step = episode.first_step + s.step + 1
    hour = _row(c, step)
    prefetch(cars, episode.first_car + s.arrived, 0)
    prefetch(hours, hour, 0)
    prefetch(clock, step, 0)
    if reuses:
        hour *= hour != _row(c, step - 1)
        for part in range(5):
            prefetch(obs, busy, part * c.slots // 16)
        prefetch(obs, i, c.slot_parts * c.slots // 16)
    for line in range(SIGNALS // 16 + 2):
        prefetch(signals, hour, line)


@kernel
def reset(world: World, mask: Bools, obs: Floats32) -> None:
    """Start a new episode where `mask` says, and observe every station."""
    config, states, blocks = world[0], world[6], world[7]
    for i in range(len(states)):
        if mask[i]:
            begin_episode(config[0], states[i], blocks[i])
        _present(world, i, obs[i], UNSET, UNSET)


@stage
def refusal(world: World, actions: Floats32) -> int:
    """Why this step cannot be taken, or 0. Nothing has changed by the time that it is refused."""
    config, states = world[0], world[6]
    bits = actions.view(np.uint32)
    largest = np.uint32(0)
    for k in range(bits.size):
        largest = np.uint32(max(largest, np.uint32(bits.flat[k] & np.uint32(0x7FFFFFFF))))
    if largest >= 0x7F800000:  # the bit patterns of infinity and NaN
        return r.BAD_ACTION
    if config[0].autoreset == r.REFUSE:
        for i in range(len(states)):
            if states[i].done:
                return r.ENDED
    return 0


@stage
def _cleared(car_flows: Floats | None, i: int) -> Any:
    if car_flows is None:
        return None
    cars = car_flows[i]
    for k in range(cars.size):
        cars.flat[k] = 0.0
    return cars


@stage
def step_range(
    world: World,
    start: int,
    stop: int,
    actions: Floats32,
    obs: Floats32,
    flows: Floats,
    done: Bools,
) -> int:
    """Step the stations from `start` to `stop`, and return how many began a new episode."""
    config, episodes, _, _, _, _, states, blocks, final, extended, car_flows, reuses = world[:12]
    c = config[0]
    begun = 0
    for i in range(start, stop):
        _look_ahead(world, min(i + 2, stop - 1), actions, obs)
        s, cars = states[i], _cleared(car_flows, i)
        episode = episodes[s.episode]
        shown_blocks = s.blocks if reuses else UNSET
        shown_row = _row(c, episode.first_step + s.step) if reuses else UNSET
        if s.done:
            for k in range(len(flows)):
                flows[k, i] = 0.0
            restart = c.autoreset == r.NEXT_STEP
            done[i] = not restart
        else:
            last = s.step + 1 == episode.steps
            advance(c, extended, s, blocks[i], episode, actions[i], flows[:, i], cars)
            s.step += 1
            s.done = done[i] = last
            restart = last and c.autoreset == r.SAME_STEP
            if restart:
                _present(world, i, final[i], UNSET, UNSET)
        if restart:
            begin_episode(c, s, blocks[i])
            begun += 1
        _present(world, i, obs[i], shown_blocks, shown_row)
    return begun


@kernel
def step(world: World, actions: Floats32, obs: Floats32, flows: Floats, done: Bools) -> int:
    """Step every station. Returns the number of episodes begun, or a refusal."""
    refused = refusal(world, actions)
    if refused:
        return refused
    return step_range(world, 0, len(done), actions, obs, flows, done)
