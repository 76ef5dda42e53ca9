"""`sac-aggregate`: SB3's SAC behind the aggregate interface."""

from dataclasses import dataclass
from typing import Any

from stable_baselines3 import SAC

from ev_gym.agents.sb3.loop import learn
from ev_gym.agents.sb3.shaping import aggregate_envs
from ev_gym.agents.training.run import Run

DEFAULT_STEPS = 122_880


@dataclass(frozen=True)
class Settings:
    """The hyperparameters of SB3's SAC, for `stations` environments side by side."""

    stations: int = 64
    rollout_steps: int = 8
    gradient_steps: int = 16
    """After each rollout."""
    buffer_size: int = 125_000
    learning_starts: int = 8192
    batch_size: int = 256
    width: int = 64
    learning_rate: float = 2e-3
    """At the start. It falls linearly to nothing."""
    gamma: float = 0.97
    tau: float = 0.02
    ent_coef: str = "auto_0.05"
    reward_scale: float = 5.0
    resample: bool = True


def train(env_id: str, run: Run, settings: Settings | None = None, **env_options: Any) -> None:
    """Train on `env_id`, with the options of `gym.make`, until `run` is finished."""
    s = settings or Settings(resample=env_options.get("resample", not run.predates("resample")))
    model = SAC(
        "MlpPolicy",
        aggregate_envs(
            env_id, s.stations, s.reward_scale, **env_options | {"resample": s.resample}
        ),
        train_freq=s.rollout_steps,
        gradient_steps=s.gradient_steps,
        buffer_size=s.buffer_size,
        learning_starts=s.learning_starts,
        batch_size=s.batch_size,
        gamma=s.gamma,
        tau=s.tau,
        ent_coef=s.ent_coef,
        policy_kwargs={"net_arch": [s.width, s.width]},
        seed=run.seed,
        device="cpu",
    )
    learn(model, run, s, s.stations * s.rollout_steps, lambda left: s.learning_rate * left)
