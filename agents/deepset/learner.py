"""What the two ways of training share: the days, the network and its running mean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from ev_gym._util.arrays import Array, Floats
from ev_gym.agents.deepset import network
from ev_gym.agents.deepset.days import Days, DaySampler
from ev_gym.agents.deepset.design import Design
from ev_gym.agents.deepset.observed import UNIT
from ev_gym.agents.deepset.rollout import TORCH
from ev_gym.agents.training.loop import SoapSettings
from ev_gym.agents.training.run import Run
from ev_gym.agents.training.soap import SoapLearner
from ev_gym.registry import options_of

_POWER_SCALES = (1.0, 1.05, 1.1, 1.15)
"""Under a demand charge, the last checkpoint's unit of power is scaled by the best of these on
`val`. A site may have grown since training, and a ceiling that is too low costs the most."""


@dataclass(frozen=True, kw_only=True)
class DeepSetSettings(SoapSettings):
    width: int = 32
    days: int = 256
    """In one rollout."""
    updates: int = 12
    """After each rollout."""
    learning_rate: float = 4e-3
    """At its peak. It rises over the first 3% of the run, then falls to zero."""
    weight_decay: float = 0.02
    averaging: float = 0.3
    """The policy is a running mean of the weights, in which the latest have this share."""
    checkpoints: int = 5
    overbook: float = 1.3
    """How many times the cap may be offered, where cars can draw less than their offer."""
    resample: bool = True
    """Whether the days are resampled. It follows the option of that name."""


class DeepSetLearner(SoapLearner):
    """A subclass writes `learn`. A step of the run is a step of one day."""

    DEFAULT_STEPS = 3_000_000
    settings: DeepSetSettings

    def __init__(
        self, env_id: str, seed: int, settings: DeepSetSettings, options: Mapping[str, Any]
    ) -> None:
        options = options_of(env_id) | dict(options)
        if not settings.resample:
            options["resample"] = False
        self.sampler = sampler = DaySampler(options, seed)
        self.design = Design(
            width=settings.width,
            battery=True,
            lines=True,
            usual_kw=sampler.usual_kw(),
            overbook=settings.overbook,
        ).at(sampler.station)
        settings = replace(settings, overbook=self.design.overbook, resample=sampler.task.resample)
        super().__init__(sampler.station, seed, settings)
        for name, (rows, columns) in (self.design.shapes() | self.extras()).items():
            # Outputs start near zero, so that every bid starts where its sigmoid is steepest.
            self.add_matrix(name, rows, columns, 0.05 if columns <= 2 else 1.0).requires_grad_()
        self.mean = {name: self.weights[name].detach().clone() for name in self.design.shapes()}

    @classmethod
    def settings_for(cls, options: Mapping[str, Any]) -> Any:
        weeks = {"days": 48 * 7, "updates": 24} if options.get("demand_eur_per_kw") else {}
        return cls.SETTINGS(**weeks)

    def extras(self) -> dict[str, tuple[int, int]]:
        """The shapes of matrices that only training needs."""
        return {}

    def learn(self, days: Days, rate: float, done: float) -> None:
        """`done` is the share of the run that is over."""
        raise NotImplementedError

    def bids(self, inputs: network.NetworkInputs) -> Tensor:
        bids: Tensor = network.bids(self.weights, inputs, TORCH, self.design)
        return bids

    def iterate(self, run: Run) -> int:
        days = self.sampler.sample(self.random, self.settings.days, run.step)
        steps = int(days.steps.sum())
        done, after = run.step / run.steps, (run.step + steps) / run.steps
        self.learn(days, self.settings.learning_rate * min(after / 0.03, 1 - done), done)
        for name, mean in self.mean.items():
            mean.lerp_(self.weights[name].detach(), self.settings.averaging)
        return steps

    def candidates(self, run: Run) -> list[dict[str, Array]]:
        design, matrices = self.design, {name: mean.numpy() for name, mean in self.mean.items()}
        scales = _POWER_SCALES if design.usual_kw and run.finished else (1.0,)
        return [
            matrices | replace(design, usual_kw=design.usual_kw * k).constants() for k in scales
        ]

    def state(self) -> dict[str, Any]:
        return super().state() | {"mean": self.mean}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self.mean = saved["mean"]


def unit_eur_per_kwh(days: Days) -> Floats:
    """Each day's cost is counted in this, so that days of wild prices do not drown the others."""
    hours = len(days.market) - 48 if days.demand_eur_per_kw.any() else 1
    unit: Floats = days.market[: max(hours, 1), :, UNIT].mean(0)
    return unit
