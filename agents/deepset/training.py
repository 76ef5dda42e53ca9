"""`deepset`: trains the network by back-propagating cost through the station's dynamics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ev_gym._util.arrays import Floats
from ev_gym.agents.deepset.conditions import PRICE
from ev_gym.agents.deepset.days import Days
from ev_gym.agents.deepset.dynamics import tensor
from ev_gym.agents.deepset.experience import Experience
from ev_gym.agents.deepset.learner import Learner, Settings, adapted, unit_eur_per_kwh
from ev_gym.agents.deepset.rollout import Rollout
from ev_gym.agents.training.run import Run
from ev_gym.sites import SITES
from ev_gym.station import Station

DEFAULT_STEPS = 3_000_000
STEPS_BY_ID = {
    f"EVStation-{site.title}-{variant}-v0": steps
    for site in SITES.values()
    for variant, steps in {
        "Garage": 1_600_000,
        "Carbon": 1_500_000,
        "Realistic": 700_000,
        "Congested": 1_000_000,
        "Storage": 1_000_000,
    }.items()
} | {"EVStation-JPL-Storage-v0": 1_500_000}
_LINEAR_BIDS = 12.0  # beyond this, the bid that is aimed at grows with the log of its regret


@dataclass(frozen=True, kw_only=True)
class BackpropagationSettings(Settings):
    auxiliary_weight: float = 0.2
    """The auxiliary loss's weight at the start. It falls to zero over the run."""
    regret_per_bid: float = 0.02
    """In the market's unit."""
    revisited: float = 0.5
    """The share of a rollout's decisions that the network learns from, at most."""


class Backpropagation(Learner):
    settings: BackpropagationSettings

    def learn(self, days: Days, rate: float, done: float) -> None:
        settings, rollout = self.settings, Rollout(self.station, self.design, days, self.bids)
        if not rollout.turns:
            return
        experience = Experience(rollout.turns, self.design.station_bids)
        slopes, regrets = map(experience.per_bid, gradients(self.station, days, rollout))
        unit = unit_eur_per_kwh(days)[experience.day[experience.decision]]
        bids = experience.per_bid([turn.bids.detach().numpy() for turn in rollout.turns])
        span = experience.per_bid([turn.span_kwh for turn in rollout.turns])
        auxiliary = span * self._auxiliary_gradient(bids, regrets / unit)
        slopes = (slopes / unit + settings.auxiliary_weight * (1 - done) * auxiliary) / len(
            days.steps
        )

        if self.design.usual_kw:
            _balance(slopes, len(experience.cars), self.design.station_bids)

        # Most decisions are clear, and their gradient is next to zero. Drawing each with a chance
        # in proportion to it, and dividing by that chance, saves the work and adds no bias.
        stakes = np.bincount(experience.decision, abs(slopes), experience.size) + 1e-30
        chances = np.minimum(settings.revisited * stakes / stakes.mean(), 1.0)
        drawn = self.random.permutation(np.flatnonzero(self.random.random(len(chances)) < chances))
        slopes = (slopes / chances[experience.decision]).astype(np.float32)
        slopes[abs(slopes) < 1e-15] = 0.0  # or denormal numbers slow the arithmetic
        for decisions in np.array_split(drawn, settings.updates):
            inputs, places = experience.take(decisions)
            self.update(self.bids(inputs) @ tensor(slopes[places]), rate)

    def _auxiliary_gradient(self, bids: Floats, regrets: Floats) -> Floats:
        """A pull towards bidding what a kWh bought now would save.

        The cost's gradient vanishes where a sigmoid saturates, and a wrong bid would stay there.
        """
        scaled = np.sinh(bids.clip(-100, 100) / _LINEAR_BIDS) * _LINEAR_BIDS
        return (regrets + self.settings.regret_per_bid * scaled) / (4 + bids**2)


def _balance(slopes: Floats, cars: int, own: int) -> None:
    """Scale the ceilings' slopes to the others', or they alone would be drawn and set the norm."""
    ceilings = slopes[cars:].reshape(-1, own)[:, -2:]
    theirs = abs(ceilings).sum()
    ceilings *= 0.3 * (abs(slopes).sum() - theirs) / (theirs + 1e-30)


def gradients(station: Station, days: Days, rollout: Rollout) -> tuple[list[Floats], list[Floats]]:
    """For each turn's bids: the cost's gradient, and the regret of buying one more kWh now."""
    turns, count = rollout.turns, len(rollout.turns)
    wanted = [turn.bids for turn in turns] + [turn.change_kwh for turn in turns]
    wanted += [turn.stored_kwh for turn in turns if station.has_battery]
    found = [
        each.numpy()
        for each in torch.autograd.grad(rollout.costs_eur.sum(), wanted, materialize_grads=True)
    ]
    regrets = []
    for at, turn in enumerate(turns):
        price = days.market[turn.step // station.steps_per_hour, turn.scene.stations, PRICE]
        regret = price[turn.scene.rows] - station.efficiency * found[count + at]
        stations = len(turn.scene.stations)
        own = np.zeros((stations, (len(turn.bids) - len(regret)) // stations))
        if station.has_battery:
            efficiency = station.battery_efficiency
            worth = -found[2 * count + at][turn.scene.stations]
            kept = worth / efficiency + station.battery_wear_eur_per_kwh
            own[:, :2] = price[:, None] - np.column_stack([worth * efficiency, kept])
        regrets.append(np.append(regret, own))
    return found[:count], regrets


def train(env_id: str, run: Run, **env_options: Any) -> None:
    settings = adapted(BackpropagationSettings(), env_id, run, env_options)
    Backpropagation(env_id, run.seed, settings, env_options).train(run)
