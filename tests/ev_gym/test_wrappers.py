"""The deadline guard and the aggregate interface."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from scipy.optimize import linprog

from ev_gym import observation as o
from ev_gym.actions import to_kw
from ev_gym.control.floor import floor_kw
from ev_gym.errors import OptionError
from ev_gym.registry import IDS
from ev_gym.station import Station
from ev_gym.wrappers import (
    AggregateInterface,
    DeadlineGuard,
    VectorAggregateInterface,
    VectorDeadlineGuard,
    aggregate,
)
from ev_gym.wrappers.deadlines import guard

ENV, DAYS = "EVStation-Caltech-Synthetic-v0", "2019-10-01:2019-10-02"
PAIRS = [(DeadlineGuard, VectorDeadlineGuard), (AggregateInterface, VectorAggregateInterface)]


def view_of(cars, *, solar_kw=0.0, price=0.05, forecast=0.05, sun=0.0, battery=0.0, **constants):
    """Monday 00:00 at a lossless station of 10 kW chargers, with (kWh, hours) for each car."""
    station = Station(**{"slots": len(cars), "charger_kw": 10, "efficiency": 1} | constants)
    kwh, hours = np.array(cars, float).T
    parts = {
        "present": 1,
        "need": kwh / o.KWH_SCALE,
        "time_to_departure": hours / o.HOURS_SCALE,
        "limit": np.minimum(hours / station.step_hours, 1),
        "reserve": station.v2g_depth_kwh / o.KWH_SCALE,
        "time_of_day": (0, 1),
        "time_of_week": (0, 1),
        "price": price / o.EUR_PER_KWH_SCALE,
        "price_forecast": np.divide(forecast, o.EUR_PER_KWH_SCALE),
        "solar": solar_kw / station.pv_kw,
        "solar_forecast": np.divide(sun, station.pv_kw),
        "battery": battery,
    }
    viewer = o.Viewer(station)
    values = np.zeros((1, viewer.size), np.float32)
    for name, at in viewer.layout.items():
        values[0, at] = parts.get(name, 0)
    return viewer(values)


def guarded_kw(view, *action):
    return to_kw(view, guard(view, np.float32([action])))[0]


def near(*values):
    return pytest.approx(values, abs=2e-3)


def test_a_car_is_raised_to_what_will_not_fit_later():
    # Three later steps give 7.5 kWh, so 1.5 kWh are due in this quarter of an hour.
    assert guarded_kw(view_of([(9, 1), (5, 1), (1, 0.2)]), -1, -1, -1) == near(6, 0, 4)


def test_cars_that_share_a_cap_start_sooner():
    view = view_of([(4, 1), (5, 1)], grid_kw=10)
    assert guarded_kw(view, -1, -1) == near(0, 6)
    assert guarded_kw(view, -0.2, -1) == near(4, 2)  # what the agent gives counts first


def test_a_safe_action_is_left_alone():
    action = np.float32([[0.3, -1]])
    assert (guard(view_of([(4, 1), (5, 1)], grid_kw=10), action) == action).all()


def test_other_cars_cannot_crowd_out_an_urgent_one():
    cars = [(9.5, 1), (5, 9), (5, 9)]
    assert guarded_kw(view_of(cars, grid_kw=12), 0.6, 1, 1) == near(8, 2, 2)
    with_battery = view_of(cars, grid_kw=12, battery_kwh=10, battery_kw=4, battery=1)
    assert guarded_kw(with_battery, 0.6, 1, 1, -1) == near(8, 4, 4)


def test_a_car_gives_only_what_it_can_take_again():
    view = view_of([(6.5, 1), (1, 9), (9, 1)], v2g_depth_kwh=10)
    assert guarded_kw(view, -1, -1, -1) == near(-4, -10, 6)
    assert guarded_kw(view_of([(3, 1)], v2g_depth_kwh=10, grid_kw=4), -1) == near(0)


def test_whole_amps_are_rounded_up():
    view = view_of([(7.6, 1), (9, 1)], whole_amps=True)
    assert guarded_kw(view, -1, -1) == near(10 * 6 / 32, 10 * 20 / 32)


def least_now_kw(kwh, hours, grid_kw, first_kw=None):
    """By linear programming, the least that the first step must deliver. None if impossible."""
    steps = int(np.ceil(hours.max() * 4))
    limit = 10 * np.clip(hours[:, None] * 4 - np.arange(steps), 0, 1)
    if first_kw is not None:
        limit[:, 0] = first_kw + 1e-4
    each_step = np.tile(np.eye(steps), len(kwh))
    each_car = np.kron(np.eye(len(kwh)), np.ones(steps)) / 4
    bounds = [(0, most) for most in limit.ravel()]
    return linprog(each_step[0], each_step, [grid_kw] * steps, each_car, kwh, bounds).fun


def test_the_floor_is_the_least_that_a_linear_program_finds():
    rng, binding = np.random.default_rng(0), 0
    for _ in range(60):
        hours, grid_kw = rng.uniform(0.1, 2, 5), rng.uniform(20, 35)
        kwh = 10 * hours * rng.uniform(0.2, 0.95, 5)
        if (least := least_now_kw(kwh, hours, grid_kw)) is not None:
            floor = floor_kw(view_of(np.c_[kwh, hours], grid_kw=grid_kw))[0]
            assert floor.sum() == pytest.approx(least, abs=5e-3)
            assert least_now_kw(kwh, hours, grid_kw, floor) is not None
            binding += least > floor_kw(view_of(np.c_[kwh, hours])).sum() + 0.1
    assert binding > 10


def unmet_share(envs, act):
    envs.reset(seed=0)
    unmet = delivered = 0
    for _ in range(130):
        observation, _, _, _, info = envs.step(act(envs.action_space))
        assert observation in envs.observation_space
        unmet, delivered = unmet + info["unmet_kwh"].sum(), delivered + info["delivered_kwh"].sum()
    return unmet / (unmet + abs(delivered))


def laziest(space):
    return space.low


def mostly_lazy(space):
    return np.where(space.sample() > 0.9, space.sample(), space.low)


@pytest.mark.parametrize("wrapper", [VectorDeadlineGuard, VectorAggregateInterface])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"step_minutes": 60},
        {"v2g_depth_kwh": 10, "export_eur_per_kwh": 0.01},
        {"battery_kwh": 100},
        {"charger_kw": 6.656, "whole_amps": True},
    ],
    ids=str,
)
def test_no_car_is_left_short_while_the_cap_is_loose(wrapper, options):
    envs = wrapper(gym.make_vec(ENV, 4, split=DAYS, grid_kw=5000, **options))
    envs.action_space.seed(0)
    assert unmet_share(envs, mostly_lazy) < 1e-6
    assert unmet_share(envs.unwrapped, laziest) > 0.5


def test_a_tapering_car_starts_sooner():
    envs = gym.make_vec(ENV, 2, split=DAYS, grid_kw=5000, charger_kw=22, taper_kwh=3)
    eager = unmet_share(envs, lambda space: space.high)
    assert unmet_share(VectorDeadlineGuard(envs), laziest) == pytest.approx(eager, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("env_id", IDS)
def test_every_id_passes_both_checkers(env_id):
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    env = gym.make(env_id, split="train" if "Any" in env_id else DAYS, days=1)
    for wrapper, _ in PAIRS:
        check_env(wrapper(env), skip_render_check=True, skip_close_check=True)
        sb3.check_env(wrapper(env))


def test_a_wrapped_environment_can_be_made_again_from_its_spec():
    again = gym.make(AggregateInterface(gym.make(ENV, split=DAYS)).spec)
    assert again.action_space.shape == (1,)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("single", "vector"), PAIRS)
def test_the_vector_wrapper_equals_single_ones(single, vector, mode):
    options = {"split": DAYS, "step_minutes": 60, "grid_kw": 25, "battery_kwh": 20}
    ours = vector(gym.make_vec(ENV, 2, autoreset_mode=mode, **options))
    singles = [lambda: single(gym.make(ENV, **options))] * 2
    theirs = gym.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    np.testing.assert_array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    ours.action_space.seed(0)
    ends = 0
    for _ in range(70):
        action = ours.action_space.sample()
        (*got, info), (*expected, other) = ours.step(action), theirs.step(action)
        np.testing.assert_equal(got, expected)
        done = got[2]
        ends += done.sum()
        if done.any() and mode is AutoresetMode.SAME_STEP:
            np.testing.assert_equal(list(info["final_obs"]), list(other["final_obs"]))
        if done.any() and mode is AutoresetMode.DISABLED:
            first, second = (each.reset(options={"reset_mask": done}) for each in (ours, theirs))
            np.testing.assert_array_equal(first[0], second[0])
    assert ends >= 2


def test_gymnasiums_own_vector_environment_can_be_wrapped():
    envs = gym.make_vec(ENV, 2, vectorization_mode="sync", split=DAYS)
    assert VectorAggregateInterface(envs).reset(seed=0)[0].shape == (2, len(aggregate.FEATURES))


def test_the_aggregate_action_runs_from_the_sun_to_the_cap():
    view = view_of([(5, 9), (5, 2), (8, 1)], grid_kw=16, solar_kw=5)

    def kw(action):
        return to_kw(view, aggregate.share_out(view, np.float32([[action]])))[0]

    assert kw(-1) == near(0, 0, 5)
    assert kw(0) == near(0, 0, 5 + 16 / 8)
    assert kw(1) == near(1, 10, 10)
    assert kw(7) == near(1, 10, 10)


def test_the_summary_of_a_worked_case():
    # It is cheaper only from 03:00, after the first car has left. The sun gives 1 kW.
    forecast = np.r_[0.06, 0.06, 0.04, [0.05] * 21]
    view = view_of([(3, 2), (9, 6)], forecast=forecast, solar_kw=1, sun=1, grid_kw=100)
    got = dict(zip(aggregate.FEATURES, aggregate.summary(view)[0], strict=True))
    expected = {
        "price_error": 0,
        "due_2h": 3 / 12,
        "due_8h": 1,
        "solar_cover": 6 / 12,
        "pressure": 2 * 6 / (100 * 6),
        "gain_first": np.arcsinh(2),
        "gain_last": np.arcsinh(-2),
        "gain_mean": np.arcsinh((3 * 2 - 9 * 2) / 12),
        "buy": 2 * np.cbrt((3 - 2) * 4 / (20 - 1)) - 1,
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_a_high_price_raises_the_forecast_too():
    lowest = aggregate.lowest_later_price(view_of([(1, 2), (1, 0.5)], price=0.07))
    assert lowest[0] == pytest.approx([0.05 + 0.9 * 0.02, 0.07])


@pytest.mark.parametrize("wrapper", [DeadlineGuard, AggregateInterface])
def test_mistakes_are_named(wrapper):
    env = wrapper(gym.make(ENV, split=DAYS))
    action = np.full(env.action_space.shape, 3, np.float32)
    with pytest.raises(OptionError, match="reset"):
        env.step(action)
    env.reset(seed=0)
    env.step(action)
    assert (action == 3).all()
    for bad in (action * np.nan, action * np.inf, np.zeros(3), "full"):
        with pytest.raises(OptionError, match="action"):
            env.step(bad)
    for other, remedy in [
        (gym.make("CartPole-v1"), "ev-gym environment"),
        (gym.make_vec(ENV, 1, split=DAYS), f"use Vector{wrapper.__name__}"),
        (AggregateInterface(env.unwrapped), "before any wrapper"),
        (gym.wrappers.NormalizeObservation(env.unwrapped), "before any wrapper"),
    ]:
        with pytest.raises(OptionError, match=remedy):
            wrapper(other)
