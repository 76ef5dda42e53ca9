"""How fast the environments step: random actions drawn beforehand, resets included."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from ev_gym.data.benchmark import benchmark_sessions
from ev_gym.experiments.speed.timing import Metric, Work, rates

JPL = "EVStation-JPL-v0"
BATCH = 1024
HARDER = ("Congested", "Realistic", "Storage", "V2G", "Carbon", "Garage")


def single(env_id: str, **options: Any) -> Work:
    """Work that steps one environment of `env_id`, made with `options`."""
    env = gym.make(env_id, **options)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(500)]
    env.reset(seed=0)

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def vector(env_id: str, size: int = BATCH, **options: Any) -> Work:
    """Work that steps `size` environments of `env_id`, made with `options`."""
    envs = gym.make_vec(env_id, size, **options)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(4)] * 25
    envs.reset(seed=0)

    def work() -> float:
        for batch in actions:
            envs.step(batch)
        return size * len(actions)

    return work


def _copying() -> Work:
    observations = gym.make_vec(JPL, BATCH).reset(seed=0)[0]
    return lambda: sum(len(observations.copy()) for _ in range(100))


def throughput(seconds: float) -> Iterator[Metric]:
    """Metrics for the steps per second. `seconds` sets how long each is timed."""
    works = {
        "cartpole": single("CartPole-v1"),
        "single": single(JPL),
        "vector": vector(JPL),
        "reused": vector(JPL, copy=False),
        "threads": vector(JPL, threads=2),
        "copy": _copying(),
        **{name: vector(f"EVStation-JPL-{name}-v0") for name in HARDER},
    }
    rate = rates(works, seconds)

    def metric(name: str, ours: str, other: str, unit: str, target: float | None = None) -> Metric:
        detail = f"{rate[ours]:,.0f} against {rate[other]:,.0f} steps/s"
        return Metric(name, rate[ours] / rate[other], unit, detail, at_least=target)

    yield metric("One environment", "single", "cartpole", "× CartPole-v1", 1.5)
    yield metric("1,024 environments, one core", "vector", "cartpole", "× CartPole-v1", 60)
    yield metric("1,024 environments, copy=False", "reused", "cartpole", "× CartPole-v1", 100)
    yield metric("Only copying their observations", "copy", "cartpole", "× CartPole-v1")
    yield metric("1,024 environments, two threads", "threads", "vector", "× one thread", 1.6)
    for name in HARDER:
        target = 0.5 if name == "Garage" else None
        yield metric(f"1,024 environments, {name}", name, "vector", "× the plain id", target)


def _crowd(times: int) -> pd.DataFrame:
    """JPL's sessions of `train`, each `times` times over and a second apart."""
    real = benchmark_sessions("jpl")[["arrival", "departure", "kwh"]]
    real = real[real["arrival"] < "2019-10-01"]
    later = (real["departure"] + pd.Timedelta(seconds=k) for k in range(times))
    return pd.concat([real.assign(departure=each) for each in later], ignore_index=True)


def _peak_bytes(make: Callable[[], Work]) -> int:
    tracemalloc.start()
    try:
        make()()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth(seconds: float) -> Iterator[Metric]:
    """Ten times the work, against the time and the peak memory that it takes."""

    def crowded(times: int) -> Work:
        station = {"grid_kw": 300 * times, "slots": 64 * times, "split": "train"}
        return vector(JPL, 64, sessions=_crowd(times), **station)

    def episodes(days: int) -> Work:
        envs = gym.make_vec(JPL, 64, days=days)
        actions = envs.action_space.sample()

        def work() -> float:
            envs.reset()
            ended = np.zeros(64, np.bool_)
            while ended.sum() < 32:  # until the median episode has ended
                ended |= envs.step(actions)[2]
            return 1

        return work

    def batch(times: int, **options: Any) -> Work:
        work = vector(JPL, BATCH * times, **options)
        return lambda: work() / times

    cases: dict[str, Callable[[int], Work]] = {
        "environments (1,024 to 10,240)": batch,
        "environments, copy=False": partial(batch, copy=False),
        "cars (64 to 640 slots)": crowded,
        "days in an episode (1 to 10)": episodes,
    }
    for name, make in cases.items():
        rate = rates({times: make(times) for times in (1, 10)}, seconds / 2, rounds=5)
        small, large = (_peak_bytes(partial(make, times)) / 1e6 for times in (1, 10))
        yield Metric(f"Ten times the {name}", rate[1] / rate[10], "× the time", "", at_most=12)
        detail = f"{large:.0f} against {small:.0f} MB"
        yield Metric(f"Ten times the {name}", large / small, "× the memory", detail, at_most=12)


_FIRST_STEP = f"""
import gymnasium, ev_gym
env = gymnasium.make("{JPL}")
env.reset()
env.step(env.action_space.sample())
try:
    print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
except OSError:
    pass
"""


def start_up(seconds: float) -> Iterator[Metric]:
    """A new process with warm caches, up to its first step."""
    printed = []

    def run(script: str) -> float:
        command = [sys.executable, "-c", script]
        printed.append(subprocess.run(command, check=True, capture_output=True).stdout)
        return 1

    scripts = {"imports": "import gymnasium, numba, pandas", "ours": _FIRST_STEP}
    works: dict[str, Work] = {name: partial(run, script) for name, script in scripts.items()}
    rate = rates(works, 0, rounds=max(round(2.5 * seconds), 1))
    detail = f"{1 / rate['ours']:.2f} against {1 / rate['imports']:.2f} s"
    unit = "× importing gymnasium, numba, pandas"
    yield Metric("Time to the first step", rate["imports"] / rate["ours"], unit, detail, at_most=4)
    if printed[-1].strip():  # only Linux tells
        yield Metric(
            "Memory at the first step", int(printed[-1]) * 1024 / 1e6, "MB", "", at_most=400
        )
