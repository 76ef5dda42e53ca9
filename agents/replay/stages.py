"""The wrappers that a model was trained behind, as stages that a policy can apply itself."""

from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import vector
from gymnasium.wrappers import NormalizeObservation
from gymnasium.wrappers import vector as vector_wrappers

from ev_gym._util.batches import stack, unstack
from ev_gym.errors import OptionError

Spaces: TypeAlias = tuple[gym.Space[Any], gym.Space[Any]]
"""One station's observation space and action space."""
Act: TypeAlias = Callable[[Any], Any]

_STATEFUL = ("gymnasium.wrappers.stateful_action", "gymnasium.wrappers.stateful_observation")


class Stage:
    """One wrapper's part in a decision. This one changes nothing.

    Args:
        wrapper: The wrapper itself. It is only read, so its statistics stay up to date.
    """

    def __init__(self, wrapper: Any) -> None:
        self.wrapper = wrapper

    def __call__(self, observations: Any) -> tuple[Any, Act]:
        """What the wrapper shows for a batch of observations, and what it does to their actions."""
        return self.observe(observations), self.act

    def observe(self, observations: Any) -> Any:
        return observations

    def act(self, actions: Any) -> Any:
        return actions


class Normalizing(Stage):
    """SB3's `VecNormalize` or Gymnasium's `NormalizeObservation`, with its statistics frozen."""

    def observe(self, observations: Any) -> Any:
        wrapper = self.wrapper
        if hasattr(wrapper, "normalize_obs"):
            return wrapper.normalize_obs(observations)
        scale = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
        return ((observations - wrapper.obs_rms.mean) / scale).astype(np.float32)


class _RowStage(Stage):
    """An `ObservationWrapper` or an `ActionWrapper`, which takes one row at a time."""

    def observe(self, observations: Any) -> Any:
        wrapper = self.wrapper
        if not isinstance(wrapper, gym.ObservationWrapper):
            return observations
        rows = unstack(wrapper.env.observation_space, observations)
        return stack(wrapper.observation_space, map(wrapper.observation, rows))

    def act(self, actions: Any) -> Any:
        wrapper = self.wrapper
        if not isinstance(wrapper, gym.ActionWrapper):
            return actions
        rows = unstack(wrapper.action_space, actions)
        return stack(wrapper.env.action_space, map(wrapper.action, rows))


class _BatchStage(Stage):
    def observe(self, observations: Any) -> Any:
        changes = isinstance(self.wrapper, vector.VectorObservationWrapper)
        return self.wrapper.observations(observations) if changes else observations

    def act(self, actions: Any) -> Any:
        changes = isinstance(self.wrapper, vector.VectorActionWrapper)
        return self.wrapper.actions(actions) if changes else actions


def stage_of(wrapper: Any) -> Stage | None:
    """The stage that replays a wrapper, or None if it seems to leave observations and actions.

    Raises:
        OptionError: If it has a memory, or changes the spaces in a way that cannot be read.
    """
    if normalizes(wrapper):
        return Normalizing(wrapper)
    if any(cls.__module__ in _STATEFUL for cls in type(wrapper).__mro__):
        raise refusal(wrapper)
    vectorized = (
        vector_wrappers.VectorizeTransformObservation,
        vector_wrappers.VectorizeTransformAction,
    )
    if isinstance(wrapper, vectorized):  # its own batches have a fixed size
        return _RowStage(wrapper.wrapper)
    if isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper):
        return _RowStage(wrapper)
    if isinstance(wrapper, vector.VectorObservationWrapper | vector.VectorActionWrapper):
        return _BatchStage(wrapper)
    if spaces_of(wrapper) != spaces_of(inside(wrapper)):
        raise refusal(wrapper)
    return None


def name_of(wrapper: Any) -> str:
    """The name that a wrapper shares with its twin for the other kind of environment."""
    return type(wrapper).__name__.removeprefix("Vector")


def transforms(wrapper: Any) -> bool:
    """Whether a wrapper's class shows that it changes observations or actions."""
    kinds = (gym.ObservationWrapper, gym.ActionWrapper)
    vector_kinds = (vector.VectorObservationWrapper, vector.VectorActionWrapper)
    return isinstance(wrapper, kinds + vector_kinds) or type(wrapper).__module__ in _STATEFUL


def normalizes(wrapper: Any) -> bool:
    """Whether a wrapper scales observations by running statistics."""
    kinds = (NormalizeObservation, vector_wrappers.NormalizeObservation)
    return isinstance(wrapper, kinds) or bool(vars(wrapper).get("norm_obs"))


def refusal(wrapper: Any) -> OptionError:
    """The error for a wrapper that cannot be replayed."""
    name = type(wrapper).__name__
    if isinstance(wrapper, gym.Wrapper):
        remedy = "give `evaluate` the model itself, and every wrapper in wrappers=[...]"
    elif name == "VecFrameStack":
        remedy = (
            "give `evaluate` the model itself, with Gymnasium's FrameStackObservation "
            "(padding_type='zero') and FlattenObservation in wrappers=[...]"
        )
    else:
        remedy = "give `evaluate` the model itself, and a gym.Wrapper like it in wrappers=[...]"
    return OptionError(
        f"{name} changes what the model sees or does by more than a function of this step's "
        f"observation or action, so it cannot be replayed: {remedy}."
    )


def layers(env: Any) -> list[Any]:
    """An environment and all that it wraps, from the outside in. Of several, the first counts."""
    found = [env]
    while (inner := inside(found[-1])) is not None:
        found.append(inner)
    return found


def inside(env: Any) -> Any:
    """The next environment down, through Gymnasium's wrappers and vectors and SB3's, or None."""
    own = getattr(env, "__dict__", {})
    inner = next((own[name] for name in ("env", "venv", "envs") if name in own), None)
    return inner[0] if isinstance(inner, list) else inner


def spaces_of(env: Any) -> Spaces:
    """The spaces of one station or car, in an environment of any kind."""
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space
