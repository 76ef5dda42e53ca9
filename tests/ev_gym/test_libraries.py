"""Other libraries' conventions, each against the library itself."""

import gc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import vector as vector_wrappers

from ev_gym.errors import OptionError
from ev_gym.wrappers import AggregateInterface, VectorAggregateInterface
from support import hourly, options

JPL = "EVStation-JPL-v0"
QUICK = {"split": "val", "step_minutes": 60}
SAME_STEP = {"autoreset_mode": "SameStep"}


def every_key():
    """A day whose `info` has all that it can have."""
    more = {"car_rewards": True, "battery_kwh": 9, "demand_eur_per_kw": 5, "load": hourly(3)}
    return options((8, 12, 10), step_minutes=60, numeric_info=True, **more)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("wrong", "hint"),
    [
        ("grid_kws", "mean 'grid_kw'"),
        ("numeric_infos", "mean 'numeric_info'"),
        ("frameskip", "out"),
    ],
)
def test_an_unknown_option_is_a_value_error_with_a_hint(make, wrong, hint):
    with pytest.raises(OptionError, match=hint) as caught:
        make(JPL, **{wrong: 1})
    assert isinstance(caught.value, ValueError)
    assert wrong == "frameskip" or "environment creator" not in str(caught.value)


def test_numeric_info_has_the_same_keys_and_types_at_a_reset_and_a_step():
    env = gym.make(JPL, **every_key())
    first, later = env.reset()[1], env.step(env.action_space.high)[-1]
    assert {"demand_eur", "load_kwh", "car_reward", "wear_eur"} < first.keys()
    assert [(k, type(v), np.shape(v)) for k, v in first.items()] == [
        (k, type(v), np.shape(v)) for k, v in later.items()
    ]
    assert str(np.datetime64(first.pop("day_number"), "D")) == "2019-06-12"
    assert not any(np.any(value) for value in first.values())


def test_evaluate_takes_an_id_with_numeric_info(monkeypatch):
    from ev_gym.experiments import evaluate

    spec = gym.envs.registration.EnvSpec(
        "Numeric-v0",
        gym.spec(JPL).entry_point,
        kwargs={**gym.spec(JPL).kwargs, "numeric_info": True},
    )
    monkeypatch.setitem(gym.registry, spec.id, spec)
    days = [
        evaluate(lambda obs: np.ones(64), each, **options((8, 12, 10))) for each in (JPL, spec.id)
    ]
    assert (
        days[0]["objective_eur"][0] == days[1]["objective_eur"][0] == pytest.approx(10 / 0.9 / 20)
    )


def test_gymnasium_turns_numeric_info_into_tensors():
    import torch

    envs = vector_wrappers.NumpyToTorch(gym.make_vec(JPL, 2, **every_key()))
    infos = [envs.reset(seed=0)[1], *(envs.step(torch.ones(2, 65))[-1] for _ in range(30))]
    assert all(isinstance(value, torch.Tensor) for info in infos for value in info.values())
    assert sum(info["delivered_kwh"] for info in infos).tolist() == pytest.approx([10, 10])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Implicitly cleaning up:ResourceWarning")  # Minari's folders
