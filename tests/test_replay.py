"""Every built-in policy still plays its published episodes as `experiments/results` says.

A failure means that a published score is no longer true. Mend the code or, if the change is meant,
publish again with `ev-gym leaderboard publish --redo`.
"""

import functools
import itertools
import json
from datetime import date, timedelta

import gymnasium as gym
import pytest

from ev_gym.experiments import trace
from ev_gym.experiments.policies import make_policy
from ev_gym.experiments.policies.catalog import BUILT_IN
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KINDS = {
    "plain": ("", {}, "JPL"),
    "known": ("", {"price_model": "known"}, "JPL"),
    "Garage": ("-Garage", {}, "Caltech"),
    "history": ("-Garage", {"history": True}, "Caltech"),
    "habits": ("-Realistic", {"history": True}, "Caltech"),
    "Carbon": ("-Carbon", {}, "Caltech"),
    "Realistic": ("-Realistic", {}, "Caltech"),
    "Congested": ("-Congested", {}, "JPL"),
    "Storage": ("-Storage", {}, "Caltech"),
    "V2G": ("-V2G", {}, "Caltech"),
}
"""Each kind's word in the id, its options, and its quick site. The other site's tests are slow."""

TOLERANCES = {
    **dict.fromkeys(("objective_eur", "cost_eur", "unmet_kwh"), 0.002),
    **dict.fromkeys(("delivered_kwh", "grid_kwh"), 0.01),
    "peak_grid_kw": 0.06,
}
"""A little more than the rounding of the stored numbers."""


@functools.cache
def published(env_id):
    files = sorted((ROOT / "experiments" / "results").glob(f"{env_id}_test*/*.json"))
    return [json.loads(file.read_bytes()) for file in files]


def at_stake(episode):
    return episode["fcfs_objective_eur"] - episode["oracle_objective_eur"]


def busyness(episode):
    return episode["needed_kwh"]


def cases():
    """Quick: the first seed on the episode with most at stake. Slow: the last on the busiest."""
    for kind, (word, options, quick_site) in KINDS.items():
        for site, policy in itertools.product(("Caltech", "JPL"), BUILT_IN):
            quick, results = site == quick_site, published(f"EVStation-{site}{word}-v0")
            if found := [r for r in results if (r["policy"], r["options"]) == (policy, options)]:
                result = (min if quick else max)(found, key=lambda each: each["seed"] or 0)
                episodes = [
                    dict(zip(result["columns"], row, strict=True)) for row in result["rows"]
                ]
                episode = max(episodes, key=at_stake if quick else busyness)
                marks = () if quick else pytest.mark.slow
                yield pytest.param(result, episode, id=f"{kind}-{site}-{policy}", marks=marks)


CASES = list(cases())


def replay(result, episode):
    """`trace` plays as `evaluate` does, but without FCFS and the oracle, which have own rows."""
    last = date.fromisoformat(episode["day"]) + timedelta(episode["days"] - 1)
    task = {"split": f"{episode['day']}:{last}", **result["options"]}
    env = gym.make(result["env_id"], **task)
    seed = "" if result["seed"] is None else f",seed={result['seed']}"
    steps = trace(make_policy(result["policy"] + seed, env), result["env_id"], **task).steps
    return {
        **{name: steps[name].sum() for name in TOLERANCES if name in steps},
        "objective_eur": -steps["reward"].sum(),
        "peak_grid_kw": steps["grid_kwh"].max() / env.unwrapped.station.step_hours,
    }


@pytest.mark.parametrize(("result", "episode"), CASES)
def test_a_published_episode_comes_out_the_same(result, episode):
    then = {name: pytest.approx(episode[name], rel=1e-4, abs=to) for name, to in TOLERANCES.items()}
    assert replay(result, episode) == then, episode["day"]


def test_every_built_in_policy_and_every_kind_is_in_the_quick_tests():
    quick = [case for case in CASES if not case.marks]
    assert {case.values[0]["policy"] for case in quick} == set(BUILT_IN)
    assert {case.id.partition("-")[0] for case in quick} == set(KINDS)
