"""The reward that the aggregate agents are trained on."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym.baselines.policy import station_of
from ev_gym.observation import Viewer
from ev_gym.wrappers.aggregate import lowest_later_price


class RelativeReward(VectorWrapper):
    """The reward, plus the fall in what the cars' remaining need is expected to cost.

    Each kWh is valued at the lowest price in sight during its car's stay, so a poor purchase
    shows at once. Over an episode the additions sum to the cars' value on arrival, which no
    action changes: the best policy stays the same. Needs resets in the same step.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float) -> None:
        super().__init__(env)
        self._viewer, self._scale = Viewer(station_of(env)), scale
        self._value_eur = np.zeros(self.num_envs)

    def _revalue(self, observations: Floats32) -> Floats:
        """Note the value of all cars, and return that of those which were there before."""
        view = self._viewer(observations)
        price = np.minimum(lowest_later_price(view), view.price_eur_per_kwh[:, None])
        value = price * view.need_kwh / view.station.efficiency
        self._value_eur = value.sum(-1)
        stayed: Floats = (value * (view.hours_since_arrival > 0)).sum(-1)
        return stayed

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        self._revalue(observations)
        return observations, info

    def step(self, actions: Floats32) -> tuple[Floats32, Array, Array, Array, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        before = self._value_eur
        rewards = (rewards + before - self._revalue(observations) * ~terminated) * self._scale
        return observations, rewards, terminated, truncated, info
