"""The MPCs that learn from the day so far."""

import json

import gymnasium as gym
import numpy as np
import pytest

from ev_gym.baselines import ForecastMPC, MilpMPC, Oracle, RobustMPC
from ev_gym.baselines.forecasting import arrivals
from ev_gym.baselines.optimization import solvers
from ev_gym.errors import OptionError
from ev_gym.experiments import evaluate, summarize
from support import FEATURES, cut_needs, play, random_day

WEEK = ("2019-10-07", "2019-10-11")


def result(policy, env_id, split=WEEK, **settings):
    return summarize(evaluate(policy(gym.make(env_id), **settings), env_id, split))


def test_the_shipped_arrivals_are_those_of_train():
    assert arrivals.count() == json.loads(arrivals.FILE.read_text())
    weekday_cars = arrivals.usual_cars_by("jpl", np.array([False]), np.array([24.0]))
    days = evaluate(lambda obs: np.zeros(64), "EVStation-JPL-v0", "train", step_minutes=60)
    counted = days["sessions"][np.is_busday(days["day"].to_numpy("datetime64[D]"))].mean()
    assert weekday_cars == pytest.approx([counted], rel=0.02)


def test_corrected_forecasts_beat_the_papers():
    ours, papers = (result(policy, "EVStation-JPL-v0") for policy in (ForecastMPC, RobustMPC))
    assert ours["score"] > papers["score"] + 8


def test_room_for_later_cars_strands_fewer():
    unmet = [
        result(ForecastMPC, "EVStation-JPL-Congested-v0", arrivals=share, delay_eur=0)["unmet_kwh"]
        for share in (0, 1.5)
    ]
    assert unmet[1] < unmet[0] / 3


@pytest.mark.parametrize("feature", FEATURES)
@cut_needs
def test_it_acts_on_every_station_and_never_beats_the_oracle(feature):
    options = random_day(1, **FEATURES[feature], step_minutes=60)
    env = gym.make("EVStation-Caltech-v0", **options)
    policies = [ForecastMPC(env), *([MilpMPC(env)] if feature == "real" else [])]
    for policy in policies:
        (day,) = evaluate(policy, "EVStation-Caltech-v0", **options).itertuples()
        assert day.objective_eur >= day.oracle_objective_eur - 1e-4
        assert day.delivered_kwh > 0.5 * play(env, Oracle(env))[1]["delivered_kwh"].sum()


def test_milp_mpc_repeats_and_counts_its_fallbacks(monkeypatch):
    task = {"env_id": "EVStation-Caltech-Realistic-v0", "split": ("2019-10-05",) * 2}
    first, second = (result(MilpMPC, **task) for _ in range(2))
    assert (first["objective_eur"], first["fallbacks"]) == (second["objective_eur"], 0)

    calls = []

    def give_up(*_):
        calls.append(1)
        raise solvers.NoPlanError

    monkeypatch.setattr(solvers, "solve_quickly", give_up)
    rounded = result(MilpMPC, **task)
    assert rounded["fallbacks"] == len(calls) - 1 > 10  # one call is the warm-up
    assert rounded["unmet_percent"] < 25


def test_milp_mpc_needs_whole_amps():
    with pytest.raises(OptionError, match="Realistic"):
        MilpMPC(gym.make("EVStation-Caltech-v0"))
