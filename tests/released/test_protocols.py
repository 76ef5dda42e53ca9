"""Environments, policies and readers still speak as the released ones did."""

import copy
import pickle
from datetime import date

import gymnasium as gym
import numpy as np
import pytest
from released import interface
from released.recipes_da7a33d import ENV

from ev_gym import agents, data
from ev_gym.actions import to_action
from ev_gym.baselines import FCFS, Policy, RobustMPC
from ev_gym.data.synthetic import generate
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.policies import make_policy
from support import DAY, options

CARS = (8, 12, 10), (9, 17, 20)
SMALL = options(*CARS, price=np.arange(24, 0, -1) * 5, step_minutes=60)


@pytest.fixture(scope="module")
def env():
    return gym.make("EVStation-Caltech-v0", **options(*CARS))


def missing(names, found):
    return [name for name in names.split() if name not in found]


@pytest.mark.parametrize("env_id", interface.IDS)
def test_an_id_keeps_its_observation_and_info(env_id):
    days = {"split": (DAY, DAY)} if "Synthetic" in env_id else options(*CARS)
    env = gym.make(f"ev_gym:{env_id}", **days)
    battery, v2g = "Storage" in env_id, "V2G" in env_id
    absent = ["battery"] * (not battery) + ["reserve"] * (not v2g)
    assert list(env.unwrapped.layout) == [n for n in interface.LAYOUT.split() if n not in absent]
    assert env.observation_space.shape == (398 + battery + 64 * v2g,)
    assert env.action_space.shape == (64 + battery,)
    assert (env.unwrapped.station.step_hours, env.unwrapped.station.efficiency) == (0.25, 0.9)

    obs, info = env.reset(options={"day": DAY})
    assert info["day"] == DAY
    view = env.unwrapped.view(obs)
    assert [name for name in interface.VIEW.split() if not hasattr(view, name)] == []
    info = env.step(env.action_space.high)[-1]
    assert not missing(interface.INFO + f" {interface.EXTENDED_INFO}" * (battery or v2g), info)


def test_every_option_is_taken_by_make_make_vec_and_evaluate():
    every = interface.STATION | interface.TASK | SMALL | {"export_eur_per_kwh": 0.0}
    env = gym.make("EVStation-JPL-v0", **every)
    envs = gym.make_vec("EVStation-JPL-v0", 2, autoreset_mode="Disabled", threads=1, **every)
    assert env.unwrapped.station == envs.unwrapped.station
    envs.reset(seed=0)
    _, info = envs.reset(options={"day": DAY, "reset_mask": np.array([False, True])})
    assert info["day"][1] == DAY
    days = evaluate(FCFS(env), "EVStation-JPL-v0", **every)
    assert not missing(f"{interface.COLUMNS} {interface.EXTENDED_INFO}", days.columns)
    assert not missing(interface.SUMMARY, summarize(days))


@pytest.mark.parametrize("split", [f"{DAY}:{DAY}", (DAY, DAY), (date(2019, 6, 12),) * 2])
def test_a_split_of_ones_own_and_the_tariff(split):
    env = gym.make(ENV, split=split, prices="sce-tou-ev-4")
    obs, info = env.reset()
    assert info["day"] == DAY
    assert env.unwrapped.view(obs).price_eur_per_kwh == pytest.approx(0.05623)


@pytest.mark.parametrize(("mode", "kind"), [("rgb_array", np.ndarray), ("ansi", str)])
def test_render_modes(mode, kind):
    env = gym.make("EVStation-Caltech-v0", render_mode=mode, **SMALL)
    env.reset()
    assert isinstance(env.render(), kind)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_environment_is_copied_in_mid_episode(env, clone):
    env.reset(seed=0)
    for _ in range(33):
        env.step(env.action_space.low)
    twin = clone(env)
    ours, theirs = (each.step(env.action_space.high) for each in (env, twin))
    assert np.array_equal(ours[0], theirs[0]) and ours[1] == theirs[1] < 0


@pytest.mark.parametrize(("name", "settings"), interface.POLICIES.items())
def test_a_built_in_policy_takes_its_settings(env, name, settings):
    if name == "milp-mpc":
        env = gym.make("EVStation-Caltech-Realistic-v0", **options(*CARS))
    for text in {name, name + settings}:
        assert callable(make_policy(text, env).predict)


def test_the_shipped_weights_are_still_listed():
    for agent in interface.AGENTS:
        for env_id in ("EVStation-Caltech-v0", "EVStation-JPL-v0"):
            assert {each.seed for each in agents.shipped(agent, env_id)} >= {0, 1, 2}


@pytest.mark.parametrize("solver", interface.SOLVERS)
def test_a_solver_is_known_by_its_name(env, solver):
    RobustMPC(env, solver=solver)
    with pytest.raises(ValueError, match=solver):
        RobustMPC(env, solver="absent")


class AtOnce(Policy):
    def blank(self, size):
        return (np.zeros(size),)

    def decide(self, view, state):
        state[0][:] += 1
        return to_action(view, view.limit_kw)


class Predicting:
    batched = True

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.ones((len(obs), 64)), state


def test_every_form_of_policy_is_scored():
    env = gym.make("EVStation-Caltech-v0", **SMALL)
    for policy in (lambda obs: np.ones(64), Predicting(), AtOnce(env)):
        total = summarize(evaluate(policy, "EVStation-Caltech-v0", **SMALL))
        assert (total["delivered_kwh"], total["score"]) == pytest.approx((30, 0), abs=1e-3)


def test_an_sb3_zip_is_a_policy(env, tmp_path):
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", env, device="cpu")
    model.save(tmp_path / "model.zip")
    obs, _ = env.reset()
    action, _ = make_policy(str(tmp_path / "model.zip"), env).predict(obs)
    np.testing.assert_allclose(action, model.predict(obs, deterministic=True)[0], atol=1e-6)


def test_the_readers_results_keep_their_names_and_read_back(tmp_path):
    file = tmp_path / "written.csv"
    sessions, prices, sun = generate("jpl", date(2019, 6, 12), date(2019, 6, 12), seed=0)
    sessions = data.read_sessions(sessions)
    assert not missing(interface.SESSION_COLUMNS, sessions.columns)
    sessions.to_csv(file)
    again = data.read_sessions(file)
    assert (again["arrival"] == sessions["arrival"]).all()
    assert again["kwh"].tolist() == pytest.approx(sessions["kwh"].tolist())
    series = {"eur_per_mwh": (data.read_prices, prices), "poa_w_m2": (data.read_irradiance, sun)}
    for name, (read, source) in series.items():
        values = read(source)
        values.to_csv(file)
        again = read(file)
        assert values.name == again.name == name
        assert (again.index == values.index).all() and np.allclose(again, values)
    sun.attrs["typical_year"] = True
    assert data.read_irradiance(sun).attrs["typical_year"]
