"""EV2Gym beside ours, installed for the occasion in a virtual environment of its own."""

import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from pathlib import Path

from ev_gym.data import cache
from ev_gym.errors import EVGymError
from ev_gym.experiments.speed.stepping import JPL, single, vector
from ev_gym.experiments.speed.timing import Metric, rates

REQUIREMENTS = ("ev2gym==2.0.0", "pandapower", "numba", "psutil", "multicopula", "setuptools<81")

# Plays a day for each line that it reads, in EV2Gym's own example of a public station.
_PLAYER = """
import pathlib, sys
answers, sys.stdout = sys.stdout, sys.stderr
import ev2gym, numpy, yaml
from ev2gym.models.ev2gym_env import EV2Gym

package = pathlib.Path(ev2gym.__file__).parent
example = (package / "example_config_files" / "PublicPST.yaml").read_text()
config = yaml.safe_load(example.replace("./ev2gym", package.as_posix()))
config.update(timescale=5, simulation_length=288, number_of_charging_stations=52)
pathlib.Path("station.yaml").write_text(yaml.safe_dump(config))
env = EV2Gym(config_file="station.yaml", seed=0)
actions = numpy.random.default_rng(0).random((288, *env.action_space.shape))
for _ in sys.stdin:
    env.reset()
    for steps, action in enumerate(actions, start=1):
        if any(env.step(action.copy())[2:4]):
            break
    print(steps, file=answers, flush=True)
"""


def ev2gym(seconds: float) -> Iterator[Metric]:
    """Both with 52 ports and 5-minute steps."""
    if cache.offline():
        raise EVGymError("--ev2gym installs EV2Gym, which EV_GYM_OFFLINE forbids: unset it.")
    with tempfile.TemporaryDirectory(prefix="ev-gym-peer-") as folder:
        python, log = _install(Path(folder)), Path(folder, "log")
        pipe, command = subprocess.PIPE, [python, "-c", _PLAYER]
        with (
            log.open("w") as errors,
            subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, stderr=errors) as player,
        ):

            def day() -> float:
                assert player.stdin and player.stdout
                os.write(player.stdin.fileno(), b"\n")
                if not (answer := player.stdout.readline()):
                    raise _failure("EV2Gym stopped", log.read_text())
                return int(answer)

            ours = {"single": single(JPL, step_minutes=5), "vector": vector(JPL, step_minutes=5)}
            rate = rates({"peer": day, **ours}, seconds)
    for name, key in (("One environment", "single"), ("1,024 environments", "vector")):
        detail = f"{rate[key]:,.0f} against {rate['peer']:,.0f} steps/s"
        yield Metric(f"{name}, 5-minute steps", rate[key] / rate["peer"], "× EV2Gym", detail)


def _install(folder: Path) -> str:
    print("Installing EV2Gym in a temporary virtual environment.", file=sys.stderr)
    venv.create(folder, symlinks=os.name != "nt")
    python = str(folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
    command = [sys.executable, "-m", "pip", "--python", python, "install", "-q", *REQUIREMENTS]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise _failure("pip could not install EV2Gym", result.stderr)
    return python


def _failure(what: str, output: str) -> EVGymError:
    last = output.strip().rpartition("\n")[2]
    return EVGymError(f"{what} ({last}): run without --ev2gym.")
