"""The rules and MPCs at stations with history or a changing cap."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from ev_gym import observation as o
from ev_gym.baselines.forecasting import arrivals
from ev_gym.baselines.mpc import sampling, traffic
from ev_gym.control import history
from ev_gym.control.deadlines import Stays, required_kw
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.policies import make_policy
from ev_gym.station import Station
from support import hourly, options

ANY, GARAGE = "EVStation-Any-v0", "EVStation-Caltech-Garage-v0"
USE_IT = ("capped-llf", "valley-filling", "mpc", "forecast-mpc", "scenario-mpc")
STATION = Station(history=True, has_load=True, demand_eur_per_kw=10, charger_kw=10, efficiency=1)


def view_of(station=STATION, hour=0.0, **parts):
    """A batch of one, from parts in the observation's own units."""
    viewer = o.Viewer(station)
    values, turn = np.zeros((1, viewer.size)), 2 * np.pi * hour / 168
    for name, part in {"time_of_week": [np.sin(turn), np.cos(turn)], **parts}.items():
        values[0, viewer.layout[name]][: np.size(part)] = part
    return viewer(values)


@pytest.mark.parametrize(("days", "kw"), [(30, 25.545), (3, 14.5), (0, 1)])
def test_the_past_peak_is_a_quantile_that_falls_with_the_days_left(days, kw):
    view = view_of(past_peaks=np.random.default_rng(0).permutation(28) / 128 + 1 / 128)
    assert history.past_peak_kw(view, np.array([days])) == pytest.approx([kw], abs=1e-3)


def test_days_without_records_do_not_lower_the_past_peak():
    view = view_of(past_peaks=[10 / 128, 20 / 128, *[o.UNRECORDED] * 26])
    assert history.past_peak_kw(view, np.array([3])) == pytest.approx([15])
    assert history.past_peak_kw(view_of(past_peaks=[o.UNRECORDED] * 28), np.array([3])) == [0]


def test_the_building_counts_in_the_hours_in_which_cars_are_there():
    load = np.where((np.arange(1, 25) > 8) & (np.arange(1, 25) <= 12), 40, 4) / 128
    one = np.arange(24) == 8
    cars = {"expected_cars": one / 8, "expected_need": one / 32, "expected_stay": one * 8 / 24}
    view = view_of(load_forecast=load, **cars)
    assert history.net_load_beside_cars_kw(view) == pytest.approx([22])


def test_expected_cars_are_those_after_this_step_and_only_todays_are_busier():
    usual = {"expected_cars": [4 / 8] * 2, "expected_need": [10 / 32] * 2}
    view = view_of(hour=23.25, expected_stay=[2 / 24] * 2, **usual)
    cars = history.expected_cars(view, 0.5, np.array([3.0]))
    assert cars.need_kwh[0, :3] == pytest.approx([0.5 * 3 * 2 * 10, 0.5 * 4 * 10, 0])
    assert cars.arrival[0, :2] == pytest.approx([0.5, 1.25])
    assert cars.departure[0, :2] == pytest.approx([2.5, 3.25])


def test_habits_move_a_stated_plan_and_what_the_car_has_had_counts():
    station = Station(history=True, stated_plans=True, charger_kw=4, efficiency=1)
    habit = {"usual_stay": [4 / 24], "usual_need": [8 / 32], "known_sessions": [3 / 5]}
    memory = history.blank(station, 1)

    def seen(need, since):
        times = {
            "time_to_departure": [(8 - since) / 24] * 2,
            "time_since_arrival": [since / 24] * 2,
        }
        view = view_of(station, present=[1, 1], need=[need / 32] * 2, **times, **habit)
        view = history.with_habits(view, memory, 0.25)
        return [*view.need_kwh[0, :2], *view.hours_to_departure[0, :2]]

    assert seen(20, 0) == pytest.approx([11, 20, 5, 8])  # the second driver is unknown
    assert seen(16, 1) == pytest.approx([7, 16, 4, 7])
    assert seen(8, 6) == pytest.approx([2, 8, 0.25, 2])


def test_a_plan_that_is_wholly_believed_is_never_relaxed():
    station = Station(history=True, stated_plans=True, charger_kw=4, efficiency=1)
    habit = {"usual_stay": [9 / 24], "usual_need": [2 / 32], "known_sessions": [1]}
    view = view_of(station, present=[1], need=[8 / 32], time_to_departure=[3 / 24], **habit)
    seen = history.with_habits(view, history.blank(station, 1), 1.0)
    assert [seen.need_kwh[0, 0], seen.hours_to_departure[0, 0]] == pytest.approx([8, 3])


@pytest.mark.parametrize(("cap_kw", "stake"), [(1e6, 0.03), (20, 0.03 + 0.2 / 16)])
def test_the_charge_for_waiting_follows_the_prices_and_the_cap(cap_kw, stake):
    station = Station(history=True, grid_kw=cap_kw)
    view = view_of(station, price_forecast=[0.4, 0.7] * 12, past_peaks=[10 / 128])
    assert history.delay_eur(view, 0.003) == pytest.approx([stake / 100], rel=0.01)
    assert history.delay_eur(view_of(Station()), 0.003) == [0.003]


