"""What stands between the cars' policy and a batch of stations. It has no memory."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym._util.checks import as_actions, check_choice
from ev_gym.cars import inputs, past, queues, records, sharing
from ev_gym.cars.records import Cars
from ev_gym.control.lines import per_kw_of
from ev_gym.errors import OptionError
from ev_gym.observation import FORECAST_HOURS, Viewer
from ev_gym.station import Station

_NO_FORECAST = np.zeros((0, 0))
_TINY_KW = 1e-3


class CarInterface:
    """Turns stations' observations into their cars' inputs, and cars' actions into stations'.

    Training and scoring both go through it. A battery rests, and no car gives energy back.

    Args:
        station: The constants of the stations, as in `env.unwrapped.station`.
        continuous: Whether a car's action is a number from -1 to 1, and not one of five. The
            five are then at -1, -0.5, 0, 0.5 and 1.
        history: Whether `HISTORY_INPUTS` follow `INPUTS`. By default they do if the station has
            history.

    Attributes:
        names: Those of a car's inputs, in order.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("ev_gym:EVStation-JPL-Synthetic-v0", num_envs=8)
        >>> interface = CarInterface(envs.unwrapped.station)
        >>> cars = interface.observe(envs.reset(seed=0)[0])
        >>> interface.to_station(cars, np.full(len(cars.inputs), 4)).shape
        (8, 64)
    """

    def __init__(
        self, station: Station, *, continuous: bool = False, history: bool | None = None
    ) -> None:
        check_choice("continuous", continuous, (False, True))
        check_choice("history", history, (None, False, True))
        if history and not station.history:
            raise OptionError(
                "These cars' inputs include history, and the station shows none: pass history=True."
            )
        self.station, self.continuous = station, continuous
        self.history = station.history if history is None else history
        self.names = inputs.INPUTS + past.HISTORY_INPUTS * self.history
        self.observation_space = Box(-inputs.BOUND, inputs.BOUND, (len(self.names),))
        self.action_space: Space[Any] = (
            Box(-1.0, 1.0, (1,)) if continuous else Discrete(sharing.LEVELS)
        )
        self.constants = records.constants(station)
        self._per_kw = per_kw_of(station)
        self._size = Viewer(station).size

    def count(self, observations: ArrayLike) -> Ints:
        """How many cars need energy at each station of a batch."""
        batch = self._batch(observations)
        counts = np.empty(len(batch), np.int64)
        queues.count_cars(self.constants, batch, counts)
        return counts

    def observe(self, observations: ArrayLike, chosen: Bools | None = None) -> Cars:
        """The cars that need energy.

        Args:
            observations: A batch of the plain environment's observations.
            chosen: The stations whose cars are wanted. By default all.

        Returns:
            The cars' `inputs`, with each one's `station` and `slot`.
        """
        return self.describe(self.line_up(observations, chosen))

    def line_up(self, observations: ArrayLike, chosen: Bools | None = None) -> Cars:
        """The first half of `observe`: the cars in their queues, as yet with no inputs."""
        batch = self._batch(observations)
        chosen = np.ones(len(batch), np.bool_) if chosen is None else np.asarray(chosen, np.bool_)
        if chosen.shape != (len(batch),):
            raise OptionError(f"chosen must have a flag for each of {len(batch)} stations.")
        table = np.empty(chosen.sum() * self.station.slots, records.CAR)
        found = np.zeros(len(batch), records.QUEUE)
        count = queues.line_up(
            self.constants, batch, chosen, len(self._per_kw), table, found, *self._scratch()
        )
        return Cars(np.empty((count, 0), np.float32), table[:count], found, batch)

    def describe(self, cars: Cars, forecasts: tuple[Floats, Floats] | None = None) -> Cars:
        """The second half of `observe`: the same cars with their inputs.

        `forecasts` replace the observation's. They are each station's prices for each
        `price_minutes`, and its sun in kW for each hour, over the next 24 hours.
        """
        size, per_kw = len(cars.queues), self._per_kw
        prices, sun = map(np.ascontiguousarray, forecasts or (_NO_FORECAST, _NO_FORECAST))
        shapes = ((size, FORECAST_HOURS * self.station.prices_per_hour), (size, FORECAST_HOURS))
        if forecasts and (prices.shape, sun.shape) != shapes:
            raise OptionError(f"The forecasts must have the shapes {shapes[0]} and {shapes[1]}.")
        out = np.empty((len(cars.table), len(inputs.INPUTS)), np.float32)
        known, work = (self.constants, cars.observations, cars.table, cars.queues), self._scratch()
        inputs.describe(*known, prices, sun, per_kw, *work, np.empty_like(per_kw[0]), out)
        if self.history:
            more = np.zeros((len(out), len(past.HISTORY_INPUTS)), np.float32)
            past.describe(*known, work[0], more)
            out = np.hstack([out, more])
        return cars._replace(inputs=out)

    def _scratch(self) -> tuple[Floats, Ints]:
        room = max(self.station.slots, FORECAST_HOURS * self.station.steps_per_hour + 2)
        rows = max(inputs.LATER_ROWS, queues.SCRATCH_ROWS)
        return np.empty((rows, room)), np.empty(room, np.int64)

    def to_station(self, cars: Cars, actions: ArrayLike) -> Floats32:
        """The stations' actions, given an action for each of `cars`."""
        return self.share_out(cars, self.levels(actions, len(cars.table)))[0]

    def levels(self, actions: ArrayLike, count: int) -> Floats:
        """`count` cars' actions, checked, as levels from 0 to 4."""
        try:
            shape = (count, 1) if np.ndim(actions) > 1 else (count,)
        except ValueError:
            shape = (count,)
        values = as_actions(actions, shape).reshape(count).astype(np.float64)
        if self.continuous:
            if not np.isfinite(values).all():
                raise OptionError("An action is NaN or infinity: give finite numbers from -1 to 1.")
            return (values.clip(-1, 1) + 1) * (sharing.FULL / 2)
        if not (values == np.rint(values).clip(0, sharing.FULL)).all():
            raise OptionError(
                "A car's action is a whole number from 0 to 4: "
                "for numbers from -1 to 1, pass continuous=True."
            )
        return values

    def share_out(
        self, cars: Cars, levels: Floats, priority: Array | None = None
    ) -> tuple[Floats32, Floats]:
        """The stations' actions and each car's power, given each car's level from 0 to 4.

        Cars of a higher `priority` are served first, and equal ones by least laxity.
        """
        count, per_kw = len(cars.table), self._per_kw
        if levels.shape != (count,):
            raise OptionError(f"Give a level for each of {count} cars, not shape {levels.shape}.")
        order = np.arange(count) if priority is None else np.lexsort((-priority, cars.station))
        actions = np.empty((len(cars.queues), self.station.actions), np.float32)
        kw, work = np.empty(count), (per_kw, np.empty_like(per_kw[0]))
        sharing.share_out(
            self.constants, cars.table, cars.queues, levels, order, *work, kw, actions
        )
        return actions, kw

    def to_cars(self, cars: Cars, actions: ArrayLike) -> Array:
        """The inverse of `to_station`: the cars' actions that come nearest to the stations'.

        Where stations draw no more than their sun, all their cars ask for the sun, whichever of
        them had it.
        """
        station, table, at = self.station, cars.table, cars.station
        asked = as_actions(actions, (len(cars.queues), station.actions))[at, cars.slot]
        if not np.isfinite(asked).all():
            raise OptionError("An action is NaN or infinity: give finite numbers from -1 to 1.")
        share = asked.clip(-1, 1).astype(np.float64)
        share = share if station.has_v2g else (share + 1) / 2
        kw = np.clip(share * table["limit_kw"], 0, table["most_kw"])
        share = kw / np.maximum(table["most_kw"], 1e-12)
        grid_kw = (np.bincount(at, kw, len(cars.queues)) + cars.queues["net_load_kw"])[at]

        shares = [0, sharing.SLOW_SHARE, sharing.FAST_SHARE, 1]
        levels = np.interp(share, shares, range(sharing.SUN, sharing.LEVELS))
        if (billed := cars.queues["billed"][at] > 0).any():
            under = np.interp(share, [0, sharing.SLOW_SHARE, 1], range(sharing.SUN, sharing.FULL))
            raises = billed & (grid_kw > cars.queues["ceiling_kw"][at] + _TINY_KW)
            levels = np.select([raises, billed], [sharing.FAST + share, under], levels)
            levels[raises & (share < 0.5)] = sharing.SUN
        forced = kw <= table["floor_kw"] + _TINY_KW
        levels[forced | (grid_kw <= _TINY_KW)] = sharing.SUN
        levels[forced & (grid_kw < -_TINY_KW)] = sharing.WAIT
        if self.continuous:
            return np.array(levels[:, None] / (sharing.FULL / 2) - 1, np.float32)
        return np.array(np.rint(levels), np.int64)

    def _batch(self, observations: ArrayLike) -> Floats32:
        batch = np.require(observations, np.float32, ["C", "W"])
        if batch.ndim != 2 or batch.shape[1] != self._size:
            raise OptionError(
                f"Give a batch of this station's observations, with {self._size} numbers in a "
                f"row, not shape {batch.shape}."
            )
        return batch
