"""A batch of stations on one scenario: the state that every kind of environment wraps.

It is the only way into `_engine`. Others call its methods, and never touch the kernel's arrays.
"""

import math
import mmap
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ev_gym._engine import batch, events
from ev_gym._engine import records as r
from ev_gym._engine.config import flow_names, make_config
from ev_gym._engine.records import HOLD, NEXT_STEP, REFUSE, SAME_STEP
from ev_gym._engine.simd import WIDTH
from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym._util.checks import as_actions
from ev_gym.errors import OptionError
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.generated.pool import BYTES_PER_STATION, StationSampler
from ev_gym.scenario.sampler import EpisodeSampler
from ev_gym.task import Task

if TYPE_CHECKING:
    from ev_gym._engine.thread_pool import ThreadPool

__all__ = ["HOLD", "NEXT_STEP", "REFUSE", "SAME_STEP", "Simulator", "is_compiled"]

_BYTES_PER_SLOT = 180  # the kernel's state, two observations, and the bounds of the batch's spaces


class Simulator:
    """`size` stations. `autoreset` is one of the kernel's ways to treat an ended episode.

    With `reuse`, `reset` and `step` return one read-only array of observations, which they update.
    """

    def __init__(
        self,
        scenario: Scenario,
        task: Task,
        size: int,
        autoreset: int,
        threads: int = 1,
        *,
        reuse: bool = False,
    ) -> None:
        station = scenario.station
        self.scenario, self.task, self.station = scenario, task, station
        self.size, self.threads = size, threads
        self.observation_size = scenario.space.shape[0]
        self.action_space = Box(-1.0, 1.0, (station.actions,), np.float32)
        self.flow_names = flow_names(station)
        self.started = False
        self._line_amps: Floats | None = None

        _check_memory(size, station.slots, 2 * BYTES_PER_STATION * task.generated * task.endless)
        self._config = make_config(scenario, task, autoreset)
        self.states = np.zeros(size, r.STATE)
        self.states["upcoming"] = r.DRAW
        self.blocks = _empty_blocks((size, math.ceil(station.slots / WIDTH)))
        self.final = np.zeros((size * (autoreset == SAME_STEP), self.observation_size), np.float32)
        shape = (size, len(r.CAR_FLOWS), self.blocks.shape[1] * WIDTH)
        self._car_flows = np.zeros(shape) if task.car_rewards else None
        self._sampler: EpisodeSampler | StationSampler | None = None
        if task.endless:
            self._sampler = (
                StationSampler(scenario, task, size)
                if task.generated
                else EpisodeSampler(scenario, task)
            )
        self._pool: ThreadPool | None = None
        self._keep(np.zeros((size, self.observation_size), np.float32) if reuse else None)
        self._bind()

    def _keep(self, obs: Floats32 | None) -> None:
        """A step writes only what has changed in these, so a caller's change would stay."""
        self._kept, self._shown = obs, None if obs is None else obs.view()
        if self._shown is not None:
            self._shown.flags.writeable = False

    def _room(self) -> Floats32:
        if self._kept is not None:
            return self._kept
        return np.empty((self.size, self.observation_size), np.float32)

    def _bind(self) -> None:
        s = self.scenario
        tables = (s.episodes, s.cars, s.hours, s.clock, s.signals)
        writable = (table if table.flags.writeable else np.array(table) for table in tables)
        options = (True if self.station.features else None, self._car_flows, self._kept is not None)
        self._world = (self._config, *writable, self.states, self.blocks, self.final, *options)
        self._world += (s.columns, np.array(s.later_bills))
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pool": None, "_world": None, "_shown": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """joblib neither keeps arrays identical nor leaves large ones writable."""
        self.__dict__.update(state)
        self.states, self.final = np.array(self.states), np.array(self.final)
        self._car_flows = None if self._car_flows is None else np.array(self._car_flows)
        self.blocks = _empty_blocks(self.blocks.shape)
        self.blocks[:] = state["blocks"]
        self._keep(None if self._kept is None else np.array(self._kept))
        self._bind()

    def close(self) -> None:
        """Stop the helper threads. A later step starts them again."""
        if self._pool is not None:
            self._pool.retire()
            self._pool = None

    def line_amps(self) -> Floats:
        """Each station's current in each line in its last step.

        Keeping them slows a step, so it begins at the first call. Unknown currents are NaN.
        """
        if self._line_amps is None:
            lines = len(self.station.network.limits.names) if self.station.network else 0
            self._line_amps = np.where(self.states["step"][:, None] == 0, np.zeros(lines), np.nan)
        return self._line_amps

    def seed(self, seeds: Array, mask: Bools) -> None:
        """Restart the random streams of the masked stations from 64-bit seeds."""
        self.states["random"][mask] = seeds[mask]
        self.states["upcoming"][mask] = r.DRAW
        if self._sampler is not None and mask.any():
            self._sampler.seed(int(seeds[mask][0]))

    def reset(self, mask: Bools, episodes: Ints | None = None) -> Floats32:
        """Start an episode in the masked stations: the given one, or a random one."""
        if not self.started and not mask.all():
            raise OptionError("The first reset must include every station: leave out reset_mask.")
        self._sample_upcoming()
        if episodes is not None:
            self.states["upcoming"][mask] = episodes[mask]
        obs = self._room()
        batch.reset(self._world, mask, obs)
        self._sample_upcoming()
        self.started = True
        if self._line_amps is not None:
            self._line_amps = np.where(mask[:, None], 0.0, self._line_amps)
        return obs if self._shown is None else self._shown

    def observe(self) -> Floats32:
        """Every station's current observation."""
        if not self.started:
            raise OptionError("There is nothing to observe yet: call reset() first.")
        return self.reset(np.zeros(self.size, np.bool_))

    def step_into(self, actions: Floats32, obs: Floats32, flows: Floats, done: Bools) -> None:
        """One kernel call. The arrays are C-contiguous, writable and of the right shapes."""
        if not self.started:
            raise OptionError("The environment has not been reset: call reset() before step().")
        if self._line_amps is not None:  # a slot may have another car after the step
            cars = (self.seated() >= 0) & (self.states["done"] == 0)[:, None]
            circuits = self.by_slot("circuit").astype(np.int64)
        if self.threads == 1:
            answer = batch.step(self._world, actions, obs, flows, done)
        else:
            answer = self._running_pool().step(actions, obs, flows, done)
        if self._line_amps is not None and self.station.network is not None and answer >= 0:
            network, kw = (
                self.station.network,
                cars * self.by_slot("energy") / self.station.step_hours,
            )
            self._line_amps = network.loading(circuits, kw) * network.limits.amps
        if answer > 0:
            self._sample_upcoming()
        elif answer == r.BAD_ACTION:
            row, slot = np.argwhere(~np.isfinite(actions))[0]
            place = f"slot {slot}" + (f" of environment {row}" if self.size > 1 else "")
            raise OptionError(
                f"The action is {actions[row, slot]} in {place}: NaN and infinity are not "
                "allowed, so give finite numbers from -1 to 1."
            )
        elif answer == r.ENDED:
            raise OptionError("The episode has ended: call reset() before the next step().")

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools]:
        """Step every station. Returns the observations, flows (a row a name) and end flags."""
        obs = self._room()
        flows, done = np.empty((len(self.flow_names), self.size)), np.empty(self.size, np.bool_)
        self.step_into(as_actions(actions, (self.size, self.station.actions)), obs, flows, done)
        return obs if self._shown is None else self._shown, flows, done

    def car_flows(self) -> dict[str, Floats]:
        """Under `car_rewards`, the last step's results as stations × slots."""
        if self._car_flows is None:
            return {}
        flows = self._car_flows[:, :, : self.station.slots]
        return {name: flows[:, row].copy() for row, name in enumerate(r.CAR_FLOWS)}

    def car_flows_at(self, stations: Ints, slots: Ints) -> dict[str, Floats]:
        """The same for some cars alone, which is much quicker."""
        if self._car_flows is None:
            return {}
        width = self._car_flows.shape[2]
        at = stations * (len(r.CAR_FLOWS) * width) + slots
        return {name: self._car_flows.take(at + k * width) for k, name in enumerate(r.CAR_FLOWS)}

    def _running_pool(self) -> "ThreadPool":
        if self._pool is None or self._pool.pid != os.getpid():
            from ev_gym._engine.thread_pool import ThreadPool

            sizes = (self.station.actions, self.observation_size, len(self.flow_names))
            self._pool = ThreadPool(self._world, self.threads, sizes)
        return self._pool

    def _sample_upcoming(self) -> None:
        """On endless days, line up a new episode for every station that has none."""
        if self._sampler is None:
            return
        upcoming = self.states["upcoming"]
        waiting = np.flatnonzero(upcoming == r.DRAW)
        upcoming[waiting] = self._sampler.sample(len(waiting), [self.states["episode"], upcoming])
        if self._sampler.scenario is not self.scenario:
            self.scenario = self._sampler.scenario
            self._bind()

    def step_some(
        self, actions: Floats32, obs: Floats32, flows: Floats, done: Bools, held: Bools
    ) -> None:
        """As `step_into` under `SAME_STEP`, but for the `held` stations time stands still."""
        self.states["done"] = held  # the kernel leaves a station alone while it is marked so
        self.step_into(actions, obs, flows, done)
        self.states["done"] = False
        done &= ~held

    def pair_up(self) -> None:
        """Let each odd station meet next the same episode as the station before it."""
        for name in ("upcoming", "random"):  # without an upcoming one, the kernel draws it
            self.states[name][1::2] = self.states[name][::2]

    def progress(self) -> tuple[Ints, Bools]:
        """How many steps each station has taken in its episode, and whether that has ended."""
        return self.states["step"].copy(), self.states["done"] != 0

    def drawn(self, i: int) -> tuple[int, int]:
        """Station `i`'s episode, and the number that fixes its draw of prices."""
        return int(self.states["episode"][i]), int(self.states["price_draw"][i])

    def labels(self, stations: Ints | slice = slice(None), *, numeric: bool) -> dict[str, Array]:
        """What `info` says of these stations' episodes.

        That is the first `day` or, if `numeric`, its `day_number` from 1970-01-01. A generated
        station adds its `kind`, which is no number, and if it is listed its number as `station`.
        """
        scenario, episodes = self.scenario, self.states["episode"][stations]
        found: dict[str, Array] = {}
        if numeric:
            found["day_number"] = scenario.days[episodes].astype(np.int64)
        else:
            found["day"] = scenario.day_names[episodes]
        if scenario.kinds is not None and not numeric:
            found["kind"] = scenario.kinds[episodes]
        if scenario.kinds is not None and not self.task.endless:
            found["station"] = episodes.copy()
        return found

    def days(self) -> Array:
        """The first day of each station's episode, as YYYY-MM-DD."""
        return self.labels(numeric=False)["day"]

    def paid_prices(self, i: int) -> Floats:
        """Each price that station `i` pays in its episode, per kWh. This is the future."""
        hours = self.scenario.hours_of(self.states["episode"][i])
        prices = np.empty(len(hours))
        events.paid_prices(self._config, self.states, i, hours, prices)
        return prices

    def seated(self) -> Ints:
        """For each station and slot, the car's place among its episode's arrivals, or -1."""
        present = self.by_slot("departure") > self.states["step"][:, None]
        return np.where(present, self.by_slot("number"), -1).astype(np.int64)

    def by_slot(self, name: str) -> Floats:
        """A copy of one field of the kernel's blocks, as stations × slots."""
        return np.array(self.blocks[name]).reshape(self.size, -1)[:, : self.station.slots]


def is_compiled() -> bool:
    """Whether the cache holds a kernel, or could not keep one anyway."""
    step: Any = batch.step
    folder = step.stats.cache_path
    return not folder or any(Path(folder).glob(f"*{step.py_func.__qualname__}*"))


def _check_memory(size: int, slots: int, other_bytes: int) -> None:
    """Linux promises memory that it does not have, and later kills the process that uses it."""
    needed = size * (slots * _BYTES_PER_SLOT + other_bytes)
    if needed < 2**28:
        return
    try:
        np.empty(needed, np.uint8)
        if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE:
            raise MemoryError
    except MemoryError:
        raise OptionError(
            f"{size:,} stations of {slots:,} slots need about {needed / 1e9:,.0f} GB of memory, "
            "which is more than there is: lower num_envs or slots."
        ) from None


def _empty_blocks(shape: tuple[int, ...]) -> Array:
    """Blocks of slots that begin on a cache line."""
    room = np.zeros(math.prod(shape) * r.SLOT_BLOCK.itemsize + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][: len(room) - 64].view(r.SLOT_BLOCK).reshape(shape)
