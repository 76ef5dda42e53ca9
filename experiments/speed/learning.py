"""How long learning takes, and what share of that is ours.

The time to score is the CPU time from a new environment to a policy that passes `robust-mpc`.
Counted are making the environment, resampling its days, and all training. Not counted are
imports, the one-off compilation, and the scoring on `val` between rounds of training.
A run ends at the first round that passes, so a later one may score lower.

The car view's share is that of its steps, with the simulator and the resampling, in the rounds of
training. The start is in neither, and `ppo-car`'s forecast correction and tolls count as learning.
"""

import importlib.util
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import gymnasium as gym
import numpy as np

from ev_gym import cars
from ev_gym.baselines import Policy, RobustMPC
from ev_gym.experiments.scoring.evaluation import Bench, summarize
from ev_gym.experiments.speed.stepping import JPL
from ev_gym.experiments.speed.timing import Metric

P = ParamSpec("P")
T = TypeVar("T")

PLAIN_STEPS = 40_000
SEEDS = (0, 1, 2)
PATIENCE = 2.0
"""A learner is given up after this many times the plain run's CPU time."""


class Stopwatch:
    """Sums the CPU time of some calls, or their `wall` time."""

    def __init__(self, *, wall: bool = False) -> None:
        self.seconds = 0.0
        self._clock = time.perf_counter if wall else time.process_time

    def wrap(self, function: Callable[P, T]) -> Callable[P, T]:
        """The same function, timed."""

        def timed(*args: P.args, **kwargs: P.kwargs) -> T:
            began = self._clock()
            result = function(*args, **kwargs)
            self.seconds += self._clock() - began
            return result

        return timed

    def watch(self, owner: object, *methods: str) -> None:
        """Time these methods of one object from now on."""
        for name in methods:
            setattr(owner, name, self.wrap(getattr(owner, name)))


class Attempt(NamedTuple):
    """CPU seconds, and whether the policy passed in that time."""

    seconds: float
    training_seconds: float
    view_seconds: float
    passed: bool


Round = Callable[[], Policy]
"""Trains for about 65,000 of the cars' steps, and returns the policy so far."""
SetUp = Callable[[int, Stopwatch], Round]
"""Makes an environment and a learner from a seed, and lets the watch time the car view."""


def stock_ppo(seed: int, view: Stopwatch) -> Round:
    """SB3's PPO, with the settings of `examples/train_car_view.py`."""
    from stable_baselines3 import PPO

    from ev_gym.agents import as_policy

    envs = cars.make_vec_env(JPL, resample=True)
    rollouts: dict[str, Any] = {"n_steps": 16, "batch_size": 1024, "n_epochs": 2, "gae_lambda": 0.8}
    model = PPO("MlpPolicy", envs, 3e-3, gamma=1, seed=seed, device="cpu", **rollouts).learn(0)
    view.watch(envs, "step")
    return lambda: as_policy(model.learn(65_536, reset_num_timesteps=False), envs)


def ppo_car(seed: int, view: Stopwatch) -> Round:
    """`ppo-car`, at the learning rate with which its runs begin."""
    from ev_gym.agents.ppo_car.policy import PPOCar
    from ev_gym.agents.ppo_car.settings import Settings
    from ev_gym.agents.ppo_car.training import Learner

    learner = Learner(JPL, seed, Settings(), {})
    learner.player.start(learner.random, learner.forward)
    view.watch(learner.player.stations, "step")
    view.watch(learner.player.controller.interface, "line_up", "describe", "share_out")

    def one_round() -> Policy:
        for _ in range(2):
            learner.improve(1.0)
        return PPOCar(learner.station, learner.arrays())

    return one_round


def until(set_up: SetUp, seed: int, passes: Callable[[Policy], bool], limit_s: float) -> Attempt:
    """Train until the policy passes, or the CPU time of training is up."""
    start, training, view = Stopwatch(), Stopwatch(), Stopwatch()
    one_round, passed = training.wrap(start.wrap(set_up)(seed, view)), False
    while not passed and training.seconds <= limit_s:
        passed = passes(one_round())
    return Attempt(start.seconds + training.seconds, training.seconds, view.seconds, passed)


def _plain_ppo(steps: int) -> None:
    from stable_baselines3 import PPO

    PPO("MlpPolicy", gym.make(JPL), seed=0, device="cpu").learn(steps)


def _is_skipped(what: str) -> bool:
    if missing := importlib.util.find_spec("stable_baselines3") is None:
        print(f"Skipping {what}, which needs the rl extra.", file=sys.stderr)
    return missing


def training_share(seconds: float) -> Iterator[Metric]:
    """The share of PPO's time, at SB3's defaults but for shorter rollouts, spent in `step`."""
    if _is_skipped("PPO's share of time"):
        return
    from stable_baselines3 import PPO

    from ev_gym.sb3 import make_vec_env

    envs = make_vec_env(JPL, 64, seed=0)
    stepping, whole = Stopwatch(wall=True), Stopwatch(wall=True)
    model = PPO("MlpPolicy", envs, n_steps=max(round(64 * seconds), 2), seed=0, device="cpu")
    envs.reset()
    envs.step(np.zeros((64, 64), np.float32))
    stepping.watch(envs, "step")
    whole.wrap(model.learn)(1)
    detail = f"{stepping.seconds:.3f} of {whole.seconds:.1f} s"
    name = "Share of PPO's training time, 64 environments"
    yield Metric(name, 100 * stepping.seconds / whole.seconds, "%", detail, at_most=10)


def time_to_score(seconds: float) -> Iterator[Metric]:
    """Each learner's median over three seeds, against SB3's default PPO on the plain id.

    The work is fixed, so `seconds` is not used.
    """
    if _is_skipped("the time to score"):
        return
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield from _compare({"SB3's PPO on the car view": stock_ppo, "ppo-car": ppo_car})
    finally:
        torch.set_num_threads(threads)


def _compare(learners: dict[str, SetUp]) -> Iterator[Metric]:
    bench = Bench(JPL, "val")
    goal = summarize(bench.run(RobustMPC(bench.env)))["score"]
    for set_up in learners.values():  # so that no import or compilation is timed
        set_up(0, Stopwatch())()
    plain = Stopwatch()
    plain.wrap(_plain_ppo)(PLAIN_STEPS)

    def passes(policy: Policy) -> bool:
        return summarize(bench.run(policy))["score"] > goal

    for name, set_up in learners.items():
        results = [until(set_up, seed, passes, PATIENCE * plain.seconds) for seed in SEEDS]
        times = ", ".join(f"{r.seconds:.1f}" + " (never passed)" * (not r.passed) for r in results)
        yield Metric(
            f"Time to pass robust-mpc on JPL's val, {name}",
            statistics.median(r.seconds for r in results) / plain.seconds,
            f"× default PPO's {PLAIN_STEPS:,} plain steps",
            f"{times} against {plain.seconds:.1f} CPU s, to pass {goal:.1f}",
            at_most=1,
        )
        view, whole = sum(r.view_seconds for r in results), sum(r.training_seconds for r in results)
        detail = f"{view:.1f} of {whole:.1f} CPU s, with the simulator and the resampling"
        name = f"The car view's share of training time, {name}"
        yield Metric(name, 100 * view / whole, "%", detail, at_most=15)
