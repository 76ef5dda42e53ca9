"""Billing months, and what each pays for its peak."""

import itertools
import math

import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints
from ev_gym.scenario.tables import BILL
from ev_gym.scenario.timeline import midnights_of
from ev_gym.station import Station

_MONTH_PARTS = math.lcm(28, 29, 30, 31)


def billing_months(days: Array, billing_day: int) -> Array:
    """For each day, the month in which its bill begins."""
    return (days - (billing_day - 1)).astype("datetime64[M]")


def demand_rates(station: Station, months: Array, starts: Ints, ends: Ints) -> Floats:
    """What some spans of days pay for a kW. Each day pays its share of its month's charge."""
    lengths = ((months + 1).astype("datetime64[D]") - months).astype(np.int64)
    # In whole parts of a month, so that a whole one pays the charge exactly
    parts = np.concatenate([[0], np.cumsum(_MONTH_PARTS // lengths)])
    rates: Floats = station.demand_eur_per_kw * ((parts[ends] - parts[starts]) / _MONTH_PARTS)
    return rates


def bills_of_run(
    station: Station, zone: str, first: np.datetime64, episode: Array, billing_day: int
) -> tuple[Array, Array]:
    """The `BILL`s of an episode that begins on the day `first`, and each one's first day.

    Cars that stay beyond the episode's days and into another month open a bill there too.
    """
    days = first + np.arange(int(episode["steps"]) // (24 * station.steps_per_hour) + 3)
    marks = midnights_of(days[0].item(), days[-1].item(), zone)
    marks = (marks - marks[0]) // (60 * station.step_minutes)
    months = billing_months(days[: np.searchsorted(marks, episode["steps"])], billing_day)
    starts = np.unique(months, return_index=True)[1]
    last = episode["days"] if starts[-1] < episode["days"] else len(months)
    ends = np.append(starts[1:], last)
    columns = (marks[starts], marks[ends], demand_rates(station, months, starts, ends))
    return np.array(list(zip(*columns, strict=True)), BILL), days[starts]


def stacked(rows: list[Array]) -> Array:
    """Each episode's later bills as a row of one table, which is filled up with zeros."""
    table = np.zeros((len(rows), max(map(len, rows))), BILL)
    for row, bills in zip(table, rows, strict=True):
        row[: len(bills)] = bills
    return table


def spans(bills: Array, steps: int) -> list[slice]:
    """The steps that each bill covers, in an episode of so many."""
    return list(
        itertools.starmap(slice, itertools.pairwise([*bills["first_step"].tolist(), steps]))
    )
