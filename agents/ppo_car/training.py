"""Trains `ppo-car`: PPO on the cars' own rewards, with one network for all cars."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ev_gym._util.arrays import Array, Floats32
from ev_gym.agents.ppo_car import ceiling
from ev_gym.agents.ppo_car.policy import LAYERS, Controller
from ev_gym.agents.ppo_car.rollout import Decisions, Player
from ev_gym.agents.ppo_car.settings import Settings
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import SoapLearner
from ev_gym.cars import CarInterface
from ev_gym.cars.sharing import FAST, SLOW
from ev_gym.cars.stations import Stations


class Learner(SoapLearner):
    """The network and the stations that it plays. A step of the run is a step of one station."""

    DEFAULT_STEPS = 1_000_000
    STEPS_BY_ID: ClassVar[Mapping[str, int]] = {
        "EVStation-JPL-v0": 700_000,
        "EVStation-Caltech-Carbon-v0": 600_000,
        "EVStation-JPL-Carbon-v0": 400_000,
        "EVStation-Caltech-Realistic-v0": 400_000,
        "EVStation-JPL-Realistic-v0": 250_000,
    }
    settings: Settings

    def __init__(
        self, env_id: str, seed: int, settings: Settings, options: Mapping[str, Any]
    ) -> None:
        stations = Stations(env_id, settings.stations, {"resample": True, **options})
        super().__init__(station := stations.station, seed, settings)
        usual = _usual_peak_kw(stations, seed) if station.demand_eur_per_kw > 0 else None
        controller = Controller(
            station, bids=station.stated_plans, usual_peak_kw=usual, history=station.history
        )
        self.player = Player(stations, controller, settings)
        sizes = (controller.inputs, settings.width, settings.width, len(controller.levels) + 1)
        for name, rows, columns in zip(LAYERS, sizes, sizes[1:], strict=False):
            self.add_matrix(name, rows, columns, 0.05 if name == LAYERS[-1] else 1.0, bias=True)
        # Cars that charge at once would seldom meet the later hours of their stay.
        self.weights[LAYERS[-1]][-1, :SLOW] = 0.0 if controller.bids else 1.5
        self.scales = {"value": 1.0, "gain": 0.0}
        """The running size of the values, and of the gains in the ceiling's trials."""

    @classmethod
    def settings_for(cls, options: Mapping[str, Any]) -> Settings:
        if options.get("demand_eur_per_kw"):  # fewer stations end more of the long episodes in turn
            return Settings(stations=128)
        if options.get("stated_plans"):  # a shortfall shows late, so rollouts must be long
            return Settings(stations=96, gae_lambda=0.95)
        return Settings()

    def _layers(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Both hidden layers, and a row for each choice's logit and for the value."""
        first, second, last = self.weights.values()
        one = torch.addmm(first[-1], inputs, first[:-1]).relu_()
        two = torch.addmm(second[-1], one, second[:-1]).relu_()
        return one, two, torch.addmm(last[-1:].T, last[:-1].T, two.T)

    def forward(self, inputs: Floats32) -> Floats32:
        """A row of probabilities for each choice, and then a row of values."""
        outputs = self._layers(torch.from_numpy(inputs))[2]
        outputs[:-1] = outputs[:-1].softmax(0)
        outputs[-1] *= self.scales["value"]
        return outputs.numpy()

    def gradients(self, batch: Decisions, entropy_weight: float) -> None:
        """Set each matrix's `grad` to that of PPO's loss. It is worked out by hand.

        The loss is the mean over decisions of the clipped surrogate, less the weighted entropy,
        plus the weighted half square of the value's error ÷ the car's size.
        """
        inputs, choices, chances, sizes, returns, advantages = map(torch.from_numpy, batch)
        one, two, outputs = self._layers(inputs)
        logs = outputs[:-1].log_softmax(0).clamp_(min=-30)
        odds = logs.exp()
        ratio = odds.gather(0, choices[None])[0] / chances
        free = (ratio - 1) * advantages.sign() < self.settings.clip_range
        pull = advantages * ratio * free
        slopes = torch.empty_like(outputs)
        entropy = -(odds * logs).sum(0)
        torch.mul(odds, (logs + entropy).mul_(entropy_weight).add_(pull), out=slopes[:-1])
        slopes[:-1].scatter_add_(0, choices[None], -pull[None])
        slopes[-1] = (outputs[-1] * sizes - returns) * self.settings.value_weight
        slopes /= len(inputs)

        back = slopes.T
        for matrix, below in zip(reversed(self.weights.values()), (two, one, inputs), strict=True):
            matrix.grad = torch.cat([below.T @ back, back.sum(0, keepdim=True)])
            if below is not inputs:
                back = torch.ops.aten.threshold_backward(back @ matrix[:-1].T, below, 0)

    def improve(self, left: float) -> int:
        """Play one rollout and learn from it. `left` is the share of the run still to come.

        Returns the stations' steps.
        """
        settings, (batch, steps) = self.settings, self.player.play(self.forward)
        if len(batch.choices) > 1:
            batch = self._normalised(batch)
            order = self.random.permutation(len(batch.choices))
            for some in np.array_split(order, math.ceil(len(order) / settings.batch)):
                part = Decisions._make(column.take(some, 0) for column in batch)
                self.gradients(part, settings.entropy_weight * left)
                self.descend(settings.learning_rate * left)
        self._move_ceiling(left)
        return steps

    def _normalised(self, batch: Decisions) -> Decisions:
        """The batch in units of its advantages' spread, with the critic's targets as its values.

        The critic's output is kept near 1 in size, whatever the money, without changing a value.
        """
        returns, old = batch.values + batch.advantages, self.scales["value"]
        size = math.sqrt(np.square(returns).sum() / np.square(batch.sizes).sum()) + 1e-6
        new = self.scales["value"] = 0.8 * old + 0.2 * size
        self.weights[LAYERS[-1]][:, -1] *= old / new
        spread = float(batch.advantages.std()) + 1e-6
        return batch._replace(
            sizes=batch.sizes * (new / spread),
            values=returns / spread,
            advantages=batch.advantages / spread,
        )

    def _move_ceiling(self, left: float) -> None:
        player = self.player
        while player.ceiling is not None and player.trials:
            direction, gain = player.trials.pop()
            usual = self.scales["gain"] or abs(gain)
            scale = self.scales["gain"] = 0.98 * usual + 0.02 * abs(gain)
            step = self.settings.ceiling_rate * left * np.clip(gain / (scale + 1e-12), -3, 3)
            player.ceiling += step * direction * ceiling.SPREAD

    def arrays(self) -> dict[str, Array]:
        """What `PPOCar` is made from."""
        arrays = {name: matrix.numpy().copy() for name, matrix in self.weights.items()}
        arrays[LAYERS[-1]] = arrays[LAYERS[-1]][:, :-1]
        if self.player.ceiling is not None:
            usual = np.array(self.player.controller.usual_peak_kw)
            arrays |= {"ceiling": self.player.ceiling.copy(), "usual_peak_kw": usual}
        return arrays

    def start(self, run: Run) -> None:
        self.player.start(self.random, self.forward)

    def iterate(self, run: Run) -> int:
        return self.improve(1 - run.step / run.steps)

    def candidates(self, run: Run) -> list[dict[str, Array]]:
        return [self.arrays()]

    def state(self) -> dict[str, Any]:
        return super().state() | {"scales": self.scales, "ceiling": self.player.ceiling}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self.scales, self.player.ceiling = saved["scales"], saved["ceiling"]


def _usual_peak_kw(stations: Stations, seed: int) -> float:
    """The mean peak of an episode in which cars take all the room that their deadlines make."""
    interface = CarInterface(stations.station)
    peaks: list[float] = []
    stations.reset(seed)
    while len(peaks) < stations.envs.num_envs:
        cars = interface.line_up(stations.observations)
        peak_kw = stations.view().peak_kw
        outcome = stations.step(cars, interface.to_station(cars, np.full(len(cars.table), FAST)))
        peaks.extend(peak_kw[outcome.ended])
    return float(np.mean(peaks))
