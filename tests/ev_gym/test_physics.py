"""Worked cases and properties of the dynamics."""

import gymnasium as gym
import numpy as np
import pytest

from ev_gym.errors import DataWarning
from support import FEATURES, play, random_day, station

HOURLY = {"step_minutes": 60, "charger_kw": 10}
LOSSLESS = {**HOURLY, "efficiency": 1}


def slots(*values, rest=-1.0, battery=None):
    return np.array(
        [*values, *[rest] * (64 - len(values)), *([] if battery is None else [battery])]
    )


def steps(env, *actions):
    """Take the first steps of the day. Returns the last view and each step's info."""
    env.reset(seed=0)
    results = [env.step(action) for action in actions]
    return env.unwrapped.view(results[-1][0]), [{"reward": r[1], **r[4]} for r in results]


def test_a_car_draws_its_need_over_the_efficiency():
    _, table = play(station((8, 12, 9)), 1)
    assert len(table) == 96
    assert table.loc[32].to_dict() == pytest.approx(
        {
            "reward": -0.5,
            "cost_eur": 0.5,
            "grid_kwh": 10,
            "solar_kwh": 0,
            "delivered_kwh": 9,
            "unmet_kwh": 0,
        }
    )
    assert table["reward"].sum() == pytest.approx(-0.5)


def test_the_limit_is_scaled_by_the_time_plugged_in():
    env = station((0.75, 2.5, 17), **LOSSLESS)
    observations, table = play(env, 0)
    assert table["grid_kwh"][:4].tolist() == pytest.approx([1.25, 5, 2.5, 0])
    assert table["unmet_kwh"][:4].tolist() == pytest.approx([0, 0, 8.25, 0])
    assert table["reward"].sum() == pytest.approx(-8.75 * 0.05 - 8.25)
    view = env.unwrapped.view(observations[:4])
    assert view.limit_kw[:, 0] == pytest.approx([2.5, 10, 5, 0])
    assert view.present[:, 0].tolist() == [True, True, True, False]
    assert view.need_kwh[:, 0] == pytest.approx([17, 15.75, 10.75, 0])
    assert view.hours_to_departure[:, 0] == pytest.approx([2.5, 1.5, 0.5, 0])
    assert view.hours_since_arrival[:, 0] == pytest.approx([-0.75, 0.25, 1.25, 0])


def test_needs_are_clipped_before_all_are_scaled_to_the_cap_plus_solar():
    env = station((0, 9, 2), (0, 9, 50), (0, 9, 50), grid_kw=7, sun=250, **LOSSLESS)
    view, (info,) = steps(env, slots(1, 1, 1))  # 2 + 10 + 10 is twice 7 + 4
    assert view.need_kwh[:3] == pytest.approx([1, 45, 45])
    assert (info["grid_kwh"], info["solar_kwh"]) == pytest.approx((7, 4))


@pytest.mark.parametrize(
    ("price", "cap", "grid", "solar"),
    [(50, 300, 6, 4), (0, 300, 6, 4), (-50, 300, 10, 0), (-50, 8, 8, 2)],
)
def test_solar_goes_first_unless_the_price_is_negative(price, cap, grid, solar):
    env = station((0, 9, 50), price=price, grid_kw=cap, sun=250, **LOSSLESS)
    _, (info,) = steps(env, slots(1))
    assert (info["grid_kwh"], info["solar_kwh"]) == pytest.approx((grid, solar))
    assert info["reward"] == pytest.approx(-grid * price / 1000)


def test_a_stay_is_cut_at_24_hours_and_a_need_at_what_fits():
    with pytest.warns(DataWarning, match="cut by 284.0 kWh"):
        _, table = play(station((20, 90, 500), unmet_eur_per_kwh=2, **HOURLY), -1)
    assert len(table) == 44
    assert table["reward"].iloc[-1] == pytest.approx(-2 * 24 * 10 * 0.9)
    assert len(play(station((20, 90, 500), max_stay_hours=None, **HOURLY), -1)[1]) == 90


def test_a_car_keeps_its_slot_and_a_free_slot_is_used_again():
    env = station((0, 2, 1), (0.5, 6, 2), (1.5, 6, 3), (2, 6, 4), **HOURLY)
    needs = env.unwrapped.view(play(env, -1)[0]).need_kwh
    assert needs[1:3, :3] == pytest.approx(np.array([[1, 2, 3], [4, 2, 3]]))


def test_a_crowd_gets_more_slots_and_no_car_is_dropped():
    env = station(*[(8, 18, 1)] * 150, charger_kw=3.7)
    assert env.action_space.shape == (152,)
    assert play(env, 1)[1]["delivered_kwh"].sum() == pytest.approx(150)


def test_actions_outside_the_box_are_clipped():
    env = station((0, 9, 50), (0, 9, 50), **LOSSLESS)
    assert steps(env, slots(7, -7))[0].need_kwh[:2] == pytest.approx([40, 50])


