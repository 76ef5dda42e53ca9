"""The one scoring path."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ev_gym.baselines import FCFS, LLF, CheapestHours, Oracle, Random, RobustMPC
from ev_gym.baselines.optimization import solvers
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.experiments.tuning import climb
from support import hourly, options, play

CALTECH, JPL = "EVStation-Caltech-v0", "EVStation-JPL-v0"
WEEK = ("2019-10-05", "2019-10-11")
LOSSLESS = {"step_minutes": 60, "charger_kw": 10, "efficiency": 1}


def half_power(obs):
    assert obs.shape == (398,)
    return np.zeros(64)


def test_a_worked_score_sums_before_it_divides():
    # Day 1: FCFS 1.00, oracle 0.20, half power 0.60. Day 2: 0.35, 0.25, 0.20 and 5 kWh unmet.
    price = [100, 20, 30, 10, *[50] * 20]
    task = options(
        (0, 2, 10), (26, 28, 15), price=price, split=("2019-06-12", "2019-06-14"), **LOSSLESS
    )
    days = evaluate(half_power, CALTECH, **task)
    assert days["day"].tolist() == ["2019-06-12", "2019-06-13", "2019-06-14"]
    assert days["sessions"].tolist() == [1, 1, 0]
    assert days["objective_eur"].tolist() == pytest.approx([0.6, 5.2, 0])
    assert days["fcfs_objective_eur"].tolist() == pytest.approx([1.0, 0.35, 0], abs=1e-5)
    assert days["oracle_objective_eur"].tolist() == pytest.approx([0.2, 0.25, 0], abs=1e-5)
    expected = {
        **{"days": 3, "sessions": 2, "delivered_kwh": 20, "unmet_kwh": 5, "unmet_percent": 20},
        **{"cost_eur": 0.8, "objective_eur": 5.8, "peak_grid_kw": 5, "solar_percent": 0},
        "score": 100 * (1.35 - 5.8) / (1.35 - 0.45),
        "saving_percent": 100 * (1.35 - 5.8) / 1.35,
    }
    assert {name: summarize(days)[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_the_worst_case_spends_the_budget_on_the_largest_stakes():
    # Hours 0 and 1 alternate from day to day, so the 7-day mean misses them by 4/7 of the swing.
    prices = hourly(
        lambda t: 50 + (t.day_of_year % 2) * np.select([t.hour == 0, t.hour == 1], [70, 35])
    )
    task = options((0, 2, 10), price=prices, sun=125, price_budget=1.5, **LOSSLESS)
    result = summarize(evaluate(half_power, CALTECH, **task))
    extra = result["worst_case_cost_eur"] - result["cost_eur"]
    assert extra == pytest.approx(3 * 0.04 + 0.5 * 3 * 0.02)
    assert result["solar_percent"] == pytest.approx(40)


def test_sun_that_is_sold_is_no_part_of_the_solar_share():
    task = options((0, 2, 10), sun=125, export_eur_per_kwh=0.01, **LOSSLESS)
    assert summarize(evaluate(half_power, CALTECH, **task))["solar_percent"] == pytest.approx(40)


def test_a_driver_is_served_at_nine_tenths_of_the_need():
    # Half power gives 10 kWh in two hours. The last two cars take slots that others have left.
    cars = (0, 2, 10), (0, 2, 10 / 0.9), (0, 2, 11.2), (2, 4, 20), (2, 4, 3), (26, 28, 15)
    task = options(*cars, split=("2019-06-12", "2019-06-14"), **LOSSLESS)
    days = evaluate(half_power, CALTECH, **task)
    assert days["served_sessions"].tolist() == [3, 0, 0]
    assert summarize(days)["served_percent"] == 50


def test_the_bill_has_its_parts_and_its_currency():
    # 10 kWh at 0.05, and a peak of 5 kW for one of June's 30 days at 12 a month.
    task = options((0, 2, 10), demand_eur_per_kw=12, currency="SEK", **LOSSLESS)
    days = evaluate(lambda obs: np.zeros(64), CALTECH, **task)
    parts = [summarize(days)[name] for name in ("energy_eur", "demand_eur", "cost_eur")]
    assert parts == pytest.approx([0.5, 2, 2.5])
    assert days.attrs["currency"] == "SEK"


def test_carbon_is_the_grids_energy_times_its_emissions():
    from ev_gym.data import cache

    task = options((8, 10, 10), **LOSSLESS) | {"prices": "caiso-carbon"}
    signal = cache.load("carbon", ("time", "value"))
    first = np.searchsorted(signal["time"], np.datetime64("2019-06-12T15:00"))  # in UTC
    expected = 5 * signal["value"][first : first + 2].sum()
    assert summarize(evaluate(half_power, CALTECH, **task))["co2_kg"] == pytest.approx(expected)


def test_a_table_without_the_newer_columns_is_summarized():
    days = evaluate(half_power, CALTECH, **options((0, 2, 10)))
    assert not {"co2_kg", "demand_eur", "energy_eur"} & set(days)
    older = days.drop(columns=["cut_kwh", "served_sessions"])
    assert summarize(days).keys() - summarize(older).keys() == {"cut_kwh", "served_percent"}
    assert summarize(pd.concat([older, days])).keys() == summarize(older).keys()


def test_a_users_own_id_is_scored_on_its_own_days(monkeypatch):
    task = options((0, 2, 10))
    del task["split"]
    spec = gym.envs.registration.EnvSpec("Mine-v0", "ev_gym.env:EVStationEnv", kwargs=task)
    monkeypatch.setitem(gym.registry, "Mine-v0", spec)
    assert evaluate(half_power, "Mine-v0")["day"].tolist() == ["2019-06-12"]


def test_no_gap_gives_no_score():
    assert np.isnan(summarize(evaluate(half_power, CALTECH, **options()))["score"])


@pytest.mark.parametrize(
    "policy", [Random, CheapestHours, Oracle, lambda env: RobustMPC(env, interval=3)]
)
def test_a_batch_gives_the_results_of_one_day_at_a_time(policy):
    bench = Bench(JPL, WEEK, price_model="sampled")
    together, alone = (bench.run(policy(bench.env), batched=flag) for flag in (True, False))
    assert (together["ms_per_decision"].count(), alone["ms_per_decision"].count()) == (3, 7)
    pd.testing.assert_frame_equal(
        *(each.drop(columns="ms_per_decision") for each in (together, alone)), check_exact=True
    )


def test_the_rows_are_those_of_a_hand_written_loop():
    env = gym.make(CALTECH, split=WEEK)
    policy = RobustMPC(env, interval=2)
    for row in evaluate(policy, CALTECH, WEEK).itertuples():
        table = play(env, policy, day=row.day)[1]
        assert (row.objective_eur, row.grid_kwh) == pytest.approx(
            (-table["reward"].sum(), table["grid_kwh"].sum())
        )


def test_sb3_models_are_batched_and_state_is_passed_on():
    from stable_baselines3 import PPO

    model, shapes = PPO("MlpPolicy", gym.make(CALTECH), seed=0), set()
    model.policy.features_extractor.register_forward_hook(
        lambda _, seen, __: shapes.add(len(seen[0]))
    )
    assert evaluate(model, CALTECH, WEEK)["delivered_kwh"].sum() > 0
    assert shapes == {1, 4}

    class Counter:
        def predict(self, obs, state=None, episode_start=None, deterministic=False):
            assert deterministic
            assert episode_start.tolist() == [state is None]
            self.steps = (state or 0) + 1
            return np.zeros(64), self.steps

    evaluate(counter := Counter(), CALTECH, **options())
    assert counter.steps == 96


def test_long_episodes_cover_each_day_once():
    days = evaluate(half_power, CALTECH, "val", days=7, step_minutes=60)
    assert days["days"].tolist() == [7, 7, 7, 7, 3]
    assert days["sessions"].sum() == 930


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: np.full(64, np.nan), "nan in slot 0"),
        (lambda obs: np.zeros(3), "shape"),
        ("fcfs", "A policy is an object"),
        (FCFS, "A policy is an object"),
    ],
)
def test_a_broken_policy_is_named(policy, message):
    with pytest.raises(OptionError, match=message):
        evaluate(policy, CALTECH, **options())


def test_a_policy_for_another_station_is_refused():
    with pytest.raises(OptionError, match="charger_kw=86"):
        evaluate(FCFS(gym.make(CALTECH)), JPL, WEEK)


def test_a_policy_that_was_made_with_another_penalty_is_scored_with_this_one():
    task = options((0, 2, 30), grid_kw=5)
    policy = FCFS(gym.make(CALTECH, **task, unmet_eur_per_kwh=5))
    days = evaluate(policy, CALTECH, **task)
    assert days["objective_eur"].item() == pytest.approx(10 * 0.05 + 21)


def test_the_oracle_is_played_once_for_its_row_and_the_reference(monkeypatch):
    solved, solve = [], solvers.solve_exactly
    monkeypatch.setattr(solvers, "solve_exactly", lambda *a: solved.append(1) or solve(*a))
    bench = Bench(CALTECH, WEEK)
    total = summarize(bench.run(Oracle(bench.env)))
    assert (len(solved), total["score"]) == (7, pytest.approx(100))
    assert total["ms_per_decision"] > 0
    part = bench.sample(2)
    assert len(part.run(Oracle(bench.env))) == 2


def test_the_oracle_refuses_to_act_in_another_environment():
    own, other = gym.make(CALTECH), gym.make(CALTECH)
    oracle, obs = Oracle(own), own.reset(options={"day": "2019-06-12"})[0]
    with pytest.raises(OptionError, match="the environment that the oracle was made from"):
        oracle.predict(other.reset(options={"day": "2019-06-13"})[0])
    assert (other.reset(options={"day": "2019-06-12"})[0] == obs).all()
    with pytest.raises(OptionError, match="the environment that the oracle was made from"):
        oracle.predict(other.step(oracle.predict(obs)[0])[0])


@pytest.mark.slow
def test_the_solvers_agree_on_mpcs_score():
    bench = Bench(CALTECH, ("2019-10-08", "2019-10-08"), step_minutes=30)
    scores = [
        summarize(bench.run(RobustMPC(bench.env, solver=solver)))["score"]
        for solver in ("flow", "highs", "clarabel", "cvxpy-highs")
    ]
    assert max(scores) - min(scores) < 0.5


def test_flow_breaks_ties_as_the_lp_does_on_busy_days():
    bench = Bench(JPL, ("2019-10-07", "2019-10-08"))
    flow, lp = (bench.run(RobustMPC(bench.env, solver=solver)) for solver in ("flow", "highs"))
    assert flow["objective_eur"].tolist() == pytest.approx(lp["objective_eur"].tolist(), abs=0.01)


def test_tuning_climbs_to_the_best_settings():
    def score(a, b):
        return -((a - 4) ** 2) - (b - a + 1) ** 2 / 10

    assert climb(score, {"a": range(9), "b": range(9)}, {"a": 0, "b": 8}) == {"a": 4, "b": 3}


def test_generated_stations_are_sampled_by_kind_and_played_in_one_batch():
    bench = Bench("EVStation-Any-v0", "test")
    assert len(set(bench.scenario.kinds[bench.sample(5).scenario.tiling])) == 5
    assert [len(each) for each in bench.batches(timed=True)] == [99, 1]


def test_a_batch_of_stations_reports_as_it_goes_and_scores_as_single_ones_do():
    bench, told = Bench("EVStation-Any-v0", "val", stations=5, days=2), []
    together = bench.run(LLF(bench.env), progress=told.append)
    alone = bench.run(LLF(bench.env), batched=False)
    assert told == [1] * 5
    assert together["objective_eur"].tolist() == pytest.approx(alone["objective_eur"].tolist())
    own = together.drop(columns="kind").assign(station="a user's label")
    assert "stations" in summarize(together) and "stations" not in summarize(own)
