"""`ppo-aggregate`: SB3's PPO behind the aggregate interface."""

from dataclasses import dataclass
from typing import Any

from stable_baselines3 import PPO

from ev_gym.agents.sb3.loop import learn
from ev_gym.agents.sb3.shaping import aggregate_envs
from ev_gym.agents.training.run import Run

DEFAULT_STEPS = 655_360


@dataclass(frozen=True)
class Settings:
    """The hyperparameters of SB3's PPO, for `stations` environments side by side."""

    stations: int = 128
    rollout_steps: int = 64
    batch_size: int = 1024
    epochs: int = 5
    learning_rate: float = 2e-3
    """At the start. It falls linearly to nothing."""
    gamma: float = 0.99
    gae_lambda: float = 0.9
    log_std_init: float = -0.7
    reward_scale: float = 5.0
    resample: bool = True


def train(env_id: str, run: Run, settings: Settings | None = None, **env_options: Any) -> None:
    """Train on `env_id`, with the options of `gym.make`, until `run` is finished."""
    s = settings or Settings(resample=env_options.get("resample", not run.predates("resample")))
    model = PPO(
        "MlpPolicy",
        aggregate_envs(
            env_id, s.stations, s.reward_scale, **env_options | {"resample": s.resample}
        ),
        n_steps=s.rollout_steps,
        batch_size=s.batch_size,
        n_epochs=s.epochs,
        gamma=s.gamma,
        gae_lambda=s.gae_lambda,
        policy_kwargs={"log_std_init": s.log_std_init},
        seed=run.seed,
        device="cpu",
    )
    learn(model, run, s, s.stations * s.rollout_steps, lambda left: s.learning_rate * left)
