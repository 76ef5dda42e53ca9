"""The single, the vector and the SB3 environment are one and the same."""

import copy
import multiprocessing
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from ev_gym.errors import OptionError
from ev_gym.registry import IDS
from ev_gym.vector import EVStationVectorEnv
from ev_gym.wrappers import ConstraintCost, VectorConstraintCost
from support import options

JPL = "EVStation-JPL-v0"
QUICK = {"days": 1, "split": "val", "step_minutes": 60, "price_model": "sampled"}


def actions_for(envs, steps):
    return np.random.default_rng(0).uniform(-1, 1, (steps, *envs.action_space.shape)).astype("f")


def same_info(ours, theirs):
    """The same masks, and the same values under them. A name that is left out has no `True`."""
    assert ours.keys() >= theirs.keys()
    for name in (name for name in ours if not name.startswith("_")):
        mask = ours[f"_{name}"]
        assert np.array_equal(mask, theirs.get(f"_{name}", np.zeros_like(mask))), name
        if isinstance(ours[name], dict):
            same_info(ours[name], theirs[name])
        elif mask.any():
            assert np.array_equal(np.stack(ours[name][mask]), np.stack(theirs[name][mask])), name


def side_by_side(ours, theirs, steps=100):
    """Both environments' infos at each step. All else must be equal."""
    results, ends = [(ours.reset(seed=7), theirs.reset(seed=7))], 0
    np.testing.assert_equal(*results[0])
    for actions in actions_for(ours, steps):
        mine, other = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine[:4], other[:4])
        results.append((mine, other))
        ends += mine[2].sum()
        if ours.metadata["autoreset_mode"] is AutoresetMode.DISABLED and mine[2].any():
            mine, other = (each.reset(options={"reset_mask": mine[2]}) for each in (ours, theirs))
            np.testing.assert_array_equal(mine[0], other[0])
            same_info(mine[1], other[1])
    assert ends >= 2 * ours.num_envs
    return [(mine[-1], other[-1]) for mine, other in results]


def both_kinds(env_id, size, mode, **options):
    ours = gym.make_vec(env_id, size, autoreset_mode=mode, **QUICK, **options)
    return ours, gym.make_vec(env_id, size, "sync", {"autoreset_mode": mode}, **QUICK, **options)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", [each for each in IDS if "JPL" in each])
@pytest.mark.mostly_slow(5)
def test_the_vector_environment_equals_gymnasiums_own_over_single_ones(env_id, mode):
    ours, theirs = both_kinds(env_id, 3, mode)
    assert isinstance(ours, EVStationVectorEnv)
    assert ours.metadata["autoreset_mode"] is mode
    assert ours.observation_space == theirs.observation_space
    for infos in side_by_side(ours, theirs):
        same_info(*infos)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("cost", [None, "unmet", "overload"])
@pytest.mark.parametrize(("size", "numeric"), [(1, False), (3, False), (3, True)])
@pytest.mark.slow
def test_so_does_it_with_every_kind_of_info(size, numeric, cost, mode):
    options = {"car_rewards": True, "battery_kwh": 50, "grid_kw": 10, "numeric_info": numeric}
    ours, theirs = both_kinds(JPL, size, mode, **options)
    if cost:
        ours = VectorConstraintCost(ours, cost)
        theirs.envs = [ConstraintCost(each, cost) for each in theirs.envs]
    for mine, other in side_by_side(ours, theirs):
        same_info(mine, other)
        assert not numeric or mine.keys() == other.keys()


def test_flows_that_are_masked_out_still_sum_to_the_rewards():
    envs = gym.make_vec(JPL, 1, autoreset_mode="SameStep", **options((22, 26, 50), grid_kw=5))
    _, *steps = trajectory(envs, 110)
    assert any(info["unmet_kwh"] > 0 and not info["_unmet_kwh"] for *_, info in steps)
    for _, reward, *_, info in steps:
        assert reward == pytest.approx(-info["cost_eur"] - info["unmet_kwh"])


def test_a_seed_of_none_continues_that_stations_stream():
    ours, theirs = both_kinds(JPL, 3, "NextStep")
    for seed in (5, [None, 1, None], [None] * 3, None, [2, None, 2]):
        np.testing.assert_equal(ours.reset(seed=seed), theirs.reset(seed=seed))
    fresh = gym.make_vec(JPL, 40, **QUICK).reset(seed=[2] + [None] * 39)[1]["day"]
    assert fresh[0] == ours.days[0]
    assert len(set(fresh[1:])) > 5
    with pytest.raises(OptionError, match="whole number"):
        ours.reset(seed=[1, 2.5, None])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    "options",
    [
        {"price_model": "forecast", "step_minutes": 30},
        {"slots": 61, "v2g_depth_kwh": 5, "battery_kwh": 50},
        {"network": "jpl", "demand_eur_per_kw": 10, "charger_kw": 6.656, "step_minutes": 30},
        {"synthetic": True, "split": "train", "step_minutes": 30},
    ],
)
@pytest.mark.slow
def test_without_copies_one_buffer_holds_the_same_observations(options, mode, threads):
    options = {**QUICK, **options, "autoreset_mode": mode, "threads": threads}
    fresh, reused = (gym.make_vec(JPL, 20, copy=each, **options) for each in (True, False))
    buffer, _ = reused.reset(seed=0)
    np.testing.assert_array_equal(buffer, fresh.reset(seed=0)[0])
    with pytest.raises(ValueError, match="read-only"):
        buffer /= 2
    kept = []
    for step, actions in enumerate(actions_for(fresh, 150)):
        if step == 25:
            some = {"reset_mask": np.arange(20) % 2 == 0}
            assert reused.reset(options=some)[0] is buffer
            np.testing.assert_array_equal(buffer, fresh.reset(options=some)[0])
        if step == 90:
            twin = copy.deepcopy(reused)
            np.testing.assert_equal(twin.step(actions)[0], copy.deepcopy(fresh).step(actions)[0])
        mine, other = reused.step(actions), fresh.step(actions)
        assert mine[0] is buffer
        np.testing.assert_array_equal(buffer, other[0])
        kept.append((mine[1:], other[1:]))
    for mine, other in kept:
        np.testing.assert_equal(mine[:3], other[:3])
        same_info(mine[3], other[3])


