"""Plays episodes under any policy, side by side, and records every step."""

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ev_gym._util.arrays import Array, Floats, Floats32, Ints
from ev_gym._util.checks import as_actions
from ev_gym.baselines import Oracle
from ev_gym.errors import OptionError
from ev_gym.observation import layout
from ev_gym.scenario.episodes import Scenario
from ev_gym.simulator import HOLD, Simulator
from ev_gym.task import Task


@dataclass(frozen=True, eq=False)
class Details:
    """Each step of an episode. The arrays have a row a step, and most a column a slot."""

    observations: Floats32
    """It has one more row, for the observation after the last step."""
    actions: Floats32
    seated: Ints
    """The car's place among the episode's arrivals, or -1 in an empty slot."""
    energy_kwh: Floats
    """What the car took at the plug. It is negative if the car gave energy."""
    car_reward: Floats


@dataclass(frozen=True, eq=False)
class Rollout:
    """What happened in one episode."""

    episode: int
    flows: dict[str, Floats]
    """The reward and each entry of `info`, a number a step."""
    price_eur: Floats
    """What was paid per kWh in each hour, or in each interval of `price_minutes`."""
    unmet_kwh: Floats
    """What each car left without, in order of arrival."""
    seconds_per_decision: float
    """NaN if the policy decided for several episodes at once."""
    fallbacks: int
    details: Details | None = None
    """Only on request."""
    wrapped_return: float | None = None
    """The sum of the rewards that came out of the wrappers, if there were any."""

    @property
    def observations(self) -> Floats32 | None:
        """With `details`, the observation at the start of each step."""
        return None if self.details is None else self.details.observations[:-1]


class Recording:
    """Starts an episode in each station of a simulator that has `car_rewards`, and notes each step.

    Attributes:
        obs: The stations' latest observations.
        steps: How many steps have been noted.
        lengths: The steps of each episode.
    """

    def __init__(self, simulator: Simulator, episodes: Ints, seed: int, *, detailed: bool) -> None:
        scenario, everyone = simulator.scenario, np.ones(len(episodes), np.bool_)
        simulator.seed(seeds_of(seed, scenario.days[episodes]), everyone)
        self.obs, self.steps = simulator.reset(everyone, episodes), 0
        self.lengths: list[int] = scenario.episodes["steps"][episodes].tolist()
        self._simulator, self._episodes = simulator, episodes.tolist()
        self._cars = scenario.episodes["cars"][episodes]
        self._flows = np.empty((len(episodes), len(simulator.flow_names), max(self.lengths)))
        self._unmet_kwh = np.zeros((len(episodes), self._cars.max()))
        self._seated, self._unmet_row = simulator.seated(), simulator.flow_names.index("unmet_kwh")
        self._observations = [self.obs.copy()]
        self._details: list[tuple[Array, ...]] | None = [] if detailed else None

    def note(self, actions: Floats32, obs: Floats32, flows: Floats) -> None:
        """Record the step that the simulator has just taken. `flows` has a column a station."""
        simulator, seated = self._simulator, self._seated
        self._flows[:, :, self.steps] = flows.T
        if flows[self._unmet_row].any():
            short = simulator.car_flows()["car_unmet_kwh"]
            row, slot = np.nonzero((short > 0) & (seated >= 0))
            self._unmet_kwh[row, seated[row, slot]] = short[row, slot]
        if self._details is not None:
            cars = simulator.car_flows()
            asked = np.clip(actions, -1, 1)
            self._details.append((asked, seated, cars["car_energy_kwh"], cars["car_reward"]))
            self._observations.append(obs.copy())
        self.obs, self._seated, self.steps = obs, simulator.seated(), self.steps + 1

    def rollouts(self, seconds_per_decision: float, fallbacks: int) -> list[Rollout]:
        """The episodes, once all have ended. The `fallbacks` are counted under the first."""
        names = self._simulator.flow_names
        return [
            Rollout(
                episode=episode,
                flows=dict(zip(names, self._flows[i, :, :length], strict=True)),
                price_eur=self._simulator.paid_prices(i),
                unmet_kwh=self._unmet_kwh[i, : self._cars[i]],
                seconds_per_decision=seconds_per_decision if len(self.lengths) == 1 else np.nan,
                fallbacks=fallbacks * (i == 0),
                details=self._details_of(i, length),
            )
            for i, (episode, length) in enumerate(zip(self._episodes, self.lengths, strict=True))
        ]

    def _details_of(self, i: int, length: int) -> Details | None:
        if self._details is None:
            return None
        parts = (self._observations[: length + 1], *zip(*self._details[:length], strict=True))
        return Details(*(np.array([step[i] for step in part]) for part in parts))