@pytest.mark.parametrize("seed", range(5))
def test_the_power_required_under_a_changing_cap_is_a_linear_programmes(seed):
    random = np.random.default_rng(seed)
    caps, hours = np.where(random.random(6) < 0.5, random.uniform(0, 4, 6), 99), np.arange(7.0)
    caps[0], go, need = 99, random.integers(2, 7, 3).astype(float), random.uniform(5, 20, 3)
    cars = Stays(
        need[None], np.full((1, 3), 99.0), np.zeros((1, 3)), go[None], np.zeros((1, 3), int)
    )
    each_hour = np.tile(np.eye(6), 3)
    best = linprog(
        [0] * 18 + [1],
        np.block([[each_hour, -np.ones((6, 1))], [each_hour, np.zeros((6, 1))]]),
        [*[0] * 6, *caps],
        np.c_[np.kron(np.eye(3), np.ones(6)), np.zeros(3)],
        need,
        [(0, 99 * (t < leaves)) for leaves in go for t in range(6)] + [(0, None)],
    )
    found = required_kw(cars, hours[None], np.zeros((1, 6)), np.zeros(1), caps[None])
    assert found == pytest.approx([best.fun])


@pytest.mark.parametrize("name", ["capped-llf", "valley-filling", "mpc", "forecast-mpc"])
def test_a_car_is_filled_before_the_grid_is_cut(name):
    """The cheap hours are those in which nothing may be drawn."""
    limit = hourly([50] * 10 + [0] * 14)
    day = options((8, 16, 30), price=[200] * 10 + [10] * 14, grid_limit=limit, charger_kw=22)
    env = gym.make("EVStation-Caltech-v0", **day, price_model="known")
    days = evaluate(make_policy(name, env), "EVStation-Caltech-v0", **day, price_model="known")
    assert days["unmet_kwh"].sum() < 1e-3


@pytest.mark.parametrize("name", [*USE_IT, "robust-mpc-tuned", "forecast-mpc-tuned"])
def test_all_stations_with_history_get_the_same_settings(name):
    stations = (
        Station(history=True, site="jpl", demand_eur_per_kw=15.51, network="jpl"),
        Station(history=True, demand_eur_per_kw=3, has_own_traffic=True, unmet_eur_per_kwh=10),
    )
    one, other = (make_policy(name, station) for station in stations)
    assert one.settings_used() == other.settings_used()
    assert (one.tuned_for, one.past_peak > 0) == (ANY, True)
    assert not one.settings_used().get("start_kw", one.settings_used().get("expected_peak_kw"))


@pytest.mark.parametrize("name", USE_IT)
@pytest.mark.parametrize("own", [{"demand_eur_per_kw": 10}, {"grid_kw": 500}])
def test_stated_plans_alone_do_not_bring_the_settings_of_a_congested_garage(name, own):
    stated, true = (
        make_policy(name, Station(history=True, stated_plans=each, **own)) for each in (True, False)
    )
    assert stated.settings_used() == true.settings_used()


def test_a_congested_garage_with_stated_plans_has_settings_of_its_own():
    station = Station(history=True, stated_plans=True, whole_amps=True, grid_kw=25)
    assert make_policy("valley-filling", station).stated_share < 1


def test_the_settings_for_history_are_refused_without_it():
    with pytest.raises(OptionError, match="need history=True"):
        make_policy("valley-filling", Station(), tuned_for=ANY)
    assert "past_peak" not in make_policy("valley-filling", Station()).settings_used()


@pytest.mark.parametrize("env_id", [GARAGE, "EVStation-JPL-Realistic-v0"])
@pytest.mark.parametrize("name", USE_IT)
def test_with_history_nothing_that_was_fitted_to_a_site_is_read(name, env_id, monkeypatch):
    for module, fitted in (
        *((arrivals, each) for each in ("usual", "usual_by_kind", "usual_cars_by")),
        *((traffic, each) for each in ("_groups", "_kwh_by_hour")),
        (sampling, "_regression"),
    ):
        monkeypatch.setattr(module, fitted, None)
    env = gym.make(env_id, history=True, split="2019-10-08:2019-10-08", days=1)
    policy, obs, taken = make_policy(name, env), env.reset(seed=0)[0], 0
    for _ in range(40):
        obs, *_, info = env.step(policy.predict(obs)[0])
        taken += info["delivered_kwh"]
    assert taken > 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["capped-llf", "valley-filling"])
def test_history_helps_a_rule_at_a_garage_that_has_grown_quiet(name):
    """The settings without history are those of 2019, with twice the cars."""
    scores = []
    for known in (False, True):
        days = {"split": "2021-06-07:2021-06-20", "history": known}
        policy = make_policy(name, gym.make(GARAGE, **days))
        scores.append(summarize(evaluate(policy, GARAGE, **days))["score"])
    assert scores[1] > scores[0] + 15
