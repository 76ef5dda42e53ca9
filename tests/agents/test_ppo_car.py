"""`ppo-car`: its tolls, its gradient, its runs and its shipped weights."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ev_gym.agents import load, shipped, storage
from ev_gym.agents.ppo_car import tolls
from ev_gym.agents.ppo_car.policy import PPOCar
from ev_gym.agents.ppo_car.settings import Settings
from ev_gym.agents.training.run import Run
from ev_gym.cars import CarInterface
from ev_gym.errors import PolicyWarning
from ev_gym.experiments.scoring.evaluation import Bench, summarize
from ev_gym.registry import options_of
from support import FEATURES, hourly, options, play, random_day

ID = "EVStation-Caltech-v0"
CORE = [
    f"EVStation-{site}{kind}-v0"
    for site in ("Caltech", "JPL")
    for kind in ("", "-Garage", "-Carbon", "-Realistic")
]
SMALL = Settings(width=16, stations=16, decisions=512, batch=128, checkpoints=2)


@pytest.fixture
def training():
    pytest.importorskip("torch")
    from ev_gym.agents.ppo_car import training

    return training


def queue(*sessions, **more):
    """Cars at 10 kW that are there at midnight, least laxity first."""
    env = gym.make(ID, **options(*sessions, efficiency=1.0, charger_kw=10, **more)).unwrapped
    return env.station, CarInterface(env.station).observe(env.reset(seed=0)[0][None])


def test_a_car_pays_for_the_sun_that_one_ahead_had_asked_for():
    station, cars = queue((0, 4, 9), (0, 8, 9), sun=250, price=100)  # 1 kWh of sun a step
    kwh = np.array([0, 2.5])
    assert tolls.sun_eur(station, cars, np.ones(2), kwh) == pytest.approx([0, 0.1], abs=1e-6)
    assert tolls.sun_eur(station, cars, np.array([0.0, 1]), kwh) == pytest.approx([0, 0], abs=1e-6)


def test_a_full_cap_costs_what_the_car_that_is_left_out_loses():
    more = {"price": np.where(np.arange(24) == 0, 50, 60), "price_model": "known", "grid_kw": 10}
    station, cars = queue((0, 4, 9), (0, 8, 9), **more)
    assert tolls.cap_eur(station, cars, np.array([2.5, 0])) == pytest.approx([0.025, 0], abs=1e-6)
    assert not tolls.cap_eur(station, cars, np.array([2.0, 0])).any()


def test_the_cap_costs_the_bid_of_the_first_car_that_finds_no_room():
    three, bids, kwh = [(0, 4 + k, 9) for k in range(3)], np.array([0.1, 0.02, 0.5]), np.ones(3)
    station, cars = queue(*three, grid_kw=10)  # overbooked, it has room for one car and a half
    assert tolls.queue_eur(station, cars, np.ones(3), bids, kwh) == pytest.approx([0.1, 0.02, 0.1])
    station, cars = queue(*three, grid_kw=30)
    assert not tolls.queue_eur(station, cars, np.ones(3), bids, kwh).any()


def test_a_rise_of_the_peak_is_taken_back_and_busy_steps_pay():
    station, cars = queue((0, 4, 16), demand_eur_per_kw=30)
    arguments = (station, cars, np.array([1.0]), np.array([3.0]), np.array([2.0]), 6.0)
    assert tolls.peak_eur(*arguments) == pytest.approx([3 / 6 - 2])
    cars.queues["ceiling_kw"] = 10
    assert tolls.peak_eur(*arguments) == pytest.approx([-2])


@pytest.mark.slow
def test_the_gradient_equals_autograd(training):
    import torch

    learner = training.Learner("EVStation-JPL-Synthetic-v0", 0, SMALL, {})
    learner.player.start(learner.random, learner.forward)
    batch = learner._normalised(learner.player.play(learner.forward)[0])
    moved = learner.random.uniform(0.5, 1.5, len(batch.chances)).astype(np.float32)
    batch = batch._replace(chances=batch.chances * moved)
    learner.gradients(batch, 0.3)

    weights = [each.clone().requires_grad_() for each in learner.weights.values()]
    x, choices, chances, sizes, returns, advantages = map(torch.from_numpy, batch)
    for k, matrix in enumerate(weights):
        x = (x.relu() if k else x) @ matrix[:-1] + matrix[-1]
    choice = torch.distributions.Categorical(logits=x[:, :-1])
    ratio = choice.log_prob(choices).exp() / chances
    clipped = ratio.clamp(1 - SMALL.clip_range, 1 + SMALL.clip_range)
    loss = -torch.minimum(ratio * advantages, clipped * advantages) - 0.3 * choice.entropy()
    (loss + (x[:, -1] * sizes - returns) ** 2 / sizes / 2).mean().backward()
    for ours, theirs in zip(learner.weights.values(), weights, strict=True):
        assert ours.grad.numpy() == pytest.approx(theirs.grad.numpy(), abs=1e-4)


@pytest.mark.slow
def test_it_learns(training):
    price = np.where(np.arange(24) == 1, 20, 100)
    day = options((0, 3, 9), price=price, price_model="known", step_minutes=60)
    settings = replace(SMALL, stations=64, decisions=128, learning_rate=0.01)
    learner, bench = training.Learner(ID, 0, settings, day | {"resample": False}), Bench(ID, **day)
    learner.player.start(learner.random, learner.forward)
    scores = []
    for _ in range(2):
        scores.append(summarize(bench.run(PPOCar(bench.env, learner.arrays())))["score"])
        for _ in range(25):
            learner.improve(1.0)
    assert scores[0] < 20 and scores[1] > 95


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"demand_eur_per_kw": 10}, FEATURES["real"]])
def test_a_resumed_run_ends_as_an_unbroken_one(training, tmp_path, more):
    env_id = "EVStation-Caltech-Synthetic-v0"

    def run(folder, stop=False):
        def score(policy):
            if stop and one.record.curve:
                raise KeyboardInterrupt
            return one.step

        one = Run(tmp_path / folder, agent="ppo-car", env_id=ID, seed=1, steps=5000, score=score)
        training.Learner(env_id, 1, SMALL, more).fit(one)
        return one

    with pytest.raises(KeyboardInterrupt):
        run("broken", stop=True)
    resumed, whole = run("broken"), run("whole")
    assert 0 < resumed.resumed_at < resumed.step
    arrays = storage.load(whole.best_path).arrays
    np.testing.assert_equal(storage.load(resumed.best_path).arrays, arrays)
    if "demand_eur_per_kw" in more:
        assert (arrays["ceiling"] != training.ceiling.INITIAL).all()


@pytest.mark.slow
def test_paired_stations_meet_the_same_episodes(training):
    learner = training.Learner("EVStation-Caltech-Synthetic-v0", 0, SMALL, {"demand_eur_per_kw": 9})
    learner.player.start(learner.random, learner.forward)
    for _ in range(20):
        learner.player.play(learner.forward)
        states = learner.player.stations.envs.simulator.states[["episode", "step"]]
        assert (states[::2] == states[1::2]).all()
    assert len(set(states["episode"])) == 8 <= len(learner.player.trials)


@pytest.mark.parametrize("env_id", CORE)
def test_the_usual_settings_are_those_of_the_shipped_weights(training, env_id):
    settings = training.Learner.settings_for(options_of(env_id))
    assert shipped("ppo-car", env_id)[0].settings == vars(settings)


@pytest.mark.parametrize(
    "env_id", [ID, *(pytest.param(each, marks=pytest.mark.slow) for each in CORE[1:])]
)
def test_the_shipped_weights_score_what_their_record_says(env_id):
    records, bench = shipped("ppo-car", env_id), Bench(env_id, "val")
    assert [record.seed for record in records] == [0, 1, 2]
    result = summarize(bench.run(load("ppo-car", bench.env, seed=0)))
    assert result["score"] == pytest.approx(records[0].val_score, abs=0.01)


@pytest.mark.filterwarnings("ignore:The needs of .* sessions were cut")
@pytest.mark.filterwarnings("ignore:With the demand charge.* it pays to leave cars short")
@pytest.mark.parametrize("trained_on", [CORE[0], CORE[1], CORE[3]])
@pytest.mark.parametrize(
    "more",
    [
        FEATURES["all"],
        FEATURES["real"] | {"demand_eur_per_kw": 10},
        {"load": hourly(2.0), "demand_eur_per_kw": 10, "price_minutes": 15, "step_minutes": 5},
    ],
)
def test_any_weights_act_on_any_station_whose_bill_they_know(trained_on, more):
    if "Garage" not in trained_on:
        more = more | {"demand_eur_per_kw": 0}
    env = gym.make(ID, **random_day(1, **more, grid_kw=50))
    with pytest.warns(PolicyWarning, match="own traffic|no use of this station's battery"):
        steps = play(env, load("ppo-car", env, trained_on=trained_on))[1]
    assert steps["delivered_kwh"].sum() > steps["unmet_kwh"].sum()
