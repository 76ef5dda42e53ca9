"""Seeded problems, to judge the solvers against each other and to time them."""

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


def workday(cars: int, seed: int, step_minutes: int = 15) -> Problem:
    """24 hours of a car park like JPL's, with its cap and panels grown in step with the cars."""
    random, size = np.random.default_rng(seed), cars / 50
    station = Station(step_minutes=step_minutes, charger_kw=37.5, grid_kw=300 * size)
    hours, per_hour = np.arange(24), station.steps_per_hour
    arrival = np.clip(random.normal(8.5, 2.5, cars), 0, 20)
    departure = np.minimum(arrival + np.clip(random.normal(7.5, 2.5, cars), 1, None), 24)
    peaks = np.exp(-(((hours - 9) / 2.5) ** 2)) + np.exp(-(((hours - 19) / 2.5) ** 2))
    price = 0.032 + 0.018 * peaks + random.normal(0, 0.002, 24)
    return Problem(
        station=station,
        need_kwh=np.minimum(random.gamma(2, 7.5, cars), 30 * (departure - arrival)),
        arrival=arrival * per_hour,
        departure=departure * per_hour,
        edges=np.arange(24 * per_hour + 1),
        hour=np.repeat(hours, per_hour),
        solar_kw=14 * size * np.maximum(np.sin(np.pi * (hours - 6) / 12), 0),
        price_eur=price,
        bound_eur=0.25 * price,
        budget=2.0,
    )
