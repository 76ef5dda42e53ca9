"""Plays stations with the network as it is, and gathers the cars' decisions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Bools, Floats, Floats32, Ints
from ev_gym.agents.ppo_car import ceiling, tolls
from ev_gym.agents.ppo_car.policy import SHIFTS, Controller, bids_of
from ev_gym.agents.ppo_car.settings import Settings
from ev_gym.cars.records import Cars
from ev_gym.cars.sharing import SUN
from ev_gym.cars.stations import REWARD_EUR, Outcome, Stations

Forward = Callable[[Floats32], Floats32]
"""From the cars' inputs to a row of probabilities for each choice, and then a row of values."""


class Decisions(NamedTuple):
    """The cars' decisions. A value is the critic's output times the car's size, its scaled need."""

    inputs: Floats32
    choices: Ints
    chances: Floats32
    sizes: Floats32
    values: Floats32
    advantages: Floats32


class Player:
    """Stations at all times of their episodes.

    Under a demand charge they come in pairs that meet the same episodes, with the ceiling's numbers
    moved in opposite directions. The difference of their rewards then tells which was better.
    """

    def __init__(self, stations: Stations, controller: Controller, settings: Settings) -> None:
        self.stations, self.controller, self.settings = stations, controller, settings
        self.size, self.station = stations.envs.num_envs, stations.station
        self.ceiling = None if controller.usual_peak_kw is None else ceiling.INITIAL.copy()
        self.trials: list[tuple[Floats, float]] = []
        """For each pair of episodes that has ended: the direction, and the reward it gained."""

    def start(self, random: np.random.Generator, forward: Forward) -> None:
        """Begin anew, from nothing but `random`. Stations set off one after another."""
        self._random, stations = random, self.stations
        stations.reset(int(random.integers(2**32)))
        if self.ceiling is not None:
            stations.pair_up()
            stations.reset(None)
        self._state = self.controller.blank(self.size)
        self._returns, self.trials = np.zeros(self.size), []
        self._directions = np.zeros((self.size // 2, len(ceiling.SPREAD)))
        self._numbers = np.zeros((self.size, len(ceiling.SPREAD)))
        self._begin(np.ones(self.size, np.bool_))
        steps = 24 * self.station.steps_per_hour
        delays = random.integers(steps, size=self.size // 2).repeat(2)
        for step in range(steps):
            self._step(self._choose(forward(self._cars.inputs)[:-1]), delays > step)

    def _begin(self, fresh: Bools) -> None:
        """Clear the memory of the `fresh` stations, and observe all."""
        if fresh.any():
            for part in self._state:
                part[fresh] = 0
            if self.ceiling is not None:
                directions = self._random.normal(size=self._directions[fresh[::2]].shape)
                self._directions[fresh[::2]], self._returns[fresh] = directions, 0.0
                moves = np.stack([directions, -directions], 1).reshape(-1, directions.shape[1])
                self._numbers[fresh] = self.ceiling + moves * ceiling.SPREAD
        if self.ceiling is not None:
            self.stations.pair_up()
        self._cars = self.controller.observe(self.stations.view(), self._state, self._numbers)

    def _choose(self, chances: Floats32) -> Ints:
        left = self._random.random((chances.shape[1],), np.float32)
        choices = np.zeros(len(left), np.int64)
        for chance in chances[:-1]:
            left -= chance
            choices += left >= 0
        return choices

    def _step(self, choices: Ints, held: Bools | None = None) -> tuple[Floats, Bools]:
        """Returns each car's reward, and whether it stays."""
        cars, rate = self._cars, self.stations.view().demand_rate_eur_per_kw
        outcome = self.stations.step(cars, self.controller.act(cars, choices, self._state), held)
        rewards = outcome.rewards - self._tolls_eur(cars, choices, rate, outcome) / REWARD_EUR
        if self.ceiling is not None:
            self._returns += outcome.station_flows["reward"]
            for pair in np.flatnonzero(outcome.ended[::2]):
                gain = float(self._returns[2 * pair] - self._returns[2 * pair + 1])
                self.trials.append((self._directions[pair].copy(), gain))
        self._begin(outcome.ended if held is None else outcome.ended | held)
        return rewards, outcome.stays

    def _tolls_eur(self, cars: Cars, choices: Ints, rate: Floats, outcome: Outcome) -> Floats:
        station, kwh = self.station, outcome.flows["car_energy_kwh"]
        total = tolls.sun_eur(station, cars, choices >= SUN, kwh)
        if self.controller.bids:
            bids = bids_of(cars, SHIFTS[choices])
            total += tolls.queue_eur(station, cars, choices > SUN, bids, kwh)
        elif self.ceiling is None:
            total += tolls.cap_eur(station, cars, kwh)
        if self.ceiling is not None:
            charged = outcome.station_flows["demand_eur"]
            total += tolls.peak_eur(station, cars, kwh, rate, charged, self.settings.busy_hours)
        return total

    def play(self, forward: Forward) -> tuple[Decisions, int]:
        """A rollout's decisions with their advantages (GAE, no discount), and its steps."""
        taken, results, count = [], [], 0
        while True:
            cars = self._cars
            places = cars.station * self.station.slots + cars.slot
            outputs = forward(cars.inputs)
            sizes = (0.2 + cars.table["need_kwh"] / 10).astype(np.float32)
            values = outputs[-1] * sizes
            if count >= self.settings.decisions:
                break
            choices = self._choose(outputs[:-1])
            chances = outputs[choices, np.arange(len(choices))]
            taken.append((cars.inputs, choices, chances, sizes, values))
            results.append((places, values, *self._step(choices)))
            count += max(len(choices), self.size // 16)  # so that it ends if no car comes

        later, advantages = np.zeros(self.size * self.station.slots, np.float32), []
        later[places] = values
        for places, values, rewards, stays in reversed(results):
            advantages.append((rewards + later[places] * stays - values).astype(np.float32))
            later[places] = values + self.settings.gae_lambda * advantages[-1]
        columns = (*zip(*taken, strict=True), advantages[::-1])
        return Decisions(*map(np.concatenate, columns)), len(taken) * self.size
