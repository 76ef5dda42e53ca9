"""Plays episodes behind Gymnasium wrappers, and records what the station itself did."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from ev_gym._util.arrays import Floats32
from ev_gym._util.batches import stack, unstack
from ev_gym.agents.replay import stages
from ev_gym.env import EVStationEnv
from ev_gym.errors import OptionError
from ev_gym.experiments.scoring.rollout import Recording, Rollout, acting_in, predictor, seeds_of
from ev_gym.scenario.episodes import Scenario
from ev_gym.task import Task

Wrap: TypeAlias = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
"""A wrapper's class, or a function that wraps an environment."""


class _Recorded(EVStationEnv):
    """Every reset begins the episode that is being scored, whatever the wrappers pass on."""

    episode = 0
    price_seed = 0
    detailed = False
    recording: Recording

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        info = super().reset(seed=seed, options=self.simulator.scenario.choosing(self.episode))[1]
        episodes = np.array([self.episode])  # a day may also begin a longer episode than this
        self.recording = Recording(
            self.simulator, episodes, self.price_seed, detailed=self.detailed
        )
        self._allocate(self.recording.obs.copy())
        return self.recording.obs[0].copy(), info

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        result = super().step(action)
        self.recording.note(*self._batch[:3])
        return result


class WrappedStation:
    """One station behind the wrappers of its id, and then behind `wrappers`.

    Attributes:
        env: The outermost environment.
        names: The `replay.name_of` each wrapper.
    """

    def __init__(
        self, scenario: Scenario, task: Task, spec: EnvSpec, wrappers: Sequence[Wrap]
    ) -> None:
        numeric_info = spec.kwargs.get("numeric_info", False)
        self._station = _Recorded.from_scenario(
            scenario, replace(task, car_rewards=True), numeric_info=numeric_info
        )
        self._station.spec = replace(spec, additional_wrappers=())
        env: gym.Env[Any, Any] = self._station
        for each in spec.additional_wrappers:
            if each.kwargs is None:
                raise OptionError(
                    f"{spec.id} has no arguments for its wrapper {each.name}: register it with "
                    f"{each.name}.wrapper_spec(...)."
                )
            make: Any = load_env_creator(each.entry_point)
            env = make(env=env, **each.kwargs)
        for wrap in wrappers:
            env = wrap(env)
            if not isinstance(env, gym.Env) or env.unwrapped is not self._station:
                raise OptionError(
                    f"{getattr(wrap, '__name__', 'An item of wrappers')} did not return a "
                    "gym.Wrapper around the environment that it was given: wrap that one. For "
                    "a vector environment's wrappers, use ev_gym.agents.as_policy."
                )
        self.env = env
        self.names = frozenset(map(stages.name_of, stages.layers(env)[:-1]))

    @property
    def keeps_spaces(self) -> bool:
        """Whether a policy of the station itself can act behind these wrappers."""
        return stages.spaces_of(self.env) == stages.spaces_of(self._station)

    def play(
        self, policy: Any, episodes: Sequence[int], seed: int, *, batched: bool, detailed: bool
    ) -> Iterator[Rollout]:
        """Play the episodes one by one. A `batched` policy gets batches of one."""
        for layer in stages.layers(self.env):
            if stages.normalizes(layer) and layer.update_running_mean:
                raise OptionError(
                    "NormalizeObservation would learn new statistics from the scored days: use "
                    "ev_gym.agents.as_policy(model, env) with the environment of the training, "
                    "or set the wrapper's obs_rms, and its update_running_mean to False."
                )
        station = self._station
        station.price_seed, station.detailed = seed, detailed
        policy = acting_in(policy, station.simulator)
        for station.episode in episodes:
            yield self._play(policy, batched)

    def _play(self, policy: Any, batched: bool) -> Rollout:
        env, station, predict = self.env, self._station, predictor(policy)
        scenario = station.simulator.scenario
        days = scenario.days[[station.episode]]
        seed = int(seeds_of(station.price_seed, days)[0]) % 2**32
        obs, _ = env.reset(seed=seed, options=scenario.choosing(station.episode))
        recording, fallbacks = station.recording, getattr(policy, "fallbacks", 0)
        state, seconds, decisions, total, ended = None, 0.0, 0, 0.0, False
        while recording.steps < recording.lengths[0]:
            if ended or station.recording is not recording:
                raise OptionError(
                    f"A wrapper ended {days[0]} after {recording.steps} of its "
                    f"{recording.lengths[0]} steps, and a score needs whole episodes: leave out "
                    "TimeLimit, or whichever wrapper ends them."
                )
            seen = stack(env.observation_space, [obs]) if batched else obs
            began = time.perf_counter()
            action, state = predict(seen, state, np.array([decisions == 0]))
            seconds, decisions = seconds + time.perf_counter() - began, decisions + 1
            action = unstack(env.action_space, action)[0] if batched else action
            obs, reward, terminated, truncated, _ = env.step(action)
            total, ended = total + float(reward), terminated or truncated
        fallbacks = getattr(policy, "fallbacks", 0) - fallbacks
        (rollout,) = recording.rollouts(seconds / max(decisions, 1), fallbacks)
        return replace(rollout, wrapped_return=total)
