"""Turns a policy's name, as the command line and the leaderboard write it, into the policy."""

import importlib
import inspect
import json
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from types import ModuleType
from typing import Any

from ev_gym import agents
from ev_gym.agents import storage
from ev_gym.agents.catalog import AGENTS, find_shipped, shipped
from ev_gym.errors import OptionError
from ev_gym.experiments.policies.catalog import BUILT_IN
from ev_gym.scenario.preparation import PRESENTATION
from ev_gym.station import Station
from ev_gym.task import Task, sort_options
from ev_gym.wrappers.envs import Interface


def read_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """Read `NAME=VALUE` pairs. A value is a number, true, false or null if it can be."""
    settings = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise OptionError(f"{pair!r} is not a setting: write it as NAME=VALUE.")
        try:
            value = json.loads({"none": "null"}.get(text.lower(), text.lower()))
        except ValueError:
            value = text
        settings[name.replace("-", "_")] = value
    return settings


def read_options(pairs: Iterable[str], flags: Iterable[str]) -> dict[str, Any]:
    """Read `--option`s of `gym.make`. None may be among `flags`, which have flags of their own."""
    options = read_settings(pairs)
    if clash := options.keys() & set(flags):
        raise OptionError(f"Give {min(clash)} through its own flag, not through --option.")
    known = {each.name for each in (*fields(Station), *fields(Task))} | set(PRESENTATION)
    sort_options({name: options[name] for name in options.keys() - known})  # names a misspelling
    return options


def parts(policy: str) -> tuple[str, dict[str, Any]]:
    """The name and settings of a built-in policy or of an SB3 `.zip`. Any other is all name."""
    head, *pairs = policy.split(",")
    if head in BUILT_IN:
        return head, read_settings(pairs)
    if zipped := re.fullmatch(r"(.*?\.zip),(\s*[\w-]+\s*(?:=.*)?)", policy):
        return zipped[1], read_settings(re.split(r",(?=\s*[\w-]+\s*=)", zipped[2]))
    return policy, {}


def is_weights(policy: str) -> bool:
    """Whether a policy's text is the path of weights from `ev-gym train`."""
    head = parts(policy)[0]
    path = Path(head)
    return head not in BUILT_IN and (
        path.suffix in (".npz", ".json") or (":" not in head and (path / "best.npz").is_file())
    )


def _is_zip(policy: str) -> bool:
    return Path(parts(policy)[0]).suffix == ".zip"


def runs_code(policy: str) -> bool:
    """Whether a policy is a user's own code, or an SB3 `.zip`, which can hold code."""
    return parts(policy)[0] not in BUILT_IN and not is_weights(policy)


def own_module(policy: str) -> str | None:
    """The module or file in `module:attribute`."""
    is_module = runs_code(policy) and not _is_zip(policy)
    return policy.rpartition(":")[0] or None if is_module else None


def takes_seed(policy: str) -> bool:
    """Whether a run's seed can change the policy that this text names."""
    head, settings = parts(policy)
    if "{seed}" in policy:
        return True
    if head in BUILT_IN:
        return (
            "seed" in inspect.signature(BUILT_IN[head].factory).parameters
            and "seed" not in settings
        )
    return own_module(policy) is not None


def trained_on(policy: str) -> str | None:
    """The id of a built-in agent's weights, if its text or its record fixes one."""
    head, settings = parts(policy)
    env_id = head in AGENTS and (settings.get("trained_on") or AGENTS[head].trained_on)
    return str(env_id).removeprefix("ev_gym:") if env_id else None


def differs_by_id(policy: str) -> bool:
    """Whether a policy's text stands for other weights, or other code, on each id."""
    return "{env}" in policy or (parts(policy)[0] in AGENTS and not trained_on(policy))


def check_known(policy: str) -> None:
    """Raise `OptionError` if a policy's text is a misspelt name. None of its code is run."""
    if runs_code(policy) and ":" not in policy and not _is_zip(policy):
        raise OptionError(
            f"Unknown policy {policy!r}: use one of {', '.join(BUILT_IN)}, trained weights, "
            "or module:attribute for your own."
        )


