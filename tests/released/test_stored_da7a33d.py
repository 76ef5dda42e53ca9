"""What users stored with da7a33d opens whole. To pass, add a migration: keep the files."""

import hashlib
from pathlib import Path

import gymnasium as gym
import numpy as np
import publishers
import pytest
from released import recipes_da7a33d as recipes
from released.comparing import assert_resumed, assert_same_rows, holds, read_json
from released.recipes_da7a33d import ENV, FIXTURES, SPLIT, STEPS, VAL_SPLIT

from ev_gym import agents, data

BOARD = Path("runs", "leaderboard")
RESULTS = sorted((FIXTURES / BOARD).glob("*/*.json"))
FAILED = "broken"

plays_weights = pytest.mark.filterwarnings("ignore::UserWarning")


@plays_weights
@pytest.mark.parametrize("agent", STEPS)
@pytest.mark.parametrize("file", ["", "best.npz"])
def test_weights_give_the_same_actions(agent, file):
    policy = agents.load(FIXTURES / recipes.run_folder(agent) / file, gym.make(ENV))
    with np.load(FIXTURES / "actions.npz") as then:
        assert len(np.unique(then[agent])) > 20
        now = recipes.actions(policy, then["observations"])
        np.testing.assert_allclose(now, then[agent], atol=1e-4)


def test_a_day_gives_the_same_observations():
    with np.load(FIXTURES / "actions.npz") as then:
        np.testing.assert_allclose(recipes.synthetic_day(), then["observations"], atol=1e-5)


@plays_weights
@pytest.mark.parametrize("agent", STEPS)
@pytest.mark.slow
def test_an_interrupted_run_resumes_and_finishes(agent, stored, command):
    pytest.importorskip("stable_baselines3")
    folder = recipes.run_folder(agent)
    before = read_json(folder / "best.json")
    flags = f"--env {ENV} --steps {STEPS[agent]} --split {SPLIT} --val-split {VAL_SPLIT}"
    after = command(f"train --agent {agent} {flags} --json").json()
    assert_resumed(after, before, STEPS[agent])
    assert agents.load(folder, gym.make(ENV)).predict(recipes.synthetic_day()[40])[0].any()


def test_results_open_whole(stored, command):
    tables = command("leaderboard --alone --json --env * --split * --policy *").json()
    assert_same_rows(tables, read_json(BOARD / "board.json")["tables"])


def test_results_join_the_published_tables_of_their_ids(stored, command):
    ids = "--env *Caltech-v0 --env *JPL-Realistic-v0 --env *Caltech-Storage-v0"
    tables = command(f"leaderboard --json --split test {ids}").json()
    for old in read_json(BOARD / "board.json")["tables"]:
        if old["split"] != "test":
            continue
        task = ("env_id", "split", "options")
        (table,) = (t for t in tables if all(t[key] == old[key] for key in task))
        rows = {row["name"]: row for row in table["rows"]}
        assert "robust-mpc" in rows
        for row in old["rows"]:
            assert rows[row["name"]]["score"] == pytest.approx(row["score"])
            assert rows[row["name"]]["error"] == row["error"]


@plays_weights
@pytest.mark.slow
def test_results_pass_the_check(stored, command):
    check = f"leaderboard check --results {BOARD} --policy * --days 1 --json"
    verdicts = command(check, code=1).json()
    assert len(verdicts) == len(RESULTS) == 10
    assert [each["name"] for each in verdicts if not each["agrees"]] == [FAILED], verdicts


@plays_weights
@pytest.mark.slow
def test_a_description_names_the_same_runs_and_repeats_only_the_failed_one(stored, command):
    assert "9 of 10 runs are already" in command("leaderboard leaderboard.toml", code=1).err
    assert [FIXTURES / path for path in sorted(BOARD.glob("*/*.json"))] == RESULTS
    for path in RESULTS:
        assert path.stem == FAILED or read_json(path) == read_json(path.relative_to(FIXTURES))


def test_a_board_opens_whole(show_board):
    shown = show_board(file := FIXTURES / BOARD / "board.json")
    assert holds(shown, read_json(file)["tables"])
    assert {table["currency"] for table in shown} == {"EUR"}


@pytest.mark.slow
def test_a_version_1_cache_serves_the_released_ids_offline(stored):
    now, then = recipes.totals_offline(stored / "cache"), read_json("cache-totals.json")
    assert len(then) == 10
    for env_id, totals in then.items():
        assert all(totals) and now[env_id] == pytest.approx(totals, rel=1e-5), env_id


@pytest.fixture
def resume(stored, command, monkeypatch):
    """Runs a fetch again. Its parts get the names that the release gives them for this port."""
    publishers.stay_local(monkeypatch)
    monkeypatch.chdir(stored / "downloads")

    def run(file, answer):
        parts = Path(f".{file}.parts")
        with publishers.serve(answer) as server:
            for part in list(parts.iterdir()):
                request = read_json("requests.json")[part.name].replace("{url}", server.url)
                part.rename(parts / f"v1-{hashlib.sha256(request.encode()).hexdigest()[:24]}")
            report = command(f"data fetch {recipes.FETCHES[file]} --json --url", server.url).json()
        assert not parts.exists()
        return report, server.requests

    return run


def test_half_fetched_sessions_resume(resume):
    records = [publishers.session(each) for each in recipes.ARRIVALS]
    report, (request,) = resume("sessions_jpl.json", publishers.acn(records))
    assert holds(report, {"file": "sessions_jpl.json", "kind": "sessions", "sessions": 3})
    assert request.query["where"].startswith('connectionTime >= "Fri, 01 Nov')
    assert read_json("sessions_jpl.json")["_items"] == records


def test_half_fetched_prices_resume(resume):
    start = max((part.read_bytes() for part in Path(".prices_spain.csv.parts").iterdir()), key=len)
    archive = start + Path("rest-of-archive.bin").read_bytes()
    report, (request,) = resume("prices_spain.csv", publishers.ember(archive))
    assert holds(report, {"file": "prices_spain.csv", "kind": "prices", "hours": 49})
    assert request.headers["Range"] == f"bytes={len(start) - 1}-"
    assert data.read_prices("prices_spain.csv").tolist() == list(range(49))
