"""`deepset-ppo`: the same network on the same days, trained by PPO on rewards alone."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ev_gym._util.arrays import Floats
from ev_gym.agents.deepset.days import Days
from ev_gym.agents.deepset.dynamics import pool, tensor
from ev_gym.agents.deepset.learner import DeepSetLearner, DeepSetSettings, unit_eur_per_kwh
from ev_gym.agents.deepset.network import NetworkInputs
from ev_gym.agents.deepset.observed import PRICE
from ev_gym.agents.deepset.rollout import RolloutBuffer, Trajectories
from ev_gym.station import Station

_REWARD_KWH = 50.0  # a reward of 1 is this much energy, bought one price unit cheaper


@dataclass(frozen=True, kw_only=True)
class PPOSettings(DeepSetSettings):
    learning_rate: float = 2e-3
    noise: float = 1.5
    """The standard deviation of a bid."""
    clip: float = 0.2
    gae_lambda: float = 0.9


class PPOLearner(DeepSetLearner):
    """Each bid is clipped on its own, and all of a station's bids share its advantage."""

    SETTINGS = PPOSettings
    settings: PPOSettings

    def extras(self) -> dict[str, tuple[int, int]]:
        width = self.settings.width
        return {
            "critic_car": (self.design.car_features, width),
            "critic_hidden": (width + self.design.station_features, width),
            "critic_value": (width, 1),
        }

    def values(self, x: NetworkInputs) -> Tensor:
        own = (x.cars @ self.weights["critic_car"]).relu() * x.shares[:, None]
        seen = torch.cat([pool(own, x.rows, len(x.stations)), x.stations], 1)
        return ((seen @ self.weights["critic_hidden"]).relu() @ self.weights["critic_value"])[:, 0]

    def learn(self, days: Days, rate: float, done: float) -> None:
        settings, draws, estimates = self.settings, [], []

        def explore(inputs: NetworkInputs) -> Tensor:
            means = self.bids(inputs)
            draws.append(self.random.standard_normal(len(means), np.float32))
            estimates.append(self.values(inputs).numpy())
            return means + settings.noise * tensor(draws[-1])

        with torch.no_grad():
            rollout = Trajectories(self.station, self.design, days, explore)
        if not rollout.transitions:
            return
        buffer = RolloutBuffer(rollout.transitions, self.design.station_bids)
        taken = buffer.per_bid([each.bids.float().numpy() for each in rollout.transitions])
        drawn, values = buffer.per_bid(draws), np.concatenate(estimates)
        gains = advantages(_rewards(self.station, days, rollout), buffer, values, settings)
        returns = (gains + values).astype(np.float32)
        gains = ((gains - gains.mean()) / (gains.std() + 1e-8)).astype(np.float32)

        for decisions in np.array_split(self.random.permutation(buffer.size), settings.updates):
            if len(decisions):
                inputs, places = buffer.take(decisions)
                distance = (tensor(taken[places]) - self.bids(inputs)) / settings.noise
                ratio = ((tensor(drawn[places]) ** 2 - distance**2) / 2).exp()
                gain = tensor(gains[buffer.decision[places]])
                clipped = ratio.clip(1 - settings.clip, 1 + settings.clip)
                missed = (self.values(inputs) - tensor(returns[decisions])).square().sum()
                loss = missed / 2 - torch.minimum(ratio * gain, clipped * gain).sum()
                (loss / len(decisions)).backward()
                self.descend(rate)


def _rewards(station: Station, days: Days, rollout: Trajectories) -> Floats:
    """Each step's saving against paying every car's need at the price of its arrival.

    That reference adds a constant to a day's return, and takes out most of its variance.
    """
    hours = (days.arrival // station.steps_per_hour).astype(np.int64)
    reference = days.market[hours, days.day, PRICE]
    saved, size = -rollout.costs_eur.numpy(), len(days.steps)
    for each in rollout.transitions:
        worth = each.taken_kwh * reference[each.cars]
        saved[each.step] += np.bincount(days.day[each.cars], worth, size)
    unbought = rollout.unmet_kwh / station.efficiency * reference
    np.add.at(saved, (days.last_step, days.day), unbought)
    return saved / unit_eur_per_kwh(days) / _REWARD_KWH


def advantages(
    rewards: Floats, buffer: RolloutBuffer, values: Floats, settings: PPOSettings
) -> Floats:
    """Undiscounted GAE. A station with nothing to decide ends a run of decisions."""
    places = (buffer.step, buffer.day)
    value, gain = np.zeros((2, len(rewards) + 1, rewards.shape[1]))
    decides = np.zeros(rewards.shape, np.bool_)
    value[places], decides[places] = values, True
    for step in reversed(range(len(rewards))):
        surprise = rewards[step] + value[step + 1] - value[step]
        gain[step] = decides[step] * (surprise + settings.gae_lambda * gain[step + 1])
    gains: Floats = gain[places]
    return gains
