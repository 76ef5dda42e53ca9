"""A station for PettingZoo, with an agent for each slot. Needs the `multi-agent` extra."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Array, Floats32
from ev_gym._util.checks import as_actions
from ev_gym.env import EVStationEnv
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.registry import options_of, resolve_id
from ev_gym.station import Station

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "The multi-agent environment needs PettingZoo: pip install 'ev-gym[multi-agent]'."
    ) from error

__all__ = ["EVStationParallelEnv", "JointPolicy"]

SLOT, BATTERY = "slot", "battery"


class _Agents:
    """A station's agents, in the order of its actions, and what each of them observes."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.names = [f"{SLOT}_{j}" for j in range(station.slots)] + [BATTERY] * station.has_battery
        self.whole, self.local = Viewer(station), Viewer(replace(station, slots=1))
        self._parts = self.local.layout["time_of_day"].start

    def observe(self, observations: Array) -> Floats32:
        """The station's observations as (..., agents, numbers)."""
        slots, batch = self.station.slots, observations.shape[:-1]
        end = self._parts * slots
        cars = observations[..., :end].reshape(*batch, self._parts, slots).swapaxes(-1, -2)
        local = np.empty((*batch, len(self.names), self.local.size), np.float32)
        local[..., :slots, : self._parts] = cars
        local[..., slots:, : self._parts] = cars.mean(-2, np.float64, keepdims=True)
        local[..., self._parts :] = observations[..., None, end:]
        return local


def _one_number(agent: str, action: Any) -> float:
    if type(action) is np.ndarray and action.size == 1 and action.dtype.kind == "f":
        return float(action.item())
    try:
        return float(as_actions(np.reshape(action, 1), (1,))[0])
    except ValueError:
        raise OptionError(f"The action of {agent} must be one number from -1 to 1.") from None


class EVStationParallelEnv(ParallelEnv):  # type: ignore[misc]
    """One station whose chargers each decide for themselves. `ev_gym.parallel_env` makes it.

    **Agents.** `slot_0`, `slot_1` and so on, and `battery` if the station has one. All stay until
    the episode ends. The action of an empty slot does nothing.

    **Action.** One number from -1 to 1: the agent's own place in the station's action.

    **Observation.** The station's, as if it had one slot: the agent's own car, and then all that is
    not about a car, such as the time and the prices. In place of a car, the battery sees the mean
    over the slots. `state()` is the station's whole observation.

    **Reward.** Every agent gets the station's. With `car_rewards=True` a slot gets its car's
    instead: minus what the car added to the step's cost, and minus its penalty. These need not
    sum to the station's reward, which the battery still gets.

    **Info.** The station's `numeric_info` with its `station_reward`, and with `car_rewards=True`
    the agent's own `car_reward`, `car_energy_kwh` and `car_unmet_kwh`, which are 0 for a battery.

    Args:
        env_id: One of the ids.
        options: The options of `gym.make`.

    Attributes:
        station: The station's constants.
        layout: Where each part of an agent's observation lies.
        state_space: The space of `state()`.
    """

    def __init__(self, env_id: str, **options: Any) -> None:
        env_id = resolve_id(env_id)
        options = {"numeric_info": True} | options_of(env_id) | options
        if gym.spec(env_id.removeprefix("ev_gym:")).additional_wrappers:
            raise OptionError(f"{env_id} has wrappers for a single agent: use an id without them.")
        self._env = EVStationEnv(**options)
        self.station, self.render_mode = self._env.station, self._env.render_mode
        self.metadata = {**self._env.metadata, "name": env_id, "is_parallelizable": True}
        self._agents = _Agents(self.station)
        self.layout = self._agents.local.layout
        self.possible_agents = list(self._agents.names)
        self.agents: list[str] = []
        self.state_space = self._env.simulator.scenario.space
        low, high = self._agents.observe(np.stack([self.state_space.low, self.state_space.high]))
        self.observation_spaces = {name: Box(low[0], high[0]) for name in self.possible_agents}
        self.action_spaces = {name: Box(-1.0, 1.0, (1,)) for name in self.possible_agents}
        self._state: Floats32 | None = None

    def observation_space(self, agent: str) -> Box:
        """The space of an agent's observations, which is equal for all."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """The space of an agent's actions, which is equal for all."""
        return self.action_spaces[agent]

    def view(self, observation: ArrayLike) -> View:
        """An agent's observation, or a batch of them, by name and in physical units."""
        return self._agents.local(observation)

    def state(self) -> Floats32:
        """The observation of the whole station, as `gym.make`'s environment gives it."""
        if self._state is None:
            raise OptionError("There is no state yet: call reset() first.")
        return self._state.copy()

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], dict[str, dict[str, Any]]]:
        """Start a random day, or that of `options`. Returns each agent's observation and info."""
        options, key = options or {}, self._env.reset_option
        if unknown := options.keys() - {key}:  # PettingZoo's API does not allow an error
            warnings.warn(
                f"Ignoring the reset option {unknown.pop()!r}: use {key!r}.", stacklevel=2
            )
        state, info = self._env.reset(seed=seed, options={key: options.get(key)})
        self.agents = list(self.possible_agents)
        return self._observe(state), self._infos(info, 0.0)

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """Take an action from every agent.

        Returns:
            Each agent's observation, reward, termination, truncation and info.
        """
        names = self.possible_agents
        if not self.agents:
            raise OptionError("No episode is running: call reset() before step().")
        if not isinstance(actions, Mapping):
            raise OptionError("Give the actions as a dictionary with an entry for each agent.")
        if wrong := actions.keys() ^ self.action_spaces.keys():
            name = min(wrong, key=str)
            cause = f"There is no agent {name!r}" if name in actions else f"{name} has no action"
            raise OptionError(f"{cause}: give one action for each of `env.agents`.")
        joint = np.array([_one_number(name, actions[name]) for name in names])
        state, reward, ended, _, info = self._env.step(joint)
        rewards = dict.fromkeys(names, reward)
        if "car_reward" in info:
            rewards.update(zip(names, info["car_reward"].tolist(), strict=False))
        if ended:
            self.agents = []
        flags = dict.fromkeys(names, ended), dict.fromkeys(names, False)
        return self._observe(state), rewards, *flags, self._infos(info, reward)

    def _observe(self, state: Floats32) -> dict[str, Floats32]:
        self._state = state
        return dict(zip(self.possible_agents, self._agents.observe(state), strict=True))

    def _infos(self, info: dict[str, Any], reward: float) -> dict[str, dict[str, Any]]:
        infos = {name: {**info, "station_reward": reward} for name in self.possible_agents}
        for key, values in info.items():
            if isinstance(values, np.ndarray):
                for own, value in zip(infos.values(), [*values.tolist(), 0.0], strict=False):
                    own[key] = value
        return infos

    def render(self) -> Any:
        """The station's picture or text, as `render_mode` asks."""
        return self._env.render()


