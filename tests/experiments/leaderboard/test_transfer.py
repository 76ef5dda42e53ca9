"""Generated stations on a board, and the transfer suite."""

import csv
import io
import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ev_gym.agents import catalog
from ev_gym.baselines import LLF
from ev_gym.errors import DataError, OptionError
from ev_gym.experiments import evaluate_suite, summarize
from ev_gym.experiments.leaderboard import (
    board,
    description,
    executors,
    formats,
    page,
    publishing,
    results,
    runner,
    worker,
)
from ev_gym.experiments.leaderboard.ranking import board_of
from ev_gym.experiments.policies import catalog as policies
from ev_gym.experiments.policies.loading import loaded_weights
from ev_gym.experiments.scoring.bootstrap import Bootstrap, interval
from ev_gym.registry import ANY
from ev_gym.scenario.generated.traffic import KINDS

TRANSFER = board.Suite(name="transfer", split="test")
GARAGES = list(TRANSFER.tasks.values())[1:]
SPREAD = np.array([20.0, 90, 50, 30, 70, 40])


@pytest.fixture
def at_stations(made_up):
    """Makes a result from each station's score. All share a month, and the first is the largest."""

    def make(name, scores, **changes):
        result = made_up(name, scores, job={"env_id": ANY}, **changes)
        rows = []
        for at, (row, score) in enumerate(zip(result.rows, scores, strict=True)):
            size = 1 if at else 1000
            row = dict(zip(results.COLUMNS, row, strict=True)) | {
                "day": "2022-01-01",
                "objective_eur": size * (200 - score),
                "fcfs_objective_eur": size * 200,
                "oracle_objective_eur": size * 100,
                "needed_kwh": size * 50,
                "unmet_kwh": 0 if at else size * 3,
            }
            rows.append([*row.values(), at, KINDS[at % 5]])
        return replace(result, columns=(*results.COLUMNS, *results.STATION), rows=rows)

    return make


@pytest.fixture
def on_transfer(made_up, at_stations):
    """Makes a result on each task, from the stations' scores and each garage task's by week."""

    def make(name, stations, weekly, **changes):
        found = [at_stations(name, np.broadcast_to(stations, 6).tolist(), **changes)]
        for task, weeks in zip(GARAGES, np.broadcast_to(weekly, (6, 6)), strict=True):
            objectives = (20 - weeks / 10).tolist()
            where = {"job": task._asdict(), "days": 7, "fcfs": 20, "oracle": 10}
            found.append(made_up(name, objectives, **where, **changes))
        return found

    return make


def test_each_station_counts_equally(at_stations):
    (table,) = board_of([at_stations("a", SPREAD), at_stations("b", [40] * 6)]).tables
    first, second = table.rows
    assert first.name == "a" and first.objective_eur > second.objective_eur
    assert (first.score, first.score_p10, first.excess_percent) == pytest.approx((50, 25, 50))
    assert [getattr(first, f"score_{kind}") for kind in KINDS] == [30, 90, 50, 30, 70]
    assert (first.unmet_percent, table.stations, table.gap_percent) == (1, 6, 50)
    assert summarize(first.results[0].frame())["saving_percent"] == pytest.approx(25)
    assert math.isnan(first.worst_days_eur)


def test_the_interval_of_stations_is_that_of_their_mean_score():
    random = np.random.default_rng(0)
    scores, gaps = random.normal(80, 10, 100), random.lognormal(0, 3, 100)
    resamples = Bootstrap(None, 3 * gaps, 2 * gaps)
    ends = interval(resamples.scores(gaps * (3 - scores / 100)), resamples.weeks)
    half = 1.984 * scores.std(ddof=1) / 10  # Student's t
    assert ends == pytest.approx(scores.mean() + np.array([-half, half]), abs=0.1)


def test_a_station_without_a_gap_is_left_out_of_the_mean_and_the_interval(at_stations):
    result = at_stations("a", [0, 60, 60])
    result.rows[0][results.COLUMNS.index("oracle_objective_eur")] = 200_000
    (table,) = board_of([result]).tables
    (row,) = table.rows
    assert [table.stations, row.score_low, row.score, row.score_high] == pytest.approx(
        [2, 60, 60, 60]
    )
    assert "With only 2 stations" in formats.markdown(board_of([result]))


def test_stations_may_share_a_day_in_a_file_but_not_a_number(at_stations, here):
    results.write(here, result := at_stations("a", [10, 20]))
    assert results.read(here / result.job.path) == result
    for number, message in ((0, "a station twice"), ("1", "wrong type")):
        result.rows[1][-2] = number
        results.write(here, result)
        with pytest.raises(DataError, match=message):
            results.read(here / result.job.path)