REAL = {"step_minutes": 60, "efficiency": 1, "charger_kw": 32, "whole_amps": True}  # 1 kW an amp


@pytest.mark.parametrize(("asked", "amps"), [(5.9, 0), (6, 6), (17.9, 17), (32, 32)])
def test_a_real_charger_rounds_down_to_whole_amps(asked, amps):
    _, (info,) = steps(station((0, 9, 99), **REAL), slots(asked / 16 - 1))
    assert info["grid_kwh"] == pytest.approx(amps)


def test_whole_amps_are_rounded_again_under_the_cap():
    env = station((0, 9, 99), (0, 9, 99), grid_kw=25, **REAL)
    view, _ = steps(env, slots(1, -0.5))  # 32 and 8 A, scaled to 20 and 5
    assert view.need_kwh[:2] == pytest.approx([79, 99])


def test_charging_tapers_near_the_end():
    env = station((0, 9, 30), taper_kwh=20, **LOSSLESS)
    second = 10 * (6 + 26 * 10 / 20) / 32
    assert play(env, 1)[1]["grid_kwh"][:3].tolist() == pytest.approx([10, 10, second])


def test_stated_plans_are_shown_and_true_ones_decide():
    env = station((0, 2, 15, 8, 40), stated_plans=True, **LOSSLESS)
    observations, table = play(env, 0)
    view = env.unwrapped.view(observations[:3])
    assert view.need_kwh[:, 0] == pytest.approx([40, 35, 0])
    assert view.hours_to_departure[:, 0] == pytest.approx([8, 7, 0])
    assert table["unmet_kwh"][1] == pytest.approx(5)


@pytest.mark.parametrize("stated", [(), (1, 2)])
def test_stated_plans_reveal_nothing_of_the_true_ones(stated):
    seen = [
        play(station((0.2, *true, *stated), stated_plans=True, **LOSSLESS), -0.8)[0][:4]
        for true in ((3.1, 12), (20, 70))
    ]
    assert seen[0][3, 0] == 1
    np.testing.assert_array_equal(*seen)


BATTERY = {"battery_kwh": 12, "battery_kw": 10, "battery_efficiency": 0.8, **LOSSLESS}


def test_a_battery_stores_with_losses_and_releases_with_wear():
    env = station((2, 9, 50), **BATTERY)
    view, infos = steps(env, slots(battery=1), slots(battery=1), slots(1, battery=-1))
    assert [info["battery_kwh"] for info in infos] == pytest.approx([10, 5, -9.6])
    assert infos[2]["cost_eur"] == pytest.approx(0.4 * 0.05 + 9.6 * 0.005)
    assert view.battery_kwh == pytest.approx(0)


def test_cars_come_before_the_battery_and_it_releases_only_what_is_used():
    env = station((0, 9, 13), grid_kw=14, **BATTERY)
    _, infos = steps(env, slots(1, battery=1), slots(-0.8, battery=-1))
    assert [info["battery_kwh"] for info in infos] == pytest.approx([4, -1])


def test_emptying_the_battery_at_the_end_wins_nothing():
    totals = []
    for last in (0, -1):
        actions = [slots(battery=1)] + [slots(battery=0)] * 22 + [slots(1, battery=last)]
        _, infos = steps(station((23, 24, 10), **BATTERY), *actions)
        totals.append(sum(info["reward"] for info in infos))
    assert totals == pytest.approx([-(20 * 0.05 - 6.4 * 0.045)] * 2)


def test_selling_the_battery_at_the_end_wins_nothing():
    env = station(export_eur_per_kwh=0.2, **BATTERY)
    actions = [slots(battery=1)] + [slots(battery=0)] * 22
    kept, sold = (steps(env, *actions, slots(battery=last))[1][-1]["reward"] for last in (0, -1))
    assert (kept, sold) == pytest.approx([6.4 * 0.195] * 2)


def test_a_car_gives_to_another_down_to_its_depth_and_must_be_refilled():
    env = station((0, 2, 1), (0, 9, 50), v2g_depth_kwh=5, efficiency=0.8, **HOURLY)
    view, infos = steps(env, slots(-1, 1, rest=0), slots(-1, 1, rest=0))
    assert infos[0]["returned_kwh"] == pytest.approx(4)
    assert infos[0]["cost_eur"] == pytest.approx(6 * 0.05 + 4 * 0.005)
    assert (infos[1]["returned_kwh"], infos[1]["unmet_kwh"]) == pytest.approx((0, 6))
    assert view.reserve_kwh[1] == pytest.approx(5 + 16)


