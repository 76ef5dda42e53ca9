"""The task for constrained RL: the reward is the bill, and `info["cost"]` is what to limit."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym._util.checks import check_choice
from ev_gym._util.infos import masked
from ev_gym.actions import asked_battery_kw, asked_kw, supply_kw
from ev_gym.control.lines import carried_kw
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.wrappers.envs import UNRESET, checked, viewer_for, wrapped_station

_ROUNDING = 1e-5
"""A `float32` action that is meant to meet a limit exactly may pass it by this share."""


def overload_kw(view: View, action: Floats32) -> Floats:
    """The power that a batch of actions asks for, and that the lines or the cap do not allow.

    What a charger cannot offer, a car does not need or a battery cannot hold is not asked for.
    """
    network = view.station.network
    kw, battery = asked_kw(view, action), asked_battery_kw(view, action)
    gross, net = abs(kw).sum(-1), kw.sum(-1)
    carried, net = (gross, net) if network is None else carried_kw(network.limits, view.circuit, kw)
    excess: Floats = gross - carried + np.maximum(net + battery - supply_kw(view), 0)
    return np.where(excess > _ROUNDING * (gross + abs(battery)), excess, 0.0)


class _Cost:
    """What the single and the vector wrapper share. Only an overload needs the observation."""

    def _choose(self, env: Any, cost: str, *, vector: bool) -> None:
        check_choice("cost", cost, ("unmet", "overload"))
        wrapped_station(self, env, vector=vector)
        self.cost = cost
        self._viewer: Viewer | None = None
        self._view: View | None = None
        if cost == "overload":
            self._viewer = viewer_for(self, env, vector=vector)

    def _see(self, observations: Floats32) -> None:
        if self._viewer is not None:
            self._view = self._viewer(np.atleast_2d(observations))

    def _overload(self, actions: Floats32, space: gym.Space[Any]) -> Floats | None:
        if self._viewer is None:
            return None
        if self._view is None:
            raise OptionError(UNRESET)
        return overload_kw(self._view, np.atleast_2d(checked(actions, space.shape)))


class ConstraintCost(
    _Cost, gym.Wrapper[Floats32, Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs
):
    """The reward is minus `cost_eur`, with no penalty, and `info["cost"]` is to be kept small.

    Args:
        env: A result of `gym.make`. For "overload", with its own observations and actions.
        cost: "unmet" is the kWh that cars lack as they leave. "overload" is the kW that the action
            asks for beyond the cap and the network's lines, which the station then cuts.

    Example:
        >>> env = ConstraintCost(gym.make("ev_gym:EVStation-JPL-Synthetic-v0"), "overload")
        >>> _ = env.reset(seed=0)
        >>> env.step(env.action_space.low)[-1]["cost"]
        0.0
    """

    def __init__(self, env: gym.Env[Floats32, Floats32], cost: str = "unmet") -> None:
        self._choose(env, cost, vector=False)
        gym.utils.RecordConstructorArgs.__init__(self, cost=cost)
        gym.Wrapper.__init__(self, env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._see(observation)
        return observation, {**info, "cost": 0.0} if "cost_eur" in info else info

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        overload = self._overload(action, self.action_space)
        observation, _, terminated, truncated, info = self.env.step(action)
        self._see(observation)
        cost = info["unmet_kwh"] if overload is None else overload.item()
        return observation, -info["cost_eur"], terminated, truncated, {**info, "cost": cost}


class VectorConstraintCost(_Cost, VectorWrapper):
    """`ConstraintCost` for a vector environment, in any autoreset mode.

    `cost` stands wherever `cost_eur` does, with the same mask, and so in `final_info` too.

    Args:
        env: A result of `gym.make_vec`. For "overload", with its own observations and actions.
        cost: "unmet" or "overload".
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], cost: str = "unmet") -> None:
        self._choose(env, cost, vector=True)
        VectorWrapper.__init__(self, env)
        self._resets_next = env.metadata.get("autoreset_mode") is AutoresetMode.NEXT_STEP
        self._idle = np.zeros(self.num_envs, np.bool_)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        mask = (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._see(observations)
        self._idle &= ~np.asarray(mask)
        if "cost_eur" in info:
            info = info | masked({"cost": np.zeros(self.num_envs)}, info["_cost_eur"])
        return observations, info

    def step(self, actions: Floats32) -> tuple[Floats32, Array, Array, Array, dict[str, Any]]:
        overload = self._overload(actions, self.action_space)
        observations, _, terminated, truncated, info = self.env.step(actions)
        self._see(observations)
        cost = self._of_step(info, "unmet_kwh") if overload is None else overload * ~self._idle
        self._idle = (terminated | truncated) & self._resets_next
        rewards, nobody = -self._of_step(info, "cost_eur"), np.zeros(self.num_envs, np.bool_)
        mask, ended = info.get("_cost_eur", nobody), info.get("_final_info", nobody)
        info = info | masked({"cost": np.where(mask & ended, 0.0, cost)}, mask)
        if "final_info" in info:
            info["final_info"] = info["final_info"] | masked({"cost": cost * ended}, ended)
        return observations, rewards, terminated, truncated, info

    def _of_step(self, info: dict[str, Any], name: str) -> Floats:
        """A flow of the step that was just taken, also where a reset has followed it."""
        values: Floats = info[name] if name in info else np.zeros(self.num_envs)
        if "final_info" in info:
            values = np.where(info["_final_info"], info["final_info"][name], values)
        return values
