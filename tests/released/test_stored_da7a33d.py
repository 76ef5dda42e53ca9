"""What users stored with da7a33d opens whole. To pass, add a migration: keep the files."""

import hashlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import publishers
import pytest
from released import recipes_da7a33d as recipes
from released.recipes_da7a33d import ENV, FIXTURES, SPLIT, STEPS, VAL_SPLIT

from ev_gym import agents, data
from ev_gym.agents import storage
from ev_gym.experiments.leaderboard import description, results

BOARD = Path("runs", "leaderboard")
RESULTS = sorted((FIXTURES / BOARD).glob("*/*.json"))
FAILED = "broken"


def read_json(path):
    return json.loads(Path(path).read_bytes())


def holds(new, old):
    """Whether `new` has all that `old` has. Its dicts may have further keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("agent", STEPS)
def test_weights_open_whole(agent):
    folder = FIXTURES / recipes.run_folder(agent)
    weights, written = storage.load(folder / "best.npz"), read_json(folder / "best.json")
    with np.load(folder / "best.npz") as arrays:
        for name in arrays:
            np.testing.assert_array_equal(weights.arrays[name], arrays[name])
    record = weights.record.as_json()
    for name in written.keys() - {"format", "version", "sha256", "settings"}:
        assert holds(record[name], written[name]), name
    settings = list(record["settings"].values())  # a migration may rename one
    assert all(value in settings for value in written["settings"].values())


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


@pytest.mark.parametrize("agent", STEPS)
def test_an_interrupted_run_resumes_and_finishes(agent, stored, command):
    pytest.importorskip("stable_baselines3")
    folder = recipes.run_folder(agent)
    before = read_json(folder / "best.json")
    flags = f"--env {ENV} --steps {STEPS[agent]} --split {SPLIT} --val-split {VAL_SPLIT}"
    after = command(f"train --agent {agent} {flags} --json").json()
    assert after["resumed_at"] == before["steps"] < STEPS[agent] <= after["steps"]
    assert holds(after["curve"][:1], before["curve"])
    assert after["curve"][-1]["step"] == after["steps"]
    assert after["curve"][-1]["val_score"] is not None
    assert after["val_score"] >= before["val_score"]
    assert after.keys() >= before.keys() - {"format", "version", "sha256"} | {"weights", "picture"}
    assert agents.load(folder, gym.make(ENV)).predict(recipes.synthetic_day()[40])[0].any()


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_result_opens_whole(path):
    result, written = results.read(path), read_json(path)
    for at, name in enumerate(written["columns"]):
        assert result.column(name) == [row[at] for row in written["rows"]]
    found = vars(result) | vars(result.job)
    for name in written.keys() - {"format", "version", "columns", "rows"}:
        assert holds(found[name], written[name]), name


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


def test_results_pass_the_check(stored, command):
    check = f"leaderboard check --results {BOARD} --policy * --days 1 --json"
    verdicts = command(check, code=1).json()
    assert len(verdicts) == len(RESULTS) == 10
    assert [each["name"] for each in verdicts if not each["agrees"]] == [FAILED], verdicts


def test_a_description_names_the_same_runs_and_repeats_only_the_failed_one(stored, command):
    jobs = description.read(Path("leaderboard.toml"))
    assert sorted(FIXTURES / BOARD / job.path for job in jobs) == RESULTS
    assert "9 of 10 runs are already" in command("leaderboard leaderboard.toml", code=1).err
    for path in RESULTS:
        assert path.stem == FAILED or read_json(path) == read_json(path.relative_to(FIXTURES))


def test_a_board_opens_whole(command, monkeypatch, tmp_path):
    (tmp_path / "board.json").write_bytes((FIXTURES / BOARD / "board.json").read_bytes())
    monkeypatch.setattr(results, "PUBLISHED", tmp_path)
    monkeypatch.chdir(tmp_path)
    shown = command("leaderboard --json --env * --split * --policy *").json()
    assert holds(shown, read_json("board.json")["tables"])
    assert {table["currency"] for table in shown} == {"EUR"}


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
