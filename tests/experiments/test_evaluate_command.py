"""`ev-gym evaluate` and `ev-gym speed`, as a user runs them."""

import json
import sys

import matplotlib.image
import pytest
from typer.testing import CliRunner

from ev_gym.agents.catalog import shipped, shipped_path
from ev_gym.baselines import LLF
from ev_gym.errors import OptionError
from ev_gym.experiments.cli.main import app, main
from ev_gym.experiments.policies.catalog import BUILT_IN, BuiltIn, Kind
from support import ZONE, sessions

DAYS = ("--split", "2019-10-07:2019-10-08")
OWN = """
import numpy as np
from ev_gym.baselines import FCFS

print("chatter")

def full(obs):
    return np.ones(64)

class Full:
    def predict(self, obs):
        return np.ones(64), None

instance = Full()

def factory(env):
    return FCFS(env)
"""


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("warnings.showwarning", None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ev-gym", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, capsys.readouterr().out

    return run


def test_the_default_table_has_the_three_references_and_fits_a_terminal(run):
    code, out = run("evaluate", "--env", "EVStation-JPL-v0", "--split", "val")
    rows = {line.split()[0]: line for line in out.splitlines()[4:7]}
    assert code == 0
    assert list(rows) == ["fcfs", "robust-mpc", "oracle"]
    assert rows["fcfs"].split()[1:3] == ["0.0", "1,164.38"]
    assert rows["oracle"].split()[1:3] == ["100.0", "955.55"]
    assert len(rows["fcfs"]) <= 76


def test_money_is_shown_in_the_stations_currency(run):
    arguments = ("evaluate", *DAYS, "--policy", "fcfs", "--option", "currency={kr}")
    out = run(*arguments)[1]
    assert (out.count("{kr}"), out.count("EUR")) == (3, 0)
    assert json.loads(run(*arguments, "--json")[1])[0]["currency"] == "{kr}"


def test_the_loaded_weights_and_their_seed_are_named(run):
    records = shipped("ppo-aggregate", "EVStation-Caltech-v0")
    best, worst = (pick(records, key=lambda each: each.val_score) for pick in (max, min))
    path = str(shipped_path("ppo-aggregate", best.env_id, best.seed))
    names = ["ppo-aggregate", f"ppo-aggregate,seed={worst.seed}", path, "fcfs"]
    arguments = ("evaluate", *DAYS, *(f"--policy={name}" for name in names))
    rows = json.loads(run(*arguments, "--json")[1])
    told = [(row["weights"]["seed"], row["weights"]["chosen"]) for row in rows[:3]]
    assert told == [(best.seed, "best on val"), (worst.seed, "named"), (best.seed, "named")]
    assert (rows[0]["weights"]["file"], "weights" in rows[3]) == (path, False)
    assert rows[0]["score"] == rows[2]["score"] != rows[1]["score"]
    out = " ".join(run(*arguments)[1].split())
    assert f"with seed {best.seed}. That is the best on val of 3 seeds" in out
    assert out.count("The leaderboard has the mean of the seeds 0, 1, 2") == 2


def test_a_users_policy_of_any_form_is_scored_and_only_json_is_printed(run, tmp_path):
    (tmp_path / "my_policies.py").write_text(OWN)
    names = [f"my_policies:{name}" for name in ("full", "Full", "instance", "factory", "FCFS")]
    names += ["my_policies.py:full", "mpc", "robust-mpc,budget=0"]
    code, out = run("evaluate", *DAYS, "--json", *(f"--policy={name}" for name in names))
    rows = json.loads(out)
    assert (code, [row["policy"] for row in rows]) == (0, names)
    assert [row["score"] for row in rows[:6]] == pytest.approx([0] * 6, abs=0.5)
    assert rows[6]["objective_eur"] == rows[7]["objective_eur"] < rows[0]["objective_eur"]
    assert {"days", "sessions", "delivered_kwh", "unmet_kwh", "cost_eur"} <= rows[0].keys()


def test_two_files_of_one_name_are_not_taken_for_each_other(run, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "twin.py").write_text(OWN)
    error, _ = run("evaluate", *DAYS, "--policy", "a/twin.py:full", "--policy", "b/twin.py:full")
    assert "already called twin" in error


def test_options_reach_the_station(run):
    out = run("evaluate", *DAYS, "--json", "--policy", "fcfs", "--option", "grid_kw=12.5")[1]
    assert json.loads(out)[0]["peak_grid_kw"] == pytest.approx(12.5)


@pytest.mark.parametrize("kind", ["Storage", "V2G"])
def test_a_day_is_drawn(run, tmp_path, kind):
    env = f"EVStation-Caltech-{kind}-v0"
    assert run("evaluate", *DAYS, "--env", env, "--policy", "oracle", "--plot", "a/day.png")[0] == 0
    assert matplotlib.image.imread(tmp_path / "a/day.png").std() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--env CartPole-v1", "Unknown environment"),
        ("--split dev", "Unknown split"),
        ("--policy best", "Unknown policy"),
        ("--policy nowhere:policy", "Cannot import nowhere"),
        ("--policy json:policy", "no attribute"),
        ("--policy fcfs,budget=1", "has no setting 'budget'"),
        ("--policy robust-mpc,budget=high", "budget must be a number"),
        ("--policy a.zip,gaurd=true", "has no setting 'gaurd'"),
        ("--policy a.zip,guard=maybe", "guard must be"),
        ("--option wrappers=x", "Unknown option"),
        ("--option grid_kw", "NAME=VALUE"),
        ("--option split=val", "its own flag"),
        ("--plot day.doc", ".png"),
        ("--plot day.png --day 2001-01-01", "not in this split"),
        ("--sessions nothing.csv", "nothing.csv"),
    ],
)
def test_a_mistake_gets_one_line(run, arguments, message):
    error, out = run("evaluate", *arguments.split())
    assert message in error
    assert (error.count("\n"), out) == (0, "")


