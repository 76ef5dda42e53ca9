"""Weights on disk, and finding them by name."""

import hashlib
import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ev_gym.agents import archive, catalog, load, shipped, storage
from ev_gym.errors import DataError, OptionError, PolicyWarning
from ev_gym.observation import Viewer
from ev_gym.station import Station
from ev_gym.wrappers.aggregate import FEATURES

CALTECH, JPL = "EVStation-Caltech-v0", "EVStation-JPL-v0"


def constant(action, **record):
    """An aggregate actor that always takes the same action."""
    arrays = {"weight0": np.zeros((1, len(FEATURES)), np.float32), "bias0": np.float32([action])}
    usual = {"agent": "ppo-aggregate", "env_id": CALTECH, "seed": 0}
    return storage.Weights(arrays, storage.Record(**usual | record))


def action_of(policy):
    return policy._forward(np.zeros((1, len(FEATURES)))).item()


@pytest.fixture
def saved(tmp_path):
    storage.save(tmp_path / "v1.5", constant(0.5, settings={"gamma": 0.99}, val_score=3.5))
    return tmp_path / "v1.5.npz", tmp_path / "v1.5.json"


def test_weights_come_back_from_either_file(saved):
    for path in saved:
        weights = storage.load(path)
        assert (weights.record.settings, weights.record.val_score) == ({"gamma": 0.99}, 3.5)
        assert action_of(load(path, Station())) == 0.5
    assert np.load(saved[0], allow_pickle=False)["bias0"] == 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade ev-gym"),
        ({"format": "other"}, "not in the format"),
        ({"seed": "0"}, "seed is of the wrong type"),
        ({"sha256": "0"}, "not the file that"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(saved, change, message):
    saved[1].write_text(json.dumps(json.loads(saved[1].read_text()) | change))
    with pytest.raises(DataError, match=message):
        storage.load(saved[0])


@pytest.mark.parametrize("which", [0, 1])
def test_a_cut_or_missing_file_is_named_in_one_line(saved, which):
    data = saved[which].read_bytes()
    for size in (0, 10, len(data) - 5, None):
        saved[which].write_bytes(data[:size])
        if size is None:
            saved[which].unlink()
        with pytest.raises(DataError, match=saved[which].name) as caught:
            storage.load(saved[0])
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_survives_an_editor(saved, encoding):
    saved[1].write_text(saved[1].read_text(), encoding=encoding, newline="\r\n")
    assert storage.load(saved[0]).record.agent == "ppo-aggregate"


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.array([{}]), "other than numbers"), ([np.nan], "not finite"), ([1.0], "does not fit")],
)
def test_pickles_and_senseless_arrays_are_refused(saved, array, message):
    buffer = io.BytesIO()
    np.savez(buffer, other=array)
    saved[0].write_bytes(buffer.getvalue())
    digest = {"sha256": hashlib.sha256(buffer.getvalue()).hexdigest()}
    saved[1].write_text(json.dumps(json.loads(saved[1].read_text()) | digest))
    with pytest.raises(DataError, match=message):
        load(saved[0], Station())


def test_nested_state_keeps_its_types():
    tree, arrays = {1: (np.arange(3), [2**100, None]), "dict": {"array": "text"}}, {}
    outline = json.loads(json.dumps(archive.flatten(tree, arrays)))
    back = archive.unflatten(outline, archive.from_bytes(archive.to_bytes(arrays)))
    np.testing.assert_equal(back, tree)
    assert isinstance(back[1], tuple)


def test_a_name_gives_the_best_seed_of_the_closest_id(tmp_path, monkeypatch):
    monkeypatch.setattr(catalog, "SHIPPED", tmp_path)
    rows = [(CALTECH, 0, -9.0, 0.125), (CALTECH, 1, -2.0, 0.25), (JPL, 0, 50.0, 0.5)]
    for env_id, seed, score, action in rows:
        weights = constant(action, env_id=env_id, seed=seed, val_score=score)
        storage.save(catalog.shipped_path("ppo-aggregate", env_id, seed), weights)
    assert [(r.env_id, r.seed) for r in shipped()] == [row[:2] for row in rows]
    assert action_of(load("ppo-aggregate", Station())) == 0.25
    assert action_of(load("ppo-aggregate", Station(), seed=0)) == 0.125
    with pytest.warns(PolicyWarning, match="traffic of jpl"):
        assert action_of(load("ppo-aggregate", Station(), trained_on=JPL)) == 0.5
    assert action_of(load("ppo-aggregate", Station(site="jpl"))) == 0.5

    depot = Station(battery_kwh=10, site="jpl")
    with pytest.warns(PolicyWarning, match="no use of this station's battery"):
        policy = load("ppo-aggregate", depot, trained_on=JPL)
    assert policy.predict(np.zeros(Viewer(depot).size))[0][-1] == 0  # the battery rests
    for name, station, options, message in [
        ("ppo-aggregate", depot, {}, f"set trained_on to one of {CALTECH}, {JPL}"),
        ("ppo-aggregate", Station(), {"seed": 5}, r"use one of \[0, 1\]"),
        ("ppo-aggregate", Station(), {"trained_on": "JPL"}, "Unknown environment"),
        ("dqn", Station(), {}, "Unknown agent"),
        (catalog.shipped_path("ppo-aggregate", JPL, 0), Station(), {"seed": 1}, "leave out seed"),
    ]:
        with pytest.raises(OptionError, match=message):
            load(name, station, **options)


def test_plain_weights_refuse_another_number_of_slots():
    with pytest.raises(OptionError, match="train the agent on this station"):
        load("ppo", replace(Station(), slots=80))


def test_every_shipped_file_is_whole_and_is_the_best_of_its_curve():
    records = shipped()
    assert {(r.agent, r.env_id, r.seed) for r in records} >= {
        (agent, env_id, seed)
        for agent in ("ppo", "ppo-aggregate", "sac-aggregate")
        for env_id in (CALTECH, JPL)
        for seed in range(3)
    }
    for record in records:
        assert storage.load(catalog.shipped_path(record.agent, record.env_id, record.seed)).arrays
        assert record.val_score == max(point["val_score"] for point in record.curve)


@pytest.mark.slow
def test_shipped_agents_run_and_training_explains_itself_without_torch(tmp_path):
    script = """
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
import numpy as np
from ev_gym.agents import AGENTS, load
from ev_gym.experiments.cli.main import main
from ev_gym.observation import Viewer
from ev_gym.station import Station
for name in AGENTS:
    station = Station(history=name == 'generalist')
    print(load(name, station).predict(np.zeros(Viewer(station).size))[0].shape)
main()
"""
    command = [sys.executable, "-c", script, "train", "--agent", "ppo"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout == "(64,)\n" * 7
    assert done.stderr == "error: Training needs the rl extra: pip install 'ev-gym[rl]'.\n"
    assert not list(tmp_path.iterdir())
