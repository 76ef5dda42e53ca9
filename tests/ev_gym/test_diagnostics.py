"""Each warning about a user's station: when it comes, and that its advice ends it."""

import re
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import support
from ev_gym.baselines import Oracle
from ev_gym.data import read_prices
from ev_gym.data.tariffs import Season, Tariff
from ev_gym.errors import DataWarning
from ev_gym.experiments import evaluate, summarize
from ev_gym.network import Network, Node, Port
from ev_gym.registry import IDS
from support import DAY

ID = "EVStation-Caltech-v0"
TWO_DAYS = (DAY, "2019-06-13")
NIGHT = ((23, 26, 30), (24, 26, 20))


def made_up(*cars, **more):
    return support.options(*cars, **{"charger_kw": 10, "efficiency": 1, **more})


def said(options, env_id=ID):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        gym.make(env_id, **options).reset(seed=0)
    messages = [str(each.message) for each in caught]
    assert not any("\n" in message for message in messages)
    return messages


def advised(message):
    return {k: float(v) for k, v in re.findall(r"pass (\w+)=(\d+(?:\.\d+)?)", message)}


def oracle(options):
    """The optimum of a station that is meant to be diagnosed, and may warn of nothing else."""
    expected = said(options)
    with warnings.catch_warnings():
        for message in expected:
            warnings.filterwarnings("ignore", re.escape(message), DataWarning)
        return summarize(evaluate(Oracle(gym.make(ID, **options)), ID, **options))


def every(minutes, values, zone=support.ZONE):
    times = pd.date_range("2019-05-01", "2019-06-20", freq=f"{minutes}min", tz=zone)
    return pd.Series(np.asarray(values(times), float), times)


def moved(options, zone):
    for name in ("arrival", "departure"):
        times = options["sessions"][name]
        options["sessions"][name] = times.dt.tz_localize(None).dt.tz_localize(zone)
    return options | {"timezone": zone}


@pytest.mark.parametrize("env_id", [each for each in IDS if "Caltech" in each])
def test_the_benchmark_is_quiet(env_id):
    assert said({"split": "val"}, env_id) == []


ONE_LINE = Network(250, (Node("panel", "meter", 48),), (Port("a", "panel"), Port("b", "panel")))


@pytest.mark.parametrize(
    ("more", "shared", "days"),
    [
        ({"grid_kw": 10}, "cap", "all"),
        ({"grid_kw": 25, "load": support.hourly(8.0)}, "cap", "all"),
        ({"sun": 300}, "sun", "all"),
        ({"network": ONE_LINE}, "lines", "all"),
        ({"demand_eur_per_kw": 0.1}, "peak", "all"),
    ],
)
def test_overlap_names_what_is_shared_and_the_days_that_cure_it(more, shared, days):
    options = made_up(*NIGHT, **more) | {"split": TWO_DAYS}
    options["sessions"]["port"] = ["a", "b"]
    (message,) = said(options)
    assert f"share the {shared}," in message
    assert f"days={days!r}" in message
    assert said(options | {"days": days}) == []


def test_overlap_that_changes_nothing_is_quiet():
    assert said(made_up(*NIGHT, grid_kw=20) | {"split": TWO_DAYS}) == []
    assert said(made_up((23, 26, 30), (26, 28, 20), grid_kw=10) | {"split": TWO_DAYS}) == []


def test_the_end_of_a_billing_month_is_reported_only_if_it_sets_the_peak():
    month = {"split": ("2019-06-30", "2019-07-01"), "days": "month", "demand_eur_per_kw": 0.1}
    (message,) = said(made_up(*NIGHT, day="2019-06-30") | month)
    assert "days='all'" in message
    assert said(made_up(*NIGHT, *[(32, 34, 20)] * 3, day="2019-06-30") | month) == []


@pytest.mark.parametrize(
    ("cars", "kw", "cut", "advice"),
    [
        ([(8, 9, 30)], 10, 20, {"charger_kw": 30}),
        ([(8, 80, 100)], 3.7, 11.2, {"max_stay_hours": 72}),
        ([(8, 38, 120), (9, 10, 1)], 3.7, 31.2, {"max_stay_hours": 30, "charger_kw": 4}),
    ],
)
def test_a_cut_has_its_size_and_its_cure(cars, kw, cut, advice):
    options = made_up(*cars, charger_kw=kw)
    (message,) = said(options)
    assert f"cut by {cut:.1f} kWh" in message
    assert advised(message) == advice
    assert oracle(options)["cut_kwh"] == pytest.approx(cut)
    assert said(options | advice) == []
    assert oracle(options | advice)["cut_kwh"] == pytest.approx(0, abs=1e-9)


