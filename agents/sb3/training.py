"""Trains `ppo` on the plain environment, and two agents behind the aggregate interface."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from ev_gym._legacy import weights as legacy
from ev_gym._util.arrays import Array
from ev_gym.agents.sb3.shaping import RelativeReward
from ev_gym.agents.training.loop import BaseLearner, BaseSettings
from ev_gym.agents.training.run import Run
from ev_gym.baselines.policy import station_of
from ev_gym.sb3 import EVStationVecEnv, make_vec_env
from ev_gym.wrappers import VectorAggregateInterface

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


@dataclass(frozen=True, kw_only=True)
class SB3Settings(BaseSettings):
    """For `stations` environments side by side. SB3's defaults would take hours."""

    stations: int = 128
    rollout_steps: int = 64
    resample: bool = True
    """Whether the days are resampled. It follows the option of that name."""


@dataclass(frozen=True, kw_only=True)
class PlainPPOSettings(SB3Settings):
    batch_size: int = 2048
    epochs: int = 2


@dataclass(frozen=True, kw_only=True)
class AggregateSettings(SB3Settings):
    learning_rate: float = 2e-3
    """At the start. It falls linearly to nothing."""
    reward_scale: float = 5.0


@dataclass(frozen=True, kw_only=True)
class AggregatePPOSettings(AggregateSettings):
    batch_size: int = 1024
    epochs: int = 5
    gamma: float = 0.99
    gae_lambda: float = 0.9
    log_std_init: float = -0.7


@dataclass(frozen=True, kw_only=True)
class AggregateSACSettings(AggregateSettings):
    stations: int = 64
    rollout_steps: int = 8
    gradient_steps: int = 16
    """After each rollout."""
    buffer_size: int = 125_000
    learning_starts: int = 8192
    batch_size: int = 256
    width: int = 64
    gamma: float = 0.97
    tau: float = 0.02
    ent_coef: str = "auto_0.05"


class SB3Learner(BaseLearner):
    """A subclass writes `make_model`."""

    settings: Any

    def __init__(self, env_id: str, seed: int, settings: Any, options: Mapping[str, Any]) -> None:
        self.settings = replace(settings, resample=options.get("resample", settings.resample))
        envs = self.make_envs(env_id, {**options, "resample": self.settings.resample})
        self.station = station_of(envs)
        self.model = self.make_model(
            settings,
            policy="MlpPolicy",
            env=envs,
            batch_size=settings.batch_size,
            seed=seed,
            device="cpu",
        )
        self.model.set_logger(Logger(None, []))

    def make_envs(self, env_id: str, options: Mapping[str, Any]) -> Any:
        return make_vec_env(env_id, self.settings.stations, **options)

    def make_model(self, s: Any, **shared: Any) -> Any:
        """The model with the settings `s`. Every algorithm takes the `shared` arguments."""
        raise NotImplementedError

    def start(self, run: Run) -> None:
        seed = np.random.SeedSequence([run.seed, run.step]).generate_state(1)[0]
        self.model.set_random_seed(int(seed))
        self.model.num_timesteps, self.model._last_obs = run.step, None

    def iterate(self, run: Run) -> int:
        steps = self.settings.stations * self.settings.rollout_steps
        return int(self.model.learn(steps, reset_num_timesteps=False).num_timesteps) - run.step

    def candidates(self, run: Run) -> list[dict[str, Array]]:
        return [export(self.model)]

    def state(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.model.set_parameters(saved["parameters"])


class PlainPPOLearner(SB3Learner):
    """`ppo`: SB3's PPO and its flat network."""

    SETTINGS, DEFAULT_STEPS = PlainPPOSettings, 5_079_040

    def make_model(self, s: PlainPPOSettings, **shared: Any) -> PPO:
        return PPO(n_steps=s.rollout_steps, n_epochs=s.epochs, **shared)


class AggregateLearner(SB3Learner):
    """Learns behind the aggregate interface, on `RelativeReward`."""

    def make_envs(self, env_id: str, options: Mapping[str, Any]) -> Any:
        size = self.settings.stations
        self._stations: Any = gym.make_vec(env_id, size, autoreset_mode="SameStep", **options)
        return self._wrapped()

    def _wrapped(self) -> EVStationVecEnv:
        shaped = RelativeReward(self._stations, self.settings.reward_scale)
        return EVStationVecEnv(VectorAggregateInterface(shaped))

    def start(self, run: Run) -> None:
        self._stations.unwrapped.station = legacy.aggregate_station(run.record, self.station)
        self.model.set_env(self._wrapped())
        self.model.lr_schedule = lambda _: self.settings.learning_rate * (1 - run.step / run.steps)
        super().start(run)


class AggregatePPOLearner(AggregateLearner):
    """`ppo-aggregate`."""

    SETTINGS, DEFAULT_STEPS = AggregatePPOSettings, 655_360

    def make_model(self, s: AggregatePPOSettings, **shared: Any) -> PPO:
        return PPO(
            n_steps=s.rollout_steps,
            n_epochs=s.epochs,
            gamma=s.gamma,
            gae_lambda=s.gae_lambda,
            policy_kwargs={"log_std_init": s.log_std_init},
            **shared,
        )


class AggregateSACLearner(AggregateLearner):
    """`sac-aggregate`. Its checkpoints hold the replay buffer too."""

    SETTINGS, DEFAULT_STEPS = AggregateSACSettings, 122_880

    def make_model(self, s: AggregateSACSettings, **shared: Any) -> SAC:
        return SAC(
            train_freq=s.rollout_steps,
            gradient_steps=s.gradient_steps,
            buffer_size=s.buffer_size,
            learning_starts=s.learning_starts,
            gamma=s.gamma,
            tau=s.tau,
            ent_coef=s.ent_coef,
            policy_kwargs={"net_arch": [s.width, s.width]},
            **shared,
        )

    def state(self) -> dict[str, Any]:
        replay = self.model.replay_buffer
        return super().state() | {
            "log_ent_coef": self.model.log_ent_coef,
            "replay": {name: getattr(replay, name)[: replay.size()] for name in _REPLAY},
            "position": (replay.pos, replay.full),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        replay = self.model.replay_buffer
        if saved["log_ent_coef"] is not None:
            self.model.log_ent_coef.data.copy_(saved["log_ent_coef"])
        for name, rows in saved["replay"].items():
            getattr(replay, name)[: len(rows)] = rows
        replay.pos, replay.full = saved["position"]


def export(model: Any) -> dict[str, Array]:
    """The deterministic actor of a PPO or SAC model, as `Actor` reads it."""
    policy = model.policy
    if isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return {
        f"{name}{n}": getattr(layer, name).detach().numpy().copy()
        for n, layer in enumerate(layers)
        for name in ("weight", "bias")
    }
