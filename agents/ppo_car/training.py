"""Trains `ppo-car`: PPO on the cars' own rewards, with one network for all cars."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ev_gym._util.arrays import Array, Floats32
from ev_gym.agents.ppo_car import ceiling
from ev_gym.agents.ppo_car.policy import LAYERS, Controller, PPOCar
from ev_gym.agents.ppo_car.rollout import Batch, Player
from ev_gym.agents.ppo_car.settings import Settings, settings_for
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import Soap
from ev_gym.cars import CarInterface
from ev_gym.cars.sharing import FAST, SLOW
from ev_gym.cars.stations import Stations
from ev_gym.registry import options_of

DEFAULT_STEPS = 1_000_000
STEPS_BY_ID = {
    "EVStation-JPL-v0": 700_000,
    "EVStation-Caltech-Carbon-v0": 600_000,
    "EVStation-JPL-Carbon-v0": 400_000,
    "EVStation-Caltech-Realistic-v0": 400_000,
    "EVStation-JPL-Realistic-v0": 250_000,
}


class Learner:
    """The network, its optimiser and the stations that it plays."""

    def __init__(
        self, env_id: str, seed: int, settings: Settings, options: Mapping[str, Any]
    ) -> None:
        self.settings, self.random = settings, np.random.default_rng(seed)
        stations = Stations(env_id, settings.stations, {"resample": True, **options})
        self.station = station = stations.station
        usual = _usual_peak_kw(stations, seed) if station.demand_eur_per_kw > 0 else None
        controller = Controller(station, bids=station.stated_plans, usual_peak_kw=usual)
        self.player = Player(stations, controller, settings)
        sizes = (controller.inputs, settings.width, settings.width, len(controller.levels) + 1)
        self.weights = {
            name: self._initial(rows, columns, 0.05 if name == LAYERS[-1] else 1.0)
            for name, rows, columns in zip(LAYERS, sizes, sizes[1:], strict=False)
        }
        # Cars that charge at once would seldom meet the later hours of their stay.
        self.weights[LAYERS[-1]][-1, :SLOW] = 0.0 if controller.bids else 1.5
        self.optimiser = Soap(self.weights)
        self.scales = {"value": 1.0, "gain": 0.0}
        """The running size of the values, and of the gains in the ceiling's trials."""

    def _initial(self, rows: int, columns: int, gain: float) -> Tensor:
        matrix = self.random.normal(0, gain / math.sqrt(rows), (rows + 1, columns))
        return torch.tensor(matrix, dtype=torch.float32)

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

    def gradients(self, batch: Batch, entropy_weight: float) -> None:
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
                part = Batch._make(column.take(some, 0) for column in batch)
                self.gradients(part, settings.entropy_weight * left)
                self.optimiser.step(
                    settings.learning_rate * left, settings.weight_decay, settings.max_gradient_norm
                )
        self._move_ceiling(left)
        return steps

    def _normalised(self, batch: Batch) -> Batch:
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
            scale = self.scales["gain"] = 0.98 * (self.scales["gain"] or abs(gain)) + 0.02 * abs(
                gain
            )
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

    def train(self, run: Run) -> None:
        """A step of the run is a step of one station."""
        if saved := run.begin(self.settings):
            for name, matrix in self.weights.items():
                matrix.copy_(saved["weights"][name])
            self.optimiser.state, self.scales = saved["optimiser"], saved["scales"]
            self.player.ceiling, self.random.bit_generator.state = saved["ceiling"], saved["random"]
        while not run.finished:
            # The stations begin anew after each checkpoint, so none of their state has to be saved.
            self.player.start(self.random, self.forward)
            part = run.step * self.settings.checkpoints // run.steps
            while run.step * self.settings.checkpoints // run.steps == part:
                run.advance(self.improve(1 - run.step / run.steps))
            state = {
                "weights": self.weights,
                "optimiser": self.optimiser.state,
                "scales": self.scales,
                "ceiling": self.player.ceiling,
                "random": self.random.bit_generator.state,
            }
            run.checkpoint(PPOCar(self.station, self.arrays()), self.arrays(), state)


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


def train(env_id: str, run: Run, **env_options: Any) -> None:
    """Train on resampled days of `env_id`, with the options of `gym.make`, until `run` ends."""
    settings = settings_for(options_of(env_id) | env_options)
    Learner(env_id, run.seed, settings, env_options).train(run)
