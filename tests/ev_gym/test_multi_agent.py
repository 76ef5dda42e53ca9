"""The PettingZoo environment is the same station, and its policies get the same score."""

import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import BaseParallelWrapper

import ev_gym
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate
from ev_gym.multi_agent import JointPolicy
from ev_gym.registry import IDS
from support import ROOT, options, random_day

JPL = "EVStation-JPL-v0"
QUICK = {"split": "val", "step_minutes": 60, "days": 1}


@pytest.mark.filterwarnings("error::UserWarning", "ignore:Ignoring the reset option 'options'")
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.mostly_slow(16)
def test_pettingzoos_own_tests_pass(env_id):
    def make():
        return ev_gym.parallel_env(env_id, car_rewards="JPL" in env_id, **QUICK)

    parallel_api_test(make())
    parallel_seed_test(make)


@pytest.mark.parametrize("car_rewards", [False, True])
def test_the_agents_share_out_the_single_environment(car_rewards):
    task = {**QUICK, "battery_kwh": 40, "v2g_depth_kwh": 5, "car_rewards": car_rewards}
    env_id = "EVStation-JPL-Garage-v0"
    env, whole = ev_gym.parallel_env(env_id, **task), gym.make(env_id, **task)
    assert env.possible_agents == [f"slot_{j}" for j in range(64)] + ["battery"]
    layout, day = whole.unwrapped.layout, {"day": "2019-10-08"}
    env.reset(options=day), whole.reset(options=day), whole.action_space.seed(0)
    while env.agents:
        action = whole.action_space.sample()
        seen, rewards, ended, _, infos = env.step(dict(zip(env.agents, action, strict=True)))
        state, reward, done, _, info = whole.step(action)
        np.testing.assert_array_equal(env.state(), state)
        assert state in env.state_space
        assert set(ended.values()) == {done}
        assert all(obs in env.observation_space(name) for name, obs in seen.items())
        local = np.array(list(seen.values()))
        for name, at in layout.items():
            part = local[:, env.layout[name]]
            if at.stop - at.start == 64:
                np.testing.assert_array_equal(part[:64, 0], state[at])
                assert part[64, 0] == pytest.approx(state[at].mean(), abs=1e-6)
            else:
                assert (part == state[at]).all()
        assert list(rewards.values()) == [*info.get("car_reward", [reward] * 64), reward]
        assert infos["slot_3"]["cost_eur"] == info["cost_eur"]
        if car_rewards:
            assert [each["car_energy_kwh"] for each in infos.values()] == [
                *info["car_energy_kwh"],
                0,
            ]


class Counting:
    """A policy with a memory: it charges in every third step."""

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        assert (state is None) == bool(np.all(episode_start))
        count = 0 if state is None else state + 1
        return np.full((*obs.shape[:-1], 1), 1.0 if count % 3 == 0 else -1.0), count


@pytest.mark.filterwarnings("ignore:The needs of .* were cut")  # some random needs do not fit
@pytest.mark.parametrize("batched", [False, True])
def test_evaluate_gives_the_objective_that_the_agents_earn(batched):
    task = random_day(3, battery_kwh=20.0, step_minutes=60, slots=16)
    env = ev_gym.parallel_env(JPL, **task)
    policies = {
        "slot": lambda obs: np.tanh(env.view(obs).need_kwh / 5 - 1),
        "slot_1": Counting(),
        "battery": lambda obs: np.sin(9 * obs[..., :1] + obs[..., env.layout["price"]]),
    }
    (seen, _), total, step = env.reset(), 0.0, 0
    while env.agents:
        actions = {name: policies["slot"](obs) for name, obs in seen.items()}
        actions["slot_1"] = 1.0 if step % 3 == 0 else -1.0
        actions["battery"] = policies["battery"](seen["battery"])
        seen, rewards, *_ = env.step(actions)
        total, step = total + rewards["slot_0"], step + 1
    days = evaluate(JointPolicy(env, policies, batched=batched), JPL, **task)
    assert days["objective_eur"].item() == pytest.approx(-total, rel=1e-7)


def test_a_batch_of_days_scores_as_one_day_at_a_time():
    env, days = ev_gym.parallel_env(JPL, **QUICK), ("2019-10-01", "2019-10-06")
    policies = {"slot": lambda obs: 4 * obs[..., env.layout["need"]] - 1, "slot_2": Counting()}
    one, many = (
        evaluate(JointPolicy(env, policies, batched=each), JPL, days, step_minutes=60)
        for each in (False, True)
    )
    np.testing.assert_allclose(one["objective_eur"], many["objective_eur"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested using version")
def test_torchrl_groups_the_slots_and_the_battery():
    from torchrl.envs import PettingZooWrapper

    task = options((8, 12, 10), step_minutes=60, slots=3, battery_kwh=9, car_rewards=True)
    steps = PettingZooWrapper(ev_gym.parallel_env(JPL, **task), return_state=True).rollout(99)
    assert steps["next", "slot", "reward"].shape == (24, 3, 1)
    assert steps["next", "battery", "reward"].shape == (24, 1, 1)


def test_mistakes_are_named():
    env = ev_gym.parallel_env(JPL, **options((8, 12, 10), slots=2, battery_kwh=9))
    with pytest.raises(OptionError, match="call reset"):
        env.step({})
    with pytest.warns(UserWarning, match="'dya': use 'day'"):
        env.reset(options={"dya": "2019-06-12"})
    right = dict.fromkeys(env.agents, 0.0)
    for actions, message in [
        ({"slot_0": 0, "slot_1": 0}, "battery has no action"),
        ({**right, "slot_2": 0}, "no agent 'slot_2'"),
        ({**right, "slot_1": [0, 0]}, "slot_1 must be one number"),
        ({**right, "slot_1": None}, "slot_1 must be one number"),
        ({**right, "slot_1": np.nan}, "NaN"),
        (np.zeros(3), "dictionary"),
    ]:
        with pytest.raises(OptionError, match=message):
            env.step(actions)
    with pytest.raises(OptionError, match="battery has no policy"):
        JointPolicy(env, np.sum)
    with pytest.raises(OptionError, match="no agent 'car'"):
        JointPolicy(env, {"car": np.sum})
    with pytest.raises(OptionError, match="cannot replay"):
        JointPolicy(BaseParallelWrapper(env), np.sum)
    with pytest.raises(OptionError, match="one number for each"):
        JointPolicy(env, {"slot": np.sum, "battery": np.sum}, batched=True).predict(env.state())


def test_the_example_runs(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["multi_agent.py", "2"])
    found = runpy.run_path(str(ROOT / "examples" / "multi_agent.py"))
    assert (found["weights"] != found["START"]).all()
    assert np.isfinite(found["result"]["score"])
