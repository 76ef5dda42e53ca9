"""Environments, policies and readers still speak as the released ones did."""

import copy
import pickle
from datetime import date

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from released import interface
from released.recipes_da7a33d import ENV

from ev_gym import agents, cars, data, parallel_env
from ev_gym.actions import to_action
from ev_gym.baselines import FCFS, Policy, RobustMPC
from ev_gym.data.synthetic import generate
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, evaluate_suite, summarize, trace
from ev_gym.experiments.policies import make_policy
from ev_gym.experiments.suite import SuiteScore
from ev_gym.experiments.trajectories import Trace
from ev_gym.wrappers import ConstraintCost, DeadlineGuard
from support import DAY, hourly, options

CARS = (8, 12, 10), (9, 17, 20)
SMALL = options(*CARS, price=np.arange(24, 0, -1) * 5, step_minutes=60)


@pytest.fixture(scope="module")
def env():
    return gym.make("EVStation-Caltech-v0", **options(*CARS))


def missing(names, found):
    return [name for name in names.split() if name not in found]


@pytest.mark.parametrize("env_id", interface.IDS)
def test_an_id_keeps_its_observation_and_info(env_id):
    battery, v2g, garage = (kind in env_id for kind in ("Storage", "V2G", "Garage"))
    days = {"split": (DAY, DAY), "days": 1} if garage or "Synthetic" in env_id else options(*CARS)
    env = gym.make(f"ev_gym:{env_id}", **days)
    absent = ["battery"] * (not battery) + ["reserve"] * (not v2g)
    absent += ["circuit", "peak", "demand_rate", "time_to_end"] * (not garage)
    assert list(env.unwrapped.layout) == [n for n in interface.LAYOUT.split() if n not in absent]
    assert env.observation_space.shape == (398 + battery + 64 * v2g + 67 * garage,)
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


@pytest.mark.filterwarnings("ignore::UserWarning")  # an agent may remark on another site's weights
@pytest.mark.parametrize(("name", "settings"), interface.POLICIES.items())
def test_a_built_in_policy_takes_and_shows_its_settings(env, name, settings):
    if name == "milp-mpc":
        env = gym.make("EVStation-Caltech-Realistic-v0", **options(*CARS))
    usual = make_policy(name, env)
    given = make_policy(",".join([name, *(f"{k}={v}" for k, v in settings.items())]), env)
    assert usual.station == given.station == env.unwrapped.station
    if name not in interface.AGENTS:
        assert {setting: getattr(given, setting) for setting in settings} == settings
        numbers = settings.keys() - {"solver"}
        assert all(isinstance(getattr(usual, setting), int | float) for setting in numbers)


def test_the_attributes_that_are_no_settings():
    env = gym.make("EVStation-Caltech-Realistic-v0", **options(*CARS))
    assert make_policy("mpc", env).budget == 0
    milp = make_policy("milp-mpc", env)
    assert (milp.fallbacks, milp.interval, milp.solver) == (0, 1, "highs")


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


