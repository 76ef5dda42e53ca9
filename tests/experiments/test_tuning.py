"""The tuning command, and the file that it writes."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

from ev_gym._legacy.settings import FROZEN
from ev_gym.actions import most_kw, to_action
from ev_gym.baselines import Policy, tuned
from ev_gym.experiments import tuning
from ev_gym.experiments.policies.catalog import BUILT_IN, BuiltIn, Kind
from ev_gym.experiments.policies.grids import TUNINGS, Tuning
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.station import Station

CALTECH = "EVStation-Caltech-v0"


class Share(Policy):
    def __init__(self, env, share):
        super().__init__(env)
        self.share = share

    def decide(self, view, state):
        return to_action(view, self.share * most_kw(view))


@pytest.fixture
def file(tmp_path, monkeypatch):
    shutil.copy(tuned.FILE, copy := tmp_path / "tuned.json")
    monkeypatch.setattr(tuned, "FILE", copy)
    yield copy
    tuned.table.cache_clear()


def test_the_command_stores_the_best_of_a_grid_and_how_it_was_found(file, monkeypatch):
    search = Tuning({"share": (0, 0.001, 1)}, lambda _: {"share": 0}, days=10)
    monkeypatch.setitem(BUILT_IN, "share", BuiltIn(Share, Kind.RULE))
    monkeypatch.setitem(TUNINGS, "share", search)
    monkeypatch.setattr(Bench, "references", None)  # the oracle is not needed
    before = file.read_text().splitlines()
    tuning.main([CALTECH, "--policy", "share"])
    assert tuned.tuned("share", Station()) == {"share": 1}
    record = json.loads(file.read_text())["searches"]["share"][CALTECH]
    assert (record["split"], record["days"]) == ("2019-05-01:2019-10-31", 10)
    after = file.read_text().splitlines()
    assert f'   "{CALTECH}": {{"share": 1}}' in after
    assert set(before) <= set(after)


def test_released_settings_stay(file, capsys):
    before = file.read_bytes()
    tuning.main([CALTECH, "--policy", "robust-mpc", "--policy", "forecast-mpc"])
    assert file.read_bytes() == before
    assert capsys.readouterr().out.count("keeps its released settings") == 2
    scored = json.loads(before)["val_scores"]
    assert {(name, env_id) for name in scored for env_id in scored[name]} == FROZEN


@pytest.mark.parametrize("arguments", [["Caltech"], ["--policy", "fcfs"]])
def test_a_wrong_name_is_refused(arguments, file):
    with pytest.raises(SystemExit, match="2"):
        tuning.main(arguments)


def test_writers_at_the_same_time_lose_nothing(file):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: tuned.store(f"p{k}", CALTECH, {"k": k}, {}), range(12)))
    assert [tuned.tuned(f"p{k}", Station())["k"] for k in range(12)] == list(range(12))


def test_an_id_without_an_entry_takes_the_closest_that_has_one(file):
    for k, name in enumerate(("Caltech", "Caltech-Congested", "JPL")):
        tuned.store("new", f"EVStation-{name}-v0", {"k": k}, {})
    for name, k in (("Caltech-Storage", 0), ("Caltech-Realistic", 1), ("JPL-Realistic", 2)):
        station = gym.make(f"EVStation-{name}-v0", split="val").unwrapped.station
        assert tuned.tuned("new", station) == {"k": k}


def test_a_sample_has_the_usual_traffic_and_whole_weeks():
    bench = Bench(CALTECH, tuning.SPLIT)
    cars, some = bench.scenario.episodes["cars"], tuning.sample(bench, 26)
    assert len(np.unique(some)) == 26
    assert cars[some].mean() == pytest.approx(cars[bench.scenario.tiling].mean(), rel=0.03)
    assert len(tuning.sample(Bench(CALTECH, tuning.SPLIT, days=7), 26)) == 4
