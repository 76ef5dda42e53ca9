"""How fast the flow solver and robust MPC are, against cvxpy with Clarabel and each other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ev_gym.baselines import RobustMPC
from ev_gym.baselines.optimization import solvers
from ev_gym.experiments.policies.loading import make_policy
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.speed.problems import workday
from ev_gym.experiments.speed.stepping import JPL
from ev_gym.experiments.speed.timing import Metric, Work, rates


def _solves(cars: int, solver: str) -> Work:
    """From the cars' times to the plan: `replace` forgets the arcs that a solve has laid out."""
    problems = [workday(cars, seed) for seed in range(3)]
    return lambda: len([solvers.solve(replace(problem), solver) for problem in problems])


def one_solve(seconds: float) -> Iterator[Metric]:
    """Metrics for one robust solve of several sizes. Each is timed for about `seconds` / 2."""
    sizes = (50, 100, 250, 500)
    works = {(cars, "flow"): _solves(cars, "flow") for cars in sizes}
    rate = rates(works | {(50, "clarabel"): _solves(50, "clarabel")}, seconds / 2)
    ours, theirs = rate[50, "flow"], rate[50, "clarabel"]
    detail = f"{1000 / ours:.2f} against {1000 / theirs:.1f} ms"
    name = "One robust solve, 50 cars, 24 hours"
    yield Metric(name, ours / theirs, "× faster than Clarabel", detail, at_least=40)
    for cars in sizes[1:]:
        detail = f"{1000 / rate[cars, 'flow']:.2f} ms"
        ratio = ours / rate[cars, "flow"]
        yield Metric(f"One robust solve, {cars} cars", ratio, "× the time for 50", detail)


def _median_working_day(bench: Bench) -> str:
    days = bench.scenario.days[bench.episodes_by_cars()]
    working = days[np.is_busday(days)]
    return str(working[len(working) // 2])


def whole_day(seconds: float) -> Iterator[Metric]:
    """A plain loop of `predict` and `step` through the median working day of `val`."""
    bench = Bench(JPL, "val")
    day = _median_working_day(bench)

    def playing(solver: str) -> Work:
        policy = RobustMPC(bench.env, solver=solver)

        def work() -> float:
            obs, done = bench.env.reset(options={"day": day})[0], False
            while not done:
                obs, _, done, _, _ = bench.env.step(policy.predict(obs)[0])
            return 1

        return work

    works = {solver: playing(solver) for solver in ("flow", "clarabel")}
    rate = rates(works, seconds / 2, rounds=max(round(1.5 * seconds), 1))
    detail = f"{1000 / rate['flow']:.0f} against {1000 / rate['clarabel']:,.0f} ms, {day}"
    ratio = rate["flow"] / rate["clarabel"]
    yield Metric("A JPL day of robust-mpc", ratio, "× faster than Clarabel", detail, at_least=25)


def _decisions(env_id: str, name: str, day: str) -> Work:
    """A policy's decisions alone, on the first 24 hours' observations of its own play."""
    bench = Bench(env_id, "val")
    policy, steps = make_policy(name, bench.env), 24 * bench.station.steps_per_hour
    seen = [bench.env.reset(options={"day": day})[0]]
    while len(seen) < steps:
        seen.append(bench.env.step(policy.predict(seen[-1])[0])[0])

    def work() -> float:
        state = None
        for step, obs in enumerate(seen):
            state = policy.predict(obs, state, step == 0)[1]
        return steps

    return work


def harder_stations(seconds: float) -> Iterator[Metric]:
    """A decision on the harder JPL ids, against robust MPC's on the plain id on the same day."""
    day, plain = _median_working_day(Bench(JPL, "val")), ("", "robust-mpc")
    targets = {("-Garage", name): 10 for name in ("robust-mpc", "forecast-mpc", "scenario-mpc")}
    cases = [plain, *targets, ("-Storage", "robust-mpc"), ("-V2G", "robust-mpc")]
    works = {(kind, name): _decisions(f"EVStation-JPL{kind}-v0", name, day) for kind, name in cases}
    rate = rates(works, seconds / 2, rounds=max(round(1.5 * seconds), 1))
    for kind, name in cases[1:]:
        yield Metric(
            f"A decision of {name} on JPL{kind}",
            rate[plain] / rate[kind, name],
            "× robust-mpc's on JPL",
            f"{1000 / rate[kind, name]:.2f} against {1000 / rate[plain]:.2f} ms, {day}",
            at_most=targets.get((kind, name)),
        )
