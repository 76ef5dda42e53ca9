"""`EVStation-Any-v0`: its stations, its lists, and all that it shows of them."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import ev_gym
from ev_gym import cars
from ev_gym._util.files import read_json
from ev_gym.baselines import FCFS, Oracle
from ev_gym.data.benchmark import benchmark_prices
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, trace
from ev_gym.experiments.plots import episode
from ev_gym.experiments.plots.window import episode_start, usual_day
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import ANY
from ev_gym.scenario.generated import listing
from ev_gym.scenario.generated.draws import Draws
from ev_gym.scenario.generated.traffic import KINDS, draw_cars
from ev_gym.station import Station
from ev_gym.wrappers import DeadlineGuard
from support import least_peak_by_lp, optimum_by_lp, play

SHORT = {"split": "val", "stations": 10, "days": 2}


@functools.cache
def listed(split):
    return gym.make(ANY, split=split).unwrapped.simulator.scenario


@pytest.mark.parametrize(
    ("split", "fingerprint"), [("val", "5b063e5eeac3b068"), ("test", "dc33043d84ffbe9f")]
)
def test_the_published_lists_keep_their_stations(split, fingerprint):
    scenario = listed(split)
    assert scenario.fingerprint() == fingerprint
    assert scenario.kinds.tolist() == [*KINDS] * {"val": 10, "test": 20}[split]
    months = pd.DatetimeIndex(scenario.days)
    assert (months.day == 1).all() and (scenario.episodes["days"] == months.days_in_month).all()
    assert set(months.year) == {"val": {2020, 2021}, "test": {2022, 2023, 2024}}[split]


@pytest.mark.slow
def test_the_published_stations_are_the_first_that_are_worth_scoring():
    """The list passes over its fifth candidate."""
    published = read_json(listing.LISTS, version=1)["val"][:5]
    assert list(listing.find_list("val", 0, 5)) == published == [0, 1, 2, 3, 9]


@pytest.mark.slow
def test_another_seed_lists_other_stations_that_are_worth_scoring():
    days = evaluate(FCFS(gym.make(ANY)), ANY, "val", stations=2, station_seed=7)
    assert (days["oracle_objective_eur"] <= 0.9 * days["objective_eur"]).all()
    assert days["kind"].tolist() == [*KINDS[:2]]
    assert days["sessions"].tolist() != listed("val").episodes["cars"][:2].tolist()


def test_ports_and_cars_keep_their_ranges():
    days, sizes, mixed = np.datetime64("2019-03-01") + np.arange(14), [], 0
    for number in range(200):
        kind = KINDS[number % 5]
        found, ports = draw_cars(Draws([number]), kind, days, Station())
        low, high = (50, 150) if kind == "hub" else (3.7, 22)
        assert low <= ports.min() <= ports.max() <= high and set(found["max_kw"]) <= set(ports)
        come, go = found["arrival_s"], found["departure_s"]
        assert ((come[:, None] >= come) & (come[:, None] < go)).sum(1).max(initial=0) <= len(ports)
        assert (found["need_kwh"] <= 0.9 * found["max_kw"] * (go - come) / 3600 + 1e-9).all()
        sizes.append(len(ports))
        mixed += len(set(ports)) > 1
    assert min(sizes) == 2 and 55 < max(sizes) <= 60 and 20 < mixed < 80
    assert np.log(sizes).mean() == pytest.approx(np.log(2 * 60) / 2, abs=0.2)


def test_endless_stations_have_each_part_as_often_as_is_stated():
    envs = gym.make_vec(ANY, 200, days=1).unwrapped
    observations, info = envs.reset(seed=0)
    view, months = envs.view(observations), pd.DatetimeIndex(info["day"])
    assert envs.observation_space.contains(observations) and "station" not in info
    assert (months.min().year, months.max().year) == (2015, 2019) and months.max() < pd.Timestamp(
        "2019-09"
    )
    rate = view.demand_rate_eur_per_kw * months.days_in_month.to_numpy()
    assert 3 - 1e-4 < rate[rate > 0].min() < 4 and 24 < rate.max() < 25 + 1e-4
    shares = {
        **{kind: (info["kind"] == kind, 0.2) for kind in KINDS},
        "no demand charge": (rate == 0, 0.2),
        "sun": (view.solar_forecast_kw.any(1), 0.5),
        "building": (view.load_kw > 0, 0.5),
        "tariff": ([len(set(day)) < 6 for day in view.price_forecast_eur_per_kwh], 0.5),
        "lowered cap": (np.ptp(view.cap_forecast_kw, axis=1) > 0, 0.11),
        "new site": (np.isnan(view.past_peaks_kw).any(1), 1 / 6),
    }
    for name, (has, share) in shares.items():
        assert np.mean(has) == pytest.approx(share, rel=0.45 if share < 0.5 else 0.2), name


@pytest.mark.parametrize("split", ["val", "test"])
def test_day_ahead_prices_are_those_of_the_stations_own_dates_plus_a_fee(split):
    scenario, market, found = listed(split), benchmark_prices().tz_localize(None) / 1000, 0
    market = market[~market.index.duplicated(keep=False)]
    for number in scenario.tiling:
        paid = scenario.hours_of(number)["price_eur"]
        assert paid.min() >= 0
        if len(set(paid)) > 6:
            hours = pd.date_range(scenario.days[number], periods=len(paid), freq="h")
            fee = (paid - market.reindex(hours))[paid > 0].dropna()
            assert np.ptp(fee) < 1e-9 and 0.01 - 1e-9 < fee.mean() < 0.15 + 1e-9
            found += 1
    assert 0.3 < found / len(scenario.tiling) < 0.7


@pytest.mark.parametrize("number", range(10))
def test_the_observation_shows_the_stations_true_values(number):
    env = gym.make(ANY, **SHORT | {"days": 16 if number < 5 else 2}).unwrapped
    observations, flows = play(env, -1.0, station=number)
    view, scenario = env.view(observations[:-1]), env.simulator.scenario
    hours, hour = scenario.hours_of(number), np.arange(len(flows)) // 4
    true = {name: 4 * hours[f"{name}_kwh"] for name in ("solar", "load", "cap")}
    for name, kw in true.items():
        assert getattr(view, f"{name}_kw") == pytest.approx(kw[hour], rel=1e-6)
    assert view.price_eur_per_kwh == pytest.approx(hours["price_eur"][hour], rel=1e-6)
    first = np.arange(0, 96, 5)
    later = first[:, None] // 4 + np.arange(1, 25)
    assert view.cap_forecast_kw[first] == pytest.approx(true["cap"][later], rel=1e-6)
    assert view.price_forecast_eur_per_kwh[first] == pytest.approx(hours["price_eur"][later])
    start = pd.Timestamp(scenario.days[number]).day_of_week * 1440
    assert (view.minute_of_week == (start + 15 * np.arange(len(flows))) % 10_080).all()
    bill = (flows["grid_kwh"] * view.price_eur_per_kwh).sum()
    bill += 4 * flows["grid_kwh"].max() * view.demand_rate_eur_per_kw[0]
    assert -flows["reward"].sum() == pytest.approx(bill + 10 * flows["unmet_kwh"].sum())

    own, new = scenario.cars_of(number), view.present & (view.hours_since_arrival <= 0)
    assert np.sort(view.need_kwh[new]) == pytest.approx(np.sort(own["need_kwh"]), rel=1e-6)
    assert np.sort(view.charger_kw[new]) == pytest.approx(np.sort(own["max_kw"]), rel=1e-3)
    if number < 5:  # after two weeks, the forecasts and the last peaks rest on what was seen
        now, days = view[14 * 96], {k: kw[: 14 * 24].reshape(14, 24) for k, kw in true.items()}
        assert now.solar_forecast_kw[:23] == pytest.approx(days["solar"].mean(0)[1:], rel=1e-5)
        assert now.load_forecast_kw[:23] == pytest.approx(days["load"][::7].mean(0)[1:], rel=1e-5)
        day = own[own["arrival_s"] // 86_400 == 11]
        come, go = (day[name] / 900 - 11 * 96 for name in ("arrival_s", "departure_s"))
        peak = 4 * least_peak_by_lp(come, go, day["max_kw"] / 4, day["need_kwh"] / 0.9)
        assert now.past_peaks_kw[2] == pytest.approx(peak, rel=1e-5)


def test_the_expected_cars_are_those_of_the_last_28_days():
    """On its 29th day, a station looks back on nothing but its own month."""
    env = gym.make(ANY, split="val", stations=1).unwrapped
    view, scenario = env.view(play(env, -1.0)[0][28 * 96 + 40]), env.simulator.scenario
    own = scenario.cars_of(0)
    day, hour = np.divmod(own["arrival_s"] // 3600, 24)
    weekend = (pd.Timestamp(scenario.days[0]).day_of_week + np.arange(32)) % 7 >= 5
    for k in range(24):
        kind = weekend[28 + (10 + k) // 24]
        like = (hour == (10 + k) % 24) & (weekend[day.astype(int)] == kind)
        like &= own["departure_s"] <= 28 * 86_400
        assert view.expected_cars[k] == pytest.approx(like.sum() / (8 if kind else 20))
        kwh = view.expected_need_kwh[k] * like.sum()
        assert kwh == pytest.approx(own["need_kwh"][like].sum(), rel=1e-5)
    assert view.expected_cars.sum() > 0.5


def test_the_oracle_equals_a_linear_program():
    bench = Bench(ANY, **SHORT)
    expected = [optimum_by_lp(bench.scenario, number) for number in range(10)]
    assert bench.references()["oracle_objective_eur"].tolist() == pytest.approx(expected, rel=1e-5)


def run(envs, steps=260):
    """All that a batch returns under seeded actions."""
    random, results = np.random.default_rng(0), []
    for _ in range(steps):
        obs, rewards, ended, _, info = envs.step(random.uniform(-1, 1, envs.action_space.shape))
        if "final_obs" in info:
            info["final_obs"] = list(info["final_obs"])
        results.append((obs.copy(), rewards, ended, info))
        if envs.metadata["autoreset_mode"].value == "Disabled" and ended.any():
            envs.reset(options={"reset_mask": ended})
    return results


def assert_same(ours, theirs):
    np.testing.assert_equal(ours, theirs)
    assert sum(step[2].sum() for step in ours) >= 3


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("numeric_info", [False, True])
def test_a_batch_of_listed_stations_equals_gymnasiums(mode, numeric_info):
    given = SHORT | {"days": 1, "numeric_info": numeric_info}
    ours = gym.make_vec(ANY, 3, autoreset_mode=mode, **given)
    theirs = gym.make_vec(ANY, 3, "sync", {"autoreset_mode": mode}, **given)
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    for mine, other in zip(run(ours, 200), run(theirs, 200), strict=True):
        np.testing.assert_equal(mine[:3], other[:3])
        for name in {"station", "_station", "kind", "day"} & {*mine[3], *other[3]}:
            np.testing.assert_equal(mine[3][name], other[3][name])


@pytest.mark.parametrize(
    "more",
    [
        {"copy": False},
        {"copy": False, "autoreset_mode": "SameStep"},
        pytest.param({"threads": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_threads_and_a_reused_array_change_nothing(more):
    batches = [gym.make_vec(ANY, 6, days=1, **more | m) for m in ({}, {"copy": True, "threads": 1})]
    for envs in batches:
        envs.reset(seed=1)
    assert_same(*map(run, batches))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_goes_on_to_the_same_new_stations(clone):
    envs = gym.make_vec(ANY, 3, days=1)
    envs.reset(seed=1)
    run(envs, 50)
    twin = clone(envs)
    assert_same(run(envs), run(twin))


def test_resets_bring_new_stations_and_take_no_more_memory():
    env, seen, sizes = gym.make(ANY, days=1).unwrapped, set(), []
    env.reset(seed=0)
    for _ in range(300):
        seen.add(env.reset()[0].tobytes())
        tables = vars(env.simulator.scenario).values()
        sizes.append(sum(table.nbytes for table in tables if isinstance(table, np.ndarray)))
    assert len(seen) == 300 and max(sizes[150:]) < 2 * max(sizes[:150]) < 500_000


def test_a_reset_names_and_picks_a_listed_station():
    env, agents = gym.make(ANY, **SHORT), ev_gym.parallel_env(ANY, **SHORT)
    obs, info = env.reset(options={"station": 8})
    assert info == {"day": str(listed("val").days[8]), "kind": "depot", "station": 8}
    assert type(info["station"]) is int
    assert agents.reset(options={"station": 8})[1]["slot_0"]["station"] == 8
    assert (agents.state() == obs).all()
    for bad, message in (({"station": 10}, "from 0 to 9"), ({"day": "2020-01-01"}, "'station'")):
        with pytest.raises(OptionError, match=message):
            env.reset(options=bad)
    with pytest.raises(OptionError, match="Endless stations have no numbers"):
        gym.make(ANY).reset(options={"station": 0})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"grid_kw": 50}, "grid_kw cannot be set"),
        ({"history": False}, "history cannot be set"),
        ({"prices": pd.Series([1.0])}, "prices cannot be set"),
        ({"split": "covid"}, "no split 'covid'"),
        ({"days": 29}, "one month"),
        ({"slots": 8}, "64 slots"),
        ({"split": "test", "resample": True}, "training days"),
        ({"stations": 0}, "stations must be"),
        ({"station_seed": -1}, "station_seed must be"),
        ({"id": "EVStation-JPL-v0", "stations": 5}, "use EVStation-Any-v0"),
    ],
)
def test_a_bad_option_is_named(given, message):
    with pytest.raises(OptionError, match=message):
        gym.make(**{"id": ANY} | given)


def test_the_car_view_keeps_a_peak_down_only_where_it_is_billed():
    envs = gym.make_vec(ANY, 50, split="val", days=2).unwrapped
    obs, interface = envs.reset(options={"station": range(50)})[0], cars.CarInterface(envs.station)
    for _ in range(76):
        obs = envs.step(-np.ones((50, 64)))[0]
    found, view = interface.observe(obs), envs.view(obs)
    billed = (view.demand_rate_eur_per_kw > 0)[found.station]
    floors, half = (interface.share_out(found, np.full(len(billed), a))[1] for a in (0.0, 3.0))
    roomy = view.headroom_kw > view.limit_kw.sum(1)
    free = ~billed & (found.table["floor_kw"] == 0) & roomy[found.station]
    assert free.any() and half[free] == pytest.approx(found.table["most_kw"][free] / 2)
    assert not floors[free].any() and not found.inputs[~billed, cars.INPUTS.index("peak")].any()
    assert (half > 0.9 * found.table["most_kw"])[billed].any()


def test_tables_pictures_and_wrappers_tell_the_stations_apart():
    given = SHORT | {"stations": 3}
    bench = Bench(ANY, **given)
    steps = trace(FCFS(bench.env), ANY, **given).steps
    days = evaluate(lambda obs: np.ones(64), ANY, wrappers=[DeadlineGuard], **given)
    fcfs = bench.references()["fcfs_objective_eur"].tolist()
    assert (-steps.groupby("station")["reward"].sum()).tolist() == pytest.approx(fcfs)
    assert days["needed_kwh"].tolist() == [
        bench.scenario.cars_of(k)["need_kwh"].sum() for k in range(3)
    ]
    assert usual_day(bench) == str(bench.scenario.episodes["cars"].argmax())
    rollout = bench.trace(Oracle(bench.env), episode_start(bench, "1"))
    assert "station 1 (homes)" in episode.draw(bench, {"oracle": rollout}, "1").get_suptitle()
