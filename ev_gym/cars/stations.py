"""A batch of stations that is stepped by its cars, and tells each car what came of it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np

from ev_gym import observation as o
from ev_gym._util.arrays import Array, Bools, Floats, Floats32
from ev_gym._util.jit import kernel
from ev_gym.cars.records import Cars, constants
from ev_gym.registry import options_of, resolve_id
from ev_gym.vector import EVStationVectorEnv

REWARD_EUR = 0.1
"""What a reward of 1 stands for."""


class Outcome(NamedTuple):
    """One step's results."""

    rewards: Floats
    """For each car: its `car_reward`, shaped, in units of `REWARD_EUR`."""
    stays: Bools
    """For each car: whether it is still there, and still needs energy."""
    flows: dict[str, Floats]
    """For each car: the plain environment's `car_reward`, `car_energy_kwh` and `car_unmet_kwh`."""
    station_flows: dict[str, Floats]
    """For each station: the plain environment's `reward`, and the numbers of its `info`."""
    ended: Bools
    """For each station: whether its episode has ended, and the next one has begun."""


class Stations:
    """`size` stations of an id, with `gym.make`'s options. Each resets itself in the same step."""

    def __init__(self, env_id: str, size: int, options: Mapping[str, Any]) -> None:
        options_of(env_id := resolve_id(env_id))
        settings = {**options, "autoreset_mode": "SameStep", "car_rewards": True}
        self.envs = cast(EVStationVectorEnv, gym.make_vec(env_id, size, **settings).unwrapped)
        self.station = self.envs.station
        self._constants = constants(self.station)
        self.observations: Floats32 = np.empty((size, 0), np.float32)
        """The stations' current observations. A step overwrites them."""

    def reset(self, seed: int | None, options: dict[str, Any] | None = None) -> None:
        """Begin a new episode at every station."""
        self.observations = self.envs.reset(seed=seed, options=options)[0]

    def view(self) -> o.View:
        """The current observations by name. They are not copied, and stay in float32."""
        return o.View(self.station, self.envs.layout, cast(Floats, self.observations))

    def pair_up(self) -> None:
        """Let each odd station meet next the same episode as the station before it."""
        self.envs.simulator.pair_up()

    def step(self, cars: Cars, actions: Floats32, held: Bools | None = None) -> Outcome:
        """Apply the stations' `actions`. For the `held` stations, time stands still."""
        simulator, size = self.envs.simulator, len(actions)
        flows, ended = np.empty((len(simulator.flow_names), size)), np.empty(size, np.bool_)
        if held is None:
            simulator.step_into(actions, self.observations, flows, ended)
        else:
            simulator.step_some(actions, self.observations, flows, ended, held)
        own = simulator.car_flows_at(cars.station, cars.slot)
        rewards, stays = own["car_reward"].copy(), np.empty(len(cars.table), np.bool_)
        _shape(self._constants, self.observations, cars.table, cars.queues, rewards, stays)
        return Outcome(
            rewards, stays, own, dict(zip(simulator.flow_names, flows, strict=True)), ended
        )


@kernel
def _shape(
    constants: Array,
    observations: Floats32,
    cars: Array,
    queues: Array,
    rewards: Floats,
    stays: Bools,
) -> None:
    """Add the fall in what a car's need would cost at the current price.

    Over a stay these terms sum to what the need would have cost on arrival, whatever the car does.
    A return is thus the saving against that, and the best policy stays the same.
    """
    c = constants[0]
    for j in range(len(cars)):
        car, obs = cars[j], observations[cars[j].station]
        need_kwh = obs[c.need + car.slot] * o.KWH_SCALE / c.efficiency
        stays[j] = need_kwh > 0 and obs[c.time_since_arrival + car.slot] > 0
        after = need_kwh * obs[c.price] * o.EUR_PER_KWH_SCALE if stays[j] else 0.0
        before = car.need_kwh * queues[car.station].price_eur
        rewards[j] = (rewards[j] + before - after) / REWARD_EUR
