import itertools
import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ev_gym.baselines import LLF
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, evaluate_suite, summarize
from ev_gym.experiments.leaderboard import board, description, formats, results
from ev_gym.experiments.leaderboard.board import CORE
from ev_gym.experiments.leaderboard.formats import headline
from ev_gym.experiments.leaderboard.ranking import board_of
from ev_gym.experiments.scoring.bootstrap import Bootstrap, interval

WEEKS = np.array([20.0, 90, 50, 30, 70, 40])


def rows(*found):
    return {row.name: row for row in board_of(itertools.chain(*found)).suite.rows}


def test_the_suite_is_four_kinds_of_id_at_both_sites():
    assert sorted(CORE) == sorted(
        f"EVStation-{site}{kind}-v0"
        for site in ("Caltech", "JPL")
        for kind in ("", "-Garage", "-Carbon", "-Realistic")
    )


def test_ids_that_move_together_are_no_more_evidence_than_one(on_suite):
    whole = board_of(on_suite("a", WEEKS))
    (mean,), garage = whole.suite.rows, next(t for t in whole.tables if "Garage" in t.env_id)
    assert whole.suite.weeks == 6  # the days lie in seven weeks from Monday
    for name in ("score", "score_low", "score_high"):
        assert getattr(mean, name) == pytest.approx(getattr(garage.rows[0], name))


def test_ids_that_move_against_each_other_cancel(on_suite):
    row = rows(on_suite("a", WEEKS, ids=CORE[:4]), on_suite("a", 100 - WEEKS, ids=CORE[4:]))["a"]
    assert [row.score_low, row.score, row.score_high] == pytest.approx([50] * 3)


def test_seeds_widen_the_mean_and_differences_are_paired(on_suite):
    seeds = [
        on_suite("a", WEEKS + gain, seed=n, method="rewards") for n, gain in enumerate((1, 2, 6))
    ]
    row = rows(*seeds, on_suite("llf", WEEKS))["a"]
    assert [row.margin_low, row.margin, row.margin_high] == pytest.approx([1, 3, 6])


@pytest.mark.parametrize(("by_week", "least"), [(False, 0.9), (True, 0.8)])
@pytest.mark.slow
def test_how_often_the_suites_interval_covers_a_known_mean(by_week, least):
    """The days of `test`, with shocks that all ids share. Half of one lasts to the next day.

    In the worst case each lasts just from Monday to Sunday, and so is cut by the suite's weeks.
    """
    periods = [pd.date_range("2019-11-01", "2019-12-31"), pd.date_range("2020-02-01", "2020-02-29")]
    days, tiles = (
        [day for each in periods for day in each[::step].strftime("%F")] for step in (1, 7)
    )
    week = pd.factorize(pd.DatetimeIndex(days).isocalendar().week)[0]
    tile = np.searchsorted(tiles, days, side="right") - 1
    daily = Bootstrap(days, np.ones(90), np.zeros(90), 500, weeks_of=tiles)
    weekly = Bootstrap(tiles, np.bincount(tile), np.zeros(14), 500, weeks_of=tiles)
    random, covered = np.random.default_rng(0), []
    for _ in range(500):
        shocks = random.normal(0, 0.2, 90)
        shared = shocks[week] if by_week else lfilter([1], [1, -0.5], shocks)
        by_id = shared + random.normal(0.3, 0.2, (8, 90))
        scores = [daily.scores(each) for each in by_id[2:]]
        scores += [weekly.scores(np.bincount(tile, each)) for each in by_id[:2]]
        low, high = interval(np.mean(scores, 0), daily.weeks)
        covered.append(low < 70 < high)
    print(f"covered: {np.mean(covered):.1%}")
    assert least < np.mean(covered) < 0.97


def test_a_row_without_all_eight_scores_has_no_mean(on_suite, made_up):
    broken = made_up("c", [], job={"env_id": CORE[0]}, error="Oh.")
    found = on_suite("a", WEEKS), on_suite("b", WEEKS, ids=CORE[1:]), [broken]
    suite = board_of(sum(found, on_suite("c", WEEKS, ids=CORE[1:]))).suite
    assert [(r.name, math.isnan(r.score)) for r in suite.rows] == [
        ("a", False),
        ("b", True),
        ("c", True),
    ]
    assert [(r.name, r.error) for r in suite.entrants] == [("a", None), ("c", f"On {CORE[0]}: Oh.")]


