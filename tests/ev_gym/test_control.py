"""The control library, against worked numbers and linear programmes."""

import gymnasium as gym
import numba
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog

from ev_gym.actions import asked_battery_kw, asked_kw, to_action
from ev_gym.baselines import RobustMPC
from ev_gym.cars import INPUTS, CarInterface
from ev_gym.control import allocation, amps, arrivals, ceiling, deadlines, floor, lines, prices
from ev_gym.control.periods import by_period, hour_of_prices, periods
from ev_gym.network import Network, Node, Port
from ev_gym.station import Station
from ev_gym.wrappers import AggregateInterface, DeadlineGuard, aggregate
from ev_gym.wrappers.deadlines import guard
from support import hourly, options, play, station

LOSSLESS = {"charger_kw": 11, "efficiency": 1}
# 70 A at 200 V are 14 kW. Beside AB = 10, line B allows 10² + BC² + 10·BC = 14², so BC = 6.
PANEL = Network(
    200, (Node("panel", "meter", 70),), (Port("1", "panel", "AB"), Port("2", "panel", "BC"))
)
AB, BC = PANEL.circuits.values()


def view_at(env, steps):
    """A batch of one, after so many steps without power."""
    obs = env.reset(seed=0)[0]
    for _ in range(steps):
        obs = env.step(env.action_space.low)[0]
    return env.unwrapped.view(obs[None])


def test_what_is_due_is_what_does_not_fit_afterwards():
    assert deadlines.due_kwh(20.0, 11.0, np.array([-1, 0, 1, 2])).tolist() == [20, 20, 9, 0]


@pytest.mark.parametrize("need_kwh", [1.0, 3.0, 10.0])
def test_the_delay_of_a_taper_is_its_integral(need_kwh):
    kwh = quad(lambda left: 1 / min(6 / 32 + 26 / 32 * left / 3, 1), 0, need_kwh, points=[1, 3])[0]
    assert deadlines.taper_delay_kwh(need_kwh, 3.0) == pytest.approx(kwh - need_kwh)


def test_the_ceiling_is_the_highest_level_within_the_cap():
    levels = np.array([[9.0, 2, 3], [1, 8, 3], [1, 2, 7], [1, 50, 3]]).T
    assert ceiling.ceiling_kw(*levels, 20.0).tolist() == [9, 8, 7, 20]
    view = view_at(station((0, 9, 5), sun=250, load=hourly(3)), 0)
    assert ceiling.room_under_kw(view, np.array([10.0])) == pytest.approx([10 + 4 - 3])


def test_rounding_to_whole_amps():
    shares = np.array([0.1, 6.5, 7.0001, 40]) / 32
    assert amps.amps_for(shares, 32).tolist() == [6, 7, 7, 32]
    kw = amps.round_down_kw(np.array([1.4, 1.6, 2.0, 1.0]), np.array([8.0, 8, 8, 0]), 32)
    assert kw.tolist() == [0, 1.5, 2, 0]

    # At 0.25 kW an amp, 8 + 1 kW go to a car and to one that is nearly full, and 2.1 are left.
    given, left = np.zeros(4), np.array([11.1])
    wanted, most, one = np.full(4, 32.0), np.array([8.0, 1, 8, 8]), np.zeros(4, np.int64)
    amps.raise_currents(wanted, np.full(4, 0.25), most, np.arange(4), one, left, given)
    assert given.tolist() == [32, 32, 8, 0]
    assert left == pytest.approx([0.1])


@numba.njit
def on_the_lines(per_kw, first, second):
    currents, kwh = np.zeros(per_kw.shape[1], np.complex128), np.array([10.0])
    lines.add_load(10.0, per_kw[first], currents)
    room = lines.room_kw(10.0, per_kw[second], currents)
    lines.add_scaled(1, np.array([second]), per_kw, currents, 1.0, kwh)
    return room, kwh[0]


def test_the_room_on_a_line_counts_the_phases():
    exact, in_phase = on_the_lines(lines.per_kw_of(Station(network=PANEL)), AB, BC)
    assert (exact, in_phase) == pytest.approx((6, 4))
    gross, net = lines.carried_kw(PANEL.limits, np.array([[AB, BC]]), np.array([[20.0, 12.0]]))
    assert (*gross, *net) == pytest.approx((16, 16))


