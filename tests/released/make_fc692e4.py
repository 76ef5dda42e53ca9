"""Makes the files in `fc692e4/`, which stand for what users stored with that release.

They are made once, and never again to get a test to pass: a format that changes needs a migration.
The script runs only with the release, commit fc692e4, checked out in a folder RELEASE:

    PYTHONPATH=RELEASE:tests python tests/released/make_fc692e4.py EMPTY_FOLDER
"""

import contextlib
import json
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from released import recipes_fc692e4 as recipes
from stable_baselines3 import PPO

from ev_gym import cars
from ev_gym.agents.run import Run
from ev_gym.experiments.cli.main import app
from ev_gym.experiments.leaderboard import board, core, results

HERE = Path()
SITE_FILES = {
    "depot.toml": """\
version = 1
name = "North depot"
timezone = "Europe/Stockholm"
currency = "SEK"
charger_kw = 11
grid_kw = 30
efficiency = 0.95
max_stay_hours = 20
demand_eur_per_kw = 80
unmet_eur_per_kwh = 100
price_minutes = 30
step_minutes = 30
battery_kwh = 20
battery_kw = 10
v2g_depth_kwh = 4
export_eur_per_kwh = 0.1
pv_kw = 12
network = "neutral.toml"
days = 2
price_model = "forecast"
price_budget = 4
clock = "wall"
irradiance = { file = "sun.csv", column = "roof", unit = "W/m2", timezone = "Europe/Stockholm" }
load = { file = "meter.csv", column = "building", unit = "kW", stamps = "end" }

[sessions]
file = "export.csv"
timezone = "Europe/Stockholm"
day_first = true
decimal = ","
unit = "kWh"
columns = { arrival = "In", departure = "Out", kwh = "Taken" }

[prices]
file = "spot.csv"
timezone = "Europe/Stockholm"
area = "SE3"
unit = "SEK/MWh"

[splits]
train = "2019-09-25:2019-09-28"
val = "2019-09-29:2019-09-30"
test = ["2019-10-01:2019-10-02", "2019-10-04:2019-10-04"]
""",
    "neutral.toml": """\
version = 1
volts = 230

[nodes]
main = { line_amps = 32 }
row-1 = { parent = "main", line_amps = 16 }

[ports]
P0 = { node = "row-1", phases = "A", max_kw = 3.7 }
P1 = { node = "row-1", phases = "ABC" }
P2 = { node = "main", phases = "B" }
P3 = { node = "main", phases = "C" }
""",
    "office.toml": """\
version = 1
timezone = "Europe/Stockholm"
currency = "SEK"
charger_kw = 6.6
grid_kw = inf
sessions = "sessions.csv"
network = "delta.toml"
demand_eur_per_kw = 9
unmet_eur_per_kwh = 10

[[tariff]]
start = "04-01"
weekday = { "01:00" = 0.09, "08:00" = 0.28 }
weekend = 0.09

[[tariff]]
start = "10-02"
weekday = 0.2

[splits]
test = "2019-10-01:2019-10-03"
""",
    "delta.toml": """\
version = 1
volts = 208

[nodes]
transformer = { line_amps = 70, primary_amps = 24 }
pod = { parent = "transformer", line_amps = 40 }

[ports]
P0 = { node = "pod", phases = "AB" }
P1 = { node = "pod", phases = "AB" }
P2 = { node = "transformer", phases = "BC" }
P3 = { node = "transformer", phases = "CA" }
""",
}
OWN_POLICY = """\
def at_once(env):
    return lambda obs: env.action_space.high
"""


def inline(station):
    return ", ".join(f"{name} = {json.dumps(v)}" for name, v in recipes.STATIONS[station].items())


DESCRIPTION = f"""\
version = 2
ids = ["{recipes.ENV}"]
splits = ["{recipes.VAL_SPLIT}"]

[[group]]
seeds = [1, 2]
policies = [
    "random",
    "valley-filling",
    {{ name = "cautious", policy = "robust-mpc,budget=6", method = "model", interface = "plain" }},
    {{ name = "broken", policy = "mpc,solver=absent" }},
]

[[group]]
options = {{ {inline("garage")} }}
policies = [{{ name = "my car", policy = "runs/ppo-car" }}]

[[group]]
options = {{ {inline("known")} }}
policies = [{{ name = "my PPO", policy = "runs/ppo-aggregate" }}]

[[group]]
options = {{ {inline("realistic")} }}
policies = [{{ name = "my deepset", policy = "runs/deepset/best.npz" }}]

[[group]]
ids = ["sites/office.toml"]
splits = ["test"]

[[group.policies]]
name = "stated"
policy = "mine.py:at_once"
method = "imitation"
interface = "own"
steps = 1000
cpu_seconds = 2.5
resampled = false
"""


