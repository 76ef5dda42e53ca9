"""A user's Stable-Baselines3 `.zip` as a policy."""

import importlib.util
import json
import os
import pickle
import zipfile
from pathlib import Path
from typing import Any

from ev_gym._util.checks import check_choice
from ev_gym.agents.catalog import import_with_rl
from ev_gym.agents.replay import fit, stages
from ev_gym.agents.replay.adapter import Adapted, CarViewSpec, InterfaceSpec, spaces_behind
from ev_gym.agents.storage import MAX_JSON_BYTES
from ev_gym.baselines.policy import Policy, station_of
from ev_gym.cars import HISTORY_INPUTS, INPUTS
from ev_gym.errors import DataError, EVGymError, OptionError
from ev_gym.station import Station
from ev_gym.wrappers.envs import Aggregate, Guard, Interface

_SB3, _CONTRIB = "stable_baselines3", "sb3_contrib"
# Each algorithm is known by the first of these settings that it saves, or by its policy's module.
# DDPG is saved as TD3, and acts as it does.
_MARKS = {
    "cg_max_steps": (_CONTRIB, "TRPO"),
    "clip_range": (_SB3, "PPO"),
    "gae_lambda": (_SB3, "A2C"),
    "target_entropy": (_SB3, "SAC"),
    "policy_delay": (_SB3, "TD3"),
    "exploration_fraction": (_SB3, "DQN"),
}
_CONTRIB_POLICIES = {
    "sb3_contrib.common.recurrent.policies": "RecurrentPPO",
    "sb3_contrib.common.maskable.policies": "MaskablePPO",
    "sb3_contrib.tqc.policies": "TQC",
    "sb3_contrib.crossq.policies": "CrossQ",
    "sb3_contrib.qrdqn.policies": "QRDQN",
    "sb3_contrib.ars.policies": "ARS",
}
_VIEWS: tuple[InterfaceSpec, ...] = (Interface, Aggregate, CarViewSpec(False), CarViewSpec(True))
_WITH_HISTORY = (CarViewSpec(False, history=True), CarViewSpec(True, history=True))
_WRAPPERS: dict[InterfaceSpec, str] = {Guard: "DeadlineGuard", Aggregate: "AggregateInterface"}


def load_sb3(
    path: str | os.PathLike[str],
    env: Any,
    *,
    guard: bool = False,
    vecnormalize: str | os.PathLike[str] | None = None,
) -> Policy:
    """A model that SB3 or sb3-contrib saved, as a policy for the plain environment.

    **Loading unpickles the files, so they can run any code. Load only files that you trust.**

    Args:
        path: The `.zip` that `model.save` wrote.
        env: The environment, from which only the station's constants are read.
        guard: Whether it was trained behind the deadline guard, which the file does not show.
            Its spaces do show whether it was trained behind the aggregate interface, or on the
            car view.
        vecnormalize: The file that `VecNormalize.save` wrote, if it was trained behind that.

    Returns:
        A policy with SB3's `predict`, ready for `evaluate`.
    """
    check_choice("guard", guard, (False, True))
    station, file = station_of(env), Path(path)
    model = _load_model(file)
    view = _view(model, station, file)
    if guard and isinstance(view, CarViewSpec):
        raise OptionError("The car view guards deadlines itself: leave out guard.")
    view = Guard if guard and view is Interface else view
    replays = frozenset([_WRAPPERS[view]] if view in _WRAPPERS else [])
    if vecnormalize is None:
        fit.check_not_normalized(model, f"name its statistics, as in {file},vecnormalize=FILE")
        return Adapted(model, station, [view], replays)
    normalizer = _load_normalizer(Path(vecnormalize))
    if cause := fit.misfit(normalizer, stages.spaces_of(model), station):
        raise OptionError(f"{vecnormalize} {cause}: give the file that was saved with {file}.")
    return Adapted(model, station, [view, stages.Normalizing(normalizer)], replays)


def _view(model: Any, station: Station, file: Path) -> InterfaceSpec:
    """The view whose spaces are the model's."""
    causes = {}
    for view in (*_VIEWS, *_WITH_HISTORY * station.history):
        spaces = spaces_behind(view, station)
        if (cause := fit.misfit(model, spaces, station)) is None:
            return view
        causes[spaces[0].shape] = cause
    if cause := causes.get(model.observation_space.shape):
        raise OptionError(
            f"{file} {cause}. If it was trained behind other wrappers, load it yourself, and "
            "score ev_gym.agents.as_policy(model, env) with them around `env`."
        )
    if model.observation_space.shape == (len(INPUTS + HISTORY_INPUTS),):
        raise OptionError(f"{file} was trained on the car view with history: pass history=True.")
    plain, summary, cars, *_ = (shape[0] for shape in causes if shape)
    raise OptionError(
        f"{file} takes observations of shape {model.observation_space.shape}, and this station "
        f"gives {plain} numbers, or {summary} behind the aggregate interface, or {cars} for a "
        "car: use the id that the model was trained on, or ev_gym.agents.as_policy for other "
        "wrappers."
    )


def _load_model(file: Path) -> Any:
    package, name = _algorithm(file)
    import_with_rl(_SB3, "Loading an SB3 model")
    if importlib.util.find_spec(package) is None:
        raise EVGymError(f"{file} is a model of sb3-contrib's {name}: pip install sb3-contrib.")
    algorithm = getattr(importlib.import_module(package), name)
    # Acting needs no schedules, whose pickles break between Python versions, and no buffers.
    unused = {"learning_rate": 0.0, "lr_schedule": None, "clip_range": 0.0, "buffer_size": 1}
    try:
        return algorithm.load(file, device="cpu", custom_objects=unused | {"seed": None})
    except Exception as error:  # unpickling can raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise DataError(f"SB3 cannot load {file} ({cause}): save the model again.") from error


def _algorithm(file: Path) -> tuple[str, str]:
    """Read from the file's plain JSON, so that nothing is unpickled from a file of another kind."""
    if not file.is_file():
        raise DataError(f"There is no file {file}: give the .zip that model.save() wrote.")
    try:
        with zipfile.ZipFile(file) as archive, archive.open("data") as member:
            data = json.loads(member.read(MAX_JSON_BYTES))
        module = str(data["policy_class"].get("__module__"))
    except Exception:  # zipfile, zlib and json each raise their own
        raise DataError(
            f"{file} is damaged or not an SB3 model: give the .zip that model.save() wrote."
        ) from None
    if module in _CONTRIB_POLICIES:
        return _CONTRIB, _CONTRIB_POLICIES[module]
    found = next((algorithm for mark, algorithm in _MARKS.items() if mark in data), None)
    if found is None or module.startswith(_CONTRIB):
        raise DataError(
            f"{file} is not from an algorithm of SB3 or sb3-contrib that is known here: "
            "load it yourself, and pass the model to `evaluate`."
        )
    return found


def _load_normalizer(file: Path) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    remedy = "give the file that VecNormalize.save() wrote"
    if not file.is_file():
        raise DataError(f"There is no file {file}: {remedy}.")
    try:
        with file.open("rb") as stream:
            normalizer = pickle.load(stream)
    except Exception:  # unpickling can raise anything
        normalizer = None
    if not isinstance(normalizer, VecNormalize):
        raise DataError(f"{file} is damaged, or holds no VecNormalize: {remedy}.")
    return normalizer