def test_levelling_raises_the_lowest_laxities_first():
    """At the level 2.5, the cars with laxities of 0 and 2 hours have had 2.5 × 2 and 0.5 × 4."""
    kwh, share = np.zeros(3), numba.njit(lambda *given: allocation.level_out(*given))
    share(3, np.full(3, 9.0), np.array([0.0, 2, 5]), np.array([2.0, 4, 4]), 7.0, 30, kwh)
    assert kwh == pytest.approx([5, 2, 0], abs=1e-6)


def test_an_error_fades_and_known_prices_have_none():
    assert prices.forecast_error(0.30, 0.10, False) * prices.lasting_share(2.0) == pytest.approx(
        0.162
    )
    assert prices.forecast_error(0.30, 0.10, True) == 0


@pytest.mark.parametrize(
    ("price_model", "later"), [("known", 0.267), ("forecast", 0.267 + 0.9 * 0.18)]
)
def test_no_interface_corrects_a_known_price(price_model, later):
    """It is 0.30 now and 0.267 next. Tomorrow's is 0.09, and its forecast (6 × 0.09 + 0.3) ÷ 7."""

    def price(times):
        now = (times.month == 6) & (times.day == 12) & (times.hour == 0)
        return np.where(now, 300, np.where(times.hour == 0, 90, 267))

    view = view_at(station((0, 2, 5), price=price, price_model=price_model), 0)
    assert aggregate.lowest_later_price(view)[0, 0] == pytest.approx(later, abs=1e-6)
    summary = dict(zip(aggregate.FEATURES, aggregate.summary(view)[0], strict=True))
    inputs = CarInterface(view.station).observe(view.values).inputs[0]
    errors = summary["price_error"], inputs[INPUTS.index("price_error")]
    assert [error > 0 for error in errors] == [price_model != "known"] * 2


def test_a_bound_of_zero_does_not_mean_that_prices_are_known():
    view = view_at(station((0, 2, 5), price=50), 0)
    view.values[0, view.layout["price"]] *= 2
    view.values[0, view.layout["price_bound"]] = 0
    assert (
        CarInterface(view.station).observe(view.values).inputs[0, INPUTS.index("price_error")] > 0
    )


def test_expected_cars():
    # At 08:15, half of the hour's cars come after this step, and do so around 08:45.
    found = arrivals.still_to_come(np.array([7.0, 8, 9]), np.full(3, 4.0), 8.25, 0.25)
    assert found.share.tolist() == [0, 0.5, 1]
    assert (found.arrival[1:].tolist(), found.departure[1:].tolist()) == ([0.5, 1.25], [4.5, 5.25])
    assert arrivals.busyness(np.array([0.0, 20]), np.array([0.0, 8])).tolist() == [1, 2]
    env, came = station((0, 3, 1), (0.3, 3, 1), (0.4, 3, 1)), np.array([9.0])
    counts = [(arrivals.count_arrivals(view_at(env, n), came), came[0])[1] for n in range(3)]
    assert counts == [1, 3, 3]


def test_periods_are_cut_where_a_price_changes():
    view = view_at(station((0, 3, 1), price_minutes=30, step_minutes=5), 7)  # at 00:35
    edges, hour = periods(view)
    assert 60 * edges[0, :5] == pytest.approx([0, 5, 25, 55, 85])
    assert hour[0, :5].tolist() == [0, 0, 1, 1, 2]
    assert hour_of_prices(view)[0].tolist() == hour[0, 1:].tolist()
    values = by_period(np.array([7.0]), 10.0 + np.arange(24)[None], hour)
    assert values[0, :5].tolist() == [7, 7, 10, 10, 11]


def test_an_action_asks_for_no_more_than_cars_and_battery_can_take():
    env = station((0, 9, 1), (0, 9, 50), battery_kwh=5, battery_efficiency=1, **LOSSLESS)
    view, action = view_at(env, 0), np.ones((1, 65), np.float32)
    assert asked_kw(view, action)[0, :3] == pytest.approx([4, 11, 0])
    assert [asked_battery_kw(view, sign * action)[0] for sign in (1, -1)] == pytest.approx([20, 0])


def lazily(kind, env):
    """Each way of taking no more than the floor, as an environment and what acts in it."""
    if kind == "cars":
        interface = CarInterface(env.unwrapped.station)

        def act(obs):
            cars = interface.observe(obs[None])
            return interface.to_station(cars, np.zeros(len(cars.table)))[0]

        return env, act
    if kind == "mpc":
        return env, RobustMPC(env, 0)
    return {"guard": DeadlineGuard, "aggregate": AggregateInterface}[kind](env), -1


