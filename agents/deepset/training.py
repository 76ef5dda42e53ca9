"""`deepset`: trains the network by back-propagating cost through the station's dynamics."""

from dataclasses import dataclass

import numpy as np
import torch

from ev_gym._util.arrays import Floats
from ev_gym.agents.deepset.days import Days
from ev_gym.agents.deepset.dynamics import tensor
from ev_gym.agents.deepset.learner import DeepSetLearner, DeepSetSettings, unit_eur_per_kwh
from ev_gym.agents.deepset.observed import PRICE
from ev_gym.agents.deepset.rollout import RolloutBuffer, Trajectories
from ev_gym.sites import SITES
from ev_gym.station import Station

_STEPS_BY_ID = {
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
class BackpropagationSettings(DeepSetSettings):
    auxiliary_weight: float = 0.2
    """The auxiliary loss's weight at the start. It falls to zero over the run."""
    regret_per_bid: float = 0.02
    """In the market's unit."""
    revisited: float = 0.5
    """The share of a rollout's decisions that the network learns from, at most."""


class BackpropagationLearner(DeepSetLearner):
    SETTINGS, STEPS_BY_ID = BackpropagationSettings, _STEPS_BY_ID
    settings: BackpropagationSettings

    def learn(self, days: Days, rate: float, done: float) -> None:
        settings, rollout = self.settings, Trajectories(self.station, self.design, days, self.bids)
        if not rollout.transitions:
            return
        buffer = RolloutBuffer(rollout.transitions, self.design.station_bids)
        slopes, regrets = map(buffer.per_bid, gradients(self.station, days, rollout))
        unit = unit_eur_per_kwh(days)[buffer.day[buffer.decision]]
        bids = buffer.per_bid([each.bids.detach().numpy() for each in rollout.transitions])
        span = buffer.per_bid([each.span_kwh for each in rollout.transitions])
        auxiliary = span * self._auxiliary_gradient(bids, regrets / unit)
        slopes = slopes / unit + settings.auxiliary_weight * (1 - done) * auxiliary
        slopes /= len(days.steps)

        if self.design.usual_kw:
            _balance(slopes, len(buffer.inputs.cars), self.design.station_bids)

        # Most decisions are clear, and their gradient is next to zero. Drawing each with a chance
        # in proportion to it, and dividing by that chance, saves the work and adds no bias.
        stakes = np.bincount(buffer.decision, abs(slopes), buffer.size) + 1e-30
        chances = np.minimum(settings.revisited * stakes / stakes.mean(), 1.0)
        drawn = self.random.permutation(np.flatnonzero(self.random.random(len(chances)) < chances))
        slopes = (slopes / chances[buffer.decision]).astype(np.float32)
        slopes[abs(slopes) < 1e-15] = 0.0  # or denormal numbers slow the arithmetic
        for decisions in np.array_split(drawn, settings.updates):
            inputs, places = buffer.take(decisions)
            (self.bids(inputs) @ tensor(slopes[places])).backward()
            self.descend(rate)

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


def gradients(
    station: Station, days: Days, rollout: Trajectories
) -> tuple[list[Floats], list[Floats]]:
    """For each step's bids: the cost's gradient, and the regret of buying one more kWh now."""
    transitions, count = rollout.transitions, len(rollout.transitions)
    wanted = [each.bids for each in transitions] + [each.change_kwh for each in transitions]
    wanted += [each.stored_kwh for each in transitions if station.has_battery]
    found = [
        each.numpy()
        for each in torch.autograd.grad(rollout.costs_eur.sum(), wanted, materialize_grads=True)
    ]
    regrets = []
    for at, each in enumerate(transitions):
        price = days.market[each.step // station.steps_per_hour, each.batch.stations, PRICE]
        regret = price[each.batch.inputs.rows] - station.efficiency * found[count + at]
        stations = len(each.batch.stations)
        own = np.zeros((stations, (len(each.bids) - len(regret)) // stations))
        if station.has_battery:
            efficiency = station.battery_efficiency
            worth = -found[2 * count + at][each.batch.stations]
            kept = worth / efficiency + station.battery_wear_eur_per_kwh
            own[:, :2] = price[:, None] - np.column_stack([worth * efficiency, kept])
        regrets.append(np.append(regret, own))
    return found[:count], regrets
