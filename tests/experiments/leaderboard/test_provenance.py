"""Hashes stay the same while ev-gym grows, and change with what a result depends on."""

import copy
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest

from ev_gym.baselines import tuned
from ev_gym.experiments.leaderboard import worker
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.provenance import policy_hash, task_hash
from ev_gym.registry import IDS
from ev_gym.station import Station
from ev_gym.task import Task, sort_options

REALISTIC = "EVStation-JPL-Realistic-v0"


@dataclass(frozen=True)
class Line:
    amps: float
    phase: str = "a"


@dataclass(frozen=True)
class LaterStation(Station):
    later_kw: float = 0.0
    later_limits: dict = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LaterTask(Task):
    later: object = None


def hashed(later=None, **station):
    return task_hash(
        SimpleNamespace(station=LaterStation(**station), task=LaterTask(later=later), seed=0)
    )


def test_a_later_field_at_its_default_leaves_the_released_hash():
    assert hashed() == hashed(later_kw=0, later_limits={})
    assert hashed().startswith("d0889bc5")


def test_a_later_field_counts_by_its_content():
    values = (
        "a",
        "b",
        0,
        {"a": 1},
        {"a": 2},
        {"b": 1},
        Line(1),
        Line(2),
        Line(1, "b"),
        (1, 2),
        (2, 1),
    )
    hashes = [hashed(), hashed(later_kw=1), hashed(later_limits={"a": 1}), *map(hashed, values)]
    assert len(set(hashes)) == len(hashes)
    assert hashed({"a": Line(1), "b": (2,)}) == hashed({"b": [2.0], "a": Line(1.0)})
    with pytest.raises(TypeError, match="cannot cover"):
        hashed(object())


def test_a_later_file_counts_by_its_bytes(tmp_path):
    one, two = tmp_path / "one.csv", tmp_path / "two.csv"
    one.write_text("1")
    two.write_text("1")
    assert hashed(one) == hashed(two) == hashed(str(two))
    two.write_text("2")
    assert hashed(one) != hashed(two)


def test_a_zips_hash_covers_it_and_its_statistics(tmp_path):
    model, statistics = tmp_path / "model.zip", tmp_path / "statistics.pkl"
    job = Job(env_id=REALISTIC, split="test", name="a", policy=f"{model},vecnormalize={statistics}")
    hashes = {policy_hash(job, None)}
    for path in (model, statistics):
        path.write_text("1")
        hashes.add(policy_hash(job, None))
    assert len(hashes) == 3


def test_milp_mpc_keeps_its_released_hash_until_the_settings_that_it_uses_change(monkeypatch):
    table = copy.deepcopy(tuned.table())
    monkeypatch.setattr(tuned, "table", lambda: table)
    job = Job(env_id=REALISTIC, split="test", name="milp-mpc", policy="milp-mpc")
    bench = SimpleNamespace(station=sort_options(IDS[REALISTIC])[0])
    table["robust-mpc"][REALISTIC]["budget"] = 99
    assert policy_hash(job, bench) == "fc34528824d95b2e"
    table["forecast-mpc"][REALISTIC]["overbook"] = 99
    assert policy_hash(job, bench) != "fc34528824d95b2e"


@pytest.mark.parametrize(("options", "released"), [({}, True), ({"price_model": "known"}, False)])
def test_a_result_that_was_wrong_is_outdated(options, released):
    """Release 0.1.0 gave this hash under both models of prices."""
    job = Job(
        env_id="EVStation-Caltech-v0",
        split="val",
        options=options,
        name="a",
        policy="ppo-aggregate",
        seed=0,
    )
    assert policy_hash(job, worker.load(job)).startswith("cd653d3c") == released
