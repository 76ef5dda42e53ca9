"""The deadline guard and the aggregate interface, around single and vector environments."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ev_gym._util.arrays import Array, Floats32
from ev_gym._util.checks import as_actions
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.station import Station
from ev_gym.wrappers import aggregate, deadlines


class Interface:
    """What stands between an agent and a station. It works on batches, and has no memory."""

    @staticmethod
    def spaces_for(station: Station) -> tuple[gym.Space[Any], gym.Space[Any]] | None:
        """The agent's observation and action space, unless they are the station's."""
        return None

    @staticmethod
    def to_agent(view: View) -> Floats32:
        """What the agent observes."""
        return view.values.astype(np.float32)

    @staticmethod
    def to_station(view: View, action: Floats32) -> Floats32:
        """What the station is asked to do."""
        return action


class Guard(Interface):
    to_station = staticmethod(deadlines.guard)


class Aggregate(Interface):
    spaces_for = staticmethod(aggregate.spaces)
    to_agent = staticmethod(aggregate.summary)
    to_station = staticmethod(aggregate.share_out)


def checked(action: Any, shape: tuple[int, ...] | None) -> Floats32:
    """Refuse what the station would refuse, before a wrapper's clipping can hide it."""
    result = as_actions(action, shape or ())
    if not np.isfinite(result).all():
        raise OptionError("The action holds NaN or infinity: give finite numbers from -1 to 1.")
    return result


def wrapped_station(wrapper: object, env: Any, *, vector: bool) -> Station:
    """The station under `env`, which must be of the kind that `wrapper` takes."""
    name, inner = type(wrapper).__name__, getattr(env, "unwrapped", None)
    if not isinstance(env, VectorEnv if vector else gym.Env):
        other = name.removeprefix("Vector") if vector else f"Vector{name}"
        raise OptionError(
            f"{name} takes the result of {'gym.make_vec' if vector else 'gym.make'}, not a "
            f"{type(env).__name__}: use {other} for that of the other."
        )
    station = getattr(inner, "station", None)
    if station is None and inner is not None and hasattr(inner, "get_attr"):
        station = inner.get_attr("station")[0]
    if inner is None or not isinstance(station, Station):
        raise OptionError(f"{name} needs an ev-gym environment, such as EVStation-Caltech-v0.")
    return station


def viewer_for(wrapper: object, env: Any, *, vector: bool) -> Viewer:
    """The viewer for a wrapper that needs the station's own observations and actions."""
    name, viewer = type(wrapper).__name__, Viewer(wrapped_station(wrapper, env, vector=vector))
    inner = env.unwrapped
    same = (env.observation_space, env.action_space) == (
        inner.observation_space,
        inner.action_space,
    )
    if not same or env.observation_space.shape[-1] != viewer.size:
        raise OptionError(
            f"{name} needs the station's own observations and actions: "
            "apply it before any wrapper that changes them."
        )
    return viewer


UNRESET = "The environment has not been reset: call reset() before step()."


class _Single(gym.Wrapper[Floats32, Floats32, Floats32, Floats32], gym.utils.RecordConstructorArgs):
    interface: type[Interface]

    def __init__(self, env: gym.Env[Floats32, Floats32]) -> None:
        self._viewer = viewer_for(self, env, vector=False)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._view: View | None = None
        if spaces := self.interface.spaces_for(self._viewer.station):
            self.observation_space, self.action_space = spaces

    def _observe(self, observation: Floats32) -> Floats32:
        self._view = self._viewer(observation)[None]
        result: Floats32 = self.interface.to_agent(self._view)[0]
        return result

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._observe(observation), info

    def step(self, action: Floats32) -> tuple[Floats32, Any, bool, bool, dict[str, Any]]:
        if self._view is None:
            raise OptionError(UNRESET)
        actions = checked(action, self.action_space.shape)[None]
        observation, *rest = self.env.step(self.interface.to_station(self._view, actions)[0])
        return self._observe(observation), *rest  # type: ignore[return-value]


class _Vector(VectorWrapper):
    interface: type[Interface]

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._viewer = viewer_for(self, env, vector=True)
        super().__init__(env)
        self._view: View | None = None
        if spaces := self.interface.spaces_for(self._viewer.station):
            self.single_observation_space, self.single_action_space = spaces
            self.observation_space = batch_space(spaces[0], self.num_envs)
            self.action_space = batch_space(spaces[1], self.num_envs)

    def _observe(self, observations: Floats32) -> Floats32:
        self._view = self._viewer(observations)
        return self.interface.to_agent(self._view)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._observe(observations), info

    def step(self, actions: Floats32) -> tuple[Floats32, Array, Array, Array, dict[str, Any]]:
        if self._view is None:
            raise OptionError(UNRESET)
        actions = self.interface.to_station(self._view, checked(actions, self.action_space.shape))
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            ended, final = info["_final_obs"], info["final_obs"].copy()
            seen = self.interface.to_agent(self._viewer(np.stack(final[ended])))
            final[ended] = np.fromiter(seen, object)
            info = {**info, "final_obs": final}
        return self._observe(observations), rewards, terminated, truncated, info


class DeadlineGuard(_Single):
    """Raises each car's power to what it must take now in order to finish.

    It allows for the grid cap, which the cars share. An action that leaves every car able to
    finish goes through unchanged. Cars that have yet to arrive are not foreseen.

    Args:
        env: A result of `gym.make`, with its own observations and actions.
    """

    interface = Guard


class AggregateInterface(_Single):
    """The agent sees a short summary of the station, and picks one number: the grid power.

    The sun is always used, deadlines are guarded, and power is shared out by least laxity.
    A station's battery takes a second number.

    Args:
        env: A result of `gym.make`, with its own observations and actions.
    """

    interface = Aggregate


class VectorDeadlineGuard(_Vector):
    """`DeadlineGuard` for a vector environment, in any autoreset mode.

    Args:
        env: A result of `gym.make_vec`, with its own observations and actions.
    """

    interface = Guard


class VectorAggregateInterface(_Vector):
    """`AggregateInterface` for a vector environment, in any autoreset mode.

    Args:
        env: A result of `gym.make_vec`, with its own observations and actions.
    """

    interface = Aggregate