@pytest.mark.parametrize(
    ("export", "sold", "cost"), [(None, 0, 0), (0.03, 9, 5 * 0.005 - 9 * 0.03)]
)
def test_energy_leaves_the_station_only_with_export(export, sold, cost):
    env = station((0, 9, 1), v2g_depth_kwh=5, export_eur_per_kwh=export, sun=250, **LOSSLESS)
    _, (info,) = steps(env, slots(-1))
    assert (info["export_kwh"], info["cost_eur"]) == pytest.approx((sold, cost))


@pytest.mark.filterwarnings("ignore:The needs of .* were cut")  # some random needs do not fit
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.mostly_slow(5)
def test_under_any_actions_the_books_balance(feature, seed):
    """Checked from the observations and the input tables, not from the kernel's own sums."""
    options = random_day(seed, **{**FEATURES[feature], "stated_plans": False})
    env = gym.make("EVStation-Caltech-v0", **options)
    random, s = np.random.default_rng(seed), env.unwrapped.station
    observations, table = play(env, lambda _: random.uniform(-1.3, 1.5, s.actions))
    assert all(obs in env.observation_space for obs in observations)
    view, dt = env.unwrapped.view(observations), s.step_hours
    flow = {name: table.get(name, 0 * table["reward"]).to_numpy() for name in (*table, *EXTRA)}
    hour = 40 * 24 + np.arange(len(table)) // s.steps_per_hour
    price, sun = (options[name].to_numpy()[hour] / 1000 for name in ("prices", "irradiance"))

    assert (flow["grid_kwh"] <= s.grid_kw * dt + 1e-9).all()
    assert (flow["export_kwh"] <= s.grid_kw * dt + 1e-9).all()
    assert (flow["solar_kwh"] <= 16 * sun * dt + 1e-9).all()
    assert not (flow["grid_kwh"] * flow["export_kwh"]).any()
    assert not np.signbit([flow[name] for name in ("grid_kwh", "solar_kwh", "unmet_kwh")]).any()
    given = flow["returned_kwh"]
    taken = (flow["delivered_kwh"] + given / 0.9) / 0.9
    supplied = flow["grid_kwh"] + flow["solar_kwh"] - flow["export_kwh"]
    assert supplied == pytest.approx(taken - given + flow["battery_kwh"], abs=1e-9)
    sales = flow["export_kwh"] * (s.export_eur_per_kwh or 0)
    wear = 0.005 * (given + np.maximum(-flow["battery_kwh"], 0))
    assert flow["cost_eur"] == pytest.approx(
        price * flow["grid_kwh"] - sales + wear - flow["credit_eur"]
    )
    assert flow["reward"] == pytest.approx(-flow["cost_eur"] - flow["unmet_kwh"])

    cars = options["sessions"]
    stays = (cars["departure"] - cars["arrival"]).dt.total_seconds() / 3600
    needed = np.minimum(cars["kwh"], 0.9 * s.charger_kw * stays).sum()
    assert flow["delivered_kwh"].sum() + flow["unmet_kwh"].sum() == pytest.approx(needed)
    staying = view.present[1:] & (view.hours_since_arrival[1:] > 0)
    gained = -np.diff(view.need_kwh, axis=0)[staying]
    limit = view.limit_kw[:-1][staying] * dt
    assert (gained <= 0.9 * limit + 1e-5).all()
    assert (gained >= -limit / 0.9 * s.has_v2g - 1e-5).all()
    change = np.minimum(flow["battery_kwh"] * 0.95, flow["battery_kwh"] / 0.95)
    assert view.battery_kwh[1:] == pytest.approx(np.cumsum(change), abs=1e-4)
    if s.whole_amps:
        far_from_full = view.need_kwh[1:][staying] > s.taper_kwh
        amps = (32 * gained / 0.9 / limit)[far_from_full & (limit > 0.1)]
        assert amps == pytest.approx(amps.round(), abs=5e-3)
        assert set(amps.round()) <= {0, *range(6, 33)}


EXTRA = ("export_kwh", "returned_kwh", "battery_kwh", "credit_eur")


@pytest.mark.parametrize("size", [3, 7, 9, 13, 20])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.mostly_slow(6)
def test_any_number_of_slots_gives_the_same_station(feature, size):
    """The kernel works on eight slots at a time."""
    cars = [(k / 3, 9 + k / 2, 20 + k, 11, 30) for k in range(size)]
    actions = np.random.default_rng(size).uniform(-1, 1, 65)
    results = []
    for count in (size, 64):
        env = station(*cars, slots=count, grid_kw=25, sun=400, **HOURLY, **FEATURES[feature])
        battery = actions[64 : 64 + env.unwrapped.station.has_battery]
        observations, table = play(env, np.append(actions[:count], battery))
        parts = [observations[:, at] for at in env.unwrapped.layout.values()]
        results.append(
            (table.to_numpy(), [p[:, :size] if p.shape[1] == count else p for p in parts])
        )
    np.testing.assert_equal(*results)