def test_minari_records_numeric_info(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make(JPL, numeric_info=True, car_rewards=True, **QUICK)
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    while not env.step(env.action_space.high)[2]:
        pass
    with pytest.warns(UserWarning, match="is set to None"):
        (episode,) = env.create_dataset("ev/test-v0")
    del env
    gc.collect()  # so that no later test gets Minari's warning
    infos = episode.infos
    assert infos["car_reward"].shape == (len(episode) + 1, 64)
    np.testing.assert_allclose(-episode.rewards, (infos["cost_eur"] + infos["unmet_kwh"])[1:])


def full_power(env):
    from tensordict.nn import TensorDictModule

    return TensorDictModule(lambda: env.action_spec.space.high.clone(), [], ["action"])


@pytest.mark.slow
def test_torchrl_builds_and_plays_an_id():
    from torchrl.envs import GymEnv
    from torchrl.envs.utils import check_env_specs

    env = GymEnv(JPL, **options((8, 12, 10), step_minutes=60))
    check_env_specs(env)
    steps = env.rollout(99, full_power(env))
    assert len(steps) == 24
    assert steps["next", "reward"].sum().item() == pytest.approx(-10 / 0.9 / 20)
    with pytest.raises(OptionError, match="did you mean 'grid_kw'"):
        GymEnv(JPL, grid_kws=1)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_torchrl_wraps_the_batch(mode):
    from torchrl.envs import GymWrapper

    day = options((8, 12, 10), step_minutes=60, numeric_info=True)
    env = GymWrapper(gym.make_vec(JPL, 3, autoreset_mode=mode, **day))
    steps = env.rollout(48, full_power(env), break_when_any_done=False)
    assert steps["next", "done"].sum().item() == 6
    assert steps["next", "reward"].sum().item() == pytest.approx(-6 * 10 / 0.9 / 20)


def sb3s_own(wrap=lambda env: env, **more):
    from stable_baselines3.common.env_util import make_vec_env

    return make_vec_env(JPL, 3, 7, wrapper_class=wrap, env_kwargs={**QUICK, **more})


def same_as_sb3s(ours, theirs):
    for each in (ours, theirs):
        each.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    shape, ends, results = (80, 3, *ours.action_space.shape), 0, []
    for actions in np.random.default_rng(0).uniform(-1, 1, shape).astype("f"):
        results.append((ours.step(actions), theirs.step(actions)))
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
    for mine, other in results:
        for info, expected in zip(mine[3], other[3], strict=True):
            if record := expected.pop("episode", None):
                own, ends = info.pop("episode"), ends + 1
                assert own == pytest.approx({**record, "t": own["t"]}, abs=1e-5)
        np.testing.assert_equal(mine, other)
    assert ends >= 6


@pytest.mark.parametrize(
    ("kind", "numeric"),
    [
        ("compiled", False),
        ("reused", True),
        ("sync", False),
        ("sync", True),
        pytest.param("async", False, marks=pytest.mark.slow),
    ],
)
def test_sb3_gets_the_same_from_any_wrapped_vector_environment(kind, numeric):
    from ev_gym.sb3 import EVStationVecEnv

    more = {"numeric_info": numeric, "car_rewards": numeric}
    if kind.endswith("sync"):
        envs = gym.make_vec(JPL, 3, kind, SAME_STEP, **QUICK, **more)
    else:
        envs = gym.make_vec(JPL, 3, copy=kind == "compiled", **SAME_STEP, **QUICK, **more)
    ours = EVStationVecEnv(vector_wrappers.RecordEpisodeStatistics(envs))
    same_as_sb3s(ours, sb3s_own(**more))
    assert ours.get_attr("station", [2])[0].step_minutes == 60
    assert ours.get_attr("episode_count", 0) >= [6]
    assert ours.env_method("view", np.zeros(398))[2].need_kwh.shape == (64,)
    assert ours.env_is_wrapped(vector_wrappers.RecordEpisodeStatistics) == [True] * 3

    days = ["2019-10-05", "2019-10-22", "2019-10-07"]
    ours.set_options([{"day": day} for day in days])
    assert gym.make(JPL, **QUICK).unwrapped.view(ours.reset()).day_of_week.tolist() == [5, 1, 0]
    ours.close()


def test_sb3_is_told_of_a_time_limit():
    from stable_baselines3.common.env_util import make_vec_env

    from ev_gym.sb3 import EVStationVecEnv

    envs = gym.make_vec(JPL, 3, "sync", SAME_STEP, max_episode_steps=9, **QUICK)
    theirs = make_vec_env(JPL, 3, env_kwargs={**QUICK, "max_episode_steps": 9})
    same_as_sb3s(EVStationVecEnv(envs), theirs)


@pytest.mark.parametrize("sync", [False, True])
def test_attributes_are_as_in_sb3s_own(sync):
    from ev_gym.sb3 import EVStationVecEnv, make_vec_env

    ours, theirs = make_vec_env(JPL, 3, env_kwargs=QUICK), sb3s_own()
    if sync:
        envs = gym.make_vec(JPL, 3, "sync", SAME_STEP, render_mode="rgb_array", **QUICK)
        ours = EVStationVecEnv(envs)
    assert (ours.metadata, ours.render_mode) == (theirs.metadata, "rgb_array")
    assert ours.metadata["render_fps"] == 8
    for name in ("station", "layout", "render_mode", "action_space", "observation_space"):
        for indices in (None, 1, [0, 2]):
            assert ours.get_attr(name, indices) == theirs.get_attr(name, indices)
    assert [spec.id for spec in ours.get_attr("spec")] == [JPL] * 3
    assert not ours.has_attr("nothing")
    with pytest.raises(IndexError):
        ours.get_attr("station", 3)
    ours.set_attr("note", 1)
    if sync:
        ours.set_attr("note", 2, indices=1)
    assert ours.get_attr("note") == [1, 1 + sync, 1]


@pytest.mark.parametrize("wrapper", [VectorAggregateInterface, AggregateInterface])
def test_make_vec_env_takes_sb3s_arguments(wrapper, tmp_path):
    from stable_baselines3.common.monitor import load_results

    from ev_gym.sb3 import EVStationVecEnv, make_vec_env

    ours = make_vec_env(JPL, 3, 7, 0, tmp_path / "log", wrapper, QUICK)
    assert isinstance(ours, EVStationVecEnv) == (wrapper is VectorAggregateInterface)
    same_as_sb3s(ours, sb3s_own(AggregateInterface))
    ours.close()
    episodes = load_results(str(tmp_path / "log"))
    assert len(episodes) >= 6
    assert (episodes["l"] >= 24).all()


@pytest.mark.slow
def test_a_new_process_finds_an_id_by_its_prefix():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    envs = SubprocVecEnv([lambda: gym.make("ev_gym:EVStation-JPL-v0", split="val")], "spawn")
    assert envs.reset().shape == (1, 398)
    envs.close()