def make_policy(name: str, env: Any, **settings: Any) -> Any:
    """The policy that a name stands for, ready for `evaluate`.

    Args:
        name: A built-in name with any settings after commas (`robust-mpc,budget=2`), weights from
            `ev-gym train`, an SB3 `.zip` with any `,vecnormalize=FILE` and `,guard=true`, or
            `module:attribute`. The last two run the user's code.
        env: The environment that it is for.
        settings: Keywords for its factory. They replace those in `name`.

    >>> import gymnasium as gym
    >>> make_policy("robust-mpc,budget=2", gym.make("EVStation-JPL-v0")).budget
    2
    """
    check_known(name)
    head, written = parts(name)
    if head in BUILT_IN:
        settings = written | settings
        _check_settings(head, settings, [*inspect.signature(BUILT_IN[head].factory).parameters][1:])
        return BUILT_IN[head].factory(env, **settings)
    path = Path(head)
    if _is_zip(name):
        _check_settings(head, written, ["vecnormalize", "guard"])
        if not isinstance(written.get("vecnormalize"), str | None):
            raise OptionError("vecnormalize names a file: write it as vecnormalize=FILE.")
        return agents.load_sb3(path, env, **written)
    if path.suffix in (".npz", ".json") or (path / "best.npz").is_file():
        return agents.load(path, env)
    return _own_policy(name, env, settings)


def is_unguarded(name: str, policy: Any) -> bool:
    """Whether `policy` is from a `.zip` of the plain view, and `name` is silent on the guard."""
    return _is_zip(name) and "guard" not in parts(name)[1] and Interface in policy.parts


def _check_settings(name: str, settings: Iterable[str], allowed: list[str]) -> None:
    if unknown := [each for each in settings if each not in allowed]:
        hint = f"use {', '.join(allowed)}" if allowed else "it has none"
        raise OptionError(f"{name} has no setting {unknown[0]!r}: {hint}.")


@dataclass(frozen=True)
class LoadedWeights:
    """The weights that a policy's text stands for.

    Attributes:
        file: Where they lie.
        agent: Their agent's name.
        trained_on: The id that they were trained on.
        seed: Their training's seed.
        val_score: Their score on the days on which they were chosen.
        chosen: Why these: "best on val" among `seeds`, or "named" by the text.
        seeds: The seeds that ship for this agent and id. A user's own weights have none.
    """

    file: str
    agent: str
    trained_on: str
    seed: int
    val_score: float | None
    chosen: str
    seeds: list[int]


def loaded_weights(policy: str, env: Any) -> LoadedWeights | None:
    """The weights that `make_policy(policy, env)` loads, or None if they are not ev-gym's."""
    head, settings = parts(policy)
    ships = head in AGENTS
    if ships:
        path = find_shipped(head, env, settings.get("seed"), settings.get("trained_on"))
    elif is_weights(policy):
        path = Path(policy) / "best.npz" if Path(policy).is_dir() else storage.paths(policy)[0]
    else:
        return None
    record = storage.read_record(path)
    return LoadedWeights(
        file=str(path),
        agent=record.agent,
        trained_on=record.env_id,
        seed=record.seed,
        val_score=record.val_score,
        chosen="best on val" if ships and settings.get("seed") is None else "named",
        seeds=[each.seed for each in shipped(head, record.env_id)] if ships else [],
    )


def _own_policy(name: str, env: Any, settings: dict[str, Any]) -> Any:
    """The attribute itself, or what it makes if it is a class or a function of `env`."""
    module, _, attribute = name.rpartition(":")
    found: Any = _import(module)
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise OptionError(f"{module} has no attribute {attribute!r}: check the policy's name.")
        found = getattr(found, part)
    if not (isinstance(found, type) or inspect.isfunction(found)):
        return found
    parameters = inspect.signature(found).parameters
    settings = {key: value for key, value in settings.items() if key in parameters}
    first = next(iter(parameters.values()), None)
    if first is not None and first.name == "env":
        return found(env, **settings)
    if not isinstance(found, type):
        return found
    wants_env = first is not None and first.default is first.empty and first.name not in settings
    return found(env, **settings) if wants_env else found(**settings)


def _import(module: str) -> ModuleType:
    """Import a module as `python -m` would from here, or a file by its path."""
    folder, file = Path.cwd(), None
    if module.endswith(".py"):
        if not Path(module).is_file():
            raise OptionError(f"There is no file {module}: check the policy's path.")
        file = Path(module).resolve()
        folder, module = file.parent, file.stem
    if not all(part.isidentifier() for part in module.split(".")):
        raise OptionError(
            f"{module!r} is not a module's name: write the policy as module:attribute."
        )
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        found = importlib.import_module(module)
    except (ImportError, SyntaxError) as error:
        raise OptionError(
            f"Cannot import {module} ({error}): run from the folder that holds it, or mend it."
        ) from None
    if file is not None and Path(found.__file__ or "").resolve() != file:
        raise OptionError(f"Another module is already called {module}: rename {file}.")
    return found
