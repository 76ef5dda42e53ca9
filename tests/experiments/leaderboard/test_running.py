import json
import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from ev_gym import __version__
from ev_gym.agents import catalog, storage
from ev_gym.baselines import Oracle, RobustMPC
from ev_gym.baselines.tuned import Choice
from ev_gym.errors import EVGymError, OptionError
from ev_gym.experiments import evaluate, summarize
from ev_gym.experiments.leaderboard import (
    description,
    executors,
    provenance,
    results,
    runner,
    worker,
)
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.scoring.evaluation import Bench
from support import ROOT

ID, SPLIT = "EVStation-Caltech-Synthetic-v0", "2019-10-06:2019-10-07"
WHERE = ("--env", ID, "--split", SPLIT)
POLICIES = """
import os, pathlib, re, sys, time
import numpy as np

def half(obs): return np.zeros(64)
def noisy(obs): return np.random.uniform(-1, -0.9, 64)
def nan(obs): return np.full(64, np.nan)
def crash(obs): print("chatter"); return 1 / 0
def leave(obs): sys.exit(0)
def die(obs): os._exit(1)
def stuck(obs): re.match("(a*)*b", "a" * 99)  # compiled code, which holds the interpreter's lock
def loads(obs): return np.full(64, float(pathlib.Path("weights.txt").read_text()))
def slow(obs):
    while pathlib.Path("hold").exists():
        pathlib.Path("beat").write_text(str(time.time()))
        time.sleep(0.02)
    return np.zeros(64)
"""


@pytest.fixture
def describe(here):
    (here / "mine.py").write_text(POLICIES)

    def write(*policies, more=""):
        text = f'ids = ["{ID}"]\nsplits = ["{SPLIT}"]\npolicies = {json.dumps(policies)}\n{more}'
        (here / "board.toml").write_text(text)
        return here / "board.toml"

    return write


def by_name(tables):
    (table,) = tables
    return {row["name"]: row for row in table["rows"]}


def untimed(found):
    at = results.COLUMNS.index("ms_per_decision")
    return [replace(e, rows=[row[:at] + row[at + 1 :] for row in e.rows]) for e in found]


def run(jobs, folder, /, **executor):
    return runner.run(runner.plan(jobs, folder), executors.Executor(**executor))


def cluster_of(workers, **more):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    return pytest.importorskip("distributed").LocalCluster(n_workers=workers, **loopback, **more)


def test_a_board_has_the_numbers_of_evaluate_and_shows_failures(describe, played, command):
    describe("mine:nan", "mine:crash", "mine:leave", "absent.npz", "fcfs", "robust-mpc", "oracle")
    rows = by_name(command("board.toml", "--json", code=1))
    assert "failed" in command("--results", "runs/board")
    station = worker.load(Job(env_id=ID, split=SPLIT, name="a", policy="fcfs")).station
    expected = summarize(evaluate(RobustMPC(station), ID, SPLIT))
    for name in ("score", "objective_eur", "worst_case_cost_eur", "served_percent", "cut_kwh"):
        assert rows["robust-mpc"][name] == pytest.approx(expected[name], abs=0.01)
    assert (rows["fcfs"]["score"], rows["oracle"]["score"]) == (0, 100)
    assert rows["robust-mpc"]["ms_per_decision"] > 0
    assert "NaN" in rows["mine:nan"]["error"]
    assert rows["mine:crash"]["error"] == "ZeroDivisionError: division by zero"
    assert rows["mine:leave"]["error"] == "SystemExit: 0"
    assert "no file absent.json" in rows["absent.npz"]["error"]


def test_only_what_changed_failed_or_was_asked_for_runs_again(describe, played, command, here):
    def again(*arguments, code=0):
        played.clear()
        command("run", "board.toml", *arguments, code=code)
        return [name for name, _ in played]

    describe("fcfs", "edf", "mine:half", "mine:crash")
    assert len(again(code=1)) == 4
    assert again(code=1) == ["mine:crash"]
    describe("fcfs", "edf", "mine:half")
    assert again("--redo", "--policy", "e*") == ["edf"]
    (here / "mine.py").write_text(POLICIES + "# another version")
    next(here.glob("runs/board/*/fcfs.json")).write_text('{"format": "ev-gym-res')
    assert again() == ["fcfs", "mine:half"]
    assert again() == []