def test_the_score_is_the_mean_of_the_halves_and_each_has_its_opponent(on_transfer, on_suite):
    found = on_transfer("llf", SPREAD, 90) + on_transfer("mpc", SPREAD + 4, 70)
    by_task = np.array([[60], [70], [80], [90], [100], [110]])
    for seed in range(3):
        found += on_transfer("a", SPREAD + 10, by_task, seed=seed, method="rewards")
    whole = board_of(found + on_suite("llf", [5] * 6))
    row = whole.transfer.rows[0]
    assert [(each.name, each.score) for each in whole.transfer.rows] == [
        ("a", pytest.approx((60 + 85) / 2)),
        ("llf", pytest.approx(70)),
        ("mpc", pytest.approx(62)),
    ]
    assert [row.margin_low, row.margin, row.margin_high] == pytest.approx([2.5] * 3)
    assert [row.generated.margin_low, row.generated.margin] == pytest.approx([6, 6])
    assert row.excess_percent == pytest.approx((40 + 15) / 2)
    assert "the best non-learner is mpc. a leads every rule" in whole.transfer.remark
    assert [(each.name, each.score) for each in whole.suite.rows] == [("llf", pytest.approx(5))]


def test_both_garages_share_their_weeks_and_periods_do_not(on_transfer):
    def width(*signs):
        found = on_transfer("a", 50, 50 + np.outer(signs, SPREAD - 50))
        (row,) = board_of(found).transfer.rows
        return row.score_high - row.score_low

    one_period = width(1, 1, 0, 0, 0, 0)
    assert width(1, -1, 0, 0, 0, 0) == pytest.approx(0, abs=1e-9) and one_period > 5
    assert width(1, 1, -1, -1, 0, 0) == pytest.approx(math.sqrt(2) * one_period, rel=0.1)


@pytest.mark.parametrize("fault", ["settings", "seeds", "weights"])
def test_a_row_that_is_not_one_policy_has_no_score(on_transfer, fault):
    found = on_transfer("deepset" if fault == "weights" else "a", 50, 50, seed=0)
    if fault == "settings":
        found[3] = replace(found[3], settings={"start_kw": 100})
    elif fault == "seeds":
        found += on_transfer("a", 50, 50, seed=1)[:1]
    (row,) = (suite := board_of(found).transfer).rows
    assert "differ between the tasks" in row.error and math.isnan(row.score)
    assert formats.matrix(suite, row) is None


def test_every_format_shows_the_suite(on_transfer, on_suite, here, command):
    found = on_transfer("llf", SPREAD, 20) + on_transfer("<b>|", SPREAD + 7, 90)
    for result in (found := found + on_suite("llf", SPREAD)):
        results.write(results.PUBLISHED, result)
    (here / "README.md").write_text("<!-- leaderboard -->\n<!-- /leaderboard -->\n")
    whole = publishing.publish([each.job for each in found], results.PUBLISHED, here)
    assert formats.markdown(board.read_summary(results.PUBLISHED)) == formats.markdown(whole)
    texts = [(here / name).read_text() for name in ("README.md", "docs/results.md")]
    for text in (*texts, formats.markdown(whole), formats.latex(whole), page.page(whole)):
        assert "The transfer suite, test" in text and "<b>" not in text
        assert "73.5 [" in text and "+38.5 [38.5, 38.5]" in text and "+7.0 [7.0, 7.0]" in text
    assert "## Garage, test\n" in texts[1] and "## Garage, test, history=True\n" in texts[1]

    asked = ("suite", "--suite", "transfer")
    line = next(csv.DictReader(io.StringIO(command(*asked, "--format=csv", "--output=a.svg"))))
    assert [line[key] for key in ("score", "any_margin", "any_score_p10")] == ["73.5", "7", "32"]
    assert "Garage covid" in (here / "a.svg").read_text()
    exported = json.loads(command(*asked, "--format=rliable"))
    assert (exported["tasks"], exported["scores"]["llf"]) == ([ANY, "Garage"], [[0.5, 0.2]])
    assert [row["name"] for row in command("suite", "--json")["rows"]] == ["llf"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--suite all", "suite must be one of 'core', 'transfer'"),
        ("--suite transfer --split covid", "split must be one of 'test', 'val'"),
        ("--suite transfer --option grid_kw=9", "no option 'grid_kw'"),
        ("--option stations=5", "core suite has no option 'stations'"),
        ("--suite transfer --policy llf --option stations=0", "stations must be"),
        ("--suite transfer --policy deepset", "fix one set with ,trained_on=ID"),
        ("--suite transfer --policy runs/{env}", "leave out {env}"),
        ("--suite transfer", "No policy has all tasks"),
    ],
)
def test_mistakes_get_one_line(here, command, arguments, message):
    with pytest.raises(OptionError, match=message):
        command("suite", *arguments.split())


