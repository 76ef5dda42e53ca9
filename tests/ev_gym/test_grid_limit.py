"""`grid_limit=`: a cap that changes."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ev_gym import register_site
from ev_gym.baselines import Oracle
from ev_gym.cars import INPUTS, CarInterface
from ev_gym.errors import DataError
from ev_gym.scenario.diagnostics import StationWarning
from ev_gym.wrappers import AggregateInterface, ConstraintCost, DeadlineGuard
from support import DAY, ZONE, cut_needs, hourly, optimum_by_lp, options, play, random_day, station

ID = "EVStation-Caltech-v0"
HOURS = np.arange(24)
PLAIN = {"charger_kw": 10, "efficiency": 1.0}
pytestmark = cut_needs


def limited_day(seed, **more):
    """A crowded day with a limit in each hour and, for odd seeds, a building."""
    random = np.random.default_rng(seed)
    limit = hourly(lambda times: random.choice([0, 3, 8, 30], len(times)))
    load = {"load": hourly(lambda times: random.uniform(0, 6, len(times)))} if seed % 2 else {}
    return random_day(seed, grid_kw=12.0, grid_limit=limit, **load, **more)


def by_step(series, env, steps):
    return series[DAY:].to_numpy().repeat(env.station.steps_per_hour)[:steps]


@pytest.mark.parametrize("seed", range(4))
def test_the_station_gives_what_is_asked_for_up_to_each_hours_cap(seed):
    day = limited_day(seed)
    env = gym.make(ID, **day).unwrapped
    observations, flows = play(env, 1.0)
    view, hours, steps = env.view(observations[:-1]), env.station.step_hours, len(flows)
    cap = np.minimum(by_step(day["grid_limit"], env, steps), 12)
    load = by_step(day.get("load", hourly(0)), env, steps)
    sun = by_step(day["irradiance"], env, steps) * 0.016
    asked = np.minimum(view.limit_kw, view.need_kwh / 0.9 / hours).sum(1)
    given = np.minimum(asked, np.maximum(cap + sun - load, 0))
    assert (given < asked - 0.1).any()
    assert flows["delivered_kwh"].to_numpy() == pytest.approx(0.9 * given * hours, abs=1e-4)
    assert (flows["grid_kwh"] / hours <= np.maximum(cap, load - sun) + 1e-9).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_oracle_equals_a_linear_program(seed):
    more = {"price": lambda times: 20.0 + times.hour * 7 % 50, "demand_eur_per_kw": 3 * (seed > 1)}
    env = gym.make(ID, **limited_day(seed, **more)).unwrapped
    objective = -play(env, Oracle(env))[1]["reward"].sum()
    assert objective == pytest.approx(optimum_by_lp(env.simulator.scenario, 0), rel=1e-5)


@pytest.mark.parametrize("day", [DAY, "2019-03-10", "2019-11-03"])
@pytest.mark.parametrize("more", [{}, {"price_minutes": 15}])
def test_the_forecast_is_exact(day, more):
    limit = hourly(lambda times: np.arange(len(times)) * 7 % 31, day)
    env = station((5, 6, 1), day=day, grid_kw=25, grid_limit=limit, **more).unwrapped
    observations = play(env, -1.0)[0]
    view, caps = env.view(observations), limit[day:].clip(upper=25).to_numpy()
    ahead = np.arange(len(observations))[:, None] // 4 + np.arange(25)
    assert np.column_stack([view.cap_kw, view.cap_forecast_kw]) == pytest.approx(caps[ahead])
    assert all(obs in env.observation_space for obs in observations)


def test_an_hour_takes_its_lowest_limit_with_a_warning():
    times = pd.date_range("2019-06-10", periods=96 * 6, freq="15min", tz=ZONE)
    limit = pd.Series(np.where((times.hour == 9) & (times.minute == 30), 2.0, 20), times)
    with pytest.warns(StationWarning, match="grid_limit changes within the hour.* lowest"):
        env = station((8, 12, 5), grid_limit=limit.rename("limit_kw")).unwrapped
    assert env.view(play(env, 1.0)[0]).cap_kw[35:41].tolist() == [20, 2, 2, 2, 2, 20]


@pytest.mark.filterwarnings("ignore:.*is negative")
def test_a_bad_limit_is_named():
    with pytest.raises(DataError, match="grid_limit falls to -1 kW"):
        station((8, 12, 5), grid_limit=hourly(np.where(HOURS == 3, -1, 5)))
    with pytest.raises(DataError, match="No grid_limit for 13 hours"):
        station((8, 12, 5), grid_limit=hourly(5)[: f"{DAY} 10:00"])


def test_resampled_days_take_a_training_days_limit_of_their_weekday():
    limit = hourly(lambda times: times.day * 10 + times.hour / 10)
    cars = [(8 - 24 * k, 12 - 24 * k, 5) for k in range(14)]
    days = options(*cars, split=("2019-05-30", DAY), grid_limit=limit, grid_kw=400, resample=True)
    days |= PLAIN
    envs = gym.make_vec(ID, 32, **days).unwrapped
    view = envs.view(envs.reset(seed=0)[0])
    training = pd.date_range("2019-05-30", DAY)
    sources = dict(zip(training.day * 10, training.day_of_week, strict=True))
    assert [sources[kw] for kw in view.cap_kw.round(3)] == view.day_of_week.tolist()
    assert view.cap_forecast_kw[:, :23] - view.cap_kw[:, None] == pytest.approx(
        np.tile(HOURS[1:] / 10, (32, 1)), abs=1e-4
    )
    assert len(set(view.cap_kw)) > 7


def test_a_site_file_takes_a_limit_and_history(tmp_path):
    options((8, 12, 5), (-16, -12, 8))["sessions"].iloc[:, :3].to_csv(tmp_path / "cars.csv")
    text = f'version = 1\ntimezone = "{ZONE}"\ncharger_kw = 7\ntariff = 0.2\n'
    text += 'currency = "USD"\nsessions = "cars.csv"\n'
    ids = []
    for more, kw in (
        ("", 3),
        ("history = true", 3),
        *(('grid_limit = "kw.csv"', k) for k in (3, 4)),
    ):
        hourly(kw).rename("limit_kw").to_csv(tmp_path / "kw.csv", index_label="time")
        (tmp_path / "site.toml").write_text(text + more)
        ids.append(register_site(tmp_path / "site.toml"))
    assert len(set(ids)) == 4
    history, limited = (gym.make(ids[k], split=(DAY, DAY)).unwrapped for k in (1, 3))
    assert history.view(history.reset(seed=0)[0]).past_peaks_kw[0] == pytest.approx(2)
    assert play(limited, 1.0)[1]["grid_kwh"].max() == 1


def by_floors(env):
    """The car view's first action, which takes only what deadlines require."""
    interface = CarInterface(env.unwrapped.station)

    def act(obs):
        cars = interface.observe(obs[None])
        return interface.to_station(cars, np.zeros(len(cars.table)))[0]

    return env, act


