"""The car view: its inputs, its actions and its pool of rows."""

import gymnasium as gym
import numpy as np
import pytest

from ev_gym import cars
from ev_gym.actions import to_kw
from ev_gym.cars import INPUTS, CarInterface
from ev_gym.cars.stations import Stations
from ev_gym.errors import OptionError
from ev_gym.registry import IDS
from support import FEATURES, cut_needs, hourly, options, random_day

ID = "EVStation-Caltech-v0"
STATIONS = FEATURES | {
    "demand": {"demand_eur_per_kw": 10.0},
    "load": {"load": hourly(3.0), "demand_eur_per_kw": 10.0},
    "quarter-hours": {"price_minutes": 15, "step_minutes": 5},
}


def first_cars(*sessions, continuous=False, **more):
    """The environment, the interface and the cars at the step in which the first arrive."""
    env = gym.make(ID, **options(*sessions, efficiency=1.0, **more)).unwrapped
    interface, obs = CarInterface(env.station, continuous=continuous), env.reset(seed=0)[0]
    while not env.view(obs).present.any():
        obs = env.step(np.zeros(env.station.actions))[0]
    return env.view(obs[None]), interface, interface.observe(obs[None])


def powers(actions, *sessions, **more):
    """What each slot is asked for, given an action for each slot."""
    view, interface, found = first_cars(*sessions, **more)
    action = interface.to_station(found, np.array(actions)[found.slot])
    return to_kw(view, action)[0, : len(sessions)]


@pytest.mark.parametrize(("action", "kw"), list(enumerate([0, 1.6, 2, 5, 10])))
def test_the_five_actions(action, kw):
    more = {"sun": 100, "charger_kw": 10}
    assert powers([action], (8, 16, 20), **more) == pytest.approx([kw], abs=1e-4)
    same = powers([action / 2 - 1], (8, 16, 20), continuous=True, **more)
    assert same == pytest.approx([kw], abs=1e-4)


def test_the_floor_allows_for_the_cap_that_cars_share():
    """Each could wait alone. Together they need 9 kWh, and the three later steps give 7.5."""
    kw = powers([0, 0], (8, 9, 4), (8, 9, 5), charger_kw=10, grid_kw=10)
    assert kw == pytest.approx([0, 6], abs=1e-3)


def test_the_cap_and_the_sun_go_to_the_least_laxity():
    two, more = ((8, 20, 10), (8, 14, 10)), {"charger_kw": 10, "grid_kw": 12}
    assert powers([4, 4], *two, **more) == pytest.approx([2, 10], abs=1e-4)
    assert powers([1, 1], *two, sun=250, **more) == pytest.approx([0, 4], abs=1e-4)


def test_only_the_last_action_raises_the_peak_beyond_the_level():
    car, more = (8, 12, 12), {"charger_kw": 10, "demand_eur_per_kw": 10}
    found = [powers([action], car, **more)[0] for action in (0, 3, 4)]
    assert found == pytest.approx([3, 3, 10], abs=1e-3)


def test_a_car_sees_the_hours_that_those_ahead_leave():
    """One cheap hour has room for the first car alone."""
    price = np.where(np.arange(24) == 10, 20, np.where(np.arange(24) == 8, 50, 80))
    more = {"price": price, "price_model": "known", "charger_kw": 10, "grid_kw": 10}
    found = first_cars((8, 14, 8), (8, 12, 8), **more)[2]
    seen = dict(zip(INPUTS, found.inputs.T, strict=True))
    assert found.slot.tolist() == [1, 0]
    assert seen["cheaper_share"] == pytest.approx([1, 2 * 2 / 8 - 1], abs=1e-4)
    assert seen["marginal_price"][0] < 0 < seen["marginal_price"][1]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("action", range(5))
def test_the_inverse_finds_the_action(action, continuous):
    _, interface, found = first_cars((8, 16, 20), sun=100, charger_kw=10, continuous=continuous)
    actions = np.array([[action / 2 - 1]]) if continuous else np.array([action])
    back = interface.to_cars(found, interface.to_station(found, actions))
    assert back == pytest.approx(actions, abs=1e-4)


def rule(inputs):
    """An action that depends on every input, so that any difference in them shows."""
    return (np.abs(inputs.astype(np.float64)).sum(1) * 100).astype(int) % 5


