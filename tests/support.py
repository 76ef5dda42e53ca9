"""What the tests share."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import ev_gym  # noqa: F401

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the paper's inputs are not here")
cut_needs = pytest.mark.filterwarnings("ignore:The needs of .* were cut")
"""For made-up cars that need more than their stay allows."""

ZONE = "America/Los_Angeles"
DAY = "2019-06-12"


def sessions(*cars, day=DAY):
    """Cars as (arrival, departure, kWh[, stated departure, stated kWh]), in hours of `day`."""
    rows = np.array([(*car, np.nan, np.nan)[:5] for car in cars], float).reshape(-1, 5)
    midnight = pd.Timestamp(day, tz=ZONE)
    arrival, departure, stated = (midnight + pd.to_timedelta(rows[:, k], "h") for k in (0, 1, 3))
    return pd.DataFrame(
        {
            "arrival": arrival.round("s"),
            "departure": departure.round("s"),
            "kwh": rows[:, 2],
            "stated_departure": stated.round("s"),
            "stated_kwh": rows[:, 4],
            "session_id": np.arange(len(rows)),
        }
    )


def hourly(values, day=DAY, zone=ZONE):
    """A series around `day`: one number, 24 for each day's hours, or a function of the times."""
    start = pd.Timestamp(day) - pd.Timedelta(days=40)
    times = pd.date_range(start, periods=24 * 52, freq="h", tz=zone)
    numbers = values(times) if callable(values) else np.broadcast_to(values, 24)[times.hour]
    return pd.Series(np.asarray(numbers, float), times)


def options(*cars, price=50, sun=0, day=DAY, **more):
    """The options of a made-up day. `price` is in EUR/MWh, and 1,000 of `sun` make 16 kW."""
    series = {"prices": price, "irradiance": sun}
    series = {k: v if isinstance(v, pd.Series) else hourly(v, day) for k, v in series.items()}
    return {"sessions": sessions(*cars, day=day), "split": (day, day), **series, **more}


def station(*cars, **more):
    """An environment on a made-up day."""
    return gym.make("EVStation-Caltech-v0", **options(*cars, **more))


def random_day(seed, **more):
    """The options of a crowded day with some negative prices."""
    random = np.random.default_rng(seed)
    arrival = random.uniform(0, 23.9, random.integers(1, 14))
    stay, kwh = (
        random.uniform(0.05, 9, (2, len(arrival))),
        random.uniform(0.1, 25, (2, len(arrival))),
    )
    cars = zip(arrival, arrival + stay[0], kwh[0], arrival + stay[1], kwh[1], strict=True)
    usual = {
        "price": lambda times: random.normal(30, 45, len(times)),
        "sun": lambda times: random.uniform(0, 1000, len(times)) * (abs(times.hour - 12) < 6),
        "grid_kw": float(random.choice([4, 12, 300])),
        "charger_kw": float(random.choice([6.656, 22])),
        "step_minutes": int(random.choice([15, 30, 60])),
    }
    return options(*cars, **{**usual, **more})


FEATURES = {
    "plain": {},
    "real": {"whole_amps": True, "taper_kwh": 3.0, "stated_plans": True},
    "taper": {"taper_kwh": 5.0},
    "battery": {"battery_kwh": 20.0, "battery_kw": 10.0},
    "v2g": {"v2g_depth_kwh": 6.0},
    "v2g-taper": {"v2g_depth_kwh": 6.0, "taper_kwh": 5.0},
    "all": {"battery_kwh": 20.0, "v2g_depth_kwh": 6.0, "export_eur_per_kwh": 0.02},
}


def play(env, act, seed=0, **reset):
    """Run one episode. Returns its observations, and a table of its rewards and infos."""
    obs, _ = env.reset(seed=seed, options=reset)
    observations, rows, done = [obs], [], False
    while not done:
        action = act.predict(obs)[0] if hasattr(act, "predict") else act
        action = (
            action(obs) if callable(action) else np.broadcast_to(action, env.action_space.shape)
        )
        obs, reward, done, truncated, info = env.step(action)
        assert truncated is False
        observations.append(obs)
        rows.append({"reward": reward, **info})
    return np.array(observations), pd.DataFrame(rows)
