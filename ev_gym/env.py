"""The Gymnasium environment of one station."""

from typing import Any, Self

import gymnasium as gym
import numpy as np

from ev_gym._util.arrays import Floats32
from ev_gym._util.checks import as_actions
from ev_gym.env_base import METADATA, StationBase, check_keywords
from ev_gym.scenario.episodes import Scenario
from ev_gym.scenario.preparation import prepare
from ev_gym.simulator import REFUSE, Simulator
from ev_gym.task import Task


class EVStationEnv(StationBase, gym.Env[Floats32, Floats32]):
    """An EV charging station with solar panels, a grid cap and uncertain prices.

    **Action.** One number for each slot, from -1 (nothing) to 1 (the charger's limit in this
    step). The station clips each car to its remaining need, then scales all down in proportion
    if they exceed the cap plus solar.

    **Observation.** One flat `float32` array: for each slot whether a car is present, its need,
    its time to departure and since arrival, and its limit; the time of day and week; the price
    and solar output; and 24 hours of nominal price, price bound and solar forecast. `layout`
    says where each lies, and `view(observation)` gives them by name in physical units.

    **Reward.** Minus the grid energy's cost in EUR, and minus 1 EUR for each kWh that a car
    lacks when it leaves. `info` has the step's `cost_eur`, `grid_kwh`, `solar_kwh`,
    `delivered_kwh` and `unmet_kwh`.

    **Start.** Local midnight of a random day of the split, or of `options={"day": ...}`. On a
    list of generated stations, `options={"station": 3}` picks one, and the `info` of a reset has
    its `station` and `kind` beside its `day`.

    **End.** `terminated` once the day is over and its last car has left. Never truncated.

    **Arguments.** The fields of `ev_gym.station.Station` and `ev_gym.task.Task`, and
    `render_mode`. With `numeric_info=True`, `reset` and `step` give
    the same keys in `info`, all numeric: the step's own, which are 0 at a reset, and in place of
    `day` the `day_number`, which counts from 1970-01-01.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("ev_gym:EVStation-Caltech-Synthetic-v0", grid_kw=100)
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> obs.shape, env.unwrapped.view(obs).hour_of_day.item(), terminated
        ((398,), 0.25, False)
    """

    metadata = METADATA

    def __init__(
        self, render_mode: str | None = None, numeric_info: bool = False, **options: Any
    ) -> None:
        check_keywords(options)
        self._load(*prepare(options), render_mode, numeric_info)

    @classmethod
    def from_scenario(cls, scenario: Scenario, task: Task, *, numeric_info: bool = False) -> Self:
        """An environment on data that is loaded already."""
        env = cls.__new__(cls)
        env._load(scenario, task, None, numeric_info)
        return env

    def _load(
        self, scenario: Scenario, task: Task, render_mode: str | None, numeric_info: bool
    ) -> None:
        simulator = Simulator(scenario, task, 1, REFUSE)
        self._set_up(simulator, render_mode, numeric_info)
        self.observation_space = simulator.scenario.space
        self.action_space = simulator.action_space
        self._shape = (self.station.actions,)
        self._allocate(np.zeros((1, simulator.observation_size), np.float32))

    def _allocate(self, obs: Floats32, flows: Any = 0.0) -> None:
        """The batch of one that the kernel works on, and flat views of it."""
        actions = np.zeros((1, *self._shape), np.float32)
        flows = np.full((len(self.simulator.flow_names), 1), flows)
        self._batch = (actions, obs, flows, np.zeros(1, np.bool_))
        self._action, self._obs, self._flows = actions[0], obs[0], flows[:, 0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._allocate(self._batch[1], self._batch[2])  # a copy's views point at nothing shared

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        gym.Env.reset(self, seed=seed)
        seeds, seeded = np.array([(seed or 0) % 2**64], np.uint64), np.array([seed is not None])
        self._allocate(self._reset(seeds, seeded, np.ones(1, np.bool_), options or {}))
        if not self.numeric_info:
            labels = self.simulator.labels(numeric=False)
            return self._obs.copy(), {name: values.item() for name, values in labels.items()}
        info = {k: v[0] if v.ndim > 1 else v.item() for k, v in self._idle_info().items()}
        self._labels = {name: info[name] for name in self.simulator.labels(numeric=True)}
        return self._obs.copy(), info

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        usual = type(action) is np.ndarray and action.dtype is self._action.dtype
        if not usual or action.shape != self._shape:
            action = as_actions(action, self._shape)
        self._action[...] = action
        actions, obs, flows, done = self._batch
        self.simulator.step_into(actions, obs, flows, done)
        values = self._flows.tolist()
        info = {
            "cost_eur": values[1],
            "grid_kwh": values[2],
            "solar_kwh": values[3],
            "delivered_kwh": values[4],
            "unmet_kwh": values[5],
        }
        if len(values) > 6:
            info.update(zip(self.simulator.flow_names[6:], values[6:], strict=True))
        if self.simulator.task.car_rewards:
            info.update((name, rows[0]) for name, rows in self.simulator.car_flows().items())
        if self.numeric_info:
            info.update(self._labels)
        return self._obs.copy(), values[0], done.item(), False, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return self._frame(0, self._obs, self._flows)