@pytest.mark.parametrize("env_id", [each for each in IDS if "Caltech" in each])
def test_the_sb3_environment_equals_sb3s_own_over_single_ones(env_id):
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    from ev_gym.sb3 import make_vec_env

    ours = make_vec_env(env_id, 3, seed=7, **QUICK)
    theirs = DummyVecEnv([lambda: Monitor(gym.make(env_id, **QUICK))] * 3)
    theirs.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ends = 0
    for actions in actions_for(ours.envs, 100):
        mine, other = ours.step(actions), theirs.step(actions)
        for info, expected in zip(mine[3], other[3], strict=True):
            if "episode" in expected:
                record, ends = expected.pop("episode"), ends + 1
                own = info.pop("episode")
                assert own == pytest.approx({**record, "t": own["t"]}, abs=1e-5)
        np.testing.assert_equal(mine, other)
        assert ours.reset_infos == theirs.reset_infos
    assert ends >= 6


@pytest.mark.parametrize("vectorised", [False, True])
@pytest.mark.slow
def test_ppo_learns_to_fill_the_cars(vectorised):
    from stable_baselines3 import PPO

    from ev_gym.sb3 import make_vec_env

    task = options(*[(hour, hour + 1, 33.75) for hour in range(24)], step_minutes=60, slots=1)
    env = make_vec_env(JPL, 4, **task) if vectorised else gym.make(JPL, **task)
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=64 if vectorised else 256,
        gamma=0.5,
        learning_rate=3e-3,
        n_epochs=4,
        seed=0,
    )
    model.learn(1024)
    assert model.predict(gym.make(JPL, **task).reset()[0], deterministic=True)[0][0] > 0.4


def trajectory(envs, steps=80):
    results = [envs.reset(seed=1)]
    return results + [envs.step(actions) for actions in actions_for(envs, steps)]


@pytest.mark.parametrize(("size", "threads"), [(1, 2), (37, 2), (200, 5)])
@pytest.mark.parametrize("env_id", [JPL, "EVStation-JPL-Synthetic-v0"])
@pytest.mark.slow
def test_threads_change_no_result(env_id, size, threads):
    one, many = (gym.make_vec(env_id, size, threads=n, step_minutes=60) for n in (1, threads))
    np.testing.assert_equal(trajectory(one), trajectory(many))


@pytest.mark.slow
def test_threads_end_when_the_environment_closes():
    before = set(threading.enumerate())
    envs = gym.make_vec(JPL, 8, threads=3, **QUICK)
    trajectory(envs, 2)
    helpers = set(threading.enumerate()) - before
    envs.close()
    for thread in helpers:
        thread.join(30)
    assert len(helpers) == 2
    assert not any(thread.is_alive() for thread in helpers)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.slow
def test_threads_survive_torch_a_copy_and_a_fork():
    import torch

    envs = gym.make_vec(JPL, 64, threads=2, **QUICK)
    expected = trajectory(envs, 30)
    assert (torch.ones(200, 200) @ torch.ones(200, 200)).mean() == 200
    np.testing.assert_equal(trajectory(copy.deepcopy(envs), 30), expected)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_equal(trajectory(envs, 30), expected), daemon=True
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0


def test_results_that_are_kept_stay_as_they_were():
    envs = gym.make_vec(JPL, 300, autoreset_mode="SameStep", **QUICK)
    envs.reset(seed=0)
    kept = []
    for actions in actions_for(envs, 30):
        result = envs.step(actions)
        parts = (
            result[0][5:7],
            result[1],
            result[2],
            result[4]["grid_kwh"],
            result[4].get("final_obs"),
        )
        kept.append((parts, copy.deepcopy(parts)))
    for parts, copies in kept:
        np.testing.assert_equal(parts[:4], copies[:4])
        np.testing.assert_equal(
            *(list(each[4] if each[4] is not None else []) for each in (parts, copies))
        )


def test_each_station_can_be_given_its_day():
    envs = gym.make_vec(JPL, 2, split="val")
    days = ["2019-10-05", "2019-10-22"]
    obs, info = envs.reset(options={"day": days})
    assert info["day"].tolist() == days
    assert envs.view(obs).day_of_week.tolist() == [5, 1]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.mostly_slow(2)
def test_mistakes_are_named(threads):
    envs = gym.make_vec(JPL, 4, autoreset_mode="Disabled", threads=threads, **QUICK)
    envs.reset(seed=0)
    actions = np.zeros((4, 64), np.float32)
    with pytest.raises(OptionError, match=r"give one of shape \(4, 64\)"):
        envs.step(actions[0])
    with pytest.raises(OptionError, match="slot 63 of environment 3"):
        envs.step(np.where(np.arange(256).reshape(4, 64) == 255, np.nan, actions))
    while not envs.step(actions)[2].any():
        pass
    with pytest.raises(OptionError, match="has ended"):
        envs.step(actions)
    for option in ({"threads": 0}, {"autoreset_mode": "never"}):
        with pytest.raises(OptionError, match=next(iter(option))):
            gym.make_vec(JPL, 4, **option)
