"""The oracle and the MPCs in the kernel, on garages and on users' own stations."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import support
from ev_gym.baselines import LLF, ForecastMPC, MilpMPC, Oracle, RobustMPC, ScenarioMPC
from ev_gym.baselines.mpc import traffic
from ev_gym.experiments import evaluate
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.scoring.rollout import play as play_batch
from ev_gym.network import Network, Node, Port
from support import FEATURES, play, random_day, station

pytestmark = pytest.mark.filterwarnings("ignore::ev_gym.errors.DataWarning")

CALTECH = "EVStation-Caltech-v0"
LOSSLESS = {"charger_kw": 10, "efficiency": 1}
NODES = Node("main", "meter", 50, 22), Node("panel", "main", 30)
PORTS = [Port(f"{n.name} {each}", n.name, each) for n in NODES for each in ("AB", "BC", "CA")]
PARTS = ("demand", "network", "load", "max_kw", "quarters")
OPTIMISERS = [Oracle, RobustMPC, ForecastMPC, ScenarioMPC]


def series(minutes, values):
    times = pd.date_range("2019-05-01", "2019-06-20", freq=f"{minutes}min", tz=support.ZONE)
    return pd.Series(np.asarray(values(times), float), times)


def random_garage(seed, parts, **more):
    """A crowded day with some negative prices, and with the named parts of a garage."""
    random = np.random.default_rng([seed, 1])
    options = random_day(seed, step_minutes=30 if "quarters" in parts else 60, **more)
    cars = len(options["sessions"])
    if "demand" in parts:
        options["demand_eur_per_kw"] = float(random.choice([3, 15]))
    if "network" in parts:
        options["network"] = Network(250, NODES, tuple(PORTS))
        options["sessions"]["port"] = random.choice([port.name for port in PORTS], cars)
    if "load" in parts:
        options["load"] = series(60, lambda times: random.uniform(0, 15, len(times)))
    if "max_kw" in parts:
        options["sessions"]["max_kw"] = random.choice([3.7, 6, np.nan], cars)
    if "quarters" in parts:
        options["prices"] = series(30, lambda times: random.normal(40, 35, len(times)))
        options["price_minutes"] = 30
    return options


def objective(env, policy):
    return -play(env, policy)[1]["reward"].sum()


CASES = [
    *(((part,), "plain") for part in PARTS),
    *((PARTS, feature) for feature in FEATURES),
    (("demand", "load"), "plain"),
    (("demand",), "all"),
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("parts", "feature"), CASES, ids=lambda x: "+".join(np.atleast_1d(x)))
@pytest.mark.mostly_slow(9)
def test_the_kernel_the_model_and_a_second_solver_agree_and_no_policy_does_better(
    parts, feature, seed
):
    options = random_garage(seed + 2 * CASES.index((parts, feature)), parts, **FEATURES[feature])
    env = gym.make(CALTECH, **options)
    relaxed = gym.make(CALTECH, **{**options, "whole_amps": False})
    oracle, second = Oracle(relaxed), Oracle(relaxed, "clarabel")
    best = objective(relaxed, oracle)
    assert best == pytest.approx(oracle.plan().objective_eur, abs=2e-4)
    assert best == pytest.approx(second.plan().objective_eur, abs=3e-4)
    policies = [LLF, RobustMPC, ForecastMPC]
    policies += {"plain": [ScenarioMPC], "real": [ScenarioMPC, MilpMPC]}.get(feature, [])
    for policy in policies:
        assert objective(env, policy(env)) >= best - 2e-4, policy


def test_the_oracle_pays_for_the_building_only_in_its_own_days():
    options = random_garage(3, ("demand", "load"), grid_kw=12)
    options["sessions"] = support.sessions((20, 31, 60), (23, 33, 45))
    env = gym.make(CALTECH, **options | {"split": (support.DAY, "2019-06-13")})
    oracle = Oracle(env)
    table = play(env, oracle, day=support.DAY)[1]
    assert table["load_kwh"][24:].sum() == 0 < table["grid_kwh"][24:].sum()
    assert -table["reward"].sum() == pytest.approx(oracle.plan().objective_eur, abs=1e-4)


@pytest.mark.parametrize("policy", OPTIMISERS)
class TestWorkedCases:
    def test_the_cheapest_quarter_of_an_hour(self, policy):
        prices = series(15, lambda times: np.array([20, 100, 140, 140])[times.minute // 15])
        for arrival in (8, 7.5):  # the cheap quarter is the first, or must be waited for
            env = station((arrival, 9, 2.5), price=prices, price_minutes=15, **LOSSLESS)
            assert objective(env, policy(env)) == pytest.approx(0.05, abs=1e-5)

    def test_a_car_with_a_limit_of_its_own(self, policy):
        options = support.options((0, 4, 14.8), price=[100, 100, *[20] * 22], **LOSSLESS)
        options["sessions"]["max_kw"] = 3.7
        env = gym.make(CALTECH, **options)
        assert objective(env, policy(env)) == pytest.approx(0.888, abs=1e-4)

    def test_one_run_shares_the_cap_across_midnight(self, policy):
        options = support.options((23, 26, 30), (24, 26, 20), grid_kw=10, days="all", **LOSSLESS)
        options["split"] = (support.DAY, "2019-06-13")
        (run,) = evaluate(policy(gym.make(CALTECH, **options)), CALTECH, **options).itertuples()
        assert (run.delivered_kwh, run.unmet_kwh) == pytest.approx((30, 20), abs=1e-3)


@pytest.mark.parametrize("feature", ["plain", "battery", "v2g"])
def test_mpc_that_knows_all_is_the_oracle_on_a_garage(feature):
    options = support.options(
        *((0, 9.5, 20), (0, 23, 31), (0, 3, 12)),
        price=40 + 30 * np.sin(np.arange(24)),
        sun=100,
        load=series(60, lambda times: 4 + 3 * np.cos(times.hour)),
        demand_eur_per_kw=9,
        step_minutes=60,
        **LOSSLESS,
        **FEATURES[feature],
    )
    env = gym.make(CALTECH, **options)
    best = objective(env, Oracle(env))
    online = objective(env, RobustMPC(env, expected_peak_kw=0))
    # The MPC takes the building's own peak as paid for, which a battery could have shaved.
    assert online == pytest.approx(best, abs=1e-3 if feature == "plain" else 0.3)


def peak_kw(env, policy):
    return play(env, policy)[1]["grid_kwh"].max() / env.unwrapped.station.step_hours


def test_whole_amps_do_not_ratchet_the_peak_up():
    cars = [(0, 20, 50)] * 4
    env = station(*cars, demand_eur_per_kw=30, whole_amps=True, **LOSSLESS)
    assert peak_kw(env, RobustMPC(env, expected_peak_kw=0)) < 12  # 10 kW would just do


def test_a_small_station_does_not_take_its_sites_expected_peak():
    options = {"price": [10] * 11 + [20] * 13, "demand_eur_per_kw": 90, "charger_kw": 22}
    env = station((10, 18, 16), (10, 18, 16), **options)
    assert peak_kw(env, RobustMPC(env, expected_peak_kw=0)) == pytest.approx(32 / 0.9 / 8, rel=1e-3)
    assert peak_kw(env, RobustMPC(env, expected_peak_kw=26)) < 8
    assert peak_kw(env, ForecastMPC(env)) < 10


def test_the_expected_peak_fades_with_the_working_days():
    env = gym.make("EVStation-JPL-Garage-v0", split="val")
    observations = play(env, 1, day="2019-10-02")[0]  # from a Wednesday to a Tuesday
    midnights = env.unwrapped.view(observations[:673:96])
    assert traffic.later_busy_days(midnights).tolist() == [4, 3, 2, 2, 2, 1, 0, 0]
    share = traffic.peak_still_expected(midnights)
    assert share[0] > 0.9 > share[6] > share[7] == 0


@pytest.mark.parametrize(
    ("policy", "kind"),
    [(ScenarioMPC, "Realistic"), (ScenarioMPC, "Garage"), (ForecastMPC, "Storage")],
)
def test_a_day_goes_alike_in_any_batch(policy, kind):
    bench = Bench(f"EVStation-Caltech-{kind}-v0", "2019-10-04:2019-10-05", days=1)
    player, episodes = policy(bench.env), bench.scenario.tiling

    def rewards(episodes):
        played = play_batch(player, bench.scenario, bench.task, episodes, 0, batched=True)
        return played[-1].flows["reward"]

    np.testing.assert_allclose(rewards(episodes), rewards(episodes[1:]), atol=1e-7)
