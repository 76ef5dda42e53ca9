"""The cars that usually arrive, by site, kind of day and hour, as counted on `train`.

`python -m ev_gym.baselines.forecasting.arrivals` counts them again.
"""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from ev_gym._util.arrays import Array, Floats
from ev_gym._util.files import read_json, write_text
from ev_gym.sites import SITES

FILE = Path(__file__).with_name("arrivals.json")
GROUP = np.dtype([(name, "f8") for name in ("hour", "cars", "stay_hours", "need_kwh")])
"""Cars with similar stays that arrive in one hour of the day, and their need in all."""

_STAYS = (0.0, 2.5, 5.0, 8.0, 25.0)
_LEAST_KWH = 0.3  # a smaller group is not worth a place in the problem


@functools.cache
def usual(site: str, weekend: bool) -> Array:
    """The groups of an average day."""
    rows = read_json(FILE, version=1)[site]["weekend" if weekend else "weekday"]
    return np.array([tuple(row) for row in rows], GROUP)


@functools.cache
def usual_by_kind(site: str) -> Floats:
    """The same by field of `GROUP`, then weekday or weekend, then group. Zeros fill it up."""
    days = [usual(site, weekend) for weekend in (False, True)]
    table = np.zeros((len(GROUP.descr), 2, max(map(len, days))))
    for kind, day in enumerate(days):
        table[:, kind, : len(day)] = np.array(day.tolist()).T
    return table


@functools.cache
def _cars_by_hour(site: str) -> Floats:
    days = (usual(site, weekend) for weekend in (False, True))
    return np.array([np.bincount(day["hour"].astype(int), day["cars"], 24) for day in days])


def usual_cars_by(site: str, weekend: Array, hour_of_day: Floats) -> Floats:
    """How many cars have usually arrived by a time of day."""
    passed = np.clip(hour_of_day[:, None] - np.arange(24), 0, 1)
    cars: Floats = (_cars_by_hour(site)[weekend.astype(int)] * passed).sum(-1)
    return cars


def count() -> dict[str, Any]:
    """The table, from the benchmark's sessions."""
    import pandas as pd

    from ev_gym.data.benchmark import benchmark_sessions
    from ev_gym.splits import SPLITS

    days = pd.date_range(*SPLITS["train"][0])
    table: dict[str, Any] = {"version": 1}
    for site in SITES:
        sessions = benchmark_sessions(site)
        arrival = sessions["arrival"].dt.tz_localize(None)
        stay = ((sessions["departure"] - sessions["arrival"]).dt.total_seconds() / 3600).clip(0, 24)
        cars = sessions.assign(hour=arrival.dt.hour, stay=stay, kind=np.digitize(stay, _STAYS))
        table[site] = {}
        for name, dates in (
            ("weekday", days[days.day_of_week < 5]),
            ("weekend", days[days.day_of_week > 4]),
        ):
            table[site][name] = [
                [
                    int(group["hour"].iloc[0]),
                    round(len(group) / len(dates), 3),
                    round(float(np.average(group["stay"], weights=group["kwh"])), 2),
                    round(float(group["kwh"].sum()) / len(dates), 2),
                ]
                for _, group in cars[arrival.dt.normalize().isin(dates)].groupby(["hour", "kind"])
                if group["kwh"].sum() >= _LEAST_KWH * len(dates)
            ]
    return table


def main() -> None:
    write_text(FILE, json.dumps(count()).replace("]], ", "]],\n").replace("}, ", "},\n") + "\n")


if __name__ == "__main__":
    main()