def takes_batches(policy: Any) -> bool:
    """Whether a policy says so with `batched`, or is one of Stable-Baselines3's."""
    from_sb3 = any(cls.__module__.startswith("stable_baselines3") for cls in type(policy).__mro__)
    return bool(getattr(policy, "batched", from_sb3))


def simulated_for(policy: Any, scenario: Scenario) -> Scenario:
    """The oracle is a bound: it is played on chargers that take any current, with true plans."""
    if not isinstance(policy, Oracle):
        return scenario
    station = replace(scenario.station, whole_amps=False, stated_plans=False)
    space, parts = scenario.space, layout(scenario.station)
    if scenario.station.has_habits:  # they are shown only beside stated plans
        habits = slice(parts["usual_stay"].start, parts["known_sessions"].stop)
        space = Box(np.delete(space.low, habits), np.delete(space.high, habits))
    return replace(scenario, station=station, space=space)


def acting_in(policy: Any, simulator: Simulator) -> Any:
    """The policy itself, unless it is the oracle, which must read this simulator's future."""
    return Oracle(simulator, policy.solver) if isinstance(policy, Oracle) else policy


def play(
    policy: Any,
    scenario: Scenario,
    task: Task,
    episodes: Ints,
    seed: int,
    *,
    batched: bool,
    detailed: bool = False,
    alter: Callable[[Floats32, Floats32], Floats32] | None = None,
    progress: Callable[[int], object] | None = None,
) -> list[Rollout]:
    """Play the episodes at once. A policy that is not `batched` must be given just one.

    `alter` maps a step's observations and the policy's actions to the actions that are taken.
    `progress` is told whenever the steps so far amount to some more whole episodes.
    """
    scenario = simulated_for(policy, scenario)
    simulator = Simulator(scenario, replace(task, car_rewards=True), len(episodes), HOLD)
    recording = Recording(simulator, episodes, seed, detailed=detailed)
    policy = acting_in(policy, simulator)
    predict, shape = predictor(policy), (len(episodes), scenario.station.actions)

    state, seconds, fallbacks = None, 0.0, getattr(policy, "fallbacks", 0)
    steps, count = max(recording.lengths), len(episodes)
    for step in range(steps):
        obs, starts = recording.obs, np.full(len(episodes), step == 0)
        seen = obs.copy() if alter else obs  # a policy may write into its argument
        began = time.perf_counter()
        actions, state = predict(seen if batched else seen[0], state, starts)
        seconds += time.perf_counter() - began
        actions = as_actions(actions, shape) if batched else as_actions(actions, shape[1:])[None]
        if alter:
            actions = alter(obs, actions)
        recording.note(actions, *simulator.step(actions)[:2])
        if progress and (more := (step + 1) * count // steps - step * count // steps):
            progress(more)
    fallbacks = getattr(policy, "fallbacks", 0) - fallbacks
    return recording.rollouts(seconds / recording.steps, fallbacks)


def seeds_of(seed: int, days: Array) -> Array:
    """One for each day, so that sampled prices depend on neither the policy nor the batch."""
    numbers = (days.astype(np.int64) % 2**32).tolist()
    return np.array(
        [np.random.SeedSequence([seed, n]).generate_state(1, np.uint64)[0] for n in numbers]
    )


def predictor(policy: Any) -> Callable[[Any, Any, Array], tuple[Any, Any]]:
    """Any policy as a function of observation, state and episode starts, to action and state."""
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise OptionError(
            "A policy is an object with Stable-Baselines3's predict(), or a function from "
            f"observation to action, not {policy!r}."
        )
    if not hasattr(policy, "predict"):
        return lambda obs, state, starts: (policy(obs), None)
    takes = _keywords(policy.predict)

    def predict(obs: Any, state: Any, starts: Array) -> tuple[Any, Any]:
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        answer = policy.predict(obs, **{name: offered[name] for name in takes})
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise OptionError("predict() must return a pair, as in SB3: return `action, None`.")
        return answer

    return predict


def _keywords(predict: Callable[..., Any]) -> list[str]:
    """Those of SB3's keywords that a hand-written `predict` accepts."""
    parameters = inspect.signature(predict).parameters
    anything = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return [n for n in ("state", "episode_start", "deterministic") if anything or n in parameters]
