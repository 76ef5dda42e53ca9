"""The synthetic days: their contract, their likeness to `train`, and their fit."""

import subprocess
import sys
from datetime import date, timedelta

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from ev_gym.data import benchmark
from ev_gym.data.synthetic import drivers, generate, hourly, parameters, sun
from ev_gym.errors import OptionError

FIRST, LAST = date(2019, 5, 1), date(2019, 9, 30)
SITES = pytest.mark.parametrize("site", ["caltech", "jpl"])


def most_at_once(sessions):
    changes = pd.concat([pd.Series(-1, sessions["departure"]), pd.Series(1, sessions["arrival"])])
    return changes.sort_index(kind="stable").cumsum().max()


def features(sessions):
    def hours(column):
        return (sessions[column] - sessions["arrival"]).dt.total_seconds() / 3600

    hour = sessions["arrival"].dt.hour + sessions["arrival"].dt.minute / 60
    times = {"hour": hour, "stay": hours("departure"), "stated": hours("stated_departure")}
    return sessions[["kwh", "stated_kwh"]].assign(**times)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        (date(2019, 3, 10), date(2019, 3, 10)),  # a day of 23 hours
        (date(2019, 10, 20), date(2019, 11, 3)),  # both zones' days of 25 hours
        (date(2020, 2, 28), date(2021, 1, 2)),
        (date(1965, 12, 30), date(1966, 1, 2)),
        (date(2400, 6, 1), date(2400, 6, 9)),
    ],
)
def test_any_days_keep_the_table_contract(first, last):
    sessions, prices, irradiance = generate("caltech", first, last, 1, 20.0 if first == last else 1)
    assert str(sessions["arrival"].dt.tz) == "America/Los_Angeles"
    assert sessions["arrival"].is_monotonic_increasing
    assert sessions["arrival"].iloc[[0, -1]].dt.date.tolist() == [first, last]
    assert (sessions["departure"] > sessions["arrival"]).all()
    assert (sessions["kwh"] > 0).all()
    assert sessions["stated_departure"].isna().equals(sessions["stated_kwh"].isna())
    assert not (sessions["stated_departure"] <= sessions["arrival"]).any()
    for series in (prices, irradiance):
        assert (np.diff(series.index.tz_convert(None)) == np.timedelta64(1, "h")).all()
        assert series.index[0].date() < first - timedelta(37)
        assert series.index[-1].date() > last + timedelta(8)
        assert np.isfinite(series).all()
    assert irradiance.between(0, 1100).all()


def test_arrivals_keep_to_the_wall_clock_when_it_changes():
    days = np.array(["2019-03-10", "2019-11-03"], "datetime64[D]")
    instants = drivers._instants(days, np.array([0, 0, 1, 1]), np.array([0.5, 8, 0.5, 23.5]))
    expected = ["2019-03-10T08:30", "2019-03-10T15:00", "2019-11-03T07:30", "2019-11-04T07:30"]
    assert (instants == np.array(expected, "datetime64[s]")).all()


def test_one_seed_gives_one_set_of_days():
    one, same, other = (generate("jpl", FIRST, LAST, seed) for seed in (2**63, 2**63, 1))
    assert all(left.equals(right) for left, right in zip(one, same, strict=True))
    assert not any(left.equals(right) for left, right in zip(one, other, strict=True))
    _, prices, irradiance = generate("caltech", FIRST, LAST, 1, 2.0)
    assert prices.equals(other[1])
    assert irradiance.equals(other[2])


@pytest.mark.parametrize("scale", [0.1, 1.0, 2.5])
def test_demand_scales_within_the_ports(scale):
    sessions = generate("jpl", FIRST, LAST, 0, scale)[0]
    assert len(sessions) == pytest.approx(7447 * scale, rel=0.12)
    assert most_at_once(sessions) <= 52 * max(scale, 1)
    assert scale < 1 or most_at_once(sessions) == 52 * scale


def test_a_driver_who_is_turned_away_holds_no_port():
    found = drivers.admitted(np.array([0, 1, 2, 5, 6]), np.array([5, 9, 99, 8, 7]), ports=2)
    assert found.tolist() == [True, True, False, True, False]


def test_days_may_have_no_car():
    sessions = generate("jpl", FIRST, FIRST, 0, 1e-9)[0]
    assert sessions.empty
    assert sessions["departure"].dt.tz is not None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("paris", FIRST, LAST, 0), "site"),
        (("jpl", LAST, FIRST, 0), "swap"),
        (("jpl", FIRST, LAST, -1), "seed"),
        (("jpl", FIRST, LAST, 0, 0), "demand_scale"),
        (("jpl", FIRST, date(2030, 1, 1), 0, 100), "limit"),
    ],
)
def test_senseless_arguments_are_refused(arguments, cause):
    with pytest.raises(OptionError, match=cause):
        generate(*arguments)


