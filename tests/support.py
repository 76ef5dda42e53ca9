"""What the tests share."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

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


def _arcs(come, go, per_step):
    """Each car's most in each step, and the sums of these by car and by step as matrices."""
    come, go, per_step = (np.asarray(each, float)[:, None] for each in (come, go, per_step))
    steps = np.arange(np.ceil(go.max(initial=1)))
    most = per_step * (np.minimum(go, steps + 1) - np.maximum(come, steps))
    car, step = np.nonzero(most > 0)
    arcs, ones = np.arange(len(car)), np.ones(len(car))
    by_car = sparse.coo_array((ones, (car, arcs)), (len(come), len(car)))
    return most[car, step], by_car, sparse.coo_array((ones, (step, arcs)), (len(steps), len(car)))


def least_peak_by_lp(come, go, per_step, need):
    """The least limit on each step's energy that serves some cars. Times count steps."""
    most, by_car, by_step = _arcs(come, go, per_step)
    rows = sparse.block_array([[by_step, -np.ones((by_step.shape[0], 1))], [-by_car, None]])
    limits = np.append(np.zeros(by_step.shape[0]), 1e-9 - np.asarray(need))
    bounds = [*((0, each) for each in most), (0, None)]
    return linprog(np.append(0 * most, 1), rows, limits, bounds=bounds).fun


def optimum_by_lp(scenario, episode):
    """An episode's least objective under a cap that changes, at prices of 0 or more."""
    station, record, cars = scenario.station, scenario.episodes[episode], scenario.cars_of(episode)
    size, hours = record["steps"], station.step_hours
    table = scenario.hours_of(episode).repeat(station.steps_per_price)[:size]
    come, go = (cars[name] / (3600 * hours) for name in ("arrival_s", "departure_s"))
    kw = np.where(cars["max_kw"] > 0, cars["max_kw"], station.charger_kw)
    most, by_car, by_step = _arcs(come, go, kw * hours)
    by_step.resize(size, len(most))
    net = table["load_kwh"] - table["solar_kwh"]
    cap = np.maximum(table["cap_kwh"], net)
    others = np.maximum(net, 0) * (np.arange(size) >= record["own_steps"])  # the next episode's
    grid = sparse.eye_array(size)
    rows = [[by_step, -grid, None], [None, grid, -np.ones((size, 1))], [by_car, None, None]]
    limits = np.concatenate([others - net, np.zeros(size), cars["need_kwh"] / station.efficiency])
    worth, rate = station.unmet_eur_per_kwh, record["demand_eur_per_kw"] / hours
    costs = np.concatenate([0 * most - worth * station.efficiency, table["price_eur"], [rate]])
    bounds = [(0, each) for each in (*most, *(cap - others), None)]
    found = linprog(costs, sparse.block_array(rows), limits, bounds=bounds)
    return found.fun + worth * cars["need_kwh"].sum()
