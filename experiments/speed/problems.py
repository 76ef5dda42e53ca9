"""A seeded problem of any size, to time the solvers on."""

import numpy as np

from ev_gym.baselines.optimization.problem import Problem
from ev_gym.station import Station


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
