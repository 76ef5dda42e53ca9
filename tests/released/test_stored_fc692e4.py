"""What users stored with fc692e4 opens whole. To pass, add a migration: keep the files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from released import interface
from released import recipes_fc692e4 as recipes
from released.comparing import (
    assert_resumed,
    assert_same_arrays,
    assert_same_rows,
    holds,
    read_arrays,
    read_json,
)
from released.recipes_fc692e4 import FIXTURES, MODELS, SITES, STATIONS, STEPS, TRAINED_ON, VIEWS

import ev_gym
from support import SHARED, needs_shared

BOARD = Path("runs", "leaderboard")
RESULTS = sorted((FIXTURES / BOARD).glob("*/*.json"))
FAILED = "broken"
SHARED_IDS = {
    "large_workplace": "EVSite-large-workplace-86287882-v0",
    "overnight_fleet": "EVSite-overnight-fleet-75027121-v0",
    "public_posts": "EVSite-public-posts-8c38a4a4-v0",
    "rapid_hub": "EVSite-rapid-hub-4cf0548a-v0",
    "small_office": "EVSite-small-office-e68c1d78-v0",
}

pytestmark = pytest.mark.filterwarnings("ignore:The building is taken to hang at the meter")
plays_weights = pytest.mark.filterwarnings("ignore::UserWarning")


def observations_of(station):
    if station in SITES:
        return read_arrays(FIXTURES / "sites.npz")[f"{station} observations"]
    return read_arrays(FIXTURES / "observations.npz")[station]


@pytest.mark.parametrize("site", SITES)
def test_a_site_file_keeps_its_id_wherever_it_lies(site, stored):
    then = read_json("sites.json")[site]["id"]
    assert ev_gym.register_site(f"sites/{site}.toml") == then
    assert ev_gym.register_site(FIXTURES / "sites" / f"{site}.toml") == then


@needs_shared
@pytest.mark.parametrize(("site", "env_id"), SHARED_IDS.items())
def test_a_real_site_keeps_its_id(site, env_id):
    assert ev_gym.register_site(SHARED / "sites" / f"{site}.toml") == env_id


@pytest.mark.parametrize("site", SITES)
def test_a_site_and_its_network_give_the_same_episode(site):
    env, then = recipes.site_env(FIXTURES, site), read_json(FIXTURES / "sites.json")[site]
    observations, totals = recipes.slow_episode(env, 0.9)
    layout = {name: [at.start, at.stop] for name, at in env.unwrapped.layout.items()}
    assert layout == then["layout"]
    if credit := then["totals"].get("credit_eur"):  # which a site no longer gets
        cost = then["totals"]["cost_eur"] + credit
        then["totals"] |= {"credit_eur": 0, "cost_eur": cost, "reward": -cost}
    assert {name: totals[name] for name in then["totals"]} == pytest.approx(then["totals"])
    np.testing.assert_allclose(observations, observations_of(site), atol=1e-5)


def test_a_network_file_keeps_its_nodes_and_ports():
    file = FIXTURES / "sites" / "delta.toml"
    network = ev_gym.Station(network=str(file)).network
    nodes = [(n.name, n.parent, n.line_amps, n.primary_amps) for n in network.nodes]
    assert nodes == [("pod", "transformer", 40, None), ("transformer", "meter", 70, 24)]
    assert [port.phases for port in network.ports] == ["AB", "AB", "BC", "CA"]


def test_the_view_and_the_actions_functions_give_the_same_numbers():
    now = recipes.viewed(recipes.site_env(FIXTURES, "depot"), observations_of("depot")[::3])
    assert_same_arrays(now, read_arrays(FIXTURES / "view.npz"))


@pytest.mark.parametrize("station", STATIONS)
def test_an_episode_gives_the_same_observations(station):
    now = recipes.slow_episode(recipes.make(station))[0]
    np.testing.assert_allclose(now, observations_of(station), atol=1e-5)


@pytest.mark.parametrize("station", [*STATIONS, "office"])
def test_the_car_view_keeps_its_inputs_and_actions(station):
    env = recipes.site_env(FIXTURES, station) if station in SITES else recipes.make(station)
    now = recipes.car_view(env, observations_of(station)[::8])
    assert_same_arrays(now, read_arrays(FIXTURES / f"cars-{station}.npz"))


@plays_weights
@pytest.mark.parametrize("agent", STEPS)
def test_weights_give_the_same_actions(agent):
    then = read_arrays(FIXTURES / "actions.npz")[agent]
    assert len(np.unique(then)) > 2
    now = recipes.agent_actions(FIXTURES, agent, observations_of(TRAINED_ON[agent]))
    np.testing.assert_allclose(now, then, atol=1e-4)


@plays_weights
@pytest.mark.parametrize("agent", STEPS)
@pytest.mark.slow
def test_an_interrupted_run_resumes_and_finishes(agent, stored, command):
    pytest.importorskip("stable_baselines3")
    folder = recipes.run_folder(agent)
    before = read_json(folder / "best.json")
    assert_resumed(command(recipes.train_command(agent), "--json").json(), before, STEPS[agent])
    taken = recipes.agent_actions(stored, agent, observations_of(TRAINED_ON[agent]))
    assert len(np.unique(taken)) > 2


@plays_weights
@pytest.mark.parametrize("station", STATIONS)
@pytest.mark.parametrize("model", MODELS)
def test_an_sb3_model_of_the_car_view_gives_the_same_actions(model, station):
    pytest.importorskip("stable_baselines3")
    now = recipes.model_actions(FIXTURES, model, station, observations_of(station))
    then = read_arrays(FIXTURES / "actions.npz")[f"{model} {station}"]
    # Another processor's float32 may tip a close choice, or the rounding to whole amps.
    assert np.isclose(now, then, atol=1e-3).all(1).mean() > 0.98


def test_results_open_whole(stored, command):
    assert {read_json(path)["version"] for path in RESULTS} == {2}
    tables = command("leaderboard --alone --json --env * --split * --policy *").json()
    assert_same_rows(tables, read_json(BOARD / "board.json")["tables"])


@plays_weights
@pytest.mark.slow
def test_results_pass_the_check(stored, command):
    check = f"leaderboard check --results {BOARD} --policy * --trust --json"
    verdicts = command(check, code=1).json()
    assert len(verdicts) == len(RESULTS) == 9
    assert [each["name"] for each in verdicts if not each["agrees"]] == [FAILED], verdicts


@plays_weights
@pytest.mark.slow
def test_a_description_names_the_same_runs_and_repeats_only_the_failed_one(stored, command):
    assert "8 of 9 runs are already" in command("leaderboard run leaderboard.toml", code=1).err
    assert [FIXTURES / path for path in sorted(BOARD.glob("*/*.json"))] == RESULTS
    for path in RESULTS:
        assert path.stem == FAILED or read_json(path) == read_json(path.relative_to(FIXTURES))


def test_a_board_opens_whole(show_board):
    file = FIXTURES / BOARD / "board.json"
    assert holds(show_board(file), read_json(file)["tables"])


@pytest.fixture
def minari(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "minari", tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(folder))
    return pytest.importorskip("minari")


def content(dataset):
    names = ("observations", "actions", "rewards", "terminations")
    return {
        f"{e.id} {name}": getattr(e, name) for e in dataset.iterate_episodes() for name in names
    }


@pytest.mark.parametrize("view", ["plain", "aggregate"])
def test_a_dataset_recovers_an_environment_that_repeats_its_episode(view, minari):
    dataset = minari.load_dataset(f"{view}-v0")
    env, (episode,) = dataset.recover_environment(), dataset.iterate_episodes()
    assert env.observation_space == dataset.observation_space
    env.reset(seed=0)
    observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_allclose(observations, episode.observations[1:], atol=1e-4)
    np.testing.assert_allclose(rewards, episode.rewards, atol=1e-5)


@pytest.mark.parametrize("view", VIEWS)
def test_a_dataset_opens_and_equals_one_that_is_written_now(view, minari, tmp_path, monkeypatch):
    old = minari.load_dataset(f"{view}-v0")
    assert old.recover_environment(eval_env=True).unwrapped.station.step_minutes == 60
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "now"))
    written, new = recipes.dataset(view), minari.load_dataset(f"{view}-v0")
    assert vars(written).keys() >= set(interface.DATASET.split())
    assert (written.episodes, written.steps) == (old.total_episodes, old.total_steps)
    assert (new.observation_space, new.action_space) == (old.observation_space, old.action_space)
    assert_same_arrays(content(new), content(old))
    then = old.storage.metadata
    del then["ev_gym"]["release"]
    names = ("ref_min_score", "ref_max_score", "ev_gym")
    assert holds(new.storage.metadata, {name: then[name] for name in names})
