import math

import numpy as np
import pandas as pd
import pytest

from ev_gym.experiments.leaderboard import wording
from ev_gym.experiments.leaderboard.board import as_json
from ev_gym.experiments.leaderboard.ranking import rank, worst_days_mean
from ev_gym.experiments.scoring.bootstrap import Bootstrap, interval


def rows(*results):
    (table,) = rank(results)
    return {row.name: row for row in table.rows}


def ends(row, name):
    return pytest.approx([getattr(row, name + end) for end in ("_low", "", "_high")])


def test_two_weeks_have_three_outcomes_with_their_binomial_chances():
    days = ["2019-10-12", "2019-10-13", "2019-10-14"]  # Saturday, Sunday, Monday
    bootstrap = Bootstrap(days, [10, 10, 60], [0, 0, 0])
    scores, counts = np.unique(bootstrap.scores([2, 6, 12]).round(9), return_counts=True)
    assert scores.tolist() == [60, 75, 80]  # 75 is a ratio of sums, not the mean of 60 and 80
    assert counts / counts.sum() == pytest.approx([0.25, 0.5, 0.25], abs=0.015)


def test_the_interval_is_the_middle_95_percent_widened_for_few_weeks():
    samples = np.append(np.arange(1001.0), np.nan)
    assert interval(samples, 10**9) == pytest.approx((25, 975))
    # With 10 weeks t is 2.262, and 0.855% of a normal distribution lies above 2.262 × √(10/9).
    assert interval(samples, 10) == pytest.approx((8.55, 991.45), abs=0.01)


def test_seeds_widen_an_interval_that_weeks_leave_shut(made_up):
    seeds = [made_up("a", [objective] * 14, seed=n) for n, objective in enumerate((1, 2, 6))]
    row = rows(*seeds)["a"]
    assert ends(row, "score") == [40, 70, 90]  # one seed thrice has a chance of 1/27, over 2.5%
    assert (row.seeds, row.objective_eur, row.unmet_percent) == ([0, 1, 2], 42, 2)


def test_the_difference_is_paired(made_up):
    weeks = np.repeat([2.0, 9, 5, 3], 7)
    found = rows(made_up("robust-mpc", weeks.tolist()), made_up("a", (weeks - 1).tolist()))
    assert list(found) == ["a", "robust-mpc"]
    assert found["a"].score_low < found["robust-mpc"].score < found["a"].score_high
    assert ends(found["a"], "difference") == [10, 10, 10]
    assert math.isnan(found["robust-mpc"].difference)


def test_a_row_does_not_depend_on_the_others(made_up):
    mine, other = (made_up(n, list(np.random.default_rng(len(n)).random(30))) for n in ("a", "bb"))
    assert as_json(rows(mine)["a"]) == as_json(rows(other, mine)["a"])


@pytest.mark.parametrize(("seed_spread", "low", "high"), [(0, 0.93, 0.97), (0.1, 0.89, 0.97)])
def test_how_often_the_interval_covers_a_known_score(seed_spread, low, high):
    """The days of `test`, with a shock for each week and one for each of three seeds."""
    days = pd.date_range("2019-11-01", "2019-12-31").union(
        pd.date_range("2020-02-01", "2020-02-29")
    )
    week = pd.factorize(days.isocalendar().week)[0]
    bootstrap = Bootstrap(list(days.strftime("%F")), np.ones(90), np.zeros(90), resamples=500)
    random, covered = np.random.default_rng(0), []
    for _ in range(1000):
        by_day = random.normal(0, 0.2, week.max() + 1)[week] + random.normal(0, 0.2, 90)
        scores = bootstrap.scores(random.normal(0.3, seed_spread, (3, 1)) + by_day)
        first, last = interval(scores, bootstrap.weeks)
        covered.append(first < 70 < last)
    print(f"covered: {np.mean(covered):.1%}")
    assert low < np.mean(covered) < high


def test_one_week_or_no_gap_gives_no_interval(made_up):
    assert wording.score(rows(made_up("a", [1, 5, 3]))["a"]) == "70.0"
    assert wording.score(rows(made_up("a", [0] * 14, fcfs=0))["a"]) == "-"


def test_one_long_run_says_that_it_has_no_interval(made_up):
    (table,) = rank([made_up("fcfs", [10], days=90), made_up("llf", [3], days=90)])
    assert (wording.score(table.rows[0]), table.verdict) == ("70.0", None)
    assert "one episode" in " ".join(wording.notes(table))