def test_a_cut_by_a_cars_own_limit_blames_no_charger():
    options = made_up((8, 10, 10))
    options["sessions"]["max_kw"] = 3.7
    (message,) = said(options)
    assert "2.6 kWh as the sessions' own max_kw" in message
    assert "charger_kw" not in message


@pytest.mark.parametrize(
    "more", [{"price": 1500}, {"price": 950, "efficiency": 0.9}, {"demand_eur_per_kw": 300}]
)
def test_the_penalty_is_named_where_it_pays_to_leave_cars_short(more):
    options = made_up((8, 12, 10), **more)
    (message,) = said(options)
    assert oracle(options)["unmet_kwh"] == pytest.approx(10)
    options |= advised(message)
    assert said(options) == []
    assert oracle(options)["unmet_kwh"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.mostly_slow(4)
def test_the_estimate_for_a_demand_charge_agrees_with_the_oracle(seed):
    random = np.random.default_rng(seed)
    come, hours = random.uniform(0, 12, 8), random.uniform(2, 10, 8)
    cars = zip(come, come + hours, hours * random.uniform(1, 8, 8), strict=True)
    options = made_up(*cars, demand_eur_per_kw=[20, 150, 300, 600][seed % 4])
    assert bool(said(options)) == (oracle(options)["unmet_percent"] > 0.1)


def test_what_is_averaged_names_price_minutes():
    quarters = every(15, lambda times: 200 + times.minute)
    tariff = Tariff([Season(weekday={0.5: 0.07, 4.5: 0.3})])
    for more, minutes in [
        ({"prices": quarters}, 15),
        ({"irradiance": quarters}, 15),
        ({"load": every(15, lambda times: 5 + times.minute // 30).rename("load_kw")}, 30),
        ({"prices": tariff}, 30),
    ]:
        options = made_up((8, 9, 2.5)) | more
        (message,) = said(options)
        assert advised(message) == {"price_minutes": minutes}
        assert said(options | {"price_minutes": minutes}) == []
    (message,) = said(made_up((8, 9, 2.5), price=read_prices(quarters[:-1]), price_minutes=15))
    assert "minutes=None" in message
    assert said(made_up((8, 9, 2.5), price=every(15, lambda times: 20 + times.hour))) == []


def test_hours_that_lie_half_an_hour_off_name_price_minutes():
    zone = "Australia/Adelaide"
    options = made_up((8, 14, 10), pv_area_m2=0, currency="AUD")
    options = moved(options | {"prices": every(60, lambda times: 20 + times.hour, "UTC")}, zone)
    assert [advised(each) for each in said(options)] == [{"price_minutes": 30}]
    halves = every(30, lambda times: 20 + times.tz_convert(zone).hour, "UTC")
    assert said(options | {"prices": halves}) == []


def test_slow_cars_contradict_borrowed_chargers():
    options = support.options(*[(hour, hour + 1, 6.3) for hour in range(6)])
    (message,) = said(options)
    assert "Caltech's 86 kW" in message
    assert "charger_kw=6.6" in message
    assert said(options | {"charger_kw": 50}) == []


def test_a_max_kw_above_the_chargers_is_reported():
    options = made_up((8, 12, 10))
    options["sessions"]["max_kw"] = 22.0
    assert [advised(each) for each in said(options)] == [{"charger_kw": 22}]


def test_sessions_can_prove_more_than_a_borrowed_cap():
    options = made_up(*[(8, 9, 100)] * 4, charger_kw=150, pv_area_m2=0)
    (message,) = said(options)
    assert "at least 400 kW" in message
    assert said(options | {"grid_kw": 300}) == said(options | {"grid_kw": None}) == []


def test_a_far_place_has_neither_the_benchmarks_money_nor_its_sun():
    def at(zone, **more):
        options = moved(made_up((8, 12, 10)), zone)
        return said(options | {"prices": None, "irradiance": None} | more)

    money, sun = at("Europe/Oslo")
    assert "in EUR" in money
    assert "San Diego" in sun
    assert at("Europe/Madrid") == []
    (message,) = at("Europe/Madrid", currency="USD")
    assert "without being converted" in message


def test_resampled_days_repeat_no_warning():
    cars = [(24 * day + 8, 24 * day + 9, 30) for day in range(3)]
    assert len(said(made_up(*cars, resample=True) | {"split": (DAY, "2019-06-14")})) == 1
