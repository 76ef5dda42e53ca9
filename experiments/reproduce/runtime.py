"""The paper's Table 3: how long each solver takes over one of MPC's problems."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from ev_gym._util.checks import check_count
from ev_gym.baselines.optimization import solvers
from ev_gym.baselines.optimization.problem import Problem
from ev_gym.errors import DataError
from ev_gym.experiments.reproduce import paper
from ev_gym.experiments.reproduce.budget import robust_problem
from ev_gym.experiments.reproduce.inputs import PaperInputs, Track, whole_months

HORIZON_HOURS = 24
BUDGET = 4.0
"""The paper's largest Γ, 30 in a week, is about this in a day."""

_LEAST_SECONDS = 0.03  # Windows counts CPU time in ticks of 16 ms


def runtime(
    inputs: PaperInputs, problems: int = 15, *, solar: bool = False, track: Track = iter
) -> pd.DataFrame:
    """A row for each number of cars and each solver: CPU time to build and solve one problem.

    `objective_gap` is the largest relative difference from the flow solver's objective.
    """
    check_count("problems", problems, 1000)
    month = _busiest_month(inputs, solar)
    jobs = [
        (cars, share) for cars in paper.SOLVE_SECONDS for share in np.arange(problems) / problems
    ]
    for solver in solvers.SOLVERS:  # imports and compilation are not part of a solve
        solvers.solve(all_at_once(month, 2, 0.0), solver)
    runs = []
    for cars, share in track(jobs):
        problem = all_at_once(month, cars, share)
        timed = {solver: _timed(problem, solver) for solver in solvers.SOLVERS}
        _, exact = timed["flow"]
        for solver, (ms, eur) in timed.items():
            gap = abs(eur - exact) / max(abs(exact), 1e-2)
            runs.append({"cars": cars, "solver": solver, "ms": ms, "gap": gap})
    table = pd.DataFrame(runs).groupby(["cars", "solver"], sort=False)
    return table.agg(
        problems=("ms", "size"),
        median_ms=("ms", "median"),
        lower_quartile_ms=("ms", lambda ms: ms.quantile(0.25)),
        upper_quartile_ms=("ms", lambda ms: ms.quantile(0.75)),
        objective_gap=("gap", "max"),
    ).reset_index()


def all_at_once(month: Problem, cars: int, share: float) -> Problem:
    """Successive cars, from `share` of the way through a month, all plugged in at the same hour.

    Each keeps its need and, up to the horizon, its stay. Prices and sun are those from the first
    car's arrival on. After the month's last car comes its first again.
    """
    per_hour, total = month.station.steps_per_hour, len(month.need_kwh)
    chosen = (int(share * total) + np.arange(cars)) % total
    start = min(int(month.arrival[chosen[0]] // per_hour), len(month.price_eur) - HORIZON_HOURS)
    stay = np.minimum((month.departure - month.arrival)[chosen], HORIZON_HOURS * per_hour)
    edges = np.arange(max(int(np.ceil(stay.max())), 1) + 1)
    hour = edges[:-1] // per_hour
    hours = slice(start, start + hour[-1] + 1)
    return Problem(
        station=month.station,
        need_kwh=month.need_kwh[chosen],
        arrival=np.zeros(cars),
        departure=stay,
        edges=edges,
        hour=hour,
        solar_kw=month.solar_kw[hours],
        price_eur=month.price_eur[hours],
        bound_eur=month.bound_eur[hours],
        budget=BUDGET,
    )


def _busiest_month(inputs: PaperInputs, solar: bool) -> Problem:
    """Of the months that the series cover, the one with the most sessions."""
    inputs.load(solar=solar)
    arrivals = inputs.arrivals_in(inputs.usual_period())
    months = arrivals.groupby(pd.Index([day.replace(day=1) for day in arrivals.index])).sum()
    errors = []
    for first in months[months > 0].sort_values(ascending=False, kind="stable").index:
        try:
            bench = inputs.bench(whole_months((first, first)), solar=solar)
            return robust_problem(bench, paper.BOUND_PERCENT)
        except DataError as error:
            errors.append(error)
    raise errors[0]


def _timed(problem: Problem, solver: str) -> tuple[float, float]:
    """Milliseconds of CPU time for a solve, and the objective."""
    began, count = time.process_time(), 0
    while True:
        plan = solvers.solve(replace(problem), solver)  # a copy has nothing cached
        count += 1
        if (seconds := time.process_time() - began) >= _LEAST_SECONDS:
            return 1000 * seconds / count, plan.objective_eur
