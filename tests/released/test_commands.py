"""The released commands keep their flags, exit codes, default paths and JSON keys."""

import sys
from pathlib import Path

import publishers
import pytest
import typer
from released import interface
from released.recipes_da7a33d import ENV

import ev_gym
from ev_gym.experiments.cli.main import app
from support import ZONE, hourly, sessions

DAYS = f"--env {ENV} --split 2019-10-01:2019-10-01"
OWN_POLICIES = """
import numpy as np

def function(obs):
    return np.ones(64)

def factory(env, seed=0):
    return lambda obs: np.full(env.action_space.shape, seed / 100)
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def parameters():
    root = typer.main.get_command(app)

    def find(name):
        found = root
        for word in name.split():
            found = found.get_command(typer.Context(found), word)
        return {flag: each for each in found.params for flag in (*each.opts, *each.secondary_opts)}

    return find


@pytest.mark.parametrize("name", interface.COMMANDS)
def test_a_command_keeps_its_flags_and_requires_no_new_one(name, parameters):
    released, found = set(interface.COMMANDS[name].split()), parameters(name)
    assert not released - found.keys()
    assert {flag for flag, each in found.items() if each.required} <= {interface.REQUIRED.get(name)}


@pytest.mark.parametrize(("name", "defaults"), interface.DEFAULTS.items())
def test_a_command_keeps_its_defaults(name, defaults, parameters):
    then, found = dict(each.split("=") for each in defaults.split()), parameters(name)
    assert {flag: str(found[flag].default).replace("\\", "/") for flag in then} == then


def test_the_version_is_printed(command):
    assert ev_gym.__version__ in command("--version").out


def test_speed_keeps_its_parts(command):
    """Known parts get as far as the check of the seconds, so nothing is timed."""
    command("speed --seconds 0", *(f"--only={p}" for p in interface.SPEED_PARTS.split()), code=1)
    command("speed --seconds 0 --only=absent", code=2)


@pytest.mark.slow
def test_evaluate_takes_ones_own_policies_and_prints_its_keys(command, monkeypatch):
    Path("released_policies.py").write_text(OWN_POLICIES)
    monkeypatch.setattr(sys, "path", list(sys.path))
    names = ["released_policies:function", "released_policies.py:factory"]
    rows = command(
        f"evaluate {DAYS} --option grid_kw=50 --json --policy", names[0], "--policy", names[1]
    )
    del sys.modules["released_policies"]
    assert [row["policy"] for row in rows.json()] == names
    assert rows.json()[0].keys() >= {"env", "split", *interface.SUMMARY.split()}
    assert rows.json()[0]["peak_grid_kw"] <= 50

    command(f"leaderboard add {names[1]} --name mine --seed 1 --seed 2 {DAYS}")
    (table,) = command("leaderboard --alone --json").json()
    assert [(row["name"], row["seeds"]) for row in table["rows"]] == [("mine", [1, 2])]
    assert len(list(Path("runs", "leaderboard").glob(f"{ENV}_*/mine.seed?.json"))) == 2


@pytest.mark.slow
def test_a_board_keeps_its_formats(command):
    show = "leaderboard --env EVStation-JPL-v0 --split test --policy robust-mpc"
    for form in set(interface.FORMATS.split()) - {"html"}:  # that one is written below
        assert "robust-mpc" in command(show, "--format", form).out
    files = [Path(f"board{suffix}") for suffix in interface.OUTPUTS.split()]
    page = command(show, "--format", "html", *(f"--output={file}" for file in files))
    assert "robust-mpc" in page.out
    assert all(file.stat().st_size for file in files)


def test_a_number_of_jobs_means_run(command):
    """`run` refuses this number, and `show` would not know the flag."""
    command("leaderboard --jobs 0", code=1)
    command("leaderboard show --jobs 0", code=2)


@pytest.mark.slow
def test_exit_codes(command, monkeypatch):
    command("evaluate --env absent", code=1)
    command(f"leaderboard add mpc,solver=absent {DAYS}", code=1)
    command("evaluate --absent", code=2)

    Path("interrupting.py").write_text("def policy(obs):\n    raise KeyboardInterrupt\n")
    monkeypatch.setattr(sys, "path", list(sys.path))
    command(f"evaluate {DAYS} --policy interrupting.py:policy", code=130)
    sys.modules.pop("interrupting", None)


@pytest.mark.slow
def test_the_suite_keeps_its_matrices_for_rliable(command):
    printed = command("suite --format rliable").json()
    assert len(printed["tasks"]) == 8 and "left_out" in printed
    matrices = printed["scores"]
    assert matrices["fcfs"] == [[0] * 8] and matrices["oracle"] == [[1] * 8]


def test_dataset_keeps_its_keys(command, monkeypatch, tmp_path):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    printed = command(f"dataset ev-gym/llf-v0 --policy llf {DAYS} --view aggregate --json")
    assert printed.json().keys() >= set(interface.DATASET.split())


def test_a_drafted_site_file_has_its_default_path_and_is_an_env(command):
    sessions((8, 12, 10)).to_csv("export.csv", index=False)
    command("data init export.csv --timezone America/Los_Angeles --prices sce-tou-ev-4")
    assert "# GUESS" in Path("site.toml").read_text("utf-8")
    (row,) = command("evaluate --env site.toml --policy fcfs --json").json()
    assert row["delivered_kwh"] == pytest.approx(10)


def test_inspect_keeps_its_keys(command):
    sessions((8, 12, 10)).to_csv("sessions.csv", index=False)
    hourly(50).rename("eur_per_mwh").to_csv("prices.csv")
    keys = {"sessions": interface.INSPECTED_SESSIONS, "prices": interface.INSPECTED_SERIES}
    for kind, names in keys.items():
        printed = command(f"data inspect {kind}.csv --timezone {ZONE} --json")
        assert printed.json().keys() >= set(names.split())


def test_monthly_keeps_its_keys(command):
    sessions((8, 12, 10)).to_csv("sessions.csv", index=False)
    own = "--sessions sessions.csv --timezone America/Los_Angeles --prices sce-tou-ev-4"
    printed = command(f"reproduce monthly --site jpl --months 2019-06 --no-solar {own} --json")
    assert printed.json()[0].keys() >= {"data", *interface.MONTHLY.split()}


def test_irradiance_keeps_its_default_path(command, monkeypatch):
    publishers.stay_local(monkeypatch)
    with publishers.serve(publishers.pvgis) as server:
        report = command("data fetch irradiance --json --url", server.url).json()
    assert report.items() >= {"file": "irradiance.json", "kind": "irradiance", "hours": 24}.items()