class JointPolicy:
    """The agents' policies as one policy of the whole station, which `evaluate` scores.

    Each sees only its own agent's observation, exactly as `parallel_env` gives it.

    Args:
        env: A result of `ev_gym.parallel_env`.
        policies: One policy for all slots, or a dictionary by agent, in which "slot" stands for
            the slots that are not named. A policy is a function from observation to action, or
            has Stable-Baselines3's `predict`.
        batched: Whether the policies take many observations at once, a row each, and return an
            action for each row. That is much faster.

    Example:
        >>> import ev_gym
        >>> env = ev_gym.parallel_env("EVStation-JPL-Synthetic-v0")
        >>> policy = JointPolicy(env, {"slot": lambda obs: 1.0, "slot_1": lambda obs: 0.5})
        >>> _ = env.reset(seed=0)
        >>> policy.predict(env.state())[0][:3].tolist()
        [1.0, 0.5, 1.0]
    """

    def __init__(self, env: Any, policies: Any, *, batched: bool = False) -> None:
        inner = getattr(env, "unwrapped", None)
        if not isinstance(inner, EVStationParallelEnv):
            raise OptionError(f"Give a result of ev_gym.parallel_env, not a {type(env).__name__}.")
        if env is not inner:
            raise OptionError(
                "A joint policy cannot replay PettingZoo's wrappers: pass env.unwrapped, with "
                "policies that take its observations and give its actions."
            )
        self.station, self.batched = inner.station, batched
        self._agents = _Agents(self.station)
        named = policies if isinstance(policies, Mapping) else {SLOT: policies}
        if unknown := named.keys() - {SLOT, *self._agents.names}:
            raise OptionError(f"There is no agent {unknown.pop()!r}: see `env.possible_agents`.")
        groups: dict[int, tuple[Any, list[int]]] = {}
        for j, name in enumerate(self._agents.names):
            policy = named.get(name, named.get(name.partition("_")[0]))
            if not (hasattr(policy, "predict") or callable(policy)):
                raise OptionError(
                    f"{name} has no policy: pass a dictionary that has {name!r} among its keys, "
                    "with a function or an object that has predict()."
                )
            groups.setdefault(id(policy) if batched else j, (policy, []))[1].append(j)
        self._groups = list(groups.values())

    def predict(
        self,
        observation: ArrayLike,
        state: tuple[Any, ...] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, tuple[Any, ...]]:
        """The station's action, and the state to pass to the next call.

        Args:
            observation: The whole station's observation or, if `batched`, a row for each station.
            state: What the last call returned: the memories of the agents' policies.
            episode_start: For each station, whether this is its episode's first observation.
            deterministic: Is passed on to the policies that have `predict`.
        """
        values = self._agents.whole(observation).values
        if values.ndim > 1 + self.batched:
            raise OptionError(f"Give one observation, not shape {values.shape}, or batched=True.")
        local = self._agents.observe(np.atleast_2d(values))
        starts = np.broadcast_to(
            state is None if episode_start is None else episode_start, len(local)
        )
        actions, memories = np.empty(local.shape[:2], np.float32), []
        for k, (policy, places) in enumerate(self._groups):
            seen = local[:, places].reshape(-1, local.shape[-1]) if self.batched else local[0, k]
            if hasattr(policy, "predict"):
                own, memory = policy.predict(
                    seen,
                    state=None if state is None else state[k],
                    episode_start=starts.repeat(len(places)),
                    deterministic=deterministic,
                )
            else:
                own, memory = policy(seen), None
            if np.size(own) != len(local) * len(places):
                raise OptionError(
                    f"The policy of {self._agents.names[places[0]]} gave shape {np.shape(own)} "
                    f"for observations of shape {seen.shape}: return one number for each."
                )
            actions[:, places] = np.reshape(own, (len(local), -1))
            memories.append(memory)
        return (actions if values.ndim > 1 else actions[0]), tuple(memories)