def station_with(feature):
    """The options of a small day on a station that has this feature."""
    at_a_port = SMALL["sessions"].assign(port=["CA-320", "CA-321"])
    return (
        SMALL
        | {
            "whole_amps": {"whole_amps": True, "charger_kw": 6.656},
            "taper": {"taper_kwh": 3},
            "stated_plans": {"stated_plans": True},
            "battery": {"battery_kwh": 20},
            "v2g": {"v2g_depth_kwh": 5},
            "export": {"export_eur_per_kwh": 0.001},
            "demand_charge": {"demand_eur_per_kw": 1},
            "network": {"network": "caltech", "sessions": at_a_port, "charger_kw": 6.656},
            "car_limits": {"sessions": SMALL["sessions"].assign(max_kw=11)},
            "load": {"load": hourly(2.0)},
            "price_minutes": {"price_minutes": 30, "step_minutes": 30},
        }[feature]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("feature", interface.STATION_FEATURES.split())
def test_a_policy_that_declares_nothing_runs_on_any_station_with_no_warning(feature):
    station = station_with(feature)
    policy = AtOnce(gym.make("EVStation-Caltech-v0", **station))
    assert policy.models is None and feature in policy.station.features
    total = summarize(evaluate(policy, "EVStation-Caltech-v0", **station))
    assert total["delivered_kwh"] == pytest.approx(30, abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("feature", interface.STATION_FEATURES.split())
def test_a_policy_that_lists_its_models_takes_those_and_refuses_others(feature):
    class Listing(AtOnce):
        models = frozenset(interface.STATION_FEATURES.split())

    class Lacking(AtOnce):
        models = Listing.models - {feature}

    env = gym.make("EVStation-Caltech-v0", **station_with(feature))
    assert Listing(env).station == env.unwrapped.station
    with pytest.raises(OptionError, match=feature.replace("_", ".")):
        Lacking(env)


def test_a_trace_keeps_its_tables():
    station = SMALL | {"battery_kwh": 20, "demand_eur_per_kw": 1}
    traced = trace(lambda obs: np.ones(65), "EVStation-Caltech-v0", **station)
    assert isinstance(traced, Trace)
    for table, columns in interface.TRACE.items():
        assert not missing(columns, getattr(traced, table).columns), table


@pytest.mark.parametrize(
    ("more", "names"),
    [
        ({"demand_eur_per_kw": 1}, "energy_eur demand_eur"),
        ({"prices": "caiso-carbon"}, "co2_kg"),
        ({"wrappers": [DeadlineGuard]}, "wrapped_return"),
    ],
)
def test_a_score_keeps_its_optional_columns(more, names):
    days = evaluate(lambda obs: np.ones(64), "EVStation-Caltech-v0", **SMALL | more)
    assert not missing(names, days.columns) and not missing(names, summarize(days))
    assert days.attrs["currency"] == "EUR"


@pytest.mark.slow
def test_the_suite_gives_a_suite_score():
    found = evaluate_suite("fcfs", split="2019-11-04:2019-11-10")
    kinds = ("", "-Garage", "-Carbon", "-Realistic")
    tasks = tuple(f"EVStation-{site}{kind}-v0" for kind in kinds for site in ("Caltech", "JPL"))
    assert isinstance(found, SuiteScore) and found.tasks == tuple(found.scores) == tasks
    assert (found.score, found.seeds, found.matrix.shape) == (pytest.approx(0), [], (1, 8))


def test_info_keeps_its_optional_keys():
    station = SMALL | {"demand_eur_per_kw": 1, "car_rewards": True}
    env = gym.make("EVStation-Caltech-v0", numeric_info=True, **station)
    assert "day_number" in env.reset(seed=0)[1]
    assert not missing(f"demand_eur {interface.CAR_INFO}", env.step(env.action_space.high)[-1])
    for cost in ("unmet", "overload"):
        env = ConstraintCost(gym.make("EVStation-Caltech-v0", **SMALL), cost=cost)
        env.reset(seed=0)
        assert not missing("cost unmet_kwh", env.step(env.action_space.high)[-1])


def test_the_car_view_keeps_its_spaces():
    for continuous, space in ((False, Discrete(5)), (True, Box(-1, 1, (1,)))):
        envs = cars.make_vec(ENV, 64, continuous=continuous)
        assert envs.reset(seed=0)[0].shape == (64, 48) and envs.single_action_space == space


def test_the_multi_agent_environment_keeps_its_names():
    pytest.importorskip("pettingzoo")
    from ev_gym.multi_agent import JointPolicy

    env = parallel_env("EVStation-Caltech-v0", car_rewards=True, **SMALL)
    observations, _ = env.reset(seed=0)
    assert len(observations) == 64 and env.state().shape == (398,)
    assert env.view(observations[env.agents[0]]).hours_to_departure == 0
    assert env.station.step_hours == 1
    infos = env.step({agent: np.ones(1, np.float32) for agent in env.agents})[-1]
    assert "station_reward" in infos[env.agents[0]]
    days = evaluate(JointPolicy(env, lambda obs: 1.0), "EVStation-Caltech-v0", **SMALL)
    assert summarize(days)["delivered_kwh"] == pytest.approx(30)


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
