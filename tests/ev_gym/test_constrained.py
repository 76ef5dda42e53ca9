"""The wrappers for constrained RL, against worked cases and against what the station cuts."""

import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ev_gym.actions import most_kw, to_kw
from ev_gym.baselines import LLF
from ev_gym.errors import OptionError
from ev_gym.wrappers import AggregateInterface, ConstraintCost, VectorConstraintCost
from support import ROOT, cut_needs, options, play, station

JPL = "EVStation-JPL-v0"
HOURLY = {"step_minutes": 60, "charger_kw": 10, "efficiency": 1.0}


def test_the_reward_is_the_bill_and_the_cost_is_the_shortfall():
    _, steps = play(ConstraintCost(station((8, 10, 18), **HOURLY)), 0.0)
    assert steps["reward"].sum() == pytest.approx(-10 * 0.05)
    assert steps["cost"].tolist() == [0] * 9 + [8] + [0] * 14


@pytest.mark.parametrize(
    ("more", "action", "expected"),
    [
        ({}, 1.0, 10 + 9 - 12),
        ({"sun": 250}, 1.0, 10 + 9 - 12 - 4),
        ({"whole_amps": True}, 0.3, 2 * 10 * 20 / 32 - 12),
        ({"battery_kwh": 5, "battery_efficiency": 1.0}, 1.0, 10 + 9 + 5 - 12),
        ({"v2g_depth_kwh": 5}, 0.7, 7 + 7 - 12),
        ({"v2g_depth_kwh": 5}, -1.0, 0),
    ],
)
@cut_needs
def test_an_overload_is_what_is_asked_for_beyond_the_cap(more, action, expected):
    env = station((8, 9, 20), (8, 9, 9), grid_kw=12, **HOURLY, **more)
    actions = np.full(env.action_space.shape, action)
    _, steps = play(ConstraintCost(env, "overload"), lambda obs: actions * obs[0])
    assert steps["cost"].tolist() == pytest.approx([0] * 8 + [expected] + [0] * 15, abs=1e-5)


@pytest.mark.parametrize("grid_kw", [40, 300])
@pytest.mark.parametrize("site", ["Caltech", "JPL"])
def test_on_a_network_it_is_what_the_station_cuts(site, grid_kw):
    task = {"split": "val", "days": 1, "charger_kw": 22, "grid_kw": grid_kw}
    envs = VectorConstraintCost(gym.make_vec(f"EVStation-{site}-Garage-v0", 8, **task), "overload")
    obs, random, total = envs.reset(seed=0)[0], np.random.default_rng(0), 0.0
    for step in range(90):
        view = envs.unwrapped.view(obs)
        actions = random.uniform(-1, 1, (8, 64)) + (2 if step % 10 == 9 else -1.5)
        asked = np.minimum(to_kw(view, actions), most_kw(view)).sum(-1)
        obs, rewards, _, _, info = envs.step(actions)
        np.testing.assert_allclose(info["cost"], asked - info["delivered_kwh"] / 0.9 * 4, atol=5e-3)
        np.testing.assert_array_equal(rewards, -info["cost_eur"])
        total += info["cost"].sum()
    assert total > 100


@pytest.mark.parametrize("variant", ["Congested", "Realistic", "Garage"])
def test_a_rule_that_keeps_the_limits_has_no_overload(variant):
    env = gym.make(f"EVStation-JPL-{variant}-v0", split="val", days=1)
    rule, eager = (
        play(ConstraintCost(env, "overload"), each, day="2019-10-08")[1]["cost"]
        for each in (LLF(env), 1.0)
    )
    assert (rule == 0).all()
    assert eager.sum() > 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("cost", ["unmet", "overload"])
def test_the_vector_wrapper_also_takes_gymnasiums_own_environment(cost, mode):
    task = {"split": "val", "step_minutes": 60, "grid_kw": 5, "battery_kwh": 500}
    kinds = [
        VectorConstraintCost(gym.make_vec(JPL, 1, autoreset_mode=mode, **task), cost),
        VectorConstraintCost(gym.make_vec(JPL, 1, "sync", {"autoreset_mode": mode}, **task), cost),
    ]
    results = []
    for envs in kinds:
        envs.reset(seed=0)
        steps = [envs.step(envs.action_space.high) for _ in range(60)]
        results.append([(each[1], each[4]["cost"], each[4]["_cost"]) for each in steps])
    np.testing.assert_equal(*results)
    assert not np.array(results)[:, :, 2].all()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_gymnasiums_check_and_names_mistakes():
    env = gym.make(JPL, split="val")
    check_env(AggregateInterface(ConstraintCost(env, "overload")), skip_render_check=True)
    ConstraintCost(AggregateInterface(env))
    with pytest.raises(OptionError, match="apply it before"):
        ConstraintCost(AggregateInterface(env), "overload")
    with pytest.raises(OptionError, match="'unmet', 'overload'"):
        ConstraintCost(env, "peak")
    with pytest.raises(OptionError, match="use ConstraintCost"):
        VectorConstraintCost(env)


@pytest.mark.slow
def test_the_lagrangian_example_meets_a_limit_that_binds(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["constrained.py"])
    found = runpy.run_path(str(ROOT / "examples" / "constrained.py"))
    limit, result = 100 * found["LIMIT"], found["result"]
    assert limit / 2 < result["unmet_percent"] <= limit
    assert found["multiplier"] > 0


@pytest.mark.parametrize("cost", ["unmet", "overload"])
def test_sb3_sees_the_cost_and_its_model_is_scored(cost):
    from stable_baselines3 import PPO

    from ev_gym.agents import as_policy
    from ev_gym.experiments import evaluate
    from ev_gym.sb3 import make_vec_env

    day = options((22, 24, 18), slots=2, grid_kw=4, **HOURLY)
    envs = make_vec_env(
        JPL, 2, wrapper_class=VectorConstraintCost, wrapper_kwargs={"cost": cost}, **day
    )
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0)
    obs, steps = envs.reset(), []
    for _ in range(24):
        obs, _, _, infos = envs.step(model.predict(obs, deterministic=True)[0])
        steps.append(infos[0])
    assert steps[-1]["cost"] == pytest.approx(10 if cost == "unmet" else 1, abs=0.2)
    assert steps[-1]["episode"]["r"] == pytest.approx(-8 * 0.05)
    days = evaluate(as_policy(model, envs), JPL, **day)
    assert days["objective_eur"].item() == pytest.approx(10 + 8 * 0.05)
