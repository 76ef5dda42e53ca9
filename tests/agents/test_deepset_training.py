from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import support

torch = pytest.importorskip("torch")

from ev_gym.agents import catalog, storage  # noqa: E402
from ev_gym.agents.deepset import network, observed, ppo, training  # noqa: E402
from ev_gym.agents.deepset.days import DaySampler, tabulate  # noqa: E402
from ev_gym.agents.deepset.design import Design  # noqa: E402
from ev_gym.agents.deepset.dynamics import Dynamics  # noqa: E402
from ev_gym.agents.deepset.policy import DeepSet  # noqa: E402
from ev_gym.agents.deepset.rollout import TORCH, Trajectories  # noqa: E402
from ev_gym.agents.training.run import Run  # noqa: E402
from ev_gym.baselines.forecasting.history import of_episodes  # noqa: E402
from ev_gym.errors import DataWarning  # noqa: E402
from ev_gym.network import Network, Node, Port  # noqa: E402
from ev_gym.registry import options_of  # noqa: E402
from ev_gym.scenario.preparation import prepare  # noqa: E402

ID = "EVStation-Caltech-v0"
WIRING = Network(
    208,
    (Node("pod", "main", 12), Node("main", "meter", 30, primary_amps=12)),
    tuple(Port(str(k), ("pod", "main")[k % 2], ("AB", "BC", "CA")[k % 3]) for k in range(14)),
)
FEATURES = {
    **{name: support.FEATURES[name] for name in ("plain", "real", "taper", "battery")},
    "export": {"battery_kwh": 20.0, "export_eur_per_kwh": 0.02},
    "site": {
        **{"battery_kwh": 20.0, "export_eur_per_kwh": 0.02, "export_kw": 3.0, "splits": {}},
        **{"whole_amps": True, "charger_amps": 16, "currency": "USD"},
    },
    "demand": {"demand_eur_per_kw": 15.0},
    "network": {"network": WIRING},
    "garage": {"demand_eur_per_kw": 15.0, "network": WIRING},
    "demand-battery": {"demand_eur_per_kw": 15.0, **support.FEATURES["battery"]},
    "real-network": {"network": WIRING, **support.FEATURES["real"]},
}


def copy_of(options):
    """An environment on a made-up day, and that day as training sees it."""
    options["sessions"]["port"] = options["sessions"]["session_id"].astype(str)
    scenario, first = prepare(options)[0], np.zeros(1, np.int64)
    days = tabulate(scenario, first, of_episodes(scenario, first))
    return gym.make(ID, **options), scenario.station, days


def untrained(station):
    """Random weights, their design, and their network in torch."""
    design = Design(
        width=16,
        battery=station.has_battery,
        lines=station.network is not None,
        usual_kw=5.0 * bool(station.demand_eur_per_kw),
        overbook=1.2 if station.stated_plans else 1.0,
    )
    random, shapes = np.random.default_rng(0), design.shapes()
    weights = {
        name: random.normal(0, 0.7 / shape[0] ** 0.5, shape) for name, shape in shapes.items()
    }
    tensors = {name: torch.tensor(each).float() for name, each in weights.items()}
    return weights | design.constants(), design, lambda x: network.bids(tensors, x, TORCH, design)