@pytest.mark.parametrize(
    ("cars", "later_kw", "more"),
    [
        ([(10, 14, 20)], 20, {}),
        ([(10, 14, 20)], 20, {"demand_eur_per_kw": 10}),
        ([(10, 14, 16)], 20, {"taper_kwh": 3}),
        ([(10, 14, 20)], 18.5, {"whole_amps": True}),
        ([(9, 14, 20), (9.1, 13, 15)], 20, {"whole_amps": True}),
        ([(9, 14, 20), (9.1, 13, 15)], 16, {"whole_amps": True}),
    ],
)
@pytest.mark.parametrize("kind", ["guard", "aggregate", "cars", "mpc"])
def test_cars_finish_before_the_building_takes_the_cap(kind, cars, later_kw, more):
    load = hourly([5] * 12 + [later_kw] * 12)
    env = station(*cars, grid_kw=20, load=load, **LOSSLESS, **more)
    assert play(*lazily(kind, env))[1]["unmet_kwh"].sum() == pytest.approx(0, abs=1e-3)


def least_first_kw(kwh, hours, kw, room_kw, first_kw=None):
    """The least that the first quarter of an hour must deliver, or None if that is impossible."""
    steps = len(room_kw)
    limit = kw[:, None] * np.clip(hours[:, None] * 4 - np.arange(steps), 0, 1)
    if first_kw is not None:
        limit[:, 0] = first_kw + 1e-3
    each_step = np.tile(np.eye(steps), len(kwh))
    each_car = np.kron(np.eye(len(kwh)), np.ones(steps)) / 4
    bounds = [(0, most) for most in limit.ravel()]
    return linprog(each_step[0], each_step, room_kw, each_car, kwh, bounds).fun


def test_under_any_building_the_floors_are_the_least_that_a_linear_programme_finds():
    random, binding = np.random.default_rng(0), 0
    env = station((0, 1, 1), grid_kw=30, load=hourly(1), slots=4, **LOSSLESS)
    usual = Station(**vars(env.unwrapped.station) | {"has_car_limits": True})
    view, interface = view_at(env, 0), CarInterface(usual)
    view = type(view)(usual, view.layout, view.values)
    for _ in range(250):
        hours, kw = random.uniform(0.3, 4, 4), random.uniform(3, 11, 4)
        kwh, load = kw * hours * random.uniform(0.1, 0.8, 4), random.uniform(10, 30, 25)
        load[0] = random.uniform(0, 5)
        room_kw = np.repeat(30 - load[:4], 4)
        if (least := least_first_kw(kwh, hours, kw, room_kw)) is None:
            continue
        parts = {"present": 1, "need": kwh / 32, "time_to_departure": hours / 24, "limit": kw / 11}
        for name, values in (
            parts | {"load": load[0] / 128, "load_forecast": load[1:] / 128}
        ).items():
            view.values[0, view.layout[name]] = values
        view = type(view)(usual, view.layout, view.values)
        cars = interface.line_up(view.values)
        by_car = np.bincount(cars.slot, cars.table["floor_kw"])
        for floors in (floor.floor_kw(view)[0], by_car):
            assert floors.sum() == pytest.approx(least, abs=5e-3)
            assert least_first_kw(kwh, hours, kw, room_kw, floors) is not None
        binding += least > np.maximum(4 * kwh - kw * (4 * hours - 1), 0).sum() + 0.1

        wanted = random.uniform(0, 1, 4) * np.minimum(kw, 4 * kwh)
        action = to_action(view, wanted[None])
        guarded = asked_kw(view, guard(view, action))[0]
        assert least_first_kw(kwh, hours, kw, room_kw, guarded) is not None
        if wanted.sum() < room_kw[0] and least_first_kw(kwh, hours, kw, room_kw, wanted - 2e-3):
            assert guarded == pytest.approx(wanted, abs=1e-4)
    assert binding > 15


def test_the_station_says_what_its_data_is():
    def flags(env_id="EVStation-Caltech-v0", **given):
        made = gym.make(env_id, **given).unwrapped.station
        return made.has_known_prices, made.has_own_traffic

    day = {"split": "2019-10-01:2019-10-01"}
    assert flags(**day, price_model="sampled") == (False, False)
    assert flags("EVStation-JPL-Garage-v0", split="val") == (True, False)
    assert flags("EVStation-JPL-Synthetic-v0", demand_scale=0.5, **day) == (False, True)
    assert flags(**options((0, 1, 1))) == (False, True)
