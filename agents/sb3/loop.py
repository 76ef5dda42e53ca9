"""The loop that trains any SB3 model within a `Run`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from ev_gym._util.arrays import Array
from ev_gym.agents.sb3.actor import Actor
from ev_gym.agents.training.run import Run

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def learn(
    model: BaseAlgorithm,
    run: Run,
    settings: Any,
    stride: int,
    rate: Callable[[float], float] | None = None,
) -> None:
    """Learn `stride` steps at a time. `rate` maps the budget's unspent share to a learning rate."""
    model.set_logger(Logger(None, []))
    if saved := run.begin(settings):
        _restore(model, saved)
    model.num_timesteps = run.step
    if rate is not None:
        model.lr_schedule = lambda _: rate(1 - run.step / run.steps)
    _start_afresh(model, run)
    while not run.finished:
        model.learn(stride, reset_num_timesteps=False)
        if run.advance(model.num_timesteps - run.step):
            arrays = export(model)
            run.checkpoint(Actor(model.env, run.record.agent, arrays), arrays, _state(model))
            _start_afresh(model, run)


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


def _start_afresh(model: BaseAlgorithm, run: Run) -> None:
    """New days and random streams at each checkpoint make a resumed run equal an unbroken one."""
    model.set_random_seed(int(np.random.SeedSequence([run.seed, run.step]).generate_state(1)[0]))
    model._last_obs = None


def _state(model: Any) -> dict[str, Any]:
    state = {"parameters": model.get_parameters()}
    if isinstance(model, SAC):
        replay: Any = model.replay_buffer
        state["log_ent_coef"] = model.log_ent_coef
        state["replay"] = {name: getattr(replay, name)[: replay.size()] for name in _REPLAY}
        state["position"] = (replay.pos, replay.full)
    return state


def _restore(model: Any, state: dict[str, Any]) -> None:
    model.set_parameters(state["parameters"])
    if "replay" in state:
        replay = model.replay_buffer
        if state["log_ent_coef"] is not None:
            model.log_ent_coef.data.copy_(state["log_ent_coef"])
        for name, rows in state["replay"].items():
            getattr(replay, name)[: len(rows)] = rows
        replay.pos, replay.full = state["position"]
