"""Checks by trial that a stage does what its wrapper does.

A user's wrapper may keep a history, draw random numbers, read the environment's state, or change
actions inside `step`. None of that shows in its class, so a copy of it is played and compared.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.utils.env_checker import data_equivalence

from ev_gym._util.batches import stack, unstack
from ev_gym.agents.replay import stages

STEPS = 200


class _Step(NamedTuple):
    """What went through a wrapper in one step. It may have stepped what it wraps more than once."""

    action: Any
    inner_actions: list[Any]
    inner_observations: list[Any]
    observation: Any


def check(wrapper: Any) -> None:
    """Raise `OptionError` unless the wrapper's stage, or no stage at all, replays it.

    The wrapper and its environment are left untouched.
    """
    try:
        twin = _copy(wrapper)
        steps = _play(twin)
    except Exception as error:  # a user's wrapper can raise anything
        warnings.warn(
            f"A copy of {type(wrapper).__name__} could not be tried ({type(error).__name__}), so "
            "it is taken to have no memory, and to leave observations and actions alone in "
            "step(). If not, give `evaluate` the model itself, and wrappers=[...].",
            stacklevel=4,
        )
        return
    stage = stages.stage_of(twin) or stages.Stage(twin)
    if not all(_agrees(stage, twin, step) for step in reversed(steps)):
        raise stages.refusal(wrapper)


def _copy(wrapper: Any) -> Any:
    """A deep copy, layer by layer, since SB3's wrappers cannot be copied whole."""
    *outer, base = stages.layers(wrapper)
    memo: dict[int, Any] = {}
    twin = copy.deepcopy(base, memo)
    for layer in reversed(outer):
        twin = memo[id(layer)] = object.__new__(type(layer))
        for name, value in vars(layer).items():
            shared = name == "class_attributes"
            if name == "results_writer":  # a Monitor's open file
                value = None
            vars(twin)[name] = value if shared else copy.deepcopy(value, memo)
    return twin


def _play(wrapper: Any) -> list[_Step]:
    inner, space = stages.inside(wrapper), stages.spaces_of(wrapper)[1]
    single, from_sb3 = isinstance(wrapper, gym.Env), hasattr(type(wrapper), "step_wait")
    actions: list[Any] = []
    observations: list[Any] = []

    def tapped(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            actions.extend(copy.deepcopy(arguments))
            result = method(*arguments)
            if result is not None:
                observations.append(copy.deepcopy(result[0]))
            return result

        return call

    for name in ("step_async", "step_wait") if from_sb3 else ("step",):
        setattr(inner, name, tapped(getattr(inner, name)))
    space.seed(0)
    wrapper.seed(0) if from_sb3 else None
    wrapper.reset() if from_sb3 else wrapper.reset(seed=0)
    steps = []
    for _ in range(STEPS):
        action = space.sample() if single else stack(space, [space.sample()] * wrapper.num_envs)
        actions.clear()
        observations.clear()
        observation, _, *ended, _ = wrapper.step(copy.deepcopy(action))
        steps.append(_Step(action, [*actions], [*observations], copy.deepcopy(observation)))
        if single and any(ended):
            wrapper.reset()
    return steps


def _agrees(stage: stages.Stage, wrapper: Any, step: _Step) -> bool:
    """Whether the stage, given the first station alone, does what the wrapper did for it."""
    if len(step.inner_actions) != 1 or len(step.inner_observations) != 1:
        return False

    def first(space: gym.Space[Any], value: Any) -> Any:
        return stack(space, [value] if isinstance(wrapper, gym.Env) else unstack(space, value)[:1])

    outer, inner = stages.spaces_of(wrapper), stages.spaces_of(stages.inside(wrapper))
    try:
        seen, act = stage(first(inner[0], step.inner_observations[0]))
        asked = act(first(outer[1], step.action))
        replayed = [
            stack(space, unstack(space, batch))
            for space, batch in ((outer[0], seen), (inner[1], asked))
        ]
    except (ValueError, IndexError):  # it needs batches of the size that it was made for
        return False
    played = [first(outer[0], step.observation), first(inner[1], step.inner_actions[0])]
    return data_equivalence(replayed, played)
