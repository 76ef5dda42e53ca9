"""A policy's episodes as an agent would have met them on the plain, aggregate or car view.

The policy's action is turned into the view's, noise is added, and the station is stepped with what
the view makes of that. So every transition is one of the view's own environment.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from ev_gym._util.arrays import Array, Floats, Floats32
from ev_gym.actions import most_kw, to_kw
from ev_gym.agents.replay.stages import Spaces, spaces_of
from ev_gym.cars import CarInterface
from ev_gym.cars.stations import Stations
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.scoring.rollout import Rollout, seeds_of
from ev_gym.observation import View, Viewer
from ev_gym.wrappers import AggregateInterface, aggregate
from ev_gym.wrappers.envs import checked

_HALVINGS = 16


class Episode(NamedTuple):
    """One episode of a dataset. `observations` and `infos` also have a row for the reset."""

    observations: Floats32
    actions: Array
    rewards: Floats
    infos: dict[str, Array]
    seed: int
    options: dict[str, Any]


class PlainRecorder:
    """Records the station's own observations and actions. The other recorders build on it.

    Args:
        bench: The days.
        noise: The standard deviation of the noise, on the actions' scale from -1 to 1.

    Attributes:
        spaces: The view's spaces.
        spec: What makes the view's environment, if `gym.make` can.
        station_spec: What makes the environment whose returns the reference scores are.
        names: Those of the observation's numbers, if it has any.
    """

    names: tuple[str, ...] = ()

    def __init__(self, bench: Bench, noise: float) -> None:
        assert bench.env.spec is not None
        self._bench, self._noise, self._viewer = bench, noise, Viewer(bench.station)
        self._random = np.random.default_rng(bench.seed)
        self._actions: list[Array] = []
        self._options = bench.env.spec.kwargs
        self.station_spec = replace(bench.env.spec, kwargs=self._options | {"numeric_info": True})
        self.spec: EnvSpec | None = self.station_spec
        self.spaces: Spaces = spaces_of(bench.env)

    def alter(self, observations: Floats32, actions: Floats32) -> Floats32:
        """Note the view's actions for a batch, and return what they ask of the stations."""
        actions = checked(actions, actions.shape).clip(-1, 1)
        own, taken = self._convert(self._viewer(observations), actions)
        self._actions.append(own)
        return taken

    def episodes(self, rollouts: list[Rollout]) -> Iterator[Episode]:
        """The episodes of the batch that has just been played through `alter`."""
        actions, self._actions = np.stack(self._actions, 1), []
        for rollout, own in zip(rollouts, actions, strict=True):
            assert rollout.details is not None
            day, flows = self._bench.scenario.days[rollout.episode], dict(rollout.flows)
            rewards = flows.pop("reward")
            infos: dict[str, Array] = {name: np.append(0.0, v) for name, v in flows.items()}
            infos["day_number"] = np.full(len(rewards) + 1, day.astype(np.int64))
            seen = self._observe(rollout.details.observations)
            options = self._bench.scenario.choosing(rollout.episode)
            if "station" in options:
                infos["station"] = np.full(len(rewards) + 1, rollout.episode)
            yield Episode(seen, own[: len(rewards)], rewards, infos, self._seed(rollout), options)

    def _convert(self, view: View, actions: Floats32) -> tuple[Array, Floats32]:
        noisy = self._noisy(actions)
        return noisy, noisy

    def _observe(self, observations: Floats32) -> Floats32:
        return observations

    def _noisy(self, actions: Array) -> Floats32:
        noisy = actions + self._noise * self._random.standard_normal(actions.shape)
        result: Floats32 = noisy.clip(-1, 1).astype(np.float32)
        return result

    def _seed(self, rollout: Rollout) -> int:
        """With this, a reset draws the prices that the episode met."""
        return int(seeds_of(self._bench.seed, self._bench.scenario.days[[rollout.episode]])[0])


class AggregateRecorder(PlainRecorder):
    """The aggregate interface. The policy chooses the total power, and the view shares it out."""

    def __init__(self, bench: Bench, noise: float) -> None:
        super().__init__(bench, noise)
        wrappers = (AggregateInterface.wrapper_spec(),)
        self.spec = self.station_spec = replace(self.station_spec, additional_wrappers=wrappers)
        self.spaces = aggregate.spaces(bench.station)
        self.names = aggregate.FEATURES

    def _convert(self, view: View, actions: Floats32) -> tuple[Array, Floats32]:
        own = self._noisy(to_aggregate(view, actions))
        return own, aggregate.share_out(view, own)

    def _observe(self, observations: Floats32) -> Floats32:
        return aggregate.summary(self._viewer(observations))


