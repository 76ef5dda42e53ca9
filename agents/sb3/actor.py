"""The deterministic actor of an SB3 model, in numpy."""

from collections.abc import Mapping

import numpy as np
from gymnasium.spaces import flatdim

from ev_gym._legacy import weights as legacy
from ev_gym._util.arrays import Array, Floats32
from ev_gym.agents.catalog import AGENTS
from ev_gym.agents.trained import TrainedPolicy
from ev_gym.baselines.policy import State
from ev_gym.errors import OptionError
from ev_gym.observation import View, Viewer
from ev_gym.wrappers import aggregate


class Actor(TrainedPolicy):
    """Layers `weight0`, `bias0`, ... as SB3 has them: tanh and a clip, or SAC's ReLU and tanh."""

    agent = "ppo"

    def _load(self, arrays: Mapping[str, Array]) -> None:
        self._sac = AGENTS[self.agent].squashed
        self._layers = [
            (arrays[f"weight{n}"].T.astype(np.float64), arrays[f"bias{n}"].astype(np.float64))
            for n in range(max(len(arrays) // 2, 1))
        ]
        inputs, needed = len(self._layers[0][0]), self._sizes()
        shape = (inputs, self._forward(np.zeros((1, inputs))).shape[1])
        if shape != needed:
            raise OptionError(
                f"These {self.agent} weights map {shape[0]} numbers to {shape[1]}, and this "
                f"station needs {needed[0]} to {needed[1]}: train the agent on this station."
            )

    def _sizes(self) -> tuple[int, int]:
        """How many numbers the network must take and give at this station."""
        return Viewer(self.station).size, self.station.actions

    def _forward(self, x: Array) -> Array:
        for weight, bias in self._layers[:-1]:
            x = np.maximum(x @ weight + bias, 0) if self._sac else np.tanh(x @ weight + bias)
        x = x @ self._layers[-1][0] + self._layers[-1][1]
        action: Array = np.tanh(x) if self._sac else np.clip(x, -1, 1)
        return action

    def decide(self, view: View, state: State) -> Floats32:
        return self._forward(view.values.astype(np.float32)).astype(np.float32)


class AggregateActor(Actor):
    """Behind the aggregate interface. A battery rests under weights of a station without one."""

    agent = "ppo-aggregate"

    def _load(self, arrays: Mapping[str, Array]) -> None:
        self._seen = legacy.aggregate_station(self.record, self.station)
        self._rests = int(self.station.has_battery and "battery" not in self.trained_with)
        super()._load(arrays)

    def _sizes(self) -> tuple[int, int]:
        seen, taken = (flatdim(space) - self._rests for space in aggregate.spaces(self.station))
        return seen, taken

    def decide(self, view: View, state: State) -> Floats32:
        view = View(self._seen, view.layout, view.values)
        seen = np.delete(aggregate.summary(view), [len(aggregate.FEATURES)] * self._rests, 1)
        action = np.pad(self._forward(seen).astype(np.float32), ((0, 0), (0, self._rests)))
        return aggregate.share_out(view, action)
