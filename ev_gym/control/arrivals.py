"""The cars that are still expected today, from those of a usual day."""

from typing import NamedTuple

import numpy as np

from ev_gym._util.arrays import Bools, Floats
from ev_gym._util.jit import formula
from ev_gym.observation import View

PRIOR_CARS = 4.0
"""How many cars' worth of belief in a usual day the count so far must outweigh."""


class Expected(NamedTuple):
    """Groups of cars. Times are hours from now."""

    share: Floats
    """How much of each group arrives after this step."""
    arrival: Floats
    departure: Floats


@formula
def still_to_come(
    hour: Floats, stay_hours: Floats, hour_of_day: Floats | float, step_hours: float
) -> Expected:
    """What is left of groups that arrive evenly within an `hour` of the day.

    It is taken to arrive in the middle of the time that is left of that hour after this step.
    """
    ends = hour + 1 - hour_of_day
    share = np.minimum(np.maximum(ends - step_hours, 0.0), 1.0)
    arrival = ends - share / 2
    return Expected(share, arrival, arrival + stay_hours)


def count_arrivals(view: View, came: Floats) -> Bools:
    """Add this step's cars to each station's count for the day, and return their slots."""
    arrived: Bools = view.present & (view.hours_since_arrival <= 0)
    came[view.hour_of_day == 0] = 0
    came += arrived.sum(-1)
    return arrived


@formula
def busyness(
    came: Floats, usual: Floats, size: Floats | float = 1.0, prior: Floats | float = PRIOR_CARS
) -> Floats:
    """How busy a day is against a usual one: (came + prior × size) ÷ (usual + prior).

    `usual` cars have come by now on a usual day, and `size` is what is believed before any has.
    """
    return (came + prior * size) / (usual + prior)
