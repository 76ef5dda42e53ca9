"""The car view as a Gymnasium vector environment: a fixed pool of rows, which cars take in turn."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ev_gym._util.arrays import Array, Bools, Floats, Floats32, Ints
from ev_gym._util.checks import check_count
from ev_gym._util.jit import kernel
from ev_gym.cars.interface import CarInterface
from ev_gym.cars.records import Cars
from ev_gym.cars.stations import Stations
from ev_gym.errors import OptionError
from ev_gym.vector import MAX_ENVS

ROWS = 1024
_SPARE_SHARE = 0.06  # of the rows, kept for the cars that arrive at stations which are running


class Step(NamedTuple):
    """A step's results, each by row."""

    inputs: Floats32
    rewards: Floats
    terminated: Bools
    truncated: Bools
    final_inputs: Floats32
    """Where a row was truncated, what its car observes now. Elsewhere zero."""
    flows: dict[str, Floats]


class CarVectorEnv(VectorEnv[Floats32, Array, Array]):
    """A row is one car, and its episode lasts until the car is full or leaves.

    Many stations run behind the rows, and an arriving car takes a free row. No car is ever left
    out: when the rows run short, the newest station stands still until there is room again. The
    episodes of its cars are truncated, and go on later as new ones. A row without a car observes
    zeros, and is an episode of one step with no reward.

    `info` has `has_car` for the observation that it comes with, and the step's `car_reward`
    (unshaped, in the station's currency), `car_energy_kwh` and `car_unmet_kwh`.
    See `ev_gym.cars.make_vec` for the arguments.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self, env_id: str, num_envs: int = ROWS, *, continuous: bool = False, **options: Any
    ) -> None:
        check_count("num_envs", num_envs, MAX_ENVS)
        self.num_envs = int(num_envs)
        self.stations = Stations(env_id, self.num_envs, options)
        self.station = self.stations.station
        if self.num_envs < self.station.slots:
            raise OptionError(
                f"A row is one car, and a station may hold {self.station.slots} at once: "
                f"ask for at least {self.station.slots} rows, not {num_envs}."
            )
        self.car_interface = CarInterface(self.station, continuous=continuous)
        self.single_observation_space = self.car_interface.observation_space
        self.single_action_space = self.car_interface.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.cars: Cars | None = None
        """The cars that have rows. `car_interface.to_cars` gives their actions from a station's."""
        self.rows: Ints = np.empty(0, np.int64)
        """The row of each of `cars`."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        self.stations.reset(seed, options)
        size = self.num_envs
        self._by_age = np.arange(size)
        self._running, self._held = np.zeros((2, size), np.bool_)
        self._row_at = np.full(size * self.station.slots, -1)
        inputs = self._seat()[0]
        return inputs, self._info({})

    def step(self, actions: Array) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        step = self.advance(actions)
        info, done = self._info(step.flows), step.terminated | step.truncated
        if done.any():
            info["final_obs"] = np.full(self.num_envs, None, object)
            info["final_obs"][done] = np.fromiter(step.final_inputs[done], object)
            info["final_info"] = {name: values * done for name, values in step.flows.items()}
            info["final_info"] |= {f"_{name}": done for name in step.flows}
            info["_final_obs"] = info["_final_info"] = done
        return step.inputs, step.rewards, step.terminated, step.truncated, info

    def advance(self, actions: ArrayLike) -> Step:
        """`step`, without the work of making `info`."""
        cars, rows, interface = self.cars, self.rows, self.car_interface
        if cars is None:
            raise OptionError("The environment has not been reset: call reset() before step().")
        levels = interface.levels(actions, self.num_envs)[rows]
        outcome = self.stations.step(cars, interface.share_out(cars, levels)[0], self._held)
        self._row_at[self._places(cars)[~outcome.stays]] = -1
        ended = outcome.ended[self._by_age]
        self._by_age = np.concatenate([self._by_age[~ended], self._by_age[ended]])

        by_row = np.zeros((1 + len(outcome.flows), self.num_envs))
        by_row[:, rows] = outcome.rewards, *outcome.flows.values()
        terminated = np.ones(self.num_envs, np.bool_)
        terminated[rows] = ~outcome.stays
        inputs, truncated, final = self._seat()
        flows = dict(zip(outcome.flows, by_row[1:], strict=True))
        return Step(inputs, by_row[0], terminated, truncated, final, flows)

    def _places(self, cars: Cars) -> Ints:
        return cars.station * self.station.slots + cars.slot

    def _seat(self) -> tuple[Floats32, Bools, Floats32]:
        """Give the rows out. Returns their inputs, and which were truncated, with their last."""
        size, interface, observations = (
            self.num_envs,
            self.car_interface,
            self.stations.observations,
        )
        counts, ran = interface.count(observations), self._running.copy()
        _choose_stations(counts, self._by_age, size, int(_SPARE_SHARE * size), self._running)
        self._held = (counts > 0) & ~self._running
        inputs, final = np.zeros((2, size, *interface.observation_space.shape), np.float32)
        truncated = np.zeros(size, np.bool_)
        if (stopped := ran & self._held).any():
            cars = interface.observe(observations, stopped)
            rows = self._row_at[self._places(cars)]
            truncated[rows[rows >= 0]], final[rows[rows >= 0]] = True, cars.inputs[rows >= 0]
            self._row_at[self._places(cars)] = -1

        self.cars = interface.observe(observations, self._running)
        places, free = self._places(self.cars), np.ones(size, np.bool_)
        self.rows = self._row_at[places]
        new = self.rows < 0
        free[self.rows[~new]] = False
        self.rows[new] = self._row_at[places[new]] = np.flatnonzero(free)[: new.sum()]
        inputs[self.rows] = self.cars.inputs
        return inputs, truncated, final

    def _info(self, flows: dict[str, Floats]) -> dict[str, Any]:
        has_car, everyone = np.zeros(self.num_envs, np.bool_), np.ones(self.num_envs, np.bool_)
        has_car[self.rows] = True
        info: dict[str, Any] = {"has_car": has_car, **flows}
        return info | {f"_{name}": everyone for name in info}

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "stations"):
            self.stations.envs.close()


@kernel
def _choose_stations(counts: Ints, by_age: Ints, rows: int, spare: int, running: Bools) -> None:
    """Stop the newest stations until the cars fit, or else start the oldest that are waiting."""
    used = 0
    for i in range(len(counts)):
        running[i] &= counts[i] > 0
        used += counts[i] * running[i]
    if used > rows:
        for i in by_age[::-1]:
            if running[i] and used > rows:
                running[i], used = False, used - counts[i]
        return
    for i in by_age:
        if counts[i] > 0 and not running[i]:
            if used > 0 and used + counts[i] > rows - spare:
                return
            running[i], used = True, used + counts[i]
