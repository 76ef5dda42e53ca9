"""The SB3 agents' training and export, and users' own SB3 models."""

import runpy
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ev_gym.agents import as_policy, catalog, load, load_sb3, shipped, storage
from ev_gym.agents.training.run import Run
from ev_gym.errors import DataError, OptionError
from ev_gym.experiments.scoring.evaluation import Bench, summarize
from ev_gym.station import Station
from ev_gym.wrappers import AggregateInterface, DeadlineGuard, VectorAggregateInterface
from support import ROOT

sb3 = pytest.importorskip("stable_baselines3")

from ev_gym.agents.sb3 import shaping, training  # noqa: E402
from ev_gym.sb3 import EVStationVecEnv  # noqa: E402

ENV, DAY = "EVStation-Caltech-Synthetic-v0", "2019-10-01"
OPTIONS = {"split": (DAY, DAY), "step_minutes": 60, "slots": 64}


@pytest.fixture(scope="module")
def bench():
    return Bench(ENV, **OPTIONS)


def untrained(algorithm, env):
    """A model whose actions vary with what it sees, as a new one's hardly do."""
    small = {"buffer_size": 1} if algorithm in ("SAC", "TD3", "DDPG") else {}
    model = getattr(sb3, algorithm)("MlpPolicy", env, seed=0, **small)
    if hasattr(model.policy, "action_net"):
        model.policy.action_net.weight.data *= 100
    return model


def played_eur(model, env):
    observation, _ = env.reset(options={"day": DAY})
    total, done = 0.0, False
    while not done:
        observation, reward, done, _, _ = env.step(
            model.predict(observation, deterministic=True)[0]
        )
        total -= reward
    return total


@pytest.mark.parametrize("agent", ["ppo", "ppo-aggregate", "sac-aggregate"])
def test_the_numpy_actor_equals_sb3s(bench, agent):
    env = bench.env if agent == "ppo" else AggregateInterface(bench.env)
    model = untrained(agent[:3].upper(), env)
    record = storage.Record(agent=agent, env_id=ENV, seed=0)
    actor = catalog.AGENTS[agent].find()(env, training.export(model), record)
    original = as_policy(model, env)
    observations = [bench.env.reset(seed=0)[0]]
    observations += [bench.env.step(np.full(64, -0.95))[0] for _ in range(20)]
    expected = original.predict(observations)[0]
    assert expected.std() > 0.05
    np.testing.assert_allclose(actor.predict(observations)[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "wrapper"),
    [
        ("PPO", gym.Wrapper),
        ("A2C", DeadlineGuard),
        *((name, AggregateInterface) for name in ("SAC", "TD3", "DDPG")),
    ],
)
def test_a_users_model_scores_what_it_earns_behind_its_wrapper(bench, tmp_path, algorithm, wrapper):
    env = wrapper(bench.env)
    model = untrained(algorithm, env)
    model.save(tmp_path / "model.zip")
    loaded = load_sb3(tmp_path / "model.zip", bench.env, guard=wrapper is DeadlineGuard)
    expected = played_eur(model, env)
    for policy in (loaded, as_policy(model, model.get_env())):
        assert bench.run(policy)["objective_eur"].item() == pytest.approx(expected, rel=1e-5)


def test_a_model_that_cannot_be_used_is_explained(bench, tmp_path):
    path, model = tmp_path / "model.zip", untrained("PPO", bench.env)
    with pytest.raises(DataError, match="no file"):
        load_sb3(path, bench.env)
    model.save(path)
    with pytest.raises(OptionError, match="the id that the model was trained on"):
        load_sb3(path, Station(slots=10))
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(DataError, match="damaged"):
        load_sb3(path, bench.env)
    sb3.DQN("MlpPolicy", "CartPole-v1", buffer_size=1).save(path)
    with pytest.raises(OptionError, match=r"of shape \(4,\)"):
        load_sb3(path, bench.env)


