"""`generalist`: its compiled step, its indifference to size, its weights and its training."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ev_gym.agents import load, shipped, storage
from ev_gym.agents.generalist import network, step
from ev_gym.agents.generalist.policy import Dispatcher, Generalist
from ev_gym.baselines.rules.valley import book_and_serve, cheapest_first
from ev_gym.control import history
from ev_gym.control.deadlines import stays_of
from ev_gym.control.periods import by_period, caps_kw, periods
from ev_gym.errors import OptionError, PolicyWarning
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.training import train
from support import DAY, ZONE, hourly, sessions

ANY, CALTECH, GARAGE = "EVStation-Any-v0", "EVStation-Caltech-v0", "EVStation-JPL-Garage-v0"


def zeroed(env):
    weights = load("generalist", env)._arrays
    return Generalist(env, {name: 0 * matrix for name, matrix in weights.items()})


def office(size=1.0, money=1.0, **more):
    """Five weeks of six cars a day, beside a building and panels, under a cap that dips."""
    random, days = np.random.default_rng(0), pd.date_range(end=DAY, periods=35)
    cars = [
        sessions(
            *zip(at, at + random.uniform(4, 9, 6), size * random.uniform(2, 20, 6), strict=True),
            day=day,
        )
        for day, at in zip(days, random.uniform(6, 11, (35, 6)), strict=True)
    ]
    return {
        "sessions": pd.concat(cars).drop(columns="session_id"),
        "timezone": ZONE,
        "split": (str(days[-3].date()), DAY),
        "days": 3,
        "history": True,
        "prices": money * hourly([80] * 9 + [250] * 4 + [120] * 11),
        "price_model": "known",
        "irradiance": hourly([0] * 9 + [500] * 7 + [0] * 8),
        "load": size * hourly([3] * 8 + [8] * 10 + [3] * 6),
        "grid_limit": size * hourly([40] * 11 + [12] * 2 + [40] * 11),
        "pv_area_m2": 50 * size,
        "charger_kw": 11 * size,
        "grid_kw": 50 * size,
        "demand_eur_per_kw": 12 * money,
        "unmet_eur_per_kwh": 10 * money,
    } | more


def bill(options):
    policy = load("generalist", gym.make(CALTECH, **options))
    return evaluate(policy, CALTECH, **options).iloc[0]


def test_three_seeds_ship():
    records = shipped("generalist")
    assert [(record.env_id, record.seed) for record in records] == [(ANY, 0), (ANY, 1), (ANY, 2)]


def test_neither_the_stations_size_nor_its_currency_changes_what_it_does():
    small, large = bill(office()), bill(office(size=20, money=7))
    assert small["unmet_kwh"] < 0.01 * small["needed_kwh"]
    assert small["objective_eur"] < 0.5 * (
        small["fcfs_objective_eur"] + small["oracle_objective_eur"]
    )
    assert large["objective_eur"] == pytest.approx(140 * small["objective_eur"], rel=2e-3)


def test_it_reads_the_penalty():
    """Where a shortfall costs little, a lower peak is worth the risk of one."""
    with pytest.warns(UserWarning, match="unmet_eur_per_kwh"):
        lenient = bill(office(unmet_eur_per_kwh=0.3))
    strict = bill(office())
    assert lenient["peak_grid_kw"] < 0.95 * strict["peak_grid_kw"]


@pytest.mark.parametrize("more", [{}, {"price_minutes": 15}, {"step_minutes": 60}])
def test_its_compiled_step_is_valley_filling_on_the_control_library(more):
    """Without a ceiling, and with neutral settings, both must charge the same."""
    env = gym.make(CALTECH, **office(demand_eur_per_kw=0, **more))
    station, obs, ended, compared = env.unwrapped.station, env.reset(seed=0)[0], False, 0
    dispatcher, memory = Dispatcher(station), history.blank(station, 1)
    days = np.zeros(1, step.DAY)
    days[["arrivals", "booked", "room", "sun", "delay_eur"]] = (1, 1, 1, 1, 0.002)
    while not ended:
        view = env.unwrapped.view(obs)[None]
        if view.hour_of_day == 0:
            days[["came", "usually_came"]] = (0, 0)
        kw = np.zeros((1, station.slots))
        step.decide(dispatcher._constants, obs[None], days, dispatcher._per_kw, kw, np.zeros(1))

        edges, hour = periods(view)
        cars = stays_of(view).joined(
            history.expected_cars(view, 1, history.busy_today(view, memory))
        )
        net = by_period(
            view.load_kw - view.solar_kw, view.load_forecast_kw - view.solar_forecast_kw, hour
        )
        supply = np.hstack([-net, caps_kw(view, hour) - net.clip(0)]).clip(0)
        order = cheapest_first(view, view.price_forecast_eur_per_kwh, (edges, hour), 0.002)
        action = book_and_serve(view, cars, edges, supply, order, None)
        assert kw == pytest.approx((action + 1) / 2 * view.limit_kw, abs=1e-3)
        compared += kw.any()
        obs, _, ended, *_ = env.step(action[0])
    assert compared > 10


def test_it_needs_history_and_says_what_it_leaves_idle():
    with pytest.raises(OptionError, match="history = true"):
        load("generalist", gym.make(CALTECH))
    with pytest.warns(PolicyWarning, match="battery"):
        load("generalist", gym.make(CALTECH, history=True, battery_kwh=10))


def test_it_keeps_the_wiring_and_whole_amps_without_the_stations_help():
    options = {"history": True, "split": "2019-10-08:2019-10-08", "days": 1, "whole_amps": True}
    bench = Bench(GARAGE, **options)
    details = bench.trace(load("generalist", bench.env), "2019-10-08").details
    view = bench.env.unwrapped.view(details.observations[:-1])
    asked = np.minimum((details.actions + 1) / 2 * view.limit_kw / 4, view.need_kwh / 0.9)
    assert details.energy_kwh.sum() > 500
    assert details.energy_kwh == pytest.approx(asked, abs=1e-3)


def test_arrays_of_other_shapes_are_refused():
    env = gym.make(CALTECH, history=True)
    arrays = {"hidden": np.zeros((network.INPUTS, 4)), "output": np.zeros((network.INPUTS + 4, 3))}
    with pytest.raises(ValueError, match="outputs"):
        Generalist(env, arrays)


@pytest.mark.slow
def test_the_weights_beat_a_network_of_zeros():
    bench = Bench(ANY, "val", stations=25)
    trained, blank = (
        summarize(bench.run(p)) for p in (load("generalist", bench.env), zeroed(bench.env))
    )
    assert trained["score"] > blank["score"] + 1


@pytest.mark.slow
def test_training_at_a_site_starts_from_the_shipped_weights_and_is_never_worse(tmp_path):
    options = {"history": True, "days": 2, "val_split": "2019-10-07:2019-10-08"}
    run = train("generalist", GARAGE, tmp_path, steps=100_000, **options)
    bench = Bench(GARAGE, options.pop("val_split"), **options)
    start = load("generalist", bench.env)
    assert run.record.val_score >= summarize(bench.run(start))["score"] - 1e-9
    moved = run._read()[3]["weights"]["output"].numpy() - start._arrays["output"]
    assert 0 < abs(moved).max() < 0.05 < abs(start._arrays["output"]).max()
    assert storage.load(run.best_path).record.features == sorted(bench.station.features)


def test_the_learner_finds_the_best_outputs_from_whole_episodes_costs(monkeypatch):
    """In place of a station, a cost that is least where an output follows an input."""
    from ev_gym.agents.generalist import training

    random = np.random.default_rng(0)

    def play(world, trials, choose, penalty):
        inputs = np.zeros((world.size, network.INPUTS))
        inputs[:, 0], inputs[:, -1] = random.uniform(-1, 1, world.size), 1
        inputs = np.tile(inputs, (trials, 1))
        chosen = choose(inputs, np.arange(len(inputs)))
        costs = 0.1 * (chosen[:, 0] - inputs[:, 0]) ** 2
        return np.ones(world.size), costs.reshape(trials, -1), 1

    monkeypatch.setattr(training, "_play", play)
    settings = training.GeneralistSettings(learning_rate=0.02)
    learner = training.GeneralistLearner(CALTECH, 0, settings, office(days=1))
    for done in range(300):
        learner.iterate(SimpleNamespace(step=done, steps=300))
    inputs = np.zeros((2, network.INPUTS))
    inputs[:, 0], inputs[:, -1] = (-0.8, 0.8), 1
    assert network.outputs(learner._arrays(), inputs)[:, 0] == pytest.approx([-0.8, 0.8], abs=0.15)
