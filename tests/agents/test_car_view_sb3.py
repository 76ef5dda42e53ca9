"""Stable-Baselines3 learns on the car view as it is, and its models are scored."""

import numpy as np
import pytest

from ev_gym import cars
from ev_gym.agents import as_policy, load_sb3
from ev_gym.errors import OptionError, PolicyWarning
from ev_gym.experiments import evaluate, summarize
from support import options

sb3 = pytest.importorskip("stable_baselines3")

ID = "EVStation-Caltech-v0"
# The cheap hour is neither the first nor the last, so no constant action finds it.
PRICES = np.where(np.arange(24) == 1, 20, 100)
DAY = options((0, 3, 9), price=PRICES, price_model="known", step_minutes=60)
OFF_POLICY = {"buffer_size": 10_000, "batch_size": 64, "policy_kwargs": {"net_arch": [32]}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("PPO", {"n_steps": 8, "n_epochs": 4, "batch_size": 256}),
        ("DQN", {**OFF_POLICY, "train_freq": 1, "gradient_steps": 4, "target_update_interval": 64}),
        ("SAC", {**OFF_POLICY, "gradient_steps": 2, "ent_coef": 0.02}),
    ],
)
def test_it_learns_and_its_zip_is_recognised(name, settings, tmp_path):
    envs = cars.make_vec_env(ID, 64, continuous=name == "SAC", **DAY)
    model = getattr(sb3, name)("MlpPolicy", envs, learning_rate=3e-3, seed=0, **settings)
    model.learn(6000).save(tmp_path / "model.zip")
    policies = as_policy(model, model.get_env()), load_sb3(tmp_path / "model.zip", envs)
    scores = [summarize(evaluate(policy, ID, **DAY))["score"] for policy in policies]
    assert scores[0] == scores[1] > 80


def test_a_model_keeps_the_inputs_that_it_was_trained_on(tmp_path):
    plain, past = (cars.make_vec_env(ID, 64, history=each, **DAY) for each in (False, True))
    narrow, wide = (sb3.PPO("MlpPolicy", envs, seed=0) for envs in (plain, past))
    narrow.save(tmp_path / "narrow.zip")
    wide.save(tmp_path / "wide.zip")

    def objective(policy, **more):
        return evaluate(policy, ID, **DAY, **more)["objective_eur"].item()

    without = objective(as_policy(narrow, plain))
    for make in (lambda: as_policy(narrow, plain), lambda: load_sb3(tmp_path / "narrow.zip", past)):
        with pytest.warns(PolicyWarning, match="no use of this station's history"):
            assert objective(make(), history=True) == without
    loaded = load_sb3(tmp_path / "wide.zip", past)
    assert objective(loaded, history=True) == objective(as_policy(wide, past), history=True)
    for refused in (lambda: objective(loaded), lambda: load_sb3(tmp_path / "wide.zip", plain)):
        with pytest.raises(OptionError, match="pass history=True"):
            refused()


def test_the_time_to_score_counts_training_and_not_scoring(monkeypatch):
    from ev_gym.experiments.speed import learning

    now = [0.0]
    monkeypatch.setattr(learning.time, "process_time", lambda: now[0])

    def spend(seconds):
        now[0] += seconds

    def set_up(seed, view):
        spend(1)
        return lambda: (spend(3), view.wrap(spend)(2))

    verdicts = iter([False, True, False, False, False])

    def passes(policy):
        spend(100)
        return next(verdicts)

    assert learning.until(set_up, 0, passes, 60) == (11, 10, 4, True)
    assert learning.until(set_up, 0, passes, 12) == (16, 15, 6, False)
