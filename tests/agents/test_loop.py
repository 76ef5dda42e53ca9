"""The training loop, and a run's curve, best weights and checkpoint."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
import pytest

from ev_gym.agents import storage
from ev_gym.agents.training.loop import BaseLearner, BaseSettings
from ev_gym.agents.training.run import Run
from ev_gym.errors import DataError, OptionError, PolicyWarning
from ev_gym.station import Station
from ev_gym.wrappers.aggregate import FEATURES

SCORES = {25: 1.0, 50: 7.0, 75: math.nan, 100: 3.0}


@dataclass(frozen=True, kw_only=True)
class CounterSettings(BaseSettings):
    checkpoints: int = 4
    sizes: tuple[int, int] = (1, 2)


class Counter(BaseLearner):
    """A stand-in for an agent, whose only weight is the number of steps taken."""

    def __init__(self, station, settings, stop):
        self.station, self.settings, self.stop, self.total = station, settings, stop, 0

    def iterate(self, run):
        if self.total == self.stop:
            raise KeyboardInterrupt
        self.total += 5
        return 5

    def candidates(self, run):
        return [{"weight0": np.zeros((1, len(FEATURES))), "bias0": np.array([self.total])}]

    def state(self):
        return {"total": self.total}

    def restore(self, saved):
        self.total = saved["total"]


def count(folder, stop=None, settings=None, station=None, **changes):
    usual = {"agent": "ppo-aggregate", "env_id": "an id", "seed": 0, "steps": 100}
    run = Run(folder, score=lambda policy: SCORES[policy._layers[0][1][0]], **usual | changes)
    with contextlib.suppress(KeyboardInterrupt):
        Counter(station or Station(), CounterSettings(**settings or {}), stop).fit(run)
    return run


def test_the_best_weights_are_kept_across_an_interruption(tmp_path):
    count(tmp_path, stop=65)
    (tmp_path / "best.npz").write_bytes(b"as if the run was killed between two files")
    run = count(tmp_path)
    best = storage.load(run.best_path)
    assert (run.resumed_at, best.arrays["bias0"], best.record.best_step) == (50, 50, 50)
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


def test_a_run_records_its_stations_features_and_warns_once_of_an_idle_one(tmp_path):
    with pytest.warns(PolicyWarning, match="no use of this station's vehicle-to-grid") as caught:
        run = count(tmp_path, station=Station(v2g_depth_kwh=5, taper_kwh=1, has_own_traffic=True))
    assert len(caught) == 1
    assert storage.read_record(run.best_path).features == ["taper", "v2g"]


def test_a_station_that_the_agent_refuses_is_not_trained_on(tmp_path):
    with pytest.raises(OptionError, match="deepset does not model this station's building's load"):
        count(tmp_path, station=Station(has_load=True), agent="deepset")
    assert not list(tmp_path.iterdir())
