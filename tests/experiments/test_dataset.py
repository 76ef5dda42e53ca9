"""`ev-gym dataset`, read back with Minari itself."""

import json
import re
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

from ev_gym import cars
from ev_gym.baselines import FCFS
from ev_gym.errors import DataWarning, OptionError
from ev_gym.experiments import evaluate, summarize, write_dataset
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.offline.views import to_aggregate
from ev_gym.wrappers import aggregate
from support import ROOT, options, play

minari = pytest.importorskip("minari")

ID, DAYS = "EVStation-Caltech-v0", "2019-09-01:2019-09-03"
HOURLY = {"step_minutes": 60}


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


def episodes_of(name):
    dataset = minari.load_dataset(name)
    about = dataset.storage.get_episode_metadata(range(dataset.total_episodes))
    return dataset, list(zip(dataset.iterate_episodes(), about, strict=True))


@pytest.mark.parametrize("view", ["plain", "aggregate"])
@pytest.mark.parametrize("more", [{"price_model": "sampled"}, {"battery_kwh": 50, "days": 2}])
def test_the_recovered_environment_repeats_every_transition(view, more):
    settings = {"view": view, "noise": 0.2, "passes": 2, "seed": 5}
    written = write_dataset("ev/b-v0", "llf", ID, DAYS, **settings, **HOURLY, **more)
    dataset, episodes = episodes_of("ev/b-v0")
    env = dataset.recover_environment()
    assert len(episodes) == written.episodes == (4 if "days" in more else 6)
    for episode, about in episodes:
        obs, info = env.reset(seed=int(about["seed"]), options=about["options"])
        steps = [(obs, 0, False, False, info), *map(env.step, episode.actions)]
        observations, rewards, ended, _, infos = zip(*steps, strict=True)
        np.testing.assert_allclose(episode.observations, observations, atol=1e-6)
        assert episode.rewards.tolist() == pytest.approx(rewards[1:])
        assert episode.terminations.tolist() == list(ended[1:])
        assert episode.infos.keys() == info.keys()
        assert episode.infos["cost_eur"].tolist() == pytest.approx([i["cost_eur"] for i in infos])
        assert all(action in dataset.action_space for action in episode.actions)
    assert (episodes[0][0].actions != episodes[len(episodes) // 2][0].actions).any()
    returns = np.array([episode.rewards.sum() for episode, _ in episodes])
    assert 100 * minari.get_normalized_score(dataset, returns).mean() == pytest.approx(
        written.score
    )


@pytest.mark.parametrize(("policy", "score"), [("fcfs", 0), ("oracle", 1)])
def test_fcfs_is_normalized_to_0_and_the_oracle_to_1(policy, score):
    write_dataset("ref-v0", policy, ID, DAYS, **HOURLY)
    dataset = minari.load_dataset("ref-v0")
    returns = np.array([episode.rewards.sum() for episode in dataset])
    assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(score, abs=1e-9)


def test_the_aggregate_action_is_recovered_from_the_stations():
    env = gym.make(ID)
    view = env.unwrapped.view(play(env, -0.99, day="2019-09-03")[0][40:60])
    own = np.linspace(-0.8, 1, 20, dtype=np.float32)[:, None]
    assert to_aggregate(view, aggregate.share_out(view, own)) == pytest.approx(own, abs=1e-3)
    assert (to_aggregate(view, np.full((20, 64), -1, np.float32)) == -1).all()


@pytest.mark.parametrize("continuous", [False, True])
def test_a_cars_episode_is_that_of_the_car_view(continuous):
    task = options((1, 9, 40), price=10.0 * np.arange(24), charger_kw=10, **HOURLY)
    rule = FCFS(gym.make(ID, **task))
    with pytest.warns(DataWarning, match="recover_environment"):
        write_dataset("car-v0", rule, ID, view="cars", continuous=continuous, noise=0.6, **task)
    dataset, [(episode, _)] = episodes_of("car-v0")
    envs = cars.make_vec(ID, 64, continuous=continuous, **task)
    assert dataset.action_space == envs.single_action_space
    obs, info = envs.reset(seed=0)
    while not info["has_car"].any():
        obs, *_, info = envs.step(np.repeat(episode.actions[:1], 64, 0))
    row = info["has_car"].argmax()
    for step, action in enumerate(episode.actions):
        assert obs[row].tolist() == episode.observations[step].tolist()
        obs, rewards, ended, _, info = envs.step(np.repeat([action], 64, 0))
        assert (rewards[row], ended[row]) == (episode.rewards[step], episode.terminations[step])
    assert len(np.unique(episode.actions)) > 1


def test_the_cars_episodes_add_up_to_the_stations_days():
    command = f"dataset cars-v1 --policy fcfs --split {DAYS} --view cars --option days=2 --json"
    written = json.loads(CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout)
    dataset, episodes = episodes_of("cars-v1")
    station = dataset.recover_environment(eval_env=True)
    days = evaluate(FCFS(station), ID, DAYS, days=2)
    keys = {(about["options"]["day"], about["options"]["car"]) for _, about in episodes}
    assert len(keys) == written["episodes"] == days["sessions"].sum()
    given = sum(episode.infos["car_energy_kwh"].sum() for episode, _ in episodes)
    assert 0.9 * given == pytest.approx(summarize(days)["delivered_kwh"], rel=1e-4)
    assert written["ref_min_score"] == pytest.approx(-days["objective_eur"].mean())
    assert dataset.storage.metadata["ev_gym"]["inputs"] == list(cars.INPUTS)


def test_a_dataset_of_generated_stations_names_them():
    """The months of `val` lie among the benchmark's reporting days."""
    given = {"stations": 10, "days": 1, **HOURLY}
    write_dataset("plain-v0", "fcfs", "EVStation-Any-v0", "val", **given)
    dataset, episodes = episodes_of("plain-v0")
    assert sorted(about["options"]["station"] for _, about in episodes) == [*range(10)]
    obs, info = dataset.recover_environment().reset(options=episodes[7][1]["options"])
    assert (obs == episodes[7][0].observations[0]).all()
    assert info.keys() == episodes[7][0].infos.keys()
    write_dataset("cars-v0", "fcfs", "EVStation-Any-v0", "val", view="cars", **given)
    dataset, episodes = episodes_of("cars-v0")
    assert dataset.storage.metadata["ev_gym"]["inputs"] == [*cars.INPUTS, *cars.HISTORY_INPUTS]
    assert len({about["options"]["station"] for _, about in episodes}) > 5


def test_a_dataset_is_replaced_only_on_request_and_only_by_a_whole_one(root):
    def breaks_late(obs):
        calls.append(1)
        return np.full(64, np.nan if len(calls) > 60 else 0)

    def policy():
        return minari.load_dataset("ev/own-v0").storage.metadata["algorithm_name"]

    calls = []
    write_dataset("ev/own-v0", "fcfs", ID, DAYS, **HOURLY)
    with pytest.raises(OptionError, match="--overwrite"):
        write_dataset("ev/own-v0", "llf", ID, DAYS, **HOURLY)
    with pytest.raises(OptionError, match="NaN"):
        write_dataset("ev/own-v0", breaks_late, ID, DAYS, overwrite=True, **HOURLY)
    assert policy() == "fcfs"
    write_dataset("ev/own-v0", "llf", ID, DAYS, overwrite=True, **HOURLY)
    assert (policy(), list(minari.list_local_datasets())) == ("llf", ["ev/own-v0"])
    assert [path.name for path in root.iterdir()] == ["ev"]

    (root / "notes-v0").mkdir()
    with pytest.raises(OptionError, match="is no dataset"):
        write_dataset("notes-v0", "llf", ID, DAYS, overwrite=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split": "test"}, "The split is test"),
        ({"split": "covid"}, "The split is covid"),
        ({"split": ("2019-10-30", "2019-11-01"), "days": 3}, "2019-11-01 is a day of test"),
        ({"split": "2021-08-31:2021-08-31"}, "a day of summer2021"),
        ({"dataset_id": "../up-v0"}, "not a name"),
        ({"dataset_id": "no-version"}, "not a name"),
        ({"view": "car"}, "view must be"),
        ({"noise": -1}, "noise must be"),
        ({"continuous": True}, "Only the car view"),
        ({"resample": True}, "fixed days"),
        ({"policy": "oracle", "whole_amps": True}, "is a bound"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(root, arguments, message):
    usual = {"dataset_id": "x-v0", "policy": "fcfs", "env_id": ID, "split": DAYS}
    with pytest.raises(OptionError, match=message):
        write_dataset(**usual | arguments)
    assert not list(root.iterdir())


@pytest.mark.filterwarnings("ignore:The prices name no currency")
def test_a_sites_own_reporting_days_are_refused():
    splits = {"train": "2019-06-12:2019-06-12", "test": "2019-06-13:2019-06-13"}
    task = options((1, 9, 40), (25, 30, 9), splits=splits) | {"split": "all"}
    with pytest.raises(OptionError, match="2019-06-13 is a day of test"):
        write_dataset("x-v0", "fcfs", ID, **task)


def test_reporting_days_are_recorded_on_request():
    day = "2019-11-02:2019-11-02"
    assert write_dataset("x-v0", "fcfs", ID, day, allow_reporting_days=True).episodes == 1


@pytest.mark.slow
def test_the_example_learns(monkeypatch, capsys):
    pytest.importorskip("torch")
    monkeypatch.setattr(sys, "argv", ["clone_mpc.py", "2019-09-09:2019-09-12", "200"])
    runpy.run_path(str(ROOT / "examples" / "clone_mpc.py"))
    assert float(re.search(r"clone scores (\S+) on val", capsys.readouterr().out)[1]) > 40