@pytest.mark.filterwarnings("ignore:The needs of .* sessions were cut")
@pytest.mark.filterwarnings("ignore:With the demand charge.* it pays to leave cars short")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "features",
    [
        pytest.param(name, marks=[pytest.mark.slow] if "network" in options else [])
        for name, options in FEATURES.items()
    ],
)
@pytest.mark.mostly_slow(5)
def test_the_torch_dynamics_equal_the_kernel(features, seed):
    env, station, days = copy_of(support.random_day(seed, **FEATURES[features]))
    dynamics, random, rewards = Dynamics(station, days), np.random.default_rng(seed), []
    env.reset(seed=0)
    for step in range(dynamics.steps):
        action = random.uniform(-1, 1, station.actions).astype(np.float32)
        seated = env.unwrapped.simulator.seated()[0]
        slots, wide = np.flatnonzero(seated >= 0), torch.tensor(action).double()
        battery_kwh = wide[-1:] * station.battery_kw * station.step_hours
        battery_kwh = battery_kwh if station.has_battery else None
        cars = seated[slots]
        dynamics.advance(step, cars, dynamics.need_kwh[cars], (wide[slots] + 1) / 2, battery_kwh)
        _, reward, done, _, _ = env.step(action)
        rewards.append(reward)
    assert done
    np.testing.assert_allclose(-dynamics.costs_eur()[:, 0], rewards, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The needs of .* sessions were cut")
@pytest.mark.filterwarnings("ignore:With the demand charge.* it pays to leave cars short")
@pytest.mark.filterwarnings("ignore:.*no use of this station's export:ev_gym.errors.PolicyWarning")
@pytest.mark.parametrize("features", [name for name in FEATURES if name != "real-network"])
def test_the_numpy_policy_equals_the_torch_one(features):
    env, station, days = copy_of(support.random_day(1, **FEATURES[features]))
    weights, design, bid = untrained(station)
    with torch.no_grad():
        costs = Trajectories(station, design, days, bid).costs_eur[:, 0]
    rewards = support.play(env, DeepSet(env, weights))[1]["reward"]
    np.testing.assert_allclose(-costs, rewards, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "features", ["plain", "battery", "demand", "network", "garage", "demand-battery"]
)
def test_the_gradient_matches_finite_differences(features):
    day = support.random_day(5, step_minutes=60, grid_kw=8.0, **FEATURES[features])
    _, station, days = copy_of(day)
    _, design, bid = untrained(station)
    rollout = Trajectories(station, design, days, bid)
    slopes = training.gradients(station, days, rollout)[0]
    random = np.random.default_rng(0)
    moves = [random.normal(size=len(each)) for each in slopes]

    def cost(size):
        pairs = zip(rollout.transitions, moves, strict=True)
        bids = (transition.bids.detach() + size * torch.tensor(move) for transition, move in pairs)
        with torch.no_grad():
            return float(Trajectories(station, design, days, lambda _: next(bids)).costs_eur.sum())

    slope = np.concatenate(slopes) @ np.concatenate(moves)
    assert abs(slope) > 0.01
    assert (cost(0.002) - cost(-0.002)) / 0.004 == pytest.approx(slope, rel=0.02)


def lesson(later_price=20):
    """One car, and a cheap hour in its stay. Prices after the split are `later_price`."""

    def price(times):
        usual = np.where(times.hour == 10, 20, 60)
        return np.where(times.strftime("%F") > "2019-06-13", later_price, usual)

    day = support.options((8, 13, 18), price=price, step_minutes=60)
    return day | {"split": (support.DAY, "2019-06-13")}


def test_training_days_hold_nothing_from_after_the_split():
    one, other = (
        DaySampler(lesson(price), 0).sample(np.random.default_rng(0), 64, 0) for price in (20, 900)
    )
    np.testing.assert_array_equal(one.market, other.market)
    assert one.market[:, :, observed.PRICE].max() == pytest.approx(0.06)


@pytest.mark.slow
def test_a_later_block_has_new_days_and_the_seed_fixes_them():
    def needs(seed, step, **more):
        days = DaySampler(lesson() | more, seed).sample(np.random.default_rng(0), 64, step)
        return set(days.need_kwh.round(9))

    assert needs(0, 0) == needs(0, 0) and len(needs(0, 0)) > 3
    assert not needs(0, 0) & (needs(1, 0) | needs(0, 10**6))
    assert needs(0, 0, resample=False) == {18}


def test_a_garage_trains_on_weeks_of_which_some_are_real_and_some_end_early():
    options = options_of("EVStation-Caltech-Garage-v0")
    days = DaySampler(options, 0).sample(np.random.default_rng(0), 7 * 64, 0)
    assert 0.3 < np.isin(days.need_kwh, prepare(options)[0].cars["need_kwh"]).mean() < 0.7
    lengths = days.end_step / 96
    assert np.median(lengths) == 7 and lengths.min() < 5
    assert days.demand_eur_per_kw == pytest.approx(15.51 * lengths / 30, rel=0.08)
    assert (days.arrival < days.end_step[days.day]).all()


def test_a_later_split_of_the_benchmark_is_played_as_it_was():
    with pytest.warns(DataWarning, match="real days alone"):
        assert not DaySampler({"split": "2019-10-01:2019-10-02"}, 0).task.resample


def test_the_default_budget_is_that_of_the_shipped_weights():
    for record in catalog.shipped("deepset") + catalog.shipped("deepset-ppo"):
        learner = catalog.trainer(record.agent)
        default = learner.STEPS_BY_ID.get(record.env_id, learner.DEFAULT_STEPS)
        assert 0 <= record.steps - default < 40_000, record.env_id


def run_of(folder, steps, score, **more):
    return Run(folder, agent="deepset", env_id=ID, seed=0, steps=steps, score=score, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings", "rollouts"),
    [
        (training.BackpropagationLearner, training.BackpropagationSettings(), 8),
        (ppo.PPOLearner, ppo.PPOSettings(), 20),
    ],
)
def test_it_learns_to_use_the_cheap_hour(kind, settings, rollouts, tmp_path):
    env = gym.make(ID, **lesson() | {"split": (support.DAY, support.DAY)})
    run = run_of(
        tmp_path,
        rollouts * 64 * 24,
        lambda policy: support.play(env, policy)[1]["reward"].sum(),
    )
    kind(ID, 0, replace(settings, days=64, width=16, checkpoints=1), lesson()).fit(run)
    assert run.record.val_score > -0.55  # the cheap hour costs 0.40 EUR, and any other 1.20


@pytest.mark.slow
def test_under_a_demand_charge_val_chooses_the_unit_of_power(tmp_path):
    settings = training.BackpropagationSettings(days=2, width=8, updates=1)
    learner = training.BackpropagationLearner(
        ID, 0, settings, lesson() | {"demand_eur_per_kw": 1.0}
    )
    wanted_kw = 1.1 * 18 / 0.9 / 12
    run = run_of(tmp_path, 1, lambda policy: -abs(policy._design.usual_kw - wanted_kw))
    learner.fit(run)
    assert storage.load(run.best_path).arrays["usual_kw"] == pytest.approx(wanted_kw)


@pytest.mark.slow
def test_an_interrupted_run_ends_with_the_same_weights(tmp_path):
    settings = training.BackpropagationSettings(days=8, width=8, updates=2, checkpoints=2)

    def train(folder, progress=lambda run: None):
        run = run_of(folder, 4 * 8 * 24, lambda _: run.step, progress=progress)
        training.BackpropagationLearner(ID, 0, settings, lesson()).fit(run)
        return run.resumed_at, storage.load(run.best_path).arrays

    def interrupt(run):
        if run.step == 3 * 8 * 24:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "cut", interrupt)
    (resumed_at, resumed), (_, whole) = train(tmp_path / "cut"), train(tmp_path / "whole")
    later = run_of(tmp_path / "cut", 5, None)
    later.keep_budget()
    assert later.steps == 4 * 8 * 24
    assert resumed_at == 2 * 8 * 24
    np.testing.assert_equal(resumed, whole)


def test_history_is_left_out_of_the_training_days():
    given = {"split": "2019-09-02:2019-09-04", "resample": False}
    plain, past = (
        DaySampler(given | {"history": each}, 0).sample(np.random.default_rng(0), 3, 0)
        for each in (False, True)
    )
    np.testing.assert_array_equal(plain.market, past.market)