def test_the_hashes_see_weights_tuning_options_and_data(here, monkeypatch):
    job = Job(env_id=ID, split=SPLIT, name="a", policy="ppo", seed=1)
    bench = worker.load(job)
    monkeypatch.setattr(catalog, "SHIPPED", here)
    hashes = [provenance.policy_hash(job, bench)]
    curve = [{"step": 5, "val_score": None}, {"step": 9, "val_score": 12.34}]
    record = storage.Record(agent="ppo", env_id="EVStation-Caltech-v0", seed=1, curve=curve)
    for value in (0, 1, 1):
        weights = storage.Weights({"w": np.array([value])}, record)
        storage.save(catalog.shipped_path("ppo", record.env_id, 1), weights)
        hashes.append(provenance.policy_hash(job, bench))
    assert (len(set(hashes)), hashes[-1]) == (3, hashes[-2])
    assert provenance.learning_curve(job, bench) == [[9, 12.3]]

    names = ("mpc", "robust-mpc", "forecast-mpc", "fcfs")
    jobs = [replace(job, policy=name, seed=None) for name in names]
    before = [provenance.policy_hash(each, bench) for each in jobs]
    monkeypatch.setattr(provenance, "choose", lambda *_: Choice({"budget": 99}, None, True))
    same = [provenance.policy_hash(j, bench) == old for j, old in zip(jobs, before, strict=True)]
    assert same == [False, False, False, True]

    options = ({}, {"grid_kw": 300}, {"grid_kw": 50}, {"prices": "sce-tou-ev-4"})
    plain, *others = (worker.blank(job, worker.load(replace(job, options=o))) for o in options)
    same = [(o.task_hash == plain.task_hash, o.data_hash == plain.data_hash) for o in others]
    assert same == [(True, True), (False, True), (True, False)]


def test_a_row_never_mixes_seeds_of_two_versions(describe, played, command, here):
    def add(*seeds):
        tables = command("add", "mine:noisy", *WHERE, *(f"--seed={n}" for n in seeds), "--json")
        return by_name(tables)["mine:noisy"]

    first = add(0)
    both = add(1)
    assert both["seeds"] == [0, 1]
    assert both["score"] != first["score"]
    (here / "mine.py").write_text(POLICIES + "# another version")
    assert add(0)["score"] == first["score"]
    assert add()["seeds"] == []


def test_two_files_of_one_name_are_two_policies(describe, played, command, here):
    for folder, action in (("a", -1), ("b", 1)):
        (here / folder).mkdir()
        (here / folder / "same.py").write_text(f"def act(obs): return [{action}] * 64")
    describe("a/same.py:act", "b/same.py:act")
    rows = by_name(command("board.toml", "--json"))
    assert [round(rows[f"{each}/same.py:act"]["unmet_percent"]) for each in "ab"] == [100, 0]


@pytest.mark.slow
def test_a_killed_run_resumes_and_leaves_no_worker(describe, played, command, here):
    describe("fcfs", "edf", "mine:slow", "llf")
    (here / "hold").touch()
    code = "from ev_gym.experiments.cli.main import main; main()"
    arguments = [sys.executable, "-c", code, "leaderboard", "board.toml"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL, env=env) as process:
        try:
            while not (here / "beat").exists():
                assert process.poll() is None
                time.sleep(0.05)
        finally:
            process.kill()
    try:
        for _ in range(20):
            (here / "beat").unlink()
            time.sleep(0.5)
            if not (here / "beat").exists():
                break
        else:
            pytest.fail("The worker outlived the command.")
    finally:
        (here / "hold").unlink()
    assert len(by_name(command("board.toml", "--json"))) == 4
    assert played == [("mine:slow", None), ("llf", None)]


@pytest.mark.slow
def test_processes_and_a_cluster_agree_and_a_death_stops_nothing(describe, here):
    policies = ("random", "mine:noisy", "robust-mpc", "mine:crash", "mine:die")
    jobs = description.read(describe(*policies, more="seeds = [3]"))
    *alive, dead = run(jobs[-1:] + jobs[:-1], here / "local", jobs=2)[::-1]
    assert dead.error == executors.DIED
    assert [bool(each.error) for each in alive] == [True, False, False, False]

    with cluster_of(2, processes=False) as cluster:
        remote = run(jobs[:-1], here / "far", cluster=cluster.scheduler_address)
    assert untimed(remote) == untimed(alive[::-1])
    assert results.read(here / "far" / jobs[0].path) == remote[0]