def test_one_set_of_weights_serves_every_task(monkeypatch, tmp_path):
    """The stand-in has the weights of JPL's ppo-car, and is asked for at Caltech."""
    home, name = "EVStation-JPL-Garage-v0", "stand-in"
    for seed in (0, 2):
        source = catalog.shipped_path("ppo-car", home, seed)
        target = tmp_path / source.name.replace("ppo-car", name)
        shutil.copy(source, target)
        record = json.loads(source.with_suffix(".json").read_text())
        target.with_suffix(".json").write_text(json.dumps(record | {"agent": name, "steps": 77}))
    monkeypatch.setattr(catalog, "SHIPPED", tmp_path)
    monkeypatch.setitem(catalog.AGENTS, name, replace(catalog.AGENTS["ppo-car"], trained_on=home))
    monkeypatch.setitem(policies.BUILT_IN, name, policies._learned(name))

    jobs = description.suite({"policy": name}, None, replace(TRANSFER, split="val"))
    assert [job.seed for job in jobs] == [0, 2] * 3
    job, bench = jobs[3], worker.load(jobs[3])
    assert job.env_id == "EVStation-Caltech-Garage-v0" and bench.station.history
    assert loaded_weights(name, bench.env).trained_on == home
    before = worker.blank(job, bench)
    assert before.used.steps == 77
    target.write_bytes(b"other weights")
    assert worker.blank(job, bench).policy_hash != before.policy_hash


def test_the_published_runs_cover_the_transfer_suite():
    jobs = description.read(description.PUBLISHED)
    names = [{job.name for job in jobs if task.fits(job)} for task in TRANSFER.tasks.values()]
    assert "generalist" in names[0] and all(each == names[0] for each in names)


def test_stations_that_share_a_day_are_stored_resumed_and_checked(here, played, command):
    (here / "b.toml").write_text(
        f'ids = "{ANY}"\nsplits = "val"\noptions = {{ stations = 21, days = 1 }}\npolicies = "llf"'
    )
    (table,) = command("run", "b.toml", "--json")
    assert command("run", "b.toml", "--json") == [table] and len(played) == 1
    (stored,) = results.read_all(here / "runs" / "b")
    assert len(set(stored.column("day"))) < 21 and stored.column("station") == list(range(21))
    assert worker._hold(worker.load(stored.job), worker.References.of(stored))

    check = ("check", "--policy=llf", "--results=runs/b", "--days=5")
    assert "5 stations" in command(*check)
    stored.rows[11][results.COLUMNS.index("objective_eur")] += 5
    results.write(here / "runs" / "b", stored)
    assert "objective_eur at station 11" in command(*check[:-1], code=1)


@pytest.mark.slow
def test_a_worker_reports_each_station_of_a_policy_that_takes_no_batches(here):
    (here / "slow.py").write_text("def policy(obs):\n    return [1.0] * 64\n")
    group = {"ids": ANY, "options": {"stations": 3, "days": 2}, "policies": "slow.py:policy"}
    heard = []
    executor = executors.Executor(progress=lambda _, *news: heard.append(news))
    (result,) = runner.run(runner.plan(description.expand(group), here / "runs"), executor)
    assert heard[-4:] == [(str(result.job), done, 3) for done in range(4)]


@pytest.mark.slow
def test_a_function_makes_the_policy_for_each_environment(monkeypatch):
    monkeypatch.setitem(board.TRANSFER_SPLITS, "val", (week := "2019-07-01:2019-07-07",))
    made = []
    found = evaluate_suite(
        lambda env: made.append(env) or LLF(env), split="val", suite="transfer", stations=2
    )
    assert [(env.spec.id, env.station.history) for env in made] == [
        (each, True) for each in (ANY, *board.FAMILIES["Garage"])
    ]
    assert list(found.scores) == [ANY, *(f"{each}, {week}" for each in board.FAMILIES["Garage"])]
    expected = np.dot(list(found.scores.values()), [0.5, 0.25, 0.25])
    assert [found.score, 100 * found.matrix.mean()] == pytest.approx([expected] * 2) != [0, 0]
    kinds = found.stations["score_workplace"], found.stations["score_homes"]
    assert np.mean(kinds) == pytest.approx(found.scores[ANY])