@pytest.mark.slow
def test_speed_reports_each_target(run):
    parts = ("--only", "steps", "--only", "solver", "--only", "ppo")
    code, out = run("speed", "--seconds", "0.05", "--json", *parts)
    figures = json.loads(out)
    assert code == 0
    targets = [each["at_least"] for each in figures if each["at_least"]]
    assert targets == [1.5, 60, 100, 1.6, 0.5, 40, 25]
    assert all(each["value"] > 0 for each in figures)
    assert figures[-1]["met"] == (figures[-1]["value"] <= 10)


def test_the_output_shows_the_settings_that_were_used(run):
    held = "robust-mpc,tuned_for=EVStation-Caltech-v0"
    asked = (
        "evaluate",
        *DAYS,
        "--option",
        "grid_kw=80",
        "--policy",
        "robust-mpc",
        "--policy",
        held,
    )
    rows = json.loads(run(*asked, "--json")[1])
    assert [(row["settings"]["budget"], row["tuned_for"]) for row in rows] == [
        (12, "EVStation-Caltech-Congested-v0"),
        (2, "EVStation-Caltech-v0"),
    ]
    out = " ".join(run(*asked)[1].split())
    assert "robust-mpc ran with budget=12, " in out and f"{held} ran with budget=2, " in out
    assert out.count("id is EVStation-Caltech-Congested-v0. In a sweep, add ,tuned_for=ID") == 1


@pytest.fixture
def generalist(monkeypatch):
    """A stand-in that refuses a battery."""

    def factory(env):
        if env.station.has_battery:
            raise OptionError("It has no battery.")
        return LLF(env)

    monkeypatch.setitem(BUILT_IN, "generalist", BuiltIn(factory, Kind.RULE))


def test_generated_stations_get_the_generalist_and_a_table_of_kinds(run, generalist):
    arguments = ("evaluate", "--env=EVStation-Any-v0", "--option=stations=5", "--option=days=1")
    rows = json.loads(run(*arguments, "--json")[1])
    assert [row["policy"] for row in rows] == ["fcfs", "scenario-mpc", "generalist", "oracle"]
    out = " ".join(run(*arguments, "--policy=oracle")[1].split())
    assert "test: 5 stations" in out and "Each station counts equally" in out
    assert "P10 Workplace Homes Public Depot Hub" in out


@pytest.mark.parametrize(
    ("keys", "middle"),
    [
        ("", ["robust-mpc"]),
        ("history = true", ["scenario-mpc", "generalist"]),
        ("history = true\nbattery_kwh = 5", ["forecast-mpc"]),
    ],
)
def test_a_site_with_history_has_its_own_default_policies(generalist, tmp_path, keys, middle):
    sessions((8, 12, 5), (9, 17, 9)).iloc[:, :3].to_csv(tmp_path / "cars.csv", index=False)
    head = f'version = 1\ntimezone = "{ZONE}"\nsessions = "cars.csv"\ncharger_kw = 7\n'
    (site := tmp_path / "site.toml").write_text(f'{head}tariff = "sce-tou-ev-4"\n{keys}')
    result = CliRunner().invoke(
        app, ["evaluate", f"--env={site}", "--json"], catch_exceptions=False
    )
    assert [row["policy"] for row in json.loads(result.stdout)] == ["fcfs", *middle, "oracle"]
    assert ("generalist is left out. It has no battery." in result.stderr) == ("battery" in keys)
