"""What an operator's station has beyond the benchmark's: worked cases, on lossless chargers."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import support
from ev_gym.baselines import FCFS
from ev_gym.data.tariffs import Season, Tariff
from ev_gym.errors import DataWarning, OptionError
from ev_gym.experiments import evaluate, summarize
from support import DAY, play, station

LOSSLESS = {"charger_kw": 10, "efficiency": 1}
TWO_DAYS = {"split": (DAY, "2019-06-13")}


def totals(options):
    env = gym.make("EVStation-Caltech-v0", **options)
    return summarize(evaluate(FCFS(env), "EVStation-Caltech-v0", **options))


def every(minutes, values, zone=support.ZONE):
    times = pd.date_range("2019-05-01", "2019-06-20", freq=f"{minutes}min", tz=zone)
    return pd.Series(np.asarray(values(times), float), times)


def test_one_run_shares_the_cap_across_midnight():
    options = support.options((23, 26, 30), (24, 26, 20), grid_kw=10, **LOSSLESS) | TWO_DAYS
    result = totals(options | {"days": "all"})
    assert (result["delivered_kwh"], result["unmet_kwh"]) == pytest.approx((30, 20))
    assert (result["days"], result["peak_grid_kw"]) == pytest.approx((2, 10))


def test_each_car_has_its_own_limit():
    options = support.options((0, 4, 14.8), (0.1, 4, 5), price=[100, 100, *[20] * 22], **LOSSLESS)
    options["sessions"]["max_kw"] = [3.7, np.nan]
    env = gym.make("EVStation-Caltech-v0", **options)
    assert env.observation_space.shape == (398,)
    view = env.unwrapped.view(env.reset(seed=0)[0])
    assert view.charger_kw[:3] == pytest.approx([3.7, 10, 10], rel=1e-5)
    assert totals(options)["oracle_objective_eur"] == pytest.approx(0.888 + 5 * 0.02)


def test_quarter_hours_keep_their_prices():
    prices = every(15, lambda times: np.array([20, 100, 140, 140])[times.minute // 15])
    options = support.options((8, 9, 2.5), price=prices, **LOSSLESS)
    assert totals(options | {"price_minutes": 15})["oracle_objective_eur"] == pytest.approx(0.05)
    with pytest.warns(DataWarning, match="price_minutes=30 averages them"):
        averaged = totals(options | {"price_minutes": 30})
    assert averaged["oracle_objective_eur"] == pytest.approx(0.15)
    env = station((8, 9, 2.5), price=prices, price_minutes=15)
    view = env.unwrapped.view(play(env, 1)[0][33])
    assert view.price_eur_per_kwh == pytest.approx(0.1)
    assert view.interval_price_forecast_eur_per_kwh == pytest.approx([0.14, 0.14, 0.02, 0.1] * 24)
    assert view.price_forecast_eur_per_kwh == pytest.approx([0.1] * 24)
    with pytest.raises(OptionError, match="pass step_minutes=15 or less"):
        station(price_minutes=15, step_minutes=30)


@pytest.mark.parametrize("name", ["price", "sun", "load"])
def test_no_observation_knows_a_later_quarter_of_its_own_hour(name):
    def seen(later):
        series = every(
            15, lambda times: 30 + times.minute + later * (times >= f"{DAY} 08:30-07:00")
        )
        series.name = "load_kw" if name == "load" else None
        env = station((8, 9, 2.5), price_minutes=15, **{name: series})
        return play(env, -1)[0]

    usual, changed = seen(0), seen(40)
    np.testing.assert_array_equal(usual[:34], changed[:34])
    assert (usual[34] != changed[34]).any()


def test_half_hours_in_utc_meet_a_zone_that_is_half_an_hour_off():
    zone = "Australia/Adelaide"
    prices = every(30, lambda times: np.where(times.tz_convert(zone).hour == 10, 20, 100), "UTC")
    options = support.options((8, 14, 10), price=prices, timezone=zone, pv_area_m2=0, **LOSSLESS)
    for name in ("arrival", "departure"):
        options["sessions"][name] = (
            options["sessions"][name].dt.tz_localize(None).dt.tz_localize(zone)
        )
    assert totals(options | {"currency": "AUD"})["oracle_objective_eur"] == pytest.approx(0.20)


def test_a_tariff_can_change_on_the_half_hour():
    tariff = Tariff([Season(weekday={0.5: 0.07, 4.5: 0.3})], currency="GBP")
    options = support.options((0, 1, 5), price_minutes=30, **LOSSLESS) | {"prices": tariff}
    result = totals(options)
    assert (result["cost_eur"], result["oracle_objective_eur"]) == pytest.approx((1.5, 0.35))
    assert gym.make("EVStation-JPL-v0", **options).unwrapped.station.currency == "GBP"


def test_a_building_shares_the_cap_the_sun_and_the_peak():
    """The sun gives 4 kW and the grid 10. The building takes 1, then 8, then 20."""
    load = support.hourly([1, 8, 20, *[0] * 21])
    options = {"grid_kw": 10, "step_minutes": 60, "demand_eur_per_kw": 30, **LOSSLESS}
    env = station((0, 9, 80), (0, 9, 80), price=100, sun=250, load=load, **options)
    observations, table = play(env, 1)
    assert table["delivered_kwh"][:4].tolist() == pytest.approx([13, 6, 0, 14])
    assert table["grid_kwh"][:4].tolist() == pytest.approx([10, 10, 16, 10])
    assert table["load_kwh"][:4].tolist() == pytest.approx([1, 8, 20, 0])
    assert table["demand_eur"][:4].tolist() == pytest.approx([10, 0, 6, 0])
    view = env.unwrapped.view(observations[0])
    assert (view.load_kw, view.spare_solar_kw, view.headroom_kw) == pytest.approx((1, 3, 10))
    assert view.headroom_forecast_kw[:3] == pytest.approx([6, 0, 10])


def test_no_two_episodes_pay_for_the_same_hour_of_the_building():
    options = {"grid_kw": 10, "load": support.hourly(6.0), **LOSSLESS, **TWO_DAYS}
    env = station((23, 27, 40), price=100, **options)
    days = [play(env, 1, day=day)[1].sum() for day in TWO_DAYS["split"]]
    assert days[0]["delivered_kwh"] == pytest.approx(4 * 4)
    assert sum(day["grid_kwh"] for day in days) == pytest.approx(48 * 6 + 16)
    assert sum(day["cost_eur"] for day in days) == pytest.approx(0.1 * (48 * 6 + 16))


def test_the_load_is_forecast_from_the_same_day_of_earlier_weeks():
    load = support.hourly(lambda times: 10.0 * times.day_of_week + times.hour)
    env = station((1, 2, 3), load=load)
    view = env.unwrapped.view(env.reset(seed=0)[0])  # a Wednesday
    assert view.load_forecast_kw == pytest.approx([*range(21, 44), 30])


def test_an_hour_that_lacks_a_quarter_takes_the_mean_of_the_others():
    prices = every(15, lambda times: np.array([20, 100, 140, 140])[times.minute // 15])
    prices = prices.drop(pd.Timestamp(f"{DAY} 08:30", tz=support.ZONE))
    with pytest.warns(DataWarning):
        cost = totals(support.options((8, 9, 3), price=prices, **LOSSLESS))["cost_eur"]
    assert cost == pytest.approx(0.26)