def test_the_excess_over_the_oracle(made_up):
    assert rows(made_up("a", [5, 7], oracle=4))["a"].excess_percent == 50
    assert rows(made_up("a", [-3], oracle=-4))["a"].excess_percent == 25


def test_the_margin_is_from_the_best_row_that_does_not_learn(made_up):
    objectives = {"oracle": 0, "ppo": 1, "mine": 2, "llf": 3, "robust-mpc": 5}
    (table,) = rank(made_up(name, [each] * 14) for name, each in objectives.items())
    assert table.opponent == "llf"
    assert [row.margin for row in table.rows] == pytest.approx(
        [30, 20, 10, math.nan, -20], nan_ok=True
    )
    assert table.verdict is None  # two weeks
    assert "too narrow" in " ".join(wording.notes(table))


STEADY, ROUGH = [3] * 8, [0, 7] * 4


@pytest.mark.parametrize(
    ("weeks", "seeds", "verdict"),
    [
        ({"ppo": [2] * 8, "llf": STEADY}, 3, "ppo leads every rule and MPC here, and"),
        ({"ppo": [4] * 8, "llf": STEADY}, 3, "agent leads: llf leads the best of them, ppo,"),
        ({"ppo": STEADY, "llf": ROUGH}, 3, "agent leads: ppo differs from llf by +5.0 [-"),
        ({"ppo": STEADY, "llf": STEADY}, 3, "No learned agent leads: ppo differs from llf by +0.0"),
        ({"ppo": [2] * 8, "llf": STEADY, "mpc": ROUGH}, 3, "differs from mpc by +15.0 [-"),
        ({"ppo": [2] * 8, "llf": STEADY}, 2, "[10.0, 10.0], but has fewer than 3 seeds."),
        ({"mpc": [2] * 8, "llf": STEADY}, 3, "next, llf, by 10.0 [10.0, 10.0]. No learned"),
        ({"mine": STEADY, "llf": ROUGH}, 3, "No policy leads: mine differs from llf"),
    ],
)  # fmt: skip
def test_a_lead_needs_a_paired_interval_above_zero(made_up, weeks, seeds, verdict):
    (table,) = rank(
        made_up(name, np.repeat(objectives, 7).tolist(), seed=seed)
        for name, objectives in (weeks | {"oracle": [0] * 8}).items()
        for seed in (range(seeds) if name == "ppo" else [None])
    )
    assert verdict in table.verdict


def test_the_worst_days():
    assert worst_days_mean(np.arange(90)) == 87  # 4.5 days round up to 5
    assert worst_days_mean(np.arange(60)) == 58
    assert worst_days_mean([[1, 9], [5, 1]]) == 7


@pytest.mark.parametrize(
    "change",
    [
        {"task_hash": "other"},
        {"data_hash": "other"},
        {"oracle": 0.1},
        {"job": {"split": "val"}},
        {"job": {"env_id": "EVStation-JPL-v0"}},
        {"job": {"options": {"grid_kw": 5}}},
    ],
)
def test_other_tasks_and_data_never_share_a_table(made_up, change):
    tables = rank([made_up("a", [1, 2]), made_up("b", [1, 2], **change), made_up("c", [3, 4])])
    assert [[row.name for row in table.rows] for table in tables] == [["a", "c"], ["b"]]
    assert tables[0].title != tables[1].title or "cannot be compared" in tables[1].remark


def test_one_failed_seed_fails_the_row(made_up):
    seeds = made_up("a", [1], seed=0), made_up("a", [], seed=1, error="Oh.")
    found = rows(*seeds, made_up("b", [99]))
    assert list(found) == ["b", "a"]
    assert (found["a"].error, math.isnan(found["a"].score)) == ("Seed 1: Oh.", True)


def test_a_users_row_never_joins_or_replaces_a_published_one(made_up):
    (table,) = rank([made_up("robust-mpc", [5])], [made_up("robust-mpc", [1])])
    assert [(row.name, row.score) for row in table.rows] == [
        ("robust-mpc (yours)", 90),
        ("robust-mpc", 50),
    ]
    assert table.rows[0].difference == 40


def test_the_gap_and_the_bound(made_up):
    (table,) = rank([made_up("oracle", [9.5], oracle=9.5, oracle_is_bound=True, currency="USD")])
    assert (table.gap_percent, table.rows[0].name) == (5, "oracle (bound)")
    assert "to the bound (9.5 USD) is 5.0%" in wording.facts(table)
    assert "teaches little" in " ".join(wording.notes(table))
