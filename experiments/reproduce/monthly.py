"""The paper's Figure 2: FCFS, the offline optimum and online MPC, month by month."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.baselines import FCFS, Oracle, RobustMPC
from ev_gym.experiments.reproduce.inputs import PaperInputs, Track, covered, recorded_months
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.splits import Period

POLICIES = ("fcfs", "optimal", "mpc")


def monthly(
    inputs: PaperInputs,
    period: Period | None = None,
    *,
    solar: Sequence[bool] = (False, True),
    budget: float | None = None,
    track: Track = iter,
) -> pd.DataFrame:
    """A row for each month and each choice of `solar`.

    `fcfs_eur`, `optimal_eur` and `mpc_eur` are the grid's bill, which is what the paper reports.
    `*_objective_eur` adds the penalty for `*_unmet_kwh`. Savings compare objectives, so that no
    policy gains by leaving cars short. `cut_kwh` is what no charger could give within a stay.

    Args:
        period: By default the paper's months, less those that the data does not cover.
        budget: MPC's Γ. By default the one that was tuned for the site's id.
    """
    budget = RobustMPC(inputs.station, budget).budget
    months = recorded_months(inputs, period)
    busy = {name: days for name, days in months.items() if inputs.arrivals_in(days).any()}
    benches = {}
    for sun in solar:
        if period is None:
            benches[sun] = covered(inputs, busy, solar=sun)
        else:
            benches[sun] = {name: inputs.bench(days, solar=sun) for name, days in busy.items()}
    runs = [(m, sun) for m in months for sun in solar if m in benches[sun] or m not in busy]

    rows = []
    for month, sun in track(runs):
        arrivals = inputs.arrivals_in(months[month])
        totals = _play(benches[sun].get(month), budget)
        asked_kwh = float(inputs.sessions_in(months[month])["kwh"].sum())
        rows.append(
            {
                "site": inputs.site,
                "month": month,
                "solar": sun,
                "sessions": int(arrivals.sum()),
                "days_with_cars": int((arrivals > 0).sum()),
                "cut_kwh": max(round(asked_kwh - totals["needed_kwh"], 6), 0.0),
                **totals,
                "mpc_budget": budget,
            }
        )
    table = pd.DataFrame(rows)
    fcfs = table["fcfs_objective_eur"]
    for name in POLICIES[1:]:
        saving = (fcfs - table[f"{name}_objective_eur"]) / fcfs.abs().where(fcfs.abs() > 1e-6)
        table[f"{name}_saving_percent"] = 100 * saving
    return table


def _play(bench: Bench | None, budget: float) -> dict[str, float]:
    """Each policy's totals. A month without cars has no bench, and costs nothing."""
    flows: dict[str, Any] = {name: defaultdict(float) for name in POLICIES}
    needed_kwh = 0.0
    if bench is not None:
        station, day = bench.station, bench.scenario.days[0]
        policies = (FCFS(station), Oracle(bench.env), RobustMPC(station, budget, interval=1))
        flows = {n: bench.trace(p, day).flows for n, p in zip(POLICIES, policies, strict=True)}
        needed_kwh = float(bench.scenario.cars_of(0)["need_kwh"].sum())
    totals = {"needed_kwh": needed_kwh}
    for name, flow in flows.items():
        totals[f"{name}_objective_eur"] = 0.0 - float(np.sum(flow["reward"]))
        totals[f"{name}_eur"] = float(np.sum(flow["cost_eur"]))
        totals[f"{name}_unmet_kwh"] = float(np.sum(flow["unmet_kwh"]))
    return totals
