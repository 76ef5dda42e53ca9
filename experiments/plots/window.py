"""The part of an episode that a picture shows: all of a short one, and a week of a long one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Array, Floats
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.scoring.rollout import Rollout
from ev_gym.observation import View, Viewer
from ev_gym.scenario.bills import spans
from ev_gym.splits import parse_day

MOST_DAYS = 7


@dataclass(frozen=True, eq=False)
class Window:
    """Some days of a rollout. Times count from the midnight that begins `day`."""

    day: np.datetime64
    days: int
    edges: Floats
    """The hour at which each step begins, then the one at which the last ends."""
    kw: dict[str, Floats]
    """Each flow of energy as a power, and `peak` for the bill's highest draw so far."""
    price_eur: Floats
    view: View
    """The observation at the start of each step."""
    cars: Array
    cars_kw: Floats
    """A row for each of `cars`, and a column a step."""


def usual_day(bench: Bench) -> str:
    """The first day of the episode at the upper quartile of sessions: busy, and not a freak.

    Here and below, a generated station's number stands in place of a day.
    """
    by_cars = bench.episodes_by_cars()
    return str(*bench.scenario.choosing(by_cars[3 * len(by_cars) // 4]).values())


def episode_start(bench: Bench, day: str) -> str:
    """The day on which the episode that shows `day` begins."""
    if bench.task.generated:
        return str(bench.scenario.find(day))
    scenario, wanted = bench.scenario, np.datetime64(parse_day(day))
    within = (scenario.days <= wanted) & (wanted < scenario.days + scenario.episodes["days"])
    return str(scenario.days[within].max() if within.any() else scenario.days[scenario.find(day)])


def window(bench: Bench, rollout: Rollout, day: str | None = None) -> Window:
    """A long episode is shown from `day`, or by default for the week in which most cars come."""
    assert rollout.details is not None
    scenario, station, details = bench.scenario, bench.station, rollout.details
    first, days = scenario.days[rollout.episode], int(scenario.episodes["days"][rollout.episode])
    cars, steps, skipped = scenario.cars_of(rollout.episode), len(details.seated), 0
    if days > MOST_DAYS and day is not None and not bench.task.generated:
        skipped = int((np.datetime64(parse_day(day)) - first).astype(np.int64))
    elif days > MOST_DAYS:
        arrivals = np.bincount((cars["arrival_s"] // 86_400).astype(np.int64), minlength=days)
        skipped = int(np.convolve(arrivals, np.ones(MOST_DAYS), "valid").argmax())
    skipped = min(skipped, days - 1)
    midnights = pd.date_range(first, periods=days + 1, freq="D", unit="s").tz_localize(
        scenario.zone, ambiguous=np.ones(days + 1, bool), nonexistent="shift_forward"
    )
    marks = (midnights - midnights[0]).total_seconds().to_numpy() // (60 * station.step_minutes)
    start = int(marks[skipped])
    stop = int(marks[skipped + MOST_DAYS]) if skipped + MOST_DAYS < days else steps

    seated = details.seated[start:stop]
    step, slot = np.nonzero(seated >= 0)
    numbers, rows = np.unique(seated[step, slot], return_inverse=True)
    cars_kw = np.zeros((len(numbers), stop - start))
    cars_kw[rows, step] = details.energy_kwh[start + step, slot] / station.step_hours
    cars = cars[numbers]
    for name in ("arrival_s", "departure_s"):
        cars[name] -= 60 * station.step_minutes * start
    kw = {name: kwh / station.step_hours for name, kwh in rollout.flows.items()}
    bills = spans(scenario.bills_of(rollout.episode), steps)
    kw["peak"] = np.concatenate([np.maximum.accumulate(kw["grid_kwh"][bill]) for bill in bills])
    if details.observations.shape[1] < Viewer(station).size:  # the oracle is shown no habits
        station = replace(station, stated_plans=False)
    return Window(
        day=first + skipped,
        days=min(days - skipped, MOST_DAYS),
        edges=np.arange(stop - start + 1, dtype=np.float64) * station.step_hours,
        kw={name: values[start:stop] for name, values in kw.items()},
        price_eur=rollout.price_eur[
            start // station.steps_per_price : -(-stop // station.steps_per_price)
        ],
        view=Viewer(station)(details.observations[start:stop]),
        cars=cars,
        cars_kw=cars_kw,
    )