def test_the_headline_has_the_best_of_each_method(on_suite, made_up):
    scores = {"mpc": 50, "robust-mpc": 40, "forecast-mpc": 80, "edf": 5, "cheapest-hours": 30}
    found = [e for name, s in scores.items() for e in on_suite(name, [s] * 6, shift={CORE[3]: 8})]
    found += [e for n in range(3) for e in on_suite("deepset", [70] * 6, seed=n)]
    found += on_suite("ppo", [99] * 6, ids=CORE[:2])
    known = {"options": {"price_model": "known"}}
    found += [made_up("mpc", [at + 1], job=known | {"env_id": CORE[at]}) for at in (0, 1)]
    _, _, *lines, _, words = headline(board_of(found)).splitlines()
    assert [line.split()[1] for line in lines] == [
        "forecast-mpc",
        "deepset",
        "robust-mpc",
        "cheapest-hours",
    ]
    assert "| model | 80.0 / 80.0 | 80.0 / 88.0 | 80.0 / 80.0 |" in lines[0]
    assert lines[1].endswith("| 70.0 [70.0, 70.0] | -11.0 [-11.0, -11.0] |")
    assert "No learned agent leads" in words
    assert "mpc scores 90.0 / 80.0" in words


def test_every_format_shows_the_suite_and_the_summary_keeps_it(on_suite, here, command):
    found = [
        e for n in (0, 1) for e in on_suite("a", [50 + 10 * n] * 6, seed=n, shift={CORE[7]: 8})
    ]
    found += on_suite("llf", WEEKS) + on_suite("b", WEEKS, ids=CORE[:1])
    for result in found:
        results.write(here / "runs" / "leaderboard", result)
    files = [here / f"suite.{end}" for end in ("md", "csv", "tex", "html", "json", "svg")]
    exported = json.loads(command("suite", "--format=rliable", *(f"--output={f}" for f in files)))
    assert exported["tasks"] == list(CORE)
    assert exported["scores"]["a"] == [[0.5] * 7 + [0.58], [0.6] * 7 + [0.68]]
    assert (np.shape(exported["scores"]["llf"]), exported["left_out"]) == ((1, 8), ["b"])
    assert all("56" in file.read_text() for file in files)

    board.write_summary(here, whole := board_of(found))
    assert "## The core suite, test" in formats.markdown(whole)
    assert formats.markdown(board.read_summary(here)) == formats.markdown(whole)


def test_placeholders_and_shipped_seeds():
    jobs = description.suite({"policy": "runs/{env}_{seed}"}, [4], val := board.Suite(split="val"))
    assert [job.spec for job in jobs] == [f"runs/{env_id}_4" for env_id in CORE]
    for policy, seeds in (("ppo", {0, 1, 2}), ("ppo,seed=1", {None}), ("llf", {None})):
        assert {job.seed for job in description.suite({"policy": policy}, None, val)} == seeds


@pytest.mark.slow
def test_the_command_and_the_function_give_the_scores_of_evaluate(here, played, command):
    split = "2019-10-06:2019-10-12"
    (row,) = command("suite", "--policy", "llf", "--split", split, "--json")["rows"]
    found = evaluate_suite(LLF, split=split)
    assert found.score == pytest.approx(row["score"], abs=1e-4) == 100 * found.matrix.mean()
    assert found.matrix.shape == (1, 8)

    expected = summarize(evaluate(LLF(gym.make(CORE[2])), CORE[2], split))
    assert found.scores[CORE[2]] == pytest.approx(expected["score"], abs=0.01)
    tables = {table["env_id"]: table for table in command("--json")}
    assert [tables[each]["currency"] for each in CORE[1:3]] == ["EUR", "USD"]
    for name in ("energy_eur", "demand_eur"):
        assert tables[CORE[2]]["rows"][0][name] == pytest.approx(expected[name], abs=0.01)
    assert tables[CORE[4]]["rows"][0]["co2_kg"] > 0
    with pytest.raises(OptionError, match="need a policy each"):
        evaluate_suite(LLF, seeds=[0])
