"""What `ppo-car` learns from: each toll lowers a car's reward, and the ceiling follows gains."""

from dataclasses import replace

import numpy as np
import pytest

from ev_gym.agents.ppo_car import ceiling
from ev_gym.agents.ppo_car.policy import Controller, PPOCar
from ev_gym.agents.ppo_car.rollout import Player
from ev_gym.agents.ppo_car.settings import Settings
from ev_gym.cars import HISTORY_INPUTS, INPUTS, CarInterface
from ev_gym.cars.sharing import FAST, FULL, SLOW, SUN, WAIT
from ev_gym.cars.stations import REWARD_EUR, Stations
from ev_gym.errors import OptionError
from ev_gym.registry import ANY
from support import options

ID = "EVStation-Caltech-v0"
SMALL = Settings(width=8, stations=2, decisions=1, batch=128)
STATION = {"efficiency": 1.0, "charger_kw": 10, "step_minutes": 60, "price_model": "known"}


def always(*choices):
    """In place of the network: the cars of each station take these choices, and value nothing."""

    def forward(inputs):
        outputs = np.zeros((9, len(inputs)), np.float32)
        outputs[np.resize(choices, len(inputs)), np.arange(len(inputs))] = 1
        return outputs

    return forward


def first_hour_eur(cars, choices, *, bids=False, usual_peak_kw=None, **more):
    """The rewards that training sees for the first hour of cars that are there at midnight.

    The price is the same before and after that hour, so a car's shaped reward is what it saved by
    sun, less its part of a demand charge. All else is tolls.
    """
    stations = Stations(ID, 2, options(*cars, **STATION | more))
    controller = Controller(stations.station, bids=bids, usual_peak_kw=usual_peak_kw)
    player = Player(stations, controller, SMALL)
    player.start(np.random.default_rng(0), always(WAIT))
    stations.reset(0)
    player._begin(np.ones(2, np.bool_))
    return player.play(always(*choices))[0].advantages[: len(cars)] * REWARD_EUR


def test_sun_that_a_car_ahead_had_asked_for_is_no_saving():
    """The second car's 10 kWh at 0.1 EUR include 4 of sun. It keeps their worth only if unasked."""
    cars, day = [(0, 4, 9), (0, 8, 20)], {"sun": 250, "price": 100}
    assert first_hour_eur(cars, (WAIT, FULL), **day) == pytest.approx([0, 0.4], abs=1e-5)
    assert first_hour_eur(cars, (SUN, FULL), **day) == pytest.approx([0, 0], abs=1e-5)


def test_a_car_that_fills_the_cap_pays_what_the_other_loses_by_waiting():
    """It takes 10 kWh, and the other's last kWh will cost 0.01 EUR more than now."""
    day = {"price": np.where(np.arange(24) < 2, 50, 60), "grid_kw": 10}
    rewards = first_hour_eur([(0, 6, 15), (0, 8, 15)], (FULL, WAIT), **day)
    assert rewards == pytest.approx([-0.1, 0], abs=1e-5)


def test_the_winner_of_the_queue_pays_the_bid_of_the_first_car_without_room():
    """That car has 5 hours of laxity and a shift of 0.5, and the winner takes 10 kWh."""
    bid = 0.45 + 0.45 * np.tanh((0.5 - 5) / 5 - 0.6)
    rewards = first_hour_eur([(0, 4, 20), (0, 7, 20)], (5, 5), bids=True, grid_kw=10)
    assert rewards == pytest.approx([-10 * bid, 0], abs=1e-5)


@pytest.mark.parametrize(("hours", "choice", "toll"), [(2, FAST, 10 / 6), (8, SLOW, 0.0)])
def test_a_car_pays_for_a_busy_hour_and_not_for_the_rise_of_the_peak(hours, choice, toll):
    """A kW costs 1 EUR. A car that needs the whole ceiling pays that for 10 kWh ÷ 6 busy hours."""
    day = {"demand_eur_per_kw": 30, "grid_kw": 10, "usual_peak_kw": 100.0}
    assert first_hour_eur([(0, hours, 20)], (choice,), **day) == pytest.approx([-toll], abs=1e-5)


