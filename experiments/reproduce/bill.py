"""A month's least bill under a demand charge, beside the one that Caltech's Netlab published."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ev_gym.baselines import Oracle
from ev_gym.errors import DataWarning
from ev_gym.experiments.reproduce.inputs import Track
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import IDS
from ev_gym.sites import SITES
from ev_gym.splits import Period

SETTING: dict[str, Any] = {
    "step_minutes": 5,
    "max_stay_hours": 12,
    "efficiency": 1,
    "pv_area_m2": 0,
    "days": "month",
    "unmet_eur_per_kwh": 1000,  # every need is met
}
"""What differs from the Garage ids. Arrivals and departures are also rounded down to a step."""

PUBLISHED_USD = {
    ("caltech", "2019-03"): (1173.00, 520.27),
    ("caltech", "2019-05"): (1214.01, 584.92),
    ("caltech", "2019-06"): (1447.28, 490.41),
    ("caltech", "2019-07"): (1346.35, 470.85),
    ("caltech", "2019-08"): (1556.50, 527.23),
    ("caltech", "2019-09"): (1610.19, 584.76),
    ("caltech", "2019-10"): (1188.99, 555.90),
    ("jpl", "2019-06"): (4521.35, 1726.04),
    ("jpl", "2019-09"): (4447.73, 1714.58),
}
"""The bill and its demand part, from `results/offline_prices` in the repository
caltech-netlab/pricing_ev_charging_service."""


def bills(
    site: str,
    sessions: pd.DataFrame,
    months: dict[str, Period],
    *,
    network: bool,
    track: Track = iter,
) -> pd.DataFrame:
    """A row for each month. `published_usd` is NaN for a month whose figure we do not carry."""
    zone, env_id = SITES[site].zone, f"EVStation-{SITES[site].title}-Garage-v0"
    floored = sessions.assign(
        **{
            name: sessions[name].dt.tz_convert("UTC").dt.floor("5min").dt.tz_convert(zone)
            for name in ("arrival", "departure")
        }
    )
    options = SETTING | {"timezone": zone, "network": IDS[env_id]["network"] if network else None}
    rows = []
    for month in track(list(months)):
        chosen: pd.Series[bool] = floored["arrival"].dt.date.between(*months[month])
        cars = floored[chosen]
        stayed = cars[cars["departure"] > cars["arrival"]]
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the cuts are meant
            bench = Bench(env_id, months[month], sessions=stayed, **options)
            flows = bench.trace(Oracle(bench.env), months[month][0]).flows
        published, published_demand = PUBLISHED_USD.get((site, month), (np.nan, np.nan))
        total, demand = flows["cost_eur"].sum(), flows["demand_eur"].sum()
        rows.append(
            {
                "site": site,
                "month": month,
                "sessions": len(cars),
                "cut_kwh": cars["kwh"].sum() - bench.scenario.cars["need_kwh"].sum(),
                "unmet_kwh": flows["unmet_kwh"].sum(),
                "peak_kw": flows["grid_kwh"].max() / bench.station.step_hours,
                "energy_usd": total - demand,
                "demand_usd": demand,
                "total_usd": total,
                "published_demand_usd": published_demand,
                "published_usd": published,
                "difference_percent": 100 * (total / published - 1),
            }
        )
    return pd.DataFrame(rows)