@pytest.mark.slow
def test_a_timeout_fails_a_policy_that_hangs_and_the_rest_go_on(describe, here):
    stuck, fine = run(description.read(describe("mine:stuck", "edf")), here / "a", timeout=3)
    assert "had not ended after 3 seconds" in stuck.error
    assert fine.rows


@pytest.mark.slow
def test_a_timeout_holds_on_a_cluster(describe, here):
    with cluster_of(1, threads_per_worker=1) as cluster:
        jobs = description.read(describe("mine:stuck"))
        (stuck,) = run(jobs, here / "a", cluster=cluster.scheduler_address, timeout=0.5)
    assert "had not ended" in stuck.error


def test_a_cluster_with_no_worker_gets_a_message(describe, here, monkeypatch):
    monkeypatch.setattr(executors, "WORKER_SECONDS", 0.3)
    with (
        cluster_of(0, processes=False) as cluster,
        pytest.warns(UserWarning, match="Waiting up to"),
        pytest.raises(EVGymError, match="has no worker: start one"),
    ):
        run(description.read(describe("edf")), here / "a", cluster=cluster.scheduler_address)


@pytest.mark.slow
def test_output_is_written_though_the_pipe_is_closed(describe, played, command, here):
    describe("edf")
    command("board.toml")
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [sys.executable, "-m", "ev_gym", "leaderboard", "board.toml"]
    arguments += ["--output=a.csv", "--output=b.md"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    assert subprocess.call(arguments, stdout=writer, stderr=writer, env=env) == 0
    os.close(writer)
    assert all("edf" in (here / name).read_text() for name in ("a.csv", "b.md"))


def test_add_plays_a_users_code_again_with_every_seed(describe, played, command, here):
    def unmet(weight, seed):
        (here / "weights.txt").write_text(weight)
        tables = command("add", "mine:loads", *WHERE, "--seed", seed, "--json")
        return round(by_name(tables)["mine:loads"]["unmet_percent"])

    assert [unmet("-1", "0"), unmet("1", "0"), unmet("-1", "1")] == [100, 0, 100]
    played.clear()
    command("add", "edf", *WHERE)
    command("add", "edf", *WHERE)
    assert played == [("edf", None)]


def test_a_row_says_what_it_used(describe, played, command):
    def used(policy, *flags):
        row = by_name(command("add", policy, *WHERE, *flags, "--json"))[policy]
        return [row[key] for key in ("method", "interface", "steps", "cpu_seconds", "resampled")]

    assert used("mine:half") == ["not stated", "not stated", None, None, None]
    flags = ("--method=rewards", "--interface=cars", "--steps=2000000", "--cpu-seconds=61")
    assert used("mine:half", *flags, "--no-resampled") == ["rewards", "cars", 2e6, 61, False]
    assert "| rewards | cars | - | 2.0M steps, 61 CPU s, not resampled |" in command(
        "--format=markdown"
    )
    assert used("mpc") == ["model", "plain", None, None, None]
    record = catalog.shipped("deepset", "EVStation-Caltech-v0")[1]
    assert used("deepset,seed=1") == ["gradients", "own", record.steps, record.cpu_seconds, True]
    with pytest.raises(OptionError, match="known to have method gradients, not rewards"):
        used("deepset", "--method=rewards")


def test_publishing_upgrades_a_result_of_version_1_without_playing_it(describe, played, here):
    jobs = description.read(describe("edf"))
    (new,) = run(jobs, here / "a")
    path = here / "a" / new.job.path
    old = json.loads(path.read_text()) | {"version": 1}
    del old["used"], old["currency"]
    path.write_text(json.dumps(old))
    assert run(jobs, here / "a") == [new]
    assert json.loads(path.read_text()) == old
    runner.run(runner.plan(jobs, here / "a", upgrade=True), executors.Executor())
    assert (results.read(path), len(played)) == (new, 1)


def test_the_oracle_is_played_once_and_stored_references_are_checked(
    describe, played, here, monkeypatch
):
    episodes, play = [], Bench._play_bare

    def counted(bench, policy, *more, **keywords):
        scored = isinstance(policy, Oracle) and not keywords.get("detailed")
        episodes.append(len(bench.scenario.tiling) * scored)
        return play(bench, policy, *more, **keywords)

    def oracle_episodes(*policies):
        episodes.clear()
        for cache in (worker._settled, worker._played, worker._bench):
            cache.cache_clear()
        found = run(description.read(describe(*policies)), here / "a")
        return sum(episodes), found[-1].column("oracle_objective_eur")

    monkeypatch.setattr(Bench, "_play_bare", counted)
    count, true = oracle_episodes("edf", "oracle")
    assert count == 2
    assert oracle_episodes("llf", "fcfs") == (1, true)
    at = results.COLUMNS.index("oracle_objective_eur")
    for each in results.read_all(here / "a"):
        rows = [[*row[:at], row[at] - 1, *row[at + 1 :]] for row in each.rows]
        results.write(here / "a", replace(each, rows=rows))
    assert oracle_episodes("random") == (3, true)


def test_a_worker_with_other_data_gives_no_numbers():
    job = Job(env_id=ID, split=SPLIT, name="a", policy="fcfs")
    sent = replace(worker.blank(job, worker.load(job)), data_hash="other")
    assert "another task, data or policy" in worker.play(worker.Order(sent)).error


@pytest.mark.slow
def test_publish_add_and_check(describe, played, command, here, monkeypatch):
    monkeypatch.setattr(description, "PUBLISHED", describe("edf", "robust-mpc", "oracle"))
    (here / "clone").mkdir()
    (here / "clone" / "pyproject.toml").touch()
    assert "edf, robust-mpc, oracle (and the references)" in command("publish", "--dry-run")
    with pytest.raises(EVGymError, match="2 runs are missing"):
        command("publish", "--policy", "edf")
    describe("milp-mpc")
    with pytest.raises(EVGymError, match="1 runs would fail"):
        command("publish", "--dry-run")
    describe("robust-mpc", "oracle")
    command("publish")
    published = {path: path.read_bytes() for path in results.PUBLISHED.rglob("*.json")}
    assert {path.stem for path in published} == {"board", "oracle", "robust-mpc"}
    assert "| robust-mpc | " in (here / "clone/docs/results.md").read_text()

    played.clear()
    example = f"{ROOT}/examples/own_policy.py:Steady"
    rows = by_name(command("add", example, "--name", "steady", *WHERE, "--json"))
    assert played == [("steady", None)]
    assert rows["steady"]["unmet_percent"] < 0.01
    gain = rows["steady"]["score"] - rows["robust-mpc"]["score"]
    assert rows["steady"]["difference"] == pytest.approx(gain, abs=1e-5)
    assert by_name(command("--json")) == rows
    assert published == {path: path.read_bytes() for path in results.PUBLISHED.rglob("*.json")}
    assert "failed" in command("add", "mine:nan", *WHERE, code=1)

    assert [v["agrees"] for v in command("check", "--policy", "*", "--json")] == [True, True]
    assert "1 days" in command("check", "--policy", "robust-mpc", "--days", "1")
    own = ("check", "--policy", "steady", "--results", "runs/leaderboard")
    with pytest.raises(OptionError, match="--trust"):
        command(*own)
    assert command(*own, "--trust").startswith("agrees")

    stored = results.read(next(results.PUBLISHED.glob("*/robust-mpc.json")))
    flattered = [row.copy() for row in stored.rows]
    flattered[1][results.COLUMNS.index("objective_eur")] -= 0.1
    for change, message in (
        ({"rows": flattered}, "objective_eur on 2019-10-07"),
        ({"rows": stored.rows[:1]}, "other days"),
        ({"data_hash": "old"}, "the data changed"),
    ):
        results.write(results.PUBLISHED, replace(stored, **change))
        assert message in command("check", "--policy", "robust-mpc", code=1)


def test_a_result_holds_the_settings_and_the_version_that_it_ran_with(here):
    job = Job(env_id=ID, split=SPLIT, options={"grid_kw": 80}, name="a", policy="robust-mpc")
    bench = worker.load(job)
    results.write(
        here, worker.scored(worker.blank(job, bench), bench, worker.policy_of(job, bench), None)
    )
    stored = results.read(here / job.path)
    assert stored.settings["budget"] == 12
    assert stored.settings["tuned_for"] == "EVStation-Caltech-Congested-v0"
    assert stored.versions["ev-gym"] == __version__
