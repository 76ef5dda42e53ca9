"""Resampled days are new, seeded and lawful, and know nothing from after the training split."""

import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import support
from ev_gym.data import benchmark
from ev_gym.errors import DataError, OptionError
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import IDS

JPL = "EVStation-JPL-v0"


def drawn(env_id, seed=0, **options):
    """Everything about the days that are lined up after a reset, and about no others."""
    envs = gym.make_vec(env_id, 4, resample=True, **options)
    envs.reset(seed=seed)
    scenario, fixed = envs.simulator.scenario, gym.make(env_id, **options).unwrapped.simulator
    fixed = fixed.scenario
    return scenario, {
        name: getattr(scenario, name)[len(getattr(fixed, name)) :]
        for name in ("days", "cars", "hours", "signals")
    }


@pytest.mark.parametrize("env_id", [each for each in IDS if "JPL" in each])
@pytest.mark.mostly_slow(4)
def test_every_id_gives_new_seeded_days_in_its_own_spaces(env_id):
    env = gym.make(env_id, resample=True)
    assert env.observation_space == gym.make(env_id).observation_space
    first = support.play(env, 0.0, seed=3)[0]
    twin = copy.deepcopy(env)
    later = [env.reset()[0].tobytes() for _ in range(200)]
    assert len(set(later)) == 200
    assert twin.reset()[0].tobytes() == later[0]
    np.testing.assert_array_equal(support.play(env, 0.0, seed=3)[0], first)
    assert all(obs in env.observation_space for obs in first)


def test_prices_reach_back_to_2015_and_cars_keep_their_weekdays():
    scenario, days = drawn(JPL)
    assert str(days["days"].min()) < "2015-03" < "2019-09-20" < str(days["days"].max()) < "2019-10"
    cars, weekend = scenario.episodes["cars"], pd.DatetimeIndex(scenario.days).day_of_week >= 5
    for kind in (weekend, ~weekend):
        assert cars[153:][kind[153:]].mean() == pytest.approx(cars[:153][kind[:153]].mean(), 0.1)
    episode = scenario.find("2016-03-09")
    real = benchmark.benchmark_prices()["2016-03-09"].to_numpy()
    assert scenario.hours_of(episode)["price_eur"][:24] == pytest.approx(real / 1000)


@pytest.mark.parametrize("kind", ["", "-Garage", "-Carbon"])
def test_no_record_from_october_2019_on_changes_a_resampled_day(kind, monkeypatch):
    env_id = f"EVStation-JPL{kind}-v0"
    before = drawn(env_id)[1]

    def alter(name, change):
        original = getattr(benchmark, name)
        monkeypatch.setattr(benchmark, name, lambda *args: change(original(*args)))

    def later_values(series):
        series[series.index.tz_localize(None) >= "2019-10-01"] += 77
        return series

    def later_sessions(sessions):
        later = sessions["departure"].dt.tz_localize(None) >= "2019-10-01"
        sessions.loc[later, "kwh"] /= 2
        sessions.loc[later, "departure"] += pd.Timedelta(minutes=1)
        return sessions

    alter("benchmark_sessions", later_sessions)
    for name in ("prices", "carbon_prices", "irradiance"):
        alter(f"benchmark_{name}", later_values)
    np.testing.assert_equal(drawn(env_id)[1], before)


def test_two_cars_never_share_a_port():
    scenario = gym.make("EVStation-JPL-Garage-v0", resample=True).unwrapped.simulator.scenario
    sessions = scenario.resampler(1).sessions
    free_from = sessions["departure"].clip(upper=sessions["arrival"] + pd.Timedelta(hours=24))
    waited = sessions["arrival"] - free_from.groupby(sessions["port"]).shift()
    assert waited.min() >= pd.Timedelta(0)


@pytest.mark.parametrize("days", [1, 2, "month", "all"])
def test_it_works_on_own_data_and_stops_at_the_end_of_the_split(days):
    cars = [(24 * day + 8, 24 * day + 17, 10 + day) for day in range(8)]
    load = support.hourly(
        lambda times: 2.0 + (times.hour == 9) + 50 * (times >= "2019-06-17 00:00-07:00")
    )
    options = support.options(
        *cars, sun=300, load=load, days=days, price_minutes=30, charger_kw=3.7
    )
    tables = drawn(JPL, **options | {"split": "2019-06-12:2019-06-16"})[1]
    assert str(tables["days"].max()) < "2019-06-17"
    assert (
        0.85 * 10 <= tables["cars"]["need_kwh"].min() < tables["cars"]["need_kwh"].max() < 1.15 * 14
    )
    assert tables["hours"]["load_kwh"][: 2 * 24].reshape(24, 2)[8:11, 0].tolist() == [
        0.5,
        0.75,
        0.5,
    ]
    assert tables["hours"]["load_kwh"].max() == 0.75


def test_reporting_days_are_never_resampled():
    with pytest.raises(OptionError, match="reaches past 2019-09-30"):
        gym.make(JPL, resample=True, split="val")
    with pytest.raises(DataError, match="No car needs energy"):
        support.station(resample=True)
    assert Bench(JPL, "val", resample=True).scenario.resampler is None