def test_sb3_gets_a_summary_of_the_last_observation():
    stations = gym.make_vec(ENV, 2, autoreset_mode="SameStep", **OPTIONS)
    envs = EVStationVecEnv(VectorAggregateInterface(stations))
    envs.reset()
    infos = [envs.step(np.zeros((2, 1)))[3][0] for _ in range(50)]
    last = next(info for info in infos if "episode" in info)
    assert last["terminal_observation"] in envs.observation_space


def test_the_training_reward_differs_from_the_true_one_by_a_constant():
    stations = gym.make_vec(ENV, 3, autoreset_mode="SameStep", **OPTIONS)
    envs = shaping.RelativeReward(stations, scale=1)
    envs.reset(seed=0)
    shaped, true, done = np.zeros(3), np.zeros(3), [False]
    while not done[0]:
        _, reward, done, _, info = envs.step(np.repeat([[-1], [-0.95], [1]], 64, 1))
        shaped, true = shaped + reward, true - info["cost_eur"] - info["unmet_kwh"]
    assert np.ptp(true) > 10
    assert np.ptp(shaped - true) < 1e-9 < (shaped - true)[0]


SMALL = {
    "ppo": {"batch_size": 16, "epochs": 1},
    "ppo-aggregate": {"batch_size": 16, "epochs": 1},
    "sac-aggregate": {
        "batch_size": 8,
        "gradient_steps": 2,
        "learning_starts": 8,
        "buffer_size": 48,
    },
}


@pytest.mark.parametrize("agent", SMALL)
@pytest.mark.slow
def test_a_resumed_run_ends_with_the_same_weights(tmp_path, agent):
    learner = catalog.trainer(agent)
    settings = learner.SETTINGS(stations=2, rollout_steps=8, checkpoints=3, **SMALL[agent])

    def train(name, seed=0, stop=None):
        def progress(run):
            if run.step == stop:
                raise KeyboardInterrupt

        constants = {"agent": agent, "env_id": ENV, "steps": 96}
        run = Run(
            tmp_path / name, seed=seed, score=lambda _: run.step, progress=progress, **constants
        )
        learner(ENV, seed, settings, OPTIONS).fit(run)
        assert storage.load(run.best_path).record.best_step == 96
        return run.best_path.read_bytes()

    with pytest.raises(KeyboardInterrupt):
        train("broken", stop=80)
    assert train("broken") == train("whole") != train("other", seed=1)


@pytest.mark.parametrize(("version", "known"), [("0.1.0", False), ("0.2.0", True)])
def test_a_run_under_known_prices_goes_on_with_the_inputs_of_its_release(tmp_path, version, known):
    options = OPTIONS | {"price_model": "known"}
    settings = training.AggregatePPOSettings(stations=2, batch_size=16)
    learner = training.AggregatePPOLearner(ENV, 0, settings, options)
    run = Run(tmp_path, agent="ppo-aggregate", env_id=ENV, seed=0, steps=1, score=None)
    run.record = replace(run.record, env_options=options, versions={"ev-gym": version})
    learner.start(run)
    interface = learner.model.env.envs
    for wrapper in (interface, interface.env):
        assert wrapper._viewer.station.has_known_prices == known


@pytest.mark.parametrize("env_id", ["EVStation-Caltech-v0", "EVStation-JPL-v0"])
def test_shipped_weights_score_what_their_description_says(env_id):
    bench = Bench(env_id, "val")
    for agent in ("ppo", "ppo-aggregate", "sac-aggregate"):
        best = max(record.val_score for record in shipped(agent, env_id))
        assert summarize(bench.run(load(agent, bench.env)))["score"] == pytest.approx(
            best, abs=0.01
        )


@pytest.mark.slow
def test_the_example_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "1"])
    runpy.run_path(str(ROOT / "examples" / "train_sb3.py"))
    assert capsys.readouterr().out.startswith("Score ")