def to_aggregate(view: View, actions: Floats32) -> Floats32:
    """The least aggregate actions that give the cars as much power in all as `actions` ask for."""
    station, most = view.station, most_kw(view)

    def total_kw(asked: Floats32) -> Floats:
        total: Floats = np.minimum(to_kw(view, asked), most).sum(1)
        return total

    def given_kw(level: Array) -> Floats:
        own = np.column_stack([level, actions[:, station.slots :]])
        return total_kw(aggregate.share_out(view, own))

    high = np.ones(len(actions), np.float32)
    wanted = np.minimum(total_kw(actions), given_kw(high)) - 1e-4
    high[given_kw(-high) >= wanted] = -1
    if (searched := high > 0).any():
        for halving in range(_HALVINGS):
            lower = high - np.float32(0.5**halving) * searched
            high = np.where(given_kw(lower) >= wanted, lower, high)
    return np.column_stack([high, actions[:, station.slots :]])


class CarRecorder(PlainRecorder):
    """The car view. An episode is one car's stay, until it is full or leaves."""

    def __init__(self, bench: Bench, noise: float, *, continuous: bool) -> None:
        super().__init__(bench, noise)
        self._interface = CarInterface(bench.station, continuous=continuous)
        self._stations: dict[int, Stations] = {}
        self.spec, self.names = None, self._interface.names
        self.spaces = (self._interface.observation_space, self._interface.action_space)

    def _convert(self, view: View, actions: Floats32) -> tuple[Array, Floats32]:
        cars, space = self._interface.observe(view.values), self.spaces[1]
        own = self._interface.to_cars(cars, actions)
        if isinstance(space, gym.spaces.Discrete):
            half = (int(space.n) - 1) / 2
            own = np.rint((self._noisy(own / half - 1) + 1) * half).astype(np.int64)
        else:
            own = self._noisy(own)
        return own, self._interface.to_station(cars, own)

    def episodes(self, rollouts: list[Rollout]) -> Iterator[Episode]:
        steps, self._actions = list(self._steps(rollouts)), []
        table = {name: np.concatenate([step[name] for step in steps]) for name in steps[0]}
        order = np.lexsort((table["car"], table["station"]))
        for rows in np.split(order, np.flatnonzero(~table["stays"][order]) + 1)[:-1]:
            rollout, inputs = rollouts[table["station"][rows[0]]], table["inputs"][rows]
            chosen = self._bench.scenario.choosing(rollout.episode)
            yield Episode(
                observations=np.vstack([inputs, np.zeros_like(inputs[:1])]),
                actions=table["actions"][rows],
                rewards=table["rewards"][rows],
                infos={
                    n: np.append(0.0, v[rows]) for n, v in table.items() if n.startswith("car_")
                },
                seed=self._seed(rollout),
                options=chosen | {"car": int(table["car"][rows[0]])},
            )

    def _steps(self, rollouts: list[Rollout]) -> Iterator[dict[str, Array]]:
        """The cars of each step. The view's own stations repeat the actions, for its rewards."""
        size, bench = len(rollouts), self._bench
        if size not in self._stations:
            self._stations[size] = Stations(bench.env_id, size, self._options)
        stations, playing = self._stations[size], np.ones(size, np.bool_)
        key = stations.envs.reset_option
        chosen = [bench.scenario.choosing(each.episode)[key] for each in rollouts]
        seeds: Any = [self._seed(each) for each in rollouts]
        stations.reset(seeds, {key: chosen})
        for actions in self._actions:
            cars = self._interface.observe(stations.observations, playing)
            numbers = stations.envs.simulator.seated()[cars.station, cars.slot]
            outcome = stations.step(cars, self._interface.to_station(cars, actions))
            playing = playing & ~outcome.ended
            yield {
                **{"station": cars.station, "car": numbers, "inputs": cars.inputs},
                **{"actions": actions, "rewards": outcome.rewards, "stays": outcome.stays},
                **outcome.flows,
            }
