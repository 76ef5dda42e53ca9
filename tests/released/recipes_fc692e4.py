"""What a user of fc692e4 did. `make_fc692e4.py` does it with that release, and the tests now."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from released import interface
from released.recipes_da7a33d import ENV, actions

import ev_gym
from ev_gym import agents, cars
from ev_gym.actions import allocate_within_limits, laxity_hours, most_kw, to_action
from ev_gym.experiments import write_dataset

FIXTURES = Path(__file__).with_name("fc692e4")

DAY = "2019-10-01"
VAL_SPLIT = f"{DAY}:2019-10-02"
STATIONS = {
    "plain": {},
    "garage": {
        **{"charger_kw": 6.656, "days": 2},
        **{"prices": "sce-tou-ev-4", "price_model": "known", "demand_eur_per_kw": 15.51},
    },
    "known": {"price_model": "known", "demand_eur_per_kw": 15.51},
    "realistic": {
        **{"charger_kw": 6.656, "grid_kw": 25},
        **{"whole_amps": True, "taper_kwh": 3, "stated_plans": True},
    },
}
"""Options of the synthetic id. Unlike a tariff, the prices of `known` differ from day to day, so
the inputs that compare today's price with tomorrow's are not zero."""

STEPS = {"ppo-car": 120_000, "deepset": 45_000, "ppo-aggregate": 65_536}
"""The runs' budgets. Each run was interrupted just before its last checkpoint."""
TRAINED_ON = {"ppo-car": "garage", "deepset": "realistic", "ppo-aggregate": "known"}
MODELS = {"car-discrete.zip": False, "car-continuous.zip": True}
"""SB3's PPO on the car view, and whether its action is continuous."""
SITES = ("depot", "office")
VIEWS = ("plain", "aggregate", "cars")


def make(station):
    return gym.make(ENV, split=VAL_SPLIT, **STATIONS[station])


def run_folder(agent):
    return Path("runs", agent)


def train_command(agent):
    options = " ".join(f"--option {k}={v}" for k, v in STATIONS[TRAINED_ON[agent]].items())
    run = f"--val-split {VAL_SPLIT} --steps {STEPS[agent]} --out {run_folder(agent).as_posix()}"
    return f"train --agent {agent} --env {ENV} {options} {run}"


def slow_episode(env, level=-0.7):
    """The first episode, with every action at one level: its observations and its summed flows."""
    observations, totals, done = [env.reset(seed=0, options={"day": DAY})[0]], {}, False
    while not done:
        obs, reward, done, _, info = env.step(np.full(env.action_space.shape, level, np.float32))
        observations.append(obs)
        for name, value in {"reward": reward, **info}.items():
            totals[name] = totals.get(name, 0.0) + float(value)
    return np.array(observations[:-1]), totals


def site_env(folder, site):
    return gym.make(ev_gym.register_site(folder / "sites" / f"{site}.toml"), split="test")


def viewed(env, observations):
    """What `View` and `ev_gym.actions` make of the observations."""
    view = env.unwrapped.view(observations)
    full_kw, laxity = most_kw(view), laxity_hours(view)
    kw = allocate_within_limits(view, full_kw, laxity, 0.6 * full_kw.sum(1))
    found = {"most_kw": full_kw, "laxity_hours": laxity, "allocate_within_limits": kw}
    found["to_action"] = to_action(view, kw, battery_kw=2.0, key=laxity)
    return found | {name: getattr(view, name) for name in interface.VIEW_ARRAYS.split()}


def car_view(env, observations):
    """The cars' inputs, the station's action for each of theirs, and the way back."""
    found = {}
    for continuous, levels in ((False, range(5)), (True, (-0.8, -0.2, 0.3, 0.7))):
        mapping = cars.CarInterface(env.unwrapped.station, continuous=continuous)
        seen = mapping.observe(observations)
        found |= {"inputs": seen.inputs, "station": seen.station, "slot": seen.slot}
        for level in levels:
            taken = mapping.to_station(seen, np.full(len(seen.inputs), level))
            found[f"action {level}"] = taken
            found[f"inverse {level}"] = mapping.to_cars(seen, taken)
    return found


def agent_actions(folder, agent, observations):
    return actions(agents.load(folder / run_folder(agent), make(TRAINED_ON[agent])), observations)


def model_actions(folder, model, station, observations):
    return agents.load_sb3(folder / model, make(station)).predict(observations)[0]


def dataset(view):
    """Writes it under `MINARI_DATASETS_PATH`."""
    day, options = f"{DAY}:{DAY}", {"step_minutes": 60, "demand_scale": 0.2}
    return write_dataset(f"{view}-v0", "cheapest-hours", ENV, day, view=view, **options)
