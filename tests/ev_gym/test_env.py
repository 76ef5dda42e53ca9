"""Gymnasium's contract on every id, and what a user's mistakes get."""

import copy
import io
import itertools
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ev_gym.baselines import FCFS
from ev_gym.errors import DataError, OptionError
from ev_gym.registry import IDS, closest_id
from support import play, station

CALTECH = "EVStation-Caltech-v0"


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.mostly_slow(5)
def test_both_checkers_pass_without_warnings(env_id):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id), skip_close_check=True)
        sb3_check_env(gym.make(env_id))


@pytest.mark.parametrize("env_id", IDS)
def test_one_seed_gives_one_trajectory_within_the_space(env_id):
    env, runs = gym.make(env_id), []
    for seed in (4, 5, 4):
        env.action_space.seed(0)
        runs.append(play(env, lambda _: env.action_space.sample(), seed))
    assert all(obs in env.observation_space for obs in runs[0][0])
    np.testing.assert_array_equal(runs[0][0], runs[2][0])
    assert runs[0][1].equals(runs[2][1])
    assert not runs[0][1].equals(runs[1][1])
    closest = env_id.replace("-Synthetic", "").replace("Any", "Caltech-Garage")
    assert closest_id(env.unwrapped.station) == closest


def test_both_sites_and_all_splits_share_their_spaces():
    first = gym.make(CALTECH)
    assert first.action_space == gym.spaces.Box(-1, 1, (64,), np.float32)
    assert first.observation_space.shape == (398,)
    others = [
        gym.make("EVStation-JPL-v0", split=split) for split in ("test", "covid", "summer2021")
    ]
    others += [gym.make(f"EVStation-{site}-Synthetic-v0") for site in ("Caltech", "JPL")]
    for env in others:
        assert (env.observation_space, env.action_space) == (
            first.observation_space,
            first.action_space,
        )


def test_synthetic_days_never_repeat():
    env = gym.make("EVStation-JPL-Synthetic-v0")
    env.reset(seed=0)
    assert len({env.reset()[0].tobytes() for _ in range(400)}) == 400


def test_unseeded_resets_vary_and_leave_the_global_generator_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert len({gym.make(CALTECH).reset()[1]["day"] for _ in range(5)}) > 1
    gym.make(CALTECH).reset(seed=3)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_inputs_stay_untouched_and_outputs_are_fresh():
    env = station((0, 9, 50))
    action, results = np.full(64, 5, np.float32), [env.reset(seed=0)]
    action.flags.writeable = False
    results += [env.step(action), env.step(action)]
    observations = [result[0] for result in results]
    assert not any(np.shares_memory(a, b) for a, b in itertools.pairwise(observations))
    assert len({obs.tobytes() for obs in observations}) == 3
    assert results[1][4] is not results[2][4]
    assert [type(each) for each in results[1][1:4]] == [float, bool, bool]


def through_joblib(env):
    joblib.dump(env, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env)), through_joblib]
)
@pytest.mark.parametrize("env_id", [CALTECH, "EVStation-JPL-Synthetic-v0"])
def test_a_copy_goes_on_alike_and_alone(env_id, clone):
    env, action = gym.make(env_id, price_model="sampled"), np.full(64, -0.9, np.float32)
    env.reset(seed=1)
    for _ in range(40):
        env.step(action)
    twin = clone(env)
    first, second = (
        [each.step(action) for _ in range(20)] + [each.reset(), each.reset(seed=5)]
        for each in (env, twin)
    )
    np.testing.assert_equal(first, second)


