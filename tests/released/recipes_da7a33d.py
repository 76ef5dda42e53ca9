"""What a user of da7a33d did. `make_da7a33d.py` does it with that release, and the tests now."""

import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

FIXTURES = Path(__file__).with_name("da7a33d")

ENV = "EVStation-Caltech-Synthetic-v0"
SPLIT, VAL_SPLIT = "2019-09-02:2019-09-08", "2019-10-01:2019-10-02"
STEPS = {"ppo-aggregate": 16_384, "deepset": 45_000}
"""Each budget is two rollouts, and each run was interrupted after the first."""

FETCHES = {
    "sessions_jpl.json": "sessions --site jpl --first 2019-10-01 --last 2019-11-30",
    "prices_spain.csv": "prices",
}
ARRIVALS = ("2019-10-02T15:00", "2019-10-03T16:00", "2019-11-04T17:00")

_TOTALS = """
import json, ev_gym, gymnasium as gym, numpy as np
totals = {}
for site in ("Caltech", "JPL"):
    for kind in ("", "-Congested", "-Realistic", "-Storage", "-V2G"):
        env = gym.make(f"EVStation-{site}{kind}-v0", split="2019-10-01:2019-10-01")
        obs, _ = env.reset(seed=0)
        total, done = np.zeros(4), False
        while not done:
            obs, reward, done, _, info = env.step(np.ones(env.action_space.shape, np.float32))
            total += reward, info["delivered_kwh"], info["solar_kwh"], obs.sum()
        totals[env.spec.id] = total.tolist()
print(json.dumps(totals))
"""


def run_folder(agent):
    """Where `ev-gym train` puts a run by default."""
    return Path("runs", f"{agent}_{ENV}_seed0")


def synthetic_day():
    """The observations of a day on which every car charges slowly."""
    env = gym.make(ENV, split=VAL_SPLIT)
    observations, done = [env.reset(seed=0, options={"day": "2019-10-01"})[0]], False
    while not done:
        obs, _, done, _, _ = env.step(np.full(env.action_space.shape, 0.02, np.float32))
        observations.append(obs)
    return np.array(observations[:-1])


def actions(policy, observations):
    state, taken = None, []
    for obs in observations:
        action, state = policy.predict(obs, state)
        taken.append(action)
    return np.array(taken)


def totals_offline(cache):
    """A day's reward, energy, sun and observations on each id that reads the folder `cache`."""
    root = str(Path(sys.modules["ev_gym"].__file__).parents[1])
    variables = {"EV_GYM_DATA": str(cache), "EV_GYM_OFFLINE": "1", "PYTHONPATH": root}
    command = [sys.executable, "-c", _TOTALS]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))
