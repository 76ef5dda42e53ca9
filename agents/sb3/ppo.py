"""`ppo`: SB3's PPO and its flat network, on the plain environment."""

from dataclasses import dataclass
from typing import Any

from stable_baselines3 import PPO

from ev_gym.agents.sb3.loop import learn
from ev_gym.agents.training.run import Run
from ev_gym.sb3 import make_vec_env

DEFAULT_STEPS = 5_079_040


@dataclass(frozen=True)
class Settings:
    """What differs from SB3's defaults, which would take hours for as many steps."""

    stations: int = 128
    rollout_steps: int = 64
    batch_size: int = 2048
    epochs: int = 2
    resample: bool = True


_RELEASED = Settings(1, 2048, 64, 10, resample=False)


def train(env_id: str, run: Run, settings: Settings | None = None, **env_options: Any) -> None:
    """Train on `env_id`, with the options of `gym.make`, until `run` is finished."""
    resample = env_options.pop("resample", True)
    s = settings or (_RELEASED if run.predates("resample") else Settings(resample=resample))
    model = PPO(
        "MlpPolicy",
        make_vec_env(env_id, s.stations, resample=s.resample, **env_options),
        n_steps=s.rollout_steps,
        batch_size=s.batch_size,
        n_epochs=s.epochs,
        seed=run.seed,
        device="cpu",
    )
    learn(model, run, s, s.stations * s.rollout_steps)