@SITES
def test_sessions_resemble_train(site):
    real = benchmark.benchmark_sessions(site)
    real = real[real["arrival"] < "2019-10-01"]
    made = pd.concat([generate(site, FIRST, LAST, seed)[0] for seed in range(10)])
    assert len(made) / 10 == pytest.approx(len(real), rel=0.03)
    assert made["kwh"].sum() / 10 == pytest.approx(real["kwh"].sum(), rel=0.04)
    for share in (lambda s: s["stated_kwh"].isna(), lambda s: s["arrival"].dt.day_of_week > 4):
        assert share(made).mean() == pytest.approx(share(real).mean(), abs=0.01)
    real, made = features(real), features(made)
    for column in real:  # stated values cluster on round numbers, which the model smooths
        limit = 0.06 if column.startswith("stated") else 0.04
        assert ks_2samp(real[column].dropna(), made[column].dropna()).statistic < limit
    assert abs(real.corr("spearman") - made.corr("spearman")).max(axis=None) < 0.07


def test_prices_and_sun_resemble_train():
    def summary(series):
        curves = series["2019-05-01":"2019-09-30"].to_numpy().reshape(-1, 24)
        return np.array([curves.mean(axis=0), curves.std(axis=0)])

    made = [generate("jpl", FIRST, LAST, seed, 0.01) for seed in range(20)]
    prices, irradiance = (np.mean([summary(each[i]) for each in made], axis=0) for i in (1, 2))
    assert prices == pytest.approx(summary(benchmark.benchmark_prices()), abs=1)
    assert irradiance == pytest.approx(summary(benchmark.benchmark_irradiance()), abs=25)


def test_the_sun_has_seasons():
    june, december = sun.clear_sky(np.array(["2019-06-21", "2019-12-21"], "datetime64[D]"))
    assert [(june > 0).sum(), (december > 0).sum()] == [14, 10]  # hours of daylight at 32.6° N
    assert june.argmax() == december.argmax() == 11


def test_the_hourly_fit_recovers_a_known_process():
    normal = np.tile(np.linspace(-3.5, 3.5, 29), (3, 1))
    carry = np.tile([0.0, 0.0, 0.6], (3, 1))
    factor = 0.8 * np.linalg.cholesky(0.5 + 0.5 * np.eye(3))
    known = {"quantiles": normal, "carry": carry, "factor": factor}
    fitted = hourly.fit(hourly.draw(known, 20_000, np.random.RandomState(0)))
    assert fitted["factor"] == pytest.approx(factor, abs=0.02)
    assert hourly._transition(fitted["carry"]) == pytest.approx(0.6 * np.eye(3), abs=0.03)


@pytest.mark.slow
def test_refitting_gives_the_shipped_parameters_whatever_follows_train(monkeypatch):
    from ev_gym.data.synthetic import fitting

    sessions = {site: benchmark.benchmark_sessions(site) for site in ("caltech", "jpl")}
    prices, irradiance = benchmark.benchmark_prices(), benchmark.benchmark_irradiance()
    for table in sessions.values():
        table.loc[table["arrival"] >= "2019-10-01", "kwh"] = 999.0
    prices["2019-10-01":] = irradiance["2019-10-01":] = 999.0
    monkeypatch.setattr(benchmark, "benchmark_sessions", sessions.get)
    monkeypatch.setattr(benchmark, "benchmark_prices", lambda: prices)
    monkeypatch.setattr(benchmark, "benchmark_irradiance", lambda: irradiance)
    models = fitting.fit()
    assert parameters.agree(models, parameters.shipped())
    models["sun"]["carry"][0, 0] += 0.001
    assert not parameters.agree(models, parameters.shipped())


def test_generating_needs_no_data_and_nothing_heavy(tmp_path, monkeypatch):
    monkeypatch.setenv("EV_GYM_DATA", str(tmp_path))
    monkeypatch.setenv("EV_GYM_OFFLINE", "1")
    code = (
        "import sys, datetime; from ev_gym.data.synthetic import generate\n"
        "generate('jpl', datetime.date(2030, 1, 1), datetime.date(2030, 1, 9), 0)\n"
        "print({'pvlib', 'scipy'} & sys.modules.keys())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")


@pytest.mark.parametrize("site", ["Caltech", "JPL"])
def test_the_synthetic_ids_have_the_real_spaces(site):
    real, made = (gym.make(f"EVStation-{site}{kind}-v0") for kind in ("", "-Synthetic"))
    assert made.observation_space == real.observation_space
    assert made.action_space == real.action_space
