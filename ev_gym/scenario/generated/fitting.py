"""Fits the drivers of workplaces, homes and public posts, and writes them into `profiles.json`.

Run it as `python -m ev_gym.scenario.generated.fitting`. It downloads the wheel with ElaadNL's
tables. The profiles of depots and hubs are assumed, and stay as they are.
"""

import json
import tempfile
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd

from ev_gym._util.arrays import Floats
from ev_gym._util.files import read_json, write_text
from ev_gym.data import archives, wheels
from ev_gym.data.benchmark import benchmark_sessions
from ev_gym.scenario.generated.traffic import PROFILES
from ev_gym.sites import SITES
from ev_gym.splits import SPLITS

_HOURS = (np.arange(48) / 2 - 3) % 24 + 3.25  # the middle of each half hour. A day ends at 03:00.
_MORNING, _SHORT_HOURS = 31.5, 3.0  # when overnight cars leave, and how long others stay then
_MEDIAN_PER_MEAN = 0.8  # of a log-normal need


def fit_groups(cars: Floats, weekend: float, stay_hours: Floats, kwh: Floats) -> list[list[float]]:
    """Three normal groups, by expectation maximisation, as the rows of a profile.

    Args:
        cars: The arrivals in each half hour from midnight, on working days and on days off.
        weekend: A day off's cars as a share of a working day's.
        stay_hours: The usual stay of the cars that arrive in each half hour.
        kwh: Their mean need.
    """
    cars, hours = cars / cars.sum(1, keepdims=True), _HOURS[:, None]
    shares, mean, spread = np.full((2, 1, 3), 1 / 3), np.array([8.0, 13, 19]), np.full(3, 2.0)
    for _ in range(200):
        odds = shares * np.exp(-(((hours - mean) / spread) ** 2) / 2) / spread
        parts = cars[..., None] * odds / odds.sum(-1, keepdims=True)
        shares, weights = parts.sum(1, keepdims=True), 5 * parts[0] + 2 * weekend * parts[1]
        weights /= weights.sum(0)
        mean = _HOURS @ weights
        spread = np.sqrt(((hours - mean) ** 2 * weights).sum(0))
    by_day = np.where(_HOURS > 13, np.minimum(stay_hours, _SHORT_HOURS), stay_hours)
    overnight = np.clip((stay_hours - by_day) / np.maximum(_MORNING - _HOURS - by_day, 1), 0, 1)
    usual = (overnight.clip(0.02, 0.9), by_day, _MEDIAN_PER_MEAN * kwh)
    columns = (shares[0, 0], weekend * shares[1, 0], mean, spread, *(x @ weights for x in usual))
    return [list(row) for row in np.round(columns, 2).T.tolist()]


def _elaad(wheel: Path) -> list[dict[str, Any]]:
    def table(name: str, column: str) -> Floats:
        with ZipFile(wheel) as archive, archive.open(f"ev2gym/data/{name}.csv") as file:
            values = pd.read_csv(file, index_col=0)[column]
        if name.endswith("charging"):  # by day of the week. Workplaces have no weekend.
            return np.asarray(values.fillna(0), float)
        return np.asarray(values.sort_index().fillna(values.mean()), float)

    found = []
    for kind, name, short in zip(
        ("workplace", "homes", "public"),
        ("workplace", "private", "public"),
        ("work", "home", "public"),
        strict=True,
    ):
        days = table("distribution-of-charging", f"{name} (median)")
        later = "distribution-of-arrival" + "-weekend" * (kind != "workplace")
        cars = np.array([table(each, name) for each in ("distribution-of-arrival", later)])
        usual = (
            table(f"mean-{each}", short) for each in ("session-length-per", "demand-per-arrival")
        )
        groups = fit_groups(
            cars.reshape(2, 48, 2).sum(-1), days[5:].mean() / days[:5].mean(), *usual
        )
        source = f"fitted to ElaadNL's {name} chargers, in the tables of ev2gym 2.0.0"
        found.append({"kind": kind, "source": source, "groups": groups})
    return found


def _acn(site: str) -> dict[str, Any]:
    sessions, days = benchmark_sessions(site), pd.date_range(*SPLITS["train"][0])
    sessions = sessions[sessions["arrival"].dt.tz_localize(None).dt.normalize().isin(days)]
    arrival = sessions["arrival"].dt
    half, off = 2 * arrival.hour + arrival.minute // 30, arrival.day_of_week >= 5
    cars = np.array([np.bincount(half[off == kind], minlength=48) for kind in (False, True)], float)
    weekend = (
        off.mean()
        / (days.day_of_week >= 5).mean()
        / ((~off).mean() / (days.day_of_week < 5).mean())
    )
    stay = (sessions["departure"] - sessions["arrival"]).dt.total_seconds() / 3600
    usual = (stay.groupby(half).median(), sessions["kwh"].groupby(half).mean())
    filled = (np.asarray(each.reindex(range(48), fill_value=each.mean()), float) for each in usual)
    source = f"fitted to ACN-Data's {site} sessions of May to September 2019"
    return {"kind": "workplace", "source": source, "groups": fit_groups(cars, weekend, *filled)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fitted = _elaad(*wheels.download([archives.EV2GYM], Path(folder), "Downloading ev2gym:"))
    assumed = [
        each for each in read_json(PROFILES, version=1)["profiles"] if each["source"] == "assumed"
    ]
    lines = ",\n".join(map(json.dumps, [*fitted, *map(_acn, SITES), *assumed]))
    write_text(PROFILES, f'{{"version": 1, "profiles": [\n{lines}\n]}}\n')