def test_many_days_make_one_episode():
    one, week = (gym.make(CALTECH, split="val", days=days) for days in (1, 7))
    daily = [
        play(one, 1, day=f"2019-10-{day:02}")[1]["delivered_kwh"].sum() for day in range(3, 10)
    ]
    table = play(week, 1, day="2019-10-03")[1]
    assert len(table) >= 7 * 96
    assert table["delivered_kwh"].sum() == pytest.approx(sum(daily))


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
def test_a_day_without_cars_is_still_a_day(minutes):
    table = play(station(step_minutes=minutes), 1)[1]
    assert len(table) == 1440 // minutes
    assert not table.to_numpy().any()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.full(64, np.nan, np.float32), "nan in slot 0"),
        ([0] * 63 + [np.inf], "inf in slot 63"),
        (np.zeros(63), r"shape \(63,\): give one of shape \(64,\)"),
        (np.zeros((1, 64), np.float32), r"shape \(1, 64\)"),
        (0.5, r"shape \(\)"),
        (None, "array of numbers"),
        (["1"] * 64, "array of numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env = station((0, 9, 9))
    env.reset(seed=0)
    with pytest.raises(OptionError, match=message):
        env.step(action)
    obs, reward, *_ = env.step([1] * 64)
    assert (env.unwrapped.view(obs).hour_of_day, reward) == pytest.approx((0.25, -0.5))


def test_a_step_needs_a_running_episode():
    env = station()
    with pytest.raises(OptionError, match="call reset"):
        env.step(np.zeros(64))
    play(env, 0)
    with pytest.raises(OptionError, match="has ended"):
        env.step(np.zeros(64))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"day": "2019-11-05"}, "not in this split"),
        ({"day": "5 June"}, "YYYY-MM-DD"),
        ({"date": "2019-06-12"}, "use 'day'"),
    ],
)
def test_a_bad_reset_is_refused(options, message):
    with pytest.raises(OptionError, match=message):
        station().reset(options=options)


@pytest.mark.parametrize(
    "option",
    [
        *({"grid_kw": -1}, {"grid_kw": np.nan}, {"grid_kw": "300"}, {"charger_kw": 0}),
        *({"efficiency": 90}, {"pv_efficiency": 20}, {"pv_area_m2": -1}, {"step_minutes": 7}),
        *({"unmet_eur_per_kwh": -1}, {"days": 0}, {"days": 1.5}, {"days": 200}, {"slots": 8}),
        *({"split": "dev"}, {"split": ("2019-06-02", "2019-06-01")}, {"price_model": "oracle"}),
        *({"grid_kwh": 3}, {"timezone": "Mars"}, {"demand_scale": 2}, {"clock": "local"}),
    ],
    ids=str,
)
def test_a_senseless_option_is_named(option):
    with pytest.raises(OptionError, match=next(iter(option))):
        gym.make(CALTECH, **option)


def test_numpy_numbers_are_numbers():
    sweep = {"days": np.int64(2), "v2g_depth_kwh": np.float64(5), "max_stay_hours": np.int64(12)}
    env = gym.make("EVStation-JPL-Synthetic-v0", prices="sce-tou-ev-4", **sweep)
    assert len(play(env, 1)[1]) >= 2 * 96


def test_endless_days_refuse_too_few_slots_at_once():
    with pytest.raises(OptionError, match="slots=64"):
        gym.make("EVStation-JPL-Synthetic-v0", slots=56)


@pytest.mark.parametrize(
    ("env_id", "option", "closest"),
    [
        (CALTECH, {"charger_kw": 11}, CALTECH),
        (CALTECH, {"grid_kw": 65}, "EVStation-Caltech-Congested-v0"),
        ("EVStation-JPL-Congested-v0", {"grid_kw": 20}, "EVStation-JPL-Congested-v0"),
        ("EVStation-JPL-v0", {"battery_kwh": 5, "charger_kw": 86}, "EVStation-JPL-Storage-v0"),
    ],
)
def test_other_options_keep_their_sites_settings(env_id, option, closest):
    assert closest_id(gym.make(env_id, **option).unwrapped.station) == closest


def test_days_that_were_not_recorded_are_refused():
    with pytest.raises(DataError, match="no sessions for part of"):
        gym.make(CALTECH, split=("2019-12-30", "2020-01-05"))


@pytest.mark.slow
def test_importing_loads_nothing_heavy_and_stepping_needs_no_solver():
    script = """
import sys, ev_gym, gymnasium as gym
assert not {"numba", "pandas"} & set(sys.modules)
env = gym.make("ev_gym:EVStation-Caltech-v0")
env.reset()
env.step(env.action_space.sample())
assert not {"cvxpy", "torch", "pvlib", "matplotlib", "highspy"} & set(sys.modules)
"""
    gym.make(CALTECH)
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(OptionError, match=r"GB of memory.*lower num_envs or slots"):
        gym.make_vec(CALTECH, num_envs=100_000, slots=100_000)


def test_a_policy_refuses_by_name_a_feature_that_it_does_not_model():
    class Plain(FCFS):
        models = frozenset({"taper"})

    Plain(station(taper_kwh=3))
    with pytest.raises(OptionError, match="Plain does not model this station's battery"):
        Plain(station(battery_kwh=10, taper_kwh=3))
