"""A run's curve, best weights and checkpoint."""

import math

import numpy as np
import pytest

from ev_gym.agents import storage
from ev_gym.agents.training.run import Run
from ev_gym.errors import DataError, OptionError

SCORES = {25: 1.0, 50: 7.0, 75: math.nan, 100: 3.0}


def count(folder, stop=None, settings=None, **changes):
    """A stand-in for training, whose policy and weights are the number of steps taken."""
    usual = {"agent": "ppo", "env_id": "an id", "seed": 0, "steps": 100, "checkpoints": 4}
    run = Run(folder, score=SCORES.get, **usual | changes)
    total = run.begin(settings or {"sizes": (1, 2)}) or 0
    while not run.finished and total != stop:
        total += 5
        if run.advance(5):
            run.checkpoint(total, {"total": np.array(total)}, total)
    return run


def test_the_best_weights_are_kept_across_an_interruption(tmp_path):
    count(tmp_path, stop=65)
    (tmp_path / "best.npz").write_bytes(b"as if the run was killed between two files")
    run = count(tmp_path)
    best = storage.load(run.best_path)
    assert (run.resumed_at, best.arrays["total"], best.record.best_step) == (50, 50, 50)
    assert (best.record.val_score, best.record.steps) == (7, 100)
    curve = [(point["step"], point["val_score"]) for point in best.record.curve]
    assert curve == [(25, 1), (50, 7), (75, None), (100, 3)]


def test_a_finished_run_repeats_nothing(tmp_path):
    assert count(tmp_path).record == count(tmp_path).record


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"steps": 200}, "steps 100, not 200"),
        ({"settings": {"sizes": (1, 3)}}, "sizes"),
        ({"env_options": {"grid_kw": 5}}, "env_options"),
    ],
)
def test_another_runs_folder_is_left_as_it_is(tmp_path, change, message):
    before = count(tmp_path, stop=30).checkpoint_path.read_bytes()
    with pytest.raises(OptionError, match=message):
        count(tmp_path, **change)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


def test_a_damaged_checkpoint_is_named(tmp_path):
    path = count(tmp_path, stop=30).checkpoint_path
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match=r"checkpoint\.npz is damaged"):
        count(tmp_path)