def learner_of(seed, settings, *cars, **more):
    pytest.importorskip("torch")
    from ev_gym.agents.ppo_car.training import Learner

    return Learner(ID, seed, settings, options(*cars, **STATION | more, resample=False))


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_the_ceiling_steps_along_a_direction_that_gained_and_against_one_that_lost(gain):
    """The first gain sets the scale, so the step is the rate of 0.04 times the half run left."""
    learner = learner_of(0, SMALL, (0, 8, 20), demand_eur_per_kw=30)
    direction = np.linspace(-1, 1, len(ceiling.INITIAL))
    learner.player.trials.append((direction, gain))
    learner._move_ceiling(0.5)
    step = (learner.player.ceiling - ceiling.INITIAL) / ceiling.SPREAD
    assert step == pytest.approx(np.sign(gain) * 0.02 * direction)
    assert not learner.player.trials


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("rises", "day"),
    [
        (False, {"demand_eur_per_kw": 30}),
        (True, {"demand_eur_per_kw": 0.03, "price": np.where(np.arange(24) < 3, 10, 500)}),
    ],
    ids=["a dear peak", "cheap early hours"],
)
def test_the_ceiling_learns_in_the_direction_that_pays(seed, rises, day):
    """The car takes all the room under the ceiling, whatever the network says.

    That leaves only the ceiling to learn, in float64, so the processor does not matter.
    """
    learner = learner_of(seed, replace(SMALL, stations=32), (0, 8, 20), **day)
    player, stations = learner.player, Stations(ID, 1, options((0, 8, 20), **STATION | day))
    stations.reset(0)

    def first_ceiling_kw():
        cars = player.controller.observe(
            stations.view(), player.controller.blank(1), player.ceiling
        )
        return cars.queues["ceiling_kw"][0]

    player.controller.usual_peak_kw = 5.0  # so that it starts well above the 2.5 kW that are needed
    before = first_ceiling_kw()
    player.start(learner.random, always(FAST))
    for _ in range(100):
        player.play(always(FAST))
        learner._move_ceiling(1.0)
    assert (first_ceiling_kw() - before) * (1 if rises else -1) > 0.2


def test_with_history_it_learns_from_the_new_inputs_and_needs_them():
    training = pytest.importorskip("ev_gym.agents.ppo_car.training")
    settings = replace(SMALL, stations=16, decisions=256)
    learner = training.Learner(ANY, 0, settings, {"days": 1})
    before = learner.arrays()["first"]
    learner.player.start(learner.random, learner.forward)
    learner.improve(1.0)
    arrays, row = learner.arrays(), len(INPUTS) + HISTORY_INPUTS.index("level_to_usual")
    assert len(before) == len(INPUTS + HISTORY_INPUTS) + 1
    assert abs(arrays["first"] - before)[row].max() > 1e-4
    assert PPOCar(learner.station, arrays).contract.answer("history") == "models"
    with pytest.raises(OptionError, match="pass history=True"):
        PPOCar(replace(learner.station, history=False), arrays)


def test_with_history_the_ceiling_takes_the_stations_own_scale():
    """Yesterday's cars needed 6 kW. Without records, the level of 2 kW stands in."""
    for past, kw in (([(-14, -12, 12)], 6), ([], 2)):
        day = options(*past, (0, 4, 8), history=True, demand_eur_per_kw=1, **STATION)
        stations = Stations(ID, 2, day)
        stations.reset(0)
        cars = CarInterface(stations.station).line_up(stations.observations)
        assert ceiling.past_scale_kw(stations.view(), cars) == pytest.approx([kw, kw], rel=1e-4)
