"""The tables of steps, cars and actions."""

import numpy as np
import pandas as pd
import pytest

from ev_gym.experiments import evaluate, trace
from support import FEATURES, ZONE, hourly, options, random_day

ID = "EVStation-Caltech-v0"
LOSSLESS = {"step_minutes": 60, "charger_kw": 10, "efficiency": 1}


def half_power(obs):
    return np.zeros(64)


def test_a_worked_day():
    # Each car draws 5 kW. In the second hour two share 4 kW of sun and 6 from the grid, the peak.
    price, sun = [100, 20, 30, *[50] * 21], [0, 250, *[0] * 22]
    task = options((0, 2, 10), (1, 3, 15), price=price, sun=sun, demand_eur_per_kw=30, **LOSSLESS)
    result = trace(half_power, ID, **task)
    cars, start = result.cars, pd.Timestamp("2019-06-12", tz=ZONE)
    assert cars["arrival"].tolist() == [start, start + pd.Timedelta(hours=1)]
    assert cars["demand_eur"].tolist() == pytest.approx([3, 3])
    assert cars["cost_eur"].tolist() == pytest.approx([0.5 + 0.06 + 3, 0.06 + 0.15 + 3])
    assert cars[["delivered_kwh", "unmet_kwh", "served"]].to_numpy().tolist() == [
        [10, 0, True],
        [10, 5, False],
    ]
    assert result.steps["cars"].tolist()[:4] == [1, 2, 1, 0]
    assert result.steps["price_eur_per_kwh"].tolist()[:3] == pytest.approx([0.1, 0.02, 0.03])
    columns = ["step", "car", "slot", "action", "energy_kwh"]
    expected = [[0, 0, 0, 0, 5], [1, 0, 0, 0, 5], [1, 1, 1, 0, 5], [2, 1, 1, 0, 5]]
    assert result.actions[columns].to_numpy().tolist() == expected


def test_a_building_pays_its_own_share():
    task = options((0, 2, 10), load=hourly(15), **LOSSLESS)
    result = trace(half_power, ID, **task)
    assert result.cars["cost_eur"].item() == pytest.approx(10 * 0.05)
    assert result.steps["cost_eur"].sum() == pytest.approx((10 + 24 * 15) * 0.05)


@pytest.mark.parametrize("demand", [0, 20])
@pytest.mark.parametrize("feature", ["plain", "real", "v2g"])
@pytest.mark.filterwarnings("ignore:The needs of .* were cut")
@pytest.mark.filterwarnings("ignore:With the demand charge")
@pytest.mark.mostly_slow(3)
def test_the_cars_parts_add_up_to_the_stations(feature, demand):
    def act(obs):
        return np.sin(1000 * obs[:64] + 50 * obs[128:192])

    for seed in range(3):
        task = random_day(seed, **FEATURES[feature], demand_eur_per_kw=demand)
        result, day = trace(act, ID, **task), evaluate(act, ID, **task).iloc[0]
        for name in ("cost_eur", "delivered_kwh", "unmet_kwh", *["demand_eur"] * bool(demand)):
            sums = [result.cars[name].sum(), result.steps[name].sum()]
            assert sums == pytest.approx([day[name]] * 2, abs=1e-9)
        cars = result.cars
        assert (cars["delivered_kwh"] + cars["unmet_kwh"]).tolist() == pytest.approx(
            cars["need_kwh"].tolist()
        )
        assert cars["served"].sum() == day["served_sessions"]


def test_times_and_prices_follow_a_change_of_the_clocks():
    day = "2019-11-03"  # 01:00 comes twice
    task = options((4, 6, 10), day=day, price=10.0 * np.arange(24), **LOSSLESS)
    result = trace(half_power, ID, **task)
    steps = result.steps
    assert steps["time"].dt.hour.tolist()[:5] == [0, 1, 1, 2, 3]
    assert (100 * steps["price_eur_per_kwh"]).tolist() == pytest.approx(steps["time"].dt.hour)
    assert result.cars["arrival"].item() == pd.Timestamp(f"{day} 03:00", tz=ZONE)
    assert result.actions["time"].dt.hour.tolist() == [3, 4]


def test_days_without_cars_have_steps_alone():
    result = trace(half_power, ID, **options((26, 28, 5), split=("2019-06-12", "2019-06-14")))
    assert result.steps["day"].nunique() == 3
    assert result.cars["day"].tolist() == ["2019-06-13"]
    assert str(result.cars["arrival"].dt.tz) == ZONE
