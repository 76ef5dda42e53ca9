"""The paper's Table 2: what a budget Γ adds to the nominal cost and takes off the worst case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym._util.checks import check_number
from ev_gym.baselines.optimization import solvers
from ev_gym.baselines.optimization.problem import Problem, worst_case_extra_eur
from ev_gym.baselines.oracle import whole_episode
from ev_gym.errors import DataError
from ev_gym.experiments.reproduce import paper
from ev_gym.experiments.reproduce.inputs import PaperInputs, Track, covered
from ev_gym.experiments.scoring.bootstrap import interval, resample
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.splits import Period

JUDGE_BUDGET = 30
"""Every plan meets the worst prices of this one set, whatever Γ it was made for."""

CURVE_BUDGETS = (0, 1, 2, 5, 10, 15, 20, 25, 30, 45, 60, 90, 168)
MIN_WEEKS = 5
"""Fewer weeks give no interval."""

_CHANGES = {"nominal_eur": "nominal_change_percent", "worst_case_eur": "worst_case_change_percent"}


@dataclass(frozen=True, eq=False)
class TradeOff:
    """Both tables have a row for each Γ. Changes are from the plan for Γ = 0."""

    week: date
    sessions: int
    table: pd.DataFrame
    """That one week."""
    weeks: list[str]
    curve: pd.DataFrame
    """The sums over `weeks`, with 95% intervals for the changes."""


def trade_off(
    inputs: PaperInputs,
    period: Period | None = None,
    week: date | None = None,
    *,
    bound_percent: float = paper.BOUND_PERCENT,
    solar: bool = False,
    track: Track = iter,
) -> TradeOff:
    """Plan each week offline for each Γ, with the market's price as the nominal one.

    Args:
        period: The curve takes its recorded weeks, Monday to Sunday, in which any car came.
        week: The first day of the table's week. By default, of the curve's weeks, the first
            whose number of sessions is nearest the paper's.
        bound_percent: How far a price may stray, as a share of its size.
    """
    check_number("bound", bound_percent, high=1000)
    if week is not None and not inputs.arrivals_in(_week(week)).any():
        raise inputs.nothing_in(f"the week from {week}", "--week")
    benches = covered(inputs, _whole_weeks(inputs, period), solar=solar)
    if week is None:
        sizes = {name: len(bench.scenario.cars_of(0)) for name, bench in benches.items()}
        week = date.fromisoformat(min(sizes, key=lambda n: abs(sizes[n] - paper.WEEK_SESSIONS)))
    problem = robust_problem(inputs.bench(_week(week), solar=solar), bound_percent)
    plans = [
        judge(robust_problem(bench, bound_percent), CURVE_BUDGETS)
        for bench in track(list(benches.values()))
    ]
    return TradeOff(
        week=week,
        sessions=len(problem.need_kwh),
        table=_totals([judge(problem, tuple(paper.BUDGET_TABLE_EUR))]),
        weeks=list(benches),
        curve=_totals(plans).join(_intervals(plans)),
    )


def robust_problem(bench: Bench, bound_percent: float) -> Problem:
    """A bench's episode, with each price uncertain by a share of its size."""
    price_eur = bench.scenario.hours_of(0)["price_eur"].copy()
    problem = whole_episode(bench.scenario, 0, price_eur)
    bound_eur: Floats = np.abs(price_eur) * np.float64(bound_percent / 100)
    return replace(problem, bound_eur=bound_eur)


def judge(problem: Problem, budgets: Sequence[float]) -> pd.DataFrame:
    """The plan for each budget, at nominal and at worst prices. Unmet energy counts in both."""
    station, rows = problem.station, []
    for budget in budgets:
        plan = solvers.solve(replace(problem, budget=budget))
        bought = np.bincount(problem.hour, plan.grid_kwh).astype(np.float64)
        unmet = max(problem.need_kwh.sum() - station.efficiency * plan.charge_kwh.sum(), 0.0)
        nominal = problem.price_eur @ bought + station.unmet_eur_per_kwh * unmet
        worst = nominal + worst_case_extra_eur(bought, problem.bound_eur, JUDGE_BUDGET)
        rows.append({"nominal_eur": nominal, "worst_case_eur": worst, "unmet_kwh": unmet})
    return pd.DataFrame(rows, pd.Index(budgets, name="budget"))


def _week(first: date) -> Period:
    return first, first + min(timedelta(6), date.max - first)


def _whole_weeks(inputs: PaperInputs, period: Period | None) -> dict[str, Period]:
    first, last = period or inputs.usual_period()
    arrivals = inputs.arrivals_in((first, last))
    mondays = pd.Index([day - timedelta(day.weekday()) for day in arrivals.index])
    weeks = arrivals.groupby(mondays).agg(["size", "sum"])
    whole = weeks.index[(weeks["size"] == 7) & (weeks["sum"] > 0)]
    if whole.empty:
        raise DataError(
            f"The sessions cover no week from Monday to Sunday between {first} and {last}: "
            "choose other --months, or pass more --sessions."
        )
    return {str(monday): _week(monday) for monday in whole}


def _change_percent(eur: Floats) -> Floats:
    """From the first budget to each, along the last axis."""
    base = eur[..., :1]
    change: Floats = 100 * (eur - base) / np.where(abs(base) > 1e-6, abs(base), np.nan)
    return change


def _totals(plans: list[pd.DataFrame]) -> pd.DataFrame:
    total = pd.concat(plans).groupby("budget").sum()
    for eur, change in _CHANGES.items():
        total[change] = _change_percent(total[eur].to_numpy())
    return total


def _intervals(plans: list[pd.DataFrame]) -> pd.DataFrame:
    """A circular block bootstrap over weeks, since neighbours share a season and a market."""
    count = len(plans)
    counts, columns = resample(count, block=round(count ** (1 / 3))), {}
    for eur, change in _CHANGES.items():
        samples = _change_percent(counts @ np.array([plan[eur] for plan in plans]))
        ends = [interval(s, count) if count >= MIN_WEEKS else (np.nan, np.nan) for s in samples.T]
        columns[f"{change}_low"], columns[f"{change}_high"] = np.transpose(ends)
    return pd.DataFrame(columns, plans[0].index)