def site_files():
    folder, random = Path("sites"), np.random.default_rng(0)
    folder.mkdir()
    for name, text in SITE_FILES.items():
        (folder / name).write_text(text, "utf-8")

    def write(name, columns, **form):
        pd.DataFrame(columns).to_csv(folder / name, index=False, lineterminator="\n", **form)

    days = pd.date_range("2019-09-25", "2019-10-04").repeat(4)
    arrival = days + pd.to_timedelta(random.integers(7 * 60, 10 * 60, len(days)), "min")
    departure = arrival + pd.to_timedelta(random.integers(6 * 60, 9 * 60, len(days)), "min")
    kwh, port = random.uniform(8, 18, len(days)).round(2), [f"P{n % 4}" for n in range(len(days))]
    write("sessions.csv", {"arrival": arrival, "departure": departure, "kwh": kwh, "port": port})
    export = {"In": arrival, "Out": departure, "Taken": kwh, "port": port}
    write("export.csv", export, sep=";", decimal=",", date_format="%d/%m/%Y %H:%M")

    hours, minute = pd.date_range("2019-08-18", "2019-10-07", freq="h"), "%Y-%m-%d %H:%M"
    sun = np.maximum(700 - 120 * abs(hours.hour - 12), 0) * random.uniform(0.3, 1, len(hours))
    write("sun.csv", {"time": hours, "roof": sun.astype(int)}, date_format=minute)
    kw = 3 + 5 * (abs(hours.hour - 13) < 5) + random.integers(0, 3, len(hours))
    write("meter.csv", {"time": hours, "building": kw}, date_format=minute)
    halves = pd.date_range(hours[0], hours[-1], freq="30min")
    price = 400 + 200 * (abs(halves.hour - 9) < 3) + random.integers(-99, 99, len(halves))
    write("spot.csv", {"time": halves, "area": "SE3", "price": price}, date_format=minute)


def sites():
    found, arrays = {}, {}
    for site in recipes.SITES:
        env = recipes.site_env(HERE, site)
        observations, totals = recipes.slow_episode(env, 0.9)
        layout = {name: [at.start, at.stop] for name, at in env.unwrapped.layout.items()}
        found[site] = {"id": env.spec.id, "layout": layout, "totals": totals}
        arrays[f"{site} observations"] = observations
    Path("sites.json").write_text(json.dumps(found, indent=1) + "\n", "utf-8")
    view = recipes.viewed(recipes.site_env(HERE, "depot"), arrays["depot observations"][::3])
    np.savez_compressed("sites.npz", **arrays)
    np.savez_compressed("view.npz", **view)
    seen = recipes.car_view(recipes.site_env(HERE, "office"), arrays["office observations"][::8])
    np.savez_compressed("cars-office.npz", **seen)


def interrupted_runs():
    checkpoint = Run.checkpoint

    def interrupt(run, *arguments):
        if run.finished:
            raise KeyboardInterrupt
        return checkpoint(run, *arguments)

    for agent in recipes.STEPS:
        with mock.patch.object(Run, "checkpoint", interrupt):
            app(recipes.train_command(agent).split(), standalone_mode=False)
        for name in ("curve.png", ".lock"):
            (recipes.run_folder(agent) / name).unlink(missing_ok=True)


def car_models():
    for file, continuous in recipes.MODELS.items():
        envs = cars.make_vec_env(recipes.ENV, 64, continuous=continuous)
        settings = {"learning_rate": 3e-3, "n_steps": 32, "batch_size": 512, "n_epochs": 2}
        model = PPO(
            "MlpPolicy", envs, gamma=1, policy_kwargs={"net_arch": [16]}, seed=0, **settings
        )
        model.learn(30_000).save(file)


def observations_and_actions():
    days = {name: recipes.slow_episode(recipes.make(name))[0] for name in recipes.STATIONS}
    taken = {
        agent: recipes.agent_actions(HERE, agent, days[station])
        for agent, station in recipes.TRAINED_ON.items()
    }
    for station, observations in days.items():
        seen = recipes.car_view(recipes.make(station), observations[::8])
        np.savez_compressed(f"cars-{station}.npz", **seen)
        for model in recipes.MODELS:
            taken[f"{model} {station}"] = recipes.model_actions(HERE, model, station, observations)
    np.savez_compressed("observations.npz", **days)
    np.savez_compressed("actions.npz", **taken)


def leaderboard():
    Path("mine.py").write_text(OWN_POLICY, "utf-8")
    Path("leaderboard.toml").write_text(DESCRIPTION, "utf-8")
    app(["leaderboard", "run", "leaderboard.toml"], standalone_mode=False)
    shutil.rmtree("__pycache__", ignore_errors=True)
    folder = Path("runs", "leaderboard")
    board.write_summary(folder, core.board_of(results.read_all(folder)))


def datasets():
    with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=str(Path("minari").resolve())):
        for view in recipes.VIEWS:
            recipes.dataset(view)


if __name__ == "__main__":
    with contextlib.chdir(sys.argv[1]):
        if any(Path().iterdir()):
            sys.exit("The folder is not empty: name one that is.")
        for make in (
            *(site_files, sites, datasets, interrupted_runs, car_models),
            *(observations_and_actions, leaderboard),
        ):
            make()
