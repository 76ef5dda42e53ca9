"""What the two ways of training share: the days, the weights, the optimiser and the run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ev_gym._util.arrays import Array, Floats
from ev_gym.agents.deepset import network
from ev_gym.agents.deepset.conditions import UNIT
from ev_gym.agents.deepset.days import Days, DaySampler
from ev_gym.agents.deepset.design import Design, draws_less
from ev_gym.agents.deepset.policy import DeepSet
from ev_gym.agents.deepset.rollout import TORCH
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import Soap
from ev_gym.registry import options_of
from ev_gym.task import sort_options

_POWER_SCALES = (1.0, 1.05, 1.1, 1.15)
"""Under a demand charge, the last checkpoint's unit of power is scaled by the best of these on
`val`. A site may have grown since training, and a ceiling that is too low costs the most."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    width: int = 32
    days: int = 256
    """In one rollout."""
    updates: int = 12
    """After each rollout."""
    learning_rate: float = 4e-3
    """At its peak. It rises over the first 3% of the run, then falls to zero."""
    weight_decay: float = 0.02
    max_gradient_norm: float = 1.0
    averaging: float = 0.3
    """The policy is a running mean of the weights, in which the latest have this share."""
    checkpoints: int = 5
    """At most. Scores on `val` are noisy, and of many the best would be merely the luckiest."""
    overbook: float = 1.3
    """How many times the cap may be offered, where cars can draw less than their offer."""
    resample: bool = True
    """Whether the days are resampled. It follows the option of that name."""


S = TypeVar("S", bound=Settings)


def adapted(settings: S, env_id: str, run: Run, options: Mapping[str, Any]) -> S:
    """The settings for this station and run."""
    if sort_options(options_of(env_id) | dict(options))[0].demand_eur_per_kw:
        settings = replace(settings, days=336, updates=24)  # 48 weeks
    return replace(settings, overbook=1.0) if run.predates("overbook") else settings


class Learner:
    """A subclass writes `learn`."""

    def __init__(self, env_id: str, seed: int, settings: Settings, options: Mapping[str, Any]):
        options = options_of(env_id) | dict(options)
        if not settings.resample:
            options["resample"] = False
        self.sampler = DaySampler(options, seed)
        self.station = station = self.sampler.station
        self.settings = settings = replace(
            settings,
            overbook=settings.overbook if draws_less(station) else 1.0,
            resample=self.sampler.task.resample,
        )
        self.design = Design(
            width=settings.width,
            battery=station.has_battery,
            lines=station.network is not None,
            usual_kw=self.sampler.usual_kw() if station.demand_eur_per_kw else 0.0,
            overbook=settings.overbook,
        )
        self.random = np.random.default_rng(seed)
        self._actor = self.design.shapes()
        self.weights = {
            name: self._initial(*shape) for name, shape in (self._actor | self.extras()).items()
        }
        self.optimiser = Soap(self.weights)
        self.mean = {name: self.weights[name].detach().clone() for name in self._actor}
        self._policy()  # refuses a station that it does not model

    def _initial(self, rows: int, columns: int) -> Tensor:
        """Outputs start near zero, so that every bid starts where its sigmoid is steepest."""
        spread = (0.05 if columns <= 2 else 1.0) / np.sqrt(rows)
        matrix = self.random.normal(0, spread, (rows, columns))
        return torch.tensor(matrix, dtype=torch.float32, requires_grad=True)

    def extras(self) -> dict[str, tuple[int, int]]:
        """The shapes of matrices that only training needs."""
        return {}

    def learn(self, days: Days, rate: float, done: float) -> None:
        """`done` is the share of the run that is over."""
        raise NotImplementedError

    def bids(self, inputs: network.Inputs) -> Tensor:
        bids: Tensor = network.bids(self.weights, inputs, TORCH, self.design)
        return bids

    def update(self, loss: Tensor, rate: float) -> None:
        loss.backward()
        self.optimiser.step(rate, self.settings.weight_decay, self.settings.max_gradient_norm)

    def train(self, run: Run) -> None:
        """A step of the run is a step of one day."""
        if saved := run.begin(self.settings):
            self._restore(saved)
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # the tensors are too small to share, and results repeat
        try:
            while not run.finished:
                days = self.sampler.sample(self.random, self.settings.days, run.step)
                steps = int(days.steps.sum())
                done, after = run.step / run.steps, (run.step + steps) / run.steps
                self.learn(days, self.settings.learning_rate * min(after / 0.03, 1 - done), done)
                for name, mean in self.mean.items():
                    mean.lerp_(self.weights[name].detach(), self.settings.averaging)
                marks = (run.record.steps, run.step + steps)
                last, now = (mark * self.settings.checkpoints // run.steps for mark in marks)
                if run.advance(steps) and now > last:
                    self._checkpoint(run)
        finally:
            torch.set_num_threads(threads)

    def _policy(self, scale: float = 1.0) -> tuple[DeepSet, dict[str, Array]]:
        constants = replace(self.design, usual_kw=self.design.usual_kw * scale).constants()
        arrays = {name: mean.numpy() for name, mean in self.mean.items()} | constants
        return DeepSet(self.station, arrays), arrays

    def _checkpoint(self, run: Run) -> None:
        state = {
            "weights": self.weights,
            "mean": self.mean,
            "optimiser": self.optimiser.state,
            "random": self.random.bit_generator.state,
        }
        scale = 1.0
        if self.design.usual_kw and run.finished:
            scale = max(_POWER_SCALES, key=lambda each: run.score(self._policy(each)[0]))
        run.checkpoint(*self._policy(scale), state)

    def _restore(self, saved: Mapping[str, Any]) -> None:
        for name, matrix in self.weights.items():
            matrix.detach().copy_(saved["weights"][name])
        self.mean, self.optimiser.state = saved["mean"], saved["optimiser"]
        self.random.bit_generator.state = saved["random"]


def unit_eur_per_kwh(days: Days) -> Floats:
    """Each day's cost is counted in this, so that days of wild prices do not drown the others."""
    hours = len(days.market) - 48 if days.demand_eur_per_kw.any() else 1
    unit: Floats = days.market[: max(hours, 1), :, UNIT].mean(0)
    return unit
