"""The rules, on cases that can be worked by hand."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from ev_gym.baselines import EDF, FCFS, LLF, CappedLLF, CheapestHours, TunedLLF, ValleyFilling
from ev_gym.control.deadlines import Stays, required_kw
from ev_gym.errors import OptionError
from ev_gym.network import Network, Node, Port
from support import FEATURES, ZONE, hourly, options, play, random_day, station

CALTECH = "EVStation-Caltech-v0"
LOSSLESS = {"step_minutes": 60, "charger_kw": 10, "efficiency": 1}
BARE = {"overbook": 1, "start_kw": 0, "reserve": 1, "patience_hours": 0}
EXACT = BARE | {"delay_eur": 0, "caution": 0, "arrivals": 0, "early_hours": 0, "sun": 1, "room": 1}
RULES = [FCFS, EDF, LLF, CheapestHours, TunedLLF, CappedLLF, ValleyFilling]


def with_columns(cars, columns, **more):
    chosen = options(*cars, **LOSSLESS | more)
    return gym.make(CALTECH, **chosen | {"sessions": chosen["sessions"].assign(**columns)})


def second_hour_kwh(env, policy, cars):
    """What each car gets from 01:00 to 02:00, after an hour of nothing."""
    env.reset()
    obs = env.step(np.full(64, -1))[0]
    after = env.step(policy.predict(obs)[0])[0]
    return (env.unwrapped.view(obs).need_kwh - env.unwrapped.view(after).need_kwh)[:cars]


def grid_kwh(env, policy, hours):
    table = play(env, policy)[1]
    assert table["unmet_kwh"].sum() == pytest.approx(0, abs=1e-3)
    return table["grid_kwh"][:hours].tolist()


def test_fcfs_gives_each_car_in_turn_the_most_that_keeps_every_line():
    # 70 A at 200 V are 14 kW. Beside AB = 10, line B allows 10² + BC² + 10·BC = 14².
    ports = [Port("1", "panel", "AB"), Port("2", "panel", "BC"), Port("3", "panel", "AB")]
    network = Network(200, (Node("panel", "meter", 70),), (*ports, Port("4", "meter", "AB")))
    cars = [(k / 10, 9, 50) for k in range(4)]
    env = with_columns(cars, {"port": list("1234")}, network=network)
    assert second_hour_kwh(env, FCFS(env), 4) == pytest.approx([10, 6, 0, 10], abs=1e-3)


@pytest.mark.parametrize(("rule", "kwh"), [(FCFS, [9, 0]), (LLF, [6, 3])])
def test_rules_share_what_a_building_leaves_by_each_cars_own_power(rule, kwh):
    # At 01:00 the laxities are 4 − 20/10 and 7 − 18/3 hours.
    cars = (0.1, 5, 20), (0.2, 8, 18)
    env = with_columns(cars, {"max_kw": [10, 3]}, grid_kw=14, load=hourly(5))
    assert second_hour_kwh(env, rule(env), 2) == pytest.approx(kwh, abs=1e-3)


@pytest.mark.parametrize("rule", [FCFS, EDF, LLF, CheapestHours])
def test_overbooking_hands_on_what_a_nearly_full_car_does_not_draw(rule):
    # The first car has asked for 80 kWh and is offered all 10 kW, but takes only 2.
    cars = (0.1, 8, 2, 8, 80), (0.2, 9, 50, 9, 50)
    env = station(*cars, grid_kw=10, stated_plans=True, **LOSSLESS)
    assert second_hour_kwh(env, rule(env), 2)[1] == pytest.approx(0, abs=1e-3)
    assert second_hour_kwh(env, rule(env, overbook=1.8), 2)[1] == pytest.approx(8, abs=1e-3)


def test_the_required_power_is_that_of_a_linear_programme():
    random = np.random.default_rng(0)
    for _ in range(10):
        stay, kw = random.integers(1, 7, 5).astype(float), random.uniform(2, 10, 5)
        need, edges = random.uniform(0.1, 1, 5) * stay * kw, np.arange(7.0)
        best = linprog(
            np.append(np.zeros(30), 1),
            A_ub=np.column_stack([np.tile(np.eye(6), 5), -np.ones(6)]),
            b_ub=np.zeros(6),
            A_eq=np.column_stack([np.repeat(np.eye(5), 6, 1), np.zeros(5)]),
            b_eq=need,
            bounds=[*((0, kw[j] * (t < stay[j])) for j in range(5) for t in range(6)), (0, None)],
        )
        cars = Stays(need[None], kw[None], 0 * kw[None], stay[None], np.zeros((1, 5), np.int64))
        assert required_kw(cars, edges[None], np.zeros((1, 6)), np.zeros(1))[0] == pytest.approx(
            best.fun
        )


def test_capped_llf_raises_its_limit_for_a_deadline_and_then_keeps_the_peak():
    env = station((0, 4, 8), (1, 2, 5), (6, 12, 12), demand_eur_per_kw=15, **LOSSLESS)
    drawn = grid_kwh(env, CappedLLF(env, **BARE), 9)
    assert drawn == pytest.approx([2, 5, 5, 1, 0, 0, 5, 5, 2], abs=1e-3)


def test_a_patient_limit_does_not_rise_for_a_short_burst():
    env = station((0, 1, 10), demand_eur_per_kw=15, **LOSSLESS)
    table = play(env, CappedLLF(env, **BARE | {"patience_hours": 4}))[1]
    assert (table["grid_kwh"].max(), table["unmet_kwh"].sum()) == pytest.approx((2.5, 7.5))


@pytest.mark.parametrize("rule", [CappedLLF, ValleyFilling])
def test_a_limit_counts_the_building_and_uses_the_peak_that_it_will_set(rule):
    load = hourly([4, 4, 4, 4, 12, *[4] * 19])
    env = station((0, 4, 20), demand_eur_per_kw=15, load=load, **LOSSLESS)
    policy = rule(env, **(BARE if rule is CappedLLF else EXACT))
    assert grid_kwh(env, policy, 5) == pytest.approx([12, 12, 8, 4, 12], abs=1e-3)


def test_whole_amps_do_not_push_the_limit_up():
    env = station((0, 20, 60), (0, 20, 60), demand_eur_per_kw=15, whole_amps=True, charger_kw=7)
    assert max(grid_kwh(env, CappedLLF(env, **BARE | {"start_kw": 7.5}), 96)) <= 7.5 / 4


def test_the_tuned_start_is_kept_for_the_benchmarks_own_garages():
    assert CappedLLF(gym.make("EVStation-JPL-Garage-v0", split="val")).start_kw > 50
    env = station((0, 10, 20), demand_eur_per_kw=15, **LOSSLESS)
    assert max(grid_kwh(env, CappedLLF(env), 10)) == pytest.approx(1.25 * 2, abs=1e-3)
    assert CappedLLF(env, start_kw=7).start_kw == 7


def test_valley_filling_gives_a_full_hour_to_the_car_with_no_other_choice():
    # Hour 1 holds one car. The second can use hour 3, so nothing need be bought at 50.
    price = [50, 10, 60, 20, *[90] * 20]
    env = station((0, 4, 10), (0, 2, 14), price=price, sun=[250, *[0] * 23], grid_kw=10, **LOSSLESS)
    assert grid_kwh(env, ValleyFilling(env, **EXACT), 4) == pytest.approx([0, 10, 0, 10], abs=0.02)


def test_valley_filling_knows_that_a_line_will_be_full():
    network = Network(200, (Node("panel", "meter", 60),), (Port("1", "panel"), Port("2", "panel")))
    price = [50, 10, *[90] * 22]
    env = with_columns([(0, 2, 10)] * 2, {"port": ["1", "2"]}, network=network, price=price)
    assert grid_kwh(env, ValleyFilling(env, **EXACT), 2) == pytest.approx([8, 12], abs=1e-3)


def test_valley_filling_finds_the_cheapest_quarter_of_an_hour():
    times = pd.date_range("2019-05-01", "2019-06-20", freq="15min", tz=ZONE)
    price = pd.Series(np.where((times.hour == 1) & (times.minute == 30), 20.0, 100.0), times)
    env = station((0, 3, 2.5), price=price, price_minutes=15, **LOSSLESS | {"step_minutes": 5})
    assert play(env, ValleyFilling(env, **EXACT))[1]["cost_eur"].sum() == pytest.approx(0.05, 1e-3)


@pytest.mark.parametrize("rule", [CheapestHours, ValleyFilling])
def test_a_charge_for_waiting_outweighs_a_small_saving(rule):
    env = station((0, 3, 10), price=[50, 60, 40, *[90] * 21], **LOSSLESS)
    others = EXACT if rule is ValleyFilling else {}
    for delay_eur, kwh in ((0.004, [0, 0, 10]), (0.006, [10, 0, 0])):
        policy = rule(env, **others | {"delay_eur": delay_eur})
        assert grid_kwh(env, policy, 3) == pytest.approx(kwh, abs=1e-3)


@pytest.mark.parametrize("rule", [CappedLLF, ValleyFilling])
def test_a_stay_beyond_the_forecasts_is_spread_and_served(rule):
    env = station((0, 72, 144), max_stay_hours=None, demand_eur_per_kw=15, **LOSSLESS)
    policy = rule(env, **(BARE if rule is CappedLLF else EXACT))
    assert max(grid_kwh(env, policy, 72)) == pytest.approx(2, abs=1e-2)


@pytest.mark.filterwarnings("ignore::ev_gym.errors.DataWarning")
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("rule", [CappedLLF, ValleyFilling])
def test_a_batch_decides_as_each_station_would_alone(rule, feature):
    env = gym.make(CALTECH, **random_day(1, **FEATURES[feature], demand_eur_per_kw=10))
    seen = play(env, rule(env))[0][::5]
    alone = [rule(env).predict(obs)[0] for obs in seen]
    assert all(env.action_space.contains(action) for action in alone)
    np.testing.assert_allclose(rule(env).predict(seen)[0], alone, atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
def test_a_senseless_setting_is_named(rule):
    with pytest.raises(OptionError, match="overbook"):
        rule(station((0, 1, 1)), overbook=-1)