@pytest.mark.parametrize(
    "wrap",
    [
        by_floors,
        lambda env: (DeadlineGuard(env), -1.0),
        lambda env: (AggregateInterface(env), -1.0),
    ],
    ids=["cars", "guard", "aggregate"],
)
@pytest.mark.parametrize("demand", [0, 1])
def test_floors_foresee_a_lower_cap(wrap, demand):
    """From 10:00 the cars get 2 kW in all, so 20 of their 28 kWh must come before that."""
    limit = hourly(np.where(HOURS >= 10, 2, 15))
    more = {"grid_limit": limit, "demand_eur_per_kw": demand, **PLAIN}
    flows = play(*wrap(station((8, 14, 16), (8, 14, 12), **more)))[1]
    assert flows["unmet_kwh"].sum() < 1e-3
    assert flows["grid_kwh"][:40].sum() == pytest.approx(20, abs=1e-2)


@pytest.mark.parametrize("seed", [9, 23, 37, 47])
def test_the_ceiling_takes_no_cars_floor_where_the_oracle_fills_all(seed):
    random = np.random.default_rng(seed)
    limit, stays = random.choice([0, 3, 8, 30], 24), random.uniform(1, 12, random.integers(1, 4))
    cars = [(8, 8 + hours, random.uniform(0.1, 0.45) * hours * 7) for hours in stays]
    more = {"charger_kw": 7, "demand_eur_per_kw": 3, "unmet_eur_per_kwh": 1000}
    env = station(*cars, grid_limit=hourly(limit), **more)
    for act in (Oracle(env), by_floors(env)[1]):
        assert play(env, act)[1]["unmet_kwh"].sum() < 1e-3


def test_a_car_counts_on_a_cheap_hour_only_as_far_as_its_cap():
    price = np.where(HOURS == 10, 20, np.where(HOURS == 8, 50, 80))
    more = {"price": price, "price_model": "known", **PLAIN}
    env = station((8, 14, 8), grid_limit=hourly(np.where(HOURS == 10, 2, 6)), **more).unwrapped
    interface = CarInterface(env.station)
    cars = interface.observe(play(env, -1.0)[0][32:33])
    assert cars.inputs[0, INPUTS.index("cheaper_share")] == pytest.approx(2 * 2 / 8 - 1)
    assert interface.share_out(cars, np.array([4.0]))[1] == pytest.approx([6])


def test_overload_and_text_show_the_hours_cap():
    limit = hourly(np.where(HOURS == 9, 4, 30))
    env = station((8, 12, 35), grid_limit=limit, render_mode="ansi", **PLAIN)
    costs = play(ConstraintCost(env, "overload"), 1.0)[1]["cost"]
    assert costs[32:44].tolist() == pytest.approx([0] * 4 + [6] * 4 + [0] * 4)
    env.reset()
    assert "cap now 30.0" in env.render() and "30.0    30.0     4.0" in env.render()


def test_cars_of_two_episodes_are_seen_to_compete_for_a_limit():
    two_days = options((20, 30, 20), (25, 29, 20), split=(DAY, "2019-06-13"), **PLAIN)
    gym.make(ID, **two_days, grid_limit=hourly(np.where(HOURS < 6, 25, 12)))
    with pytest.warns(StationWarning, match="do not share the cap"):
        gym.make(ID, **two_days, grid_limit=hourly(np.where(HOURS < 6, 12, 25)))