@pytest.mark.parametrize("name", STATIONS)
@cut_needs
def test_the_view_and_the_plain_id_give_the_same_objective(name):
    """All 64 stations play the same day, and have too few rows to play it at once."""
    day = random_day(3, **STATIONS[name])
    env = gym.make(ID, **day).unwrapped
    interface, obs, done, objective = CarInterface(env.station), env.reset(seed=0)[0], False, 0.0
    while not done:
        found = interface.observe(obs[None])
        obs, reward, done, _, _ = env.step(interface.to_station(found, rule(found.inputs))[0])
        objective -= reward

    envs = cars.make_vec(ID, 64, **day)
    totals, finished, step = np.zeros(64), [], envs.stations.step

    def recorded(*arguments):
        outcome = step(*arguments)
        totals[:] -= outcome.station_flows["reward"]
        finished.extend(totals[outcome.ended])
        totals[outcome.ended] = 0
        return outcome

    envs.stations.step, inputs = recorded, envs.reset(seed=0)[0]
    while len(finished) < 40:
        inputs = envs.step(rule(inputs))[0]
        assert envs.observation_space.contains(inputs)
    assert finished == pytest.approx([objective] * len(finished), rel=1e-12)


@pytest.mark.filterwarnings("ignore:The sessions suggest chargers")
def test_no_car_is_dropped_when_the_rows_run_short():
    """Each car has its own need, and its rows' energy adds up to that."""
    needs = 5 + np.arange(30) / 10
    day = options(*[(8 + k / 8, 20, need) for k, need in enumerate(needs)], efficiency=1.0)
    envs = cars.make_vec(ID, 64, **day)
    envs.reset(seed=0)
    taken, full, truncations = np.zeros((64, 64)), [], 0
    while len(full) < 300:
        found, rows = envs.cars, envs.rows
        waiting = envs.car_interface.count(envs.stations.observations)
        assert set(np.bincount(found.station, minlength=64) - waiting) <= {0, *-waiting}
        assert len(set(rows)) == len(rows)
        _, rewards, terminated, truncated, info = envs.step(np.zeros(64, int))
        idle = ~np.isin(np.arange(64), rows)
        assert terminated[idle].all() and not rewards[idle].any()
        assert all(info["final_obs"][row].any() for row in np.flatnonzero(truncated))
        taken[found.station, found.slot] += info["car_energy_kwh"][rows]
        places = found.station[terminated[rows]], found.slot[terminated[rows]]
        full.extend(taken[places])
        taken[places], truncations = 0, truncations + truncated.sum()
    assert truncations > 0
    assert np.sort(full) == pytest.approx(np.repeat(needs, len(full) // 30), abs=1e-4)


def test_a_return_is_the_saving_against_the_price_on_arrival():
    price = np.where(np.arange(24) == 8, 50, 20)
    envs = cars.make_vec(ID, 64, **options((8, 10, 9), price=price))
    has_car, total, done = envs.reset(seed=0)[1]["has_car"], 0.0, False
    while not has_car[0]:
        has_car = envs.step(np.zeros(64, int))[4]["has_car"]
    while not done:
        _, rewards, terminated, _, _ = envs.step(np.zeros(64, int))
        total, done = total + rewards[0], terminated[0]
    assert total * 0.1 == pytest.approx(9 / 0.9 * (0.05 - 0.02), rel=1e-5)


@pytest.mark.parametrize("env_id", IDS)
def test_every_id_has_the_view_and_is_asked_for_no_more_than_it_gives(env_id):
    envs, random = cars.make_vec(env_id, 128, continuous=True), np.random.default_rng(0)
    envs.reset(seed=0)
    total = 0.0
    for _ in range(70):
        actions, found, rows = random.uniform(-1, 1, (128, 1)), envs.cars, envs.rows
        kw = envs.car_interface.share_out(found, 2 * actions[rows, 0] + 2)[1]
        inputs, *_, info = envs.step(actions)
        assert envs.observation_space.contains(inputs)
        if not envs.station.stated_plans:
            assert info["car_energy_kwh"][rows] == pytest.approx(kw / 4, abs=1e-4)
        total += info["car_energy_kwh"].sum()
    assert total > 100


def test_mistakes_are_named():
    day = options((8, 10, 9))
    with pytest.raises(OptionError, match="at least 64 rows"):
        cars.make_vec(ID, 8, **day)
    envs = cars.make_vec(ID, 64, **day)
    with pytest.raises(OptionError, match="reset"):
        envs.step(np.zeros(64))
    envs.reset(seed=0)
    for bad in (0.5, 5, -1, np.nan):
        with pytest.raises(OptionError, match="continuous=True"):
            envs.step(np.full(64, bad))
    with pytest.raises(OptionError, match="shape"):
        envs.step(np.zeros(63))


def test_paired_stations_meet_the_same_days_of_a_fixed_split():
    stations = Stations(ID, 8, {"split": "val"})
    stations.reset(0)
    for _ in range(3):
        stations.pair_up()
        stations.reset(None)
        days = stations.envs.days
        assert (days[::2] == days[1::2]).all() and len(set(days)) > 1
