"""Seeded problems, to judge the solvers against each other."""

import numpy as np

from ev_gym.baselines.optimization.problem import Problem
from ev_gym.station import Station


def awkward(seed: int) -> Problem:
    """A small problem that may have ties, zero bounds, negative prices, a binding cap, a
    fractional budget, no cars, or needs that cannot be met."""
    random = np.random.default_rng(seed)
    station = Station(
        step_minutes=int(random.choice([15, 30, 60])),
        grid_kw=random.choice([0, 5, 20, 60, 300], p=[0.04, 0.24, 0.24, 0.24, 0.24]),
        charger_kw=random.choice([3.3, 7, 37.5]),
        efficiency=random.choice([0.9, 1]),
        unmet_eur_per_kwh=random.choice([1, 0.06, 0], p=[0.8, 0.17, 0.03]),
    )
    cars, hours = random.integers(0, 13), random.integers(1, 13)
    edges = np.arange(hours * station.steps_per_hour + 1)
    times = np.sort(random.uniform(0, edges[-1], (2, cars)), axis=0)
    need, price = random.uniform(0, 25, cars), random.normal(0.04, 0.035, hours)
    bound = random.uniform(0, 0.05, hours) * (random.random(hours) < random.choice([0, 0.7, 1, 1]))
    if random.random() < 0.5:  # ties of every kind
        times, need, price, bound = times.round(), need.round(-1), price.round(2), bound.round(2)
    return Problem(
        station=station,
        need_kwh=need,
        arrival=times[0],
        departure=times[1],
        edges=edges,
        hour=edges[:-1] // station.steps_per_hour,
        solar_kw=random.uniform(0, 16, hours) * (random.random(hours) < 0.5),
        price_eur=price,
        bound_eur=bound,
        delay_eur=random.choice([0, 0, 0, 0.003]) * np.arange(hours),
        budget=random.choice([0, 1, 2, *random.uniform(0, [1, int(hours)]), int(hours)]),
    )
