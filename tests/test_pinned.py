"""Each id's numbers. A change here is either a corrected fault or a new -vN."""

import gymnasium as gym
import numpy as np
import pytest

from ev_gym.baselines import Oracle, RobustMPC
from ev_gym.experiments import summarize
from ev_gym.experiments.scoring.evaluation import Bench
from ev_gym.registry import IDS

# Sessions, needed kWh, and FCFS's and the oracle's objective
SPLITS = {
    ("EVStation-Caltech-v0", "train"): (4356, 36841.07, 1534.02, 908.70),
    ("EVStation-Caltech-v0", "test"): (2265, 18614.59, 789.17, 550.67),
    ("EVStation-Caltech-v0", "covid"): (422, 3316.65, 99.45, 49.55),
    ("EVStation-Caltech-v0", "summer2021"): (1829, 22752.51, 1803.88, 1228.23),
    ("EVStation-Caltech-Synthetic-v0", "val"): (898, 7677.68, 324.57, 209.39),
    ("EVStation-Caltech-Congested-v0", "val"): (930, 8160.06, 867.48, 450.27),
    ("EVStation-Caltech-Realistic-v0", "val"): (930, 8160.06, 1497.27, 500.55),
    ("EVStation-Caltech-Storage-v0", "val"): (930, 8257.37, 381.45, 192.09),
    ("EVStation-Caltech-V2G-v0", "val"): (930, 8257.37, 381.45, 243.66),
    ("EVStation-JPL-v0", "train"): (7447, 105932.72, 4798.91, 3735.51),
    ("EVStation-JPL-v0", "test"): (4113, 62281.73, 2745.72, 2392.67),
    ("EVStation-JPL-v0", "covid"): (1287, 19554.92, 595.32, 368.63),
    ("EVStation-JPL-v0", "summer2021"): (3086, 40456.78, 3445.14, 2429.58),
    ("EVStation-JPL-Synthetic-v0", "val"): (1548, 21731.67, 995.52, 773.20),
    ("EVStation-JPL-Congested-v0", "val"): (1672, 24548.35, 2552.50, 1256.85),
    ("EVStation-JPL-Realistic-v0", "val"): (1672, 24548.35, 3789.67, 1355.10),
    ("EVStation-JPL-Storage-v0", "val"): (1672, 24617.82, 1164.38, 925.96),
    ("EVStation-JPL-V2G-v0", "val"): (1672, 24617.82, 1164.38, 954.78),
}

# The same on `val`, from a separate implementation
SEPARATE = {
    "EVStation-Caltech-v0": (930, 8257.37, 381.45, 247.53),
    "EVStation-Caltech-Garage-v0": (930, 8160.06, 1644.74, 917.09),
    "EVStation-Caltech-Carbon-v0": (930, 8160.06, 295.48, 241.32),
    "EVStation-JPL-v0": (1672, 24617.82, 1164.38, 955.55),
    "EVStation-JPL-Garage-v0": (1672, 24548.35, 4901.30, 3406.30),
    "EVStation-JPL-Carbon-v0": (1672, 24548.35, 1257.23, 840.57),
}

# Sums of the rewards and of weighted observations, under seeded actions
RANDOM_PLAY = {
    "EVStation-Caltech-v0": (-182.47537, 40491.069),
    "EVStation-Caltech-Synthetic-v0": (-196.23879, 40093.029),
    "EVStation-Caltech-Congested-v0": (-770.11889, 41075.276),
    "EVStation-Caltech-Realistic-v0": (-939.39377, 41372.786),
    "EVStation-Caltech-Storage-v0": (-218.25068, 40520.902),
    "EVStation-Caltech-V2G-v0": (-3938.33090, 41498.406),
    "EVStation-JPL-v0": (-718.06179, 65633.159),
    "EVStation-JPL-Synthetic-v0": (-748.31613, 67352.940),
    "EVStation-JPL-Congested-v0": (-3469.29012, 68469.351),
    "EVStation-JPL-Realistic-v0": (-3903.66999, 71611.942),
    "EVStation-JPL-Storage-v0": (-756.33129, 65630.489),
    "EVStation-JPL-V2G-v0": (-14716.41238, 75013.966),
    "EVStation-Caltech-Garage-v0": (-2948.69456, 66482.878),
    "EVStation-Caltech-Carbon-v0": (-692.44263, 50587.903),
    "EVStation-JPL-Garage-v0": (-10471.49674, 107722.612),
    "EVStation-JPL-Carbon-v0": (-3222.69314, 77713.348),
    "EVStation-Any-v0": (-3501.58278, 68471.685),
}


def totals(env_id, split, **options):
    bench = Bench(env_id, split, **options)
    result = summarize(bench.run(Oracle(bench.env)))
    names = ("sessions", "needed_kwh", "fcfs_objective_eur", "oracle_objective_eur")
    return tuple(result[name] for name in names), result


def random_play(env_id):
    envs, random = gym.make_vec(env_id, 8), np.random.RandomState(0)
    weights = random.uniform(size=envs.single_observation_space.shape)
    envs.reset(seed=0)
    steps = [envs.step(random.uniform(-1, 1, envs.action_space.shape)) for _ in range(300)]
    return sum(step[1].sum() for step in steps), sum((step[0] @ weights).sum() for step in steps)


@pytest.mark.parametrize("env_id", SEPARATE)
@pytest.mark.mostly_slow(3)
def test_val_matches_a_separate_implementation(env_id):
    assert totals(env_id, "val")[0] == pytest.approx(SEPARATE[env_id], abs=0.006)


@pytest.mark.parametrize(("env_id", "split"), SPLITS)
@pytest.mark.mostly_slow(4)
def test_the_references_keep_their_totals(env_id, split):
    found = totals(env_id, split)[0]
    assert found == pytest.approx(SPLITS[env_id, split], abs=0.011)
    assert found[2] - found[3] >= 0.1 * found[2]  # a smaller gap would teach little


@pytest.mark.parametrize("env_id", IDS)
def test_random_play_keeps_its_numbers(env_id):
    assert random_play(env_id) == pytest.approx(RANDOM_PLAY[env_id], rel=1e-6)


@pytest.mark.parametrize("site", ["Caltech", "JPL"])
@pytest.mark.slow
def test_the_congested_cap_is_the_lowest_that_delivers_99_percent(site):
    env_id = f"EVStation-{site}-Congested-v0"
    cap = IDS[env_id]["grid_kw"]
    at_cap, below = (
        totals(env_id, "train", grid_kw=kw)[1]["unmet_percent"] for kw in (cap, cap - 5)
    )
    assert cap % 5 == 0
    assert at_cap <= 1 < below


@pytest.mark.parametrize(("site", "least"), [("Caltech", 80), ("JPL", 63)])
def test_robust_mpc_scores_well_and_fills_the_cars(site, least):
    bench = Bench(f"EVStation-{site}-v0", "val")
    days = bench.run(RobustMPC(bench.env))
    assert summarize(days)["score"] > least
    assert summarize(days)["unmet_percent"] < 0.1
    assert (days["objective_eur"] >= days["oracle_objective_eur"] - 1e-4).all()
