"""What each reference policy does, on worked cases and on every kind of station."""

import gymnasium as gym
import numpy as np
import pytest

from ev_gym.baselines import EDF, FCFS, LLF, CheapestHours, Oracle, Random, RobustMPC
from ev_gym.baselines.optimization import solvers
from ev_gym.errors import OptionError
from support import DAY, FEATURES, cut_needs, hourly, play, random_day, station

LOSSLESS = {"step_minutes": 60, "charger_kw": 10, "efficiency": 1}
CALTECH = "EVStation-Caltech-v0"


@pytest.mark.parametrize(
    ("rule", "gains"), [(FCFS, [10, 4, 0]), (EDF, [0, 4, 10]), (LLF, [4, 0, 10])]
)
def test_a_rule_serves_cars_in_its_order(rule, gains):
    # At 01:00 the laxities are 8 − 6, 3 − 0.4 and 4 − 3.5 hours.
    env = station((0.1, 9, 60), (0.2, 4, 4), (0.3, 5, 35), grid_kw=14, **LOSSLESS)
    env.reset()
    obs = env.step(np.full(64, -1))[0]
    after = env.unwrapped.view(env.step(rule(env).predict(obs)[0])[0])
    assert [60, 4, 35] - after.need_kwh[:3] == pytest.approx(gains, abs=1e-4)


def test_rules_round_to_whole_amps_within_the_cap():
    cars = (0, 9, 99), (0, 9, 2.5), (0, 9, 98), (0, 9, 97)
    env = station(*cars, grid_kw=45, whole_amps=True, **{**LOSSLESS, "charger_kw": 32})
    needs = env.unwrapped.view(play(env, FCFS(env))[0]).need_kwh
    assert needs[1, :4] == pytest.approx([67, 0, 88, 97])


@pytest.mark.parametrize("policy", [CheapestHours, RobustMPC, Oracle])
def test_a_price_aware_policy_takes_the_sun_and_then_the_cheapest_hours(policy):
    price = [50, 40, 20, 30, *[5] * 20]
    env = station((0, 4, 19), price=price, sun=[250, *[0] * 23], **LOSSLESS)
    table = play(env, policy(env))[1]
    assert table["grid_kwh"][:4].tolist() == pytest.approx([0, 0, 10, 5], abs=1e-4)
    assert table["solar_kwh"].sum() == pytest.approx(4)


def test_a_budget_makes_mpc_prefer_the_price_that_it_knows():
    # Hour 1 has swung between 10 and 70: about 40 nominal, with a bound over 30.
    prices = hourly(lambda t: np.where(t.hour == 1, 10 + 60 * (t.day_of_year % 2), 50))
    env = station((0, 2, 10), price=prices, **LOSSLESS)
    first_hour = [play(env, RobustMPC(env, budget))[1]["grid_kwh"][0] for budget in (0, 1)]
    assert first_hour == pytest.approx([0, 10])


@pytest.mark.parametrize(("interval", "times"), [(1, [*range(1, 12)]), (3, [1, 4, 6, 8, 11])])
def test_mpc_solves_on_arrival_on_departure_and_after_its_interval(interval, times, monkeypatch):
    env = station((1, 12, 110), (6.5, 7.5, 1), **LOSSLESS)
    policy, solve, ends = RobustMPC(env, interval=interval), solvers.solve, []
    monkeypatch.setattr(solvers, "solve", lambda p, s: ends.append(p.edges[-1]) or solve(p, s))
    assert play(env, policy)[1]["unmet_kwh"].sum() == pytest.approx(0, abs=1e-5)
    assert [12 - end for end in ends] == times


def test_mpc_acts_alike_with_and_without_its_state():
    env = gym.make(CALTECH, split="val")
    policy, state = RobustMPC(env, interval=4), None

    def with_state(obs):
        nonlocal state
        before = None if state is None else [part.copy() for part in state]
        action, after = policy.predict(obs, state)
        np.testing.assert_equal(before, state and list(state))
        state = after
        return action

    passed = play(env, with_state, day="2019-10-08")[1]
    env.reset(options={"day": "2019-10-07"})
    for _ in range(50):  # an episode that is broken off leaves nothing behind
        policy.predict(env.step(np.full(64, -1))[0])
    assert play(env, policy, day="2019-10-08")[1].equals(passed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("feature", FEATURES)
@cut_needs
@pytest.mark.mostly_slow(3)
def test_the_oracles_replay_equals_its_plan_and_no_policy_beats_it(feature, seed):
    options = random_day(seed, **FEATURES[feature], step_minutes=60)
    env = gym.make(CALTECH, **options)
    relaxed = gym.make(CALTECH, **{**options, "whole_amps": False})
    oracle = Oracle(relaxed)
    best = -play(relaxed, oracle)[1]["reward"].sum()
    assert best == pytest.approx(oracle.plan().objective_eur, abs=1e-4)
    for policy in (FCFS, EDF, LLF, CheapestHours, Random, RobustMPC):
        assert -play(env, policy(env))[1]["reward"].sum() >= best - 1e-4, policy


@pytest.mark.parametrize("seed", range(5))
@cut_needs
@pytest.mark.mostly_slow(5)
def test_a_battery_or_vehicle_to_grid_never_makes_the_oracle_worse(seed):
    objectives = {}
    for feature in ("plain", "battery", "v2g", "all"):
        env = gym.make(CALTECH, **random_day(seed, **FEATURES[feature], step_minutes=60))
        objectives[feature] = -play(env, Oracle(env))[1]["reward"].sum()
    assert max(objectives["battery"], objectives["v2g"]) <= objectives["plain"] + 1e-4
    assert objectives["all"] <= min(objectives["battery"], objectives["v2g"]) + 1e-4
    assert objectives["all"] < objectives["plain"] - 0.01


@pytest.mark.parametrize("feature", ["plain", "battery", "v2g"])
def test_mpc_with_a_perfect_forecast_and_no_later_car_is_the_oracle(feature):
    cars = (0, 9.4, 20), (0, 23, 31), (0, 3, 12)
    price = 40 + 30 * np.sin(np.arange(24))
    env = station(*cars, price=price, sun=300, grid_kw=9, **LOSSLESS, **FEATURES[feature])
    online, best = (play(env, policy(env))[1]["reward"].sum() for policy in (RobustMPC, Oracle))
    assert online == pytest.approx(best, abs=1e-4)


def test_the_oracle_knows_the_prices_that_will_be_drawn():
    env = gym.make(CALTECH, price_model="sampled")
    oracle, objectives = Oracle(env), []
    for seed in (0, 1):
        objectives.append(-play(env, oracle, seed, day=DAY)[1]["reward"].sum())
        assert objectives[-1] == pytest.approx(oracle.plan().objective_eur, abs=1e-4)
    assert abs(objectives[0] - objectives[1]) > 1e-3


def test_mistakes_are_named():
    env = station(battery_kwh=10)
    for make, message in (
        (lambda: RobustMPC(env, budget=-1), "budget"),
        (lambda: RobustMPC(env, interval=0), "interval"),
        (lambda: RobustMPC(env, solver="flow"), "cannot model a battery"),
        (lambda: FCFS(CALTECH), "made from an ev-gym environment"),
        (lambda: FCFS(env).predict(np.zeros(398)), "399 numbers"),
        (lambda: Oracle(env).plan(), "call reset"),
    ):
        with pytest.raises(OptionError, match=message):
            make()
