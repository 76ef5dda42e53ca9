import json
from datetime import date, timedelta

import pytest
from typer.testing import CliRunner

from ev_gym.experiments.cli.main import app
from ev_gym.experiments.leaderboard import executors, results, worker
from ev_gym.experiments.leaderboard.board import CORE
from ev_gym.experiments.leaderboard.jobs import Job, PolicyUsage


@pytest.fixture
def made_up():
    """Makes a result from each day's objective. The first day is a Monday, or `late` after."""

    def make(
        name, objectives, *, fcfs=10, oracle=0, seed=None, job=None, days=1, late=0, **changes
    ):
        if method := changes.pop("method", None):
            changes["used"] = PolicyUsage(method=method)
        rows = []
        for at, objective in enumerate(objectives):
            day = dict.fromkeys(results.COLUMNS, 1) | {
                "day": str(date(2019, 10, 7) + timedelta(late + days * at)),
                "days": days,
                "objective_eur": objective,
                "fcfs_objective_eur": fcfs,
                "oracle_objective_eur": oracle,
                "needed_kwh": 50,
                "fallbacks": 0,
            }
            rows.append(list(day.values()))
        where = {"env_id": "EVStation-Caltech-v0", "split": "test", "policy": name} | (job or {})
        hashes = {"task_hash": "t", "data_hash": "d", "policy_hash": "p"}
        return results.JobResult(
            job=Job(name=name, seed=seed, **where), rows=rows, **hashes | changes
        )

    return make


@pytest.fixture
def on_suite(made_up):
    """Makes a result on each core id from each week's score. The weeks begin on Friday."""

    def make(name, weekly, *, ids=CORE, shift=None, **changes):
        found = []
        for env_id in ids:
            days = 7 if "Garage" in env_id else 1
            gain = (shift or {}).get(env_id, 0)
            objectives = [10 - (s + gain) / 10 for s in weekly for _ in range(7 // days)]
            job = {"env_id": env_id}
            found.append(made_up(name, objectives, job=job, days=days, late=4, **changes))
        return found

    return make


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder, and an empty folder of published results."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "PUBLISHED", tmp_path / "clone" / "experiments" / "results")
    return tmp_path


@pytest.fixture
def played(monkeypatch):
    """Plays jobs in this process, which is quick, and lists them."""
    jobs = []

    def in_process(orders, _):
        for order in orders:
            jobs.append((order.blank.job.name, order.blank.job.seed))
            yield worker.play(order)

    monkeypatch.setattr(executors, "_here", in_process)
    return jobs


@pytest.fixture
def command():
    def run(*arguments, code=0):
        words = arguments if arguments[:1] == ("suite",) else ("leaderboard", *arguments)
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return run
