"""The released ids, names, signatures and defaults are all still there."""

import ast
import functools
import importlib
import inspect
import re
import tomllib
from inspect import Parameter
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.vector import AutoresetMode
from released import interface

from ev_gym import cars, errors, splits
from ev_gym.agents import AGENTS
from ev_gym.station import Station
from ev_gym.task import Task
from ev_gym.wrappers.aggregate import FEATURES
from support import ROOT

NAMES = [
    (module, name)
    for table in (interface.EXPORTED, interface.DOCUMENTED)
    for module, names in table.items()
    for name in names
]
NEEDS = {"ev_gym.sb3": "stable_baselines3", "ev_gym.multi_agent": "pettingzoo"}


def signature(parameters):
    return inspect.signature(eval(f"lambda {parameters}: None", {"AutoresetMode": AutoresetMode}))


def keywords(values):
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def keeps_default(was, now):
    if was.default is ...:
        return now.default is not Parameter.empty
    return was.default is Parameter.empty or now.default == was.default


def breaks(old, new):
    """The parameters through which a call that fits the signature `old` could go wrong in `new`."""
    places = list(new.parameters)
    for at, was in enumerate(old.parameters.values()):
        now = new.parameters.get(was.name)
        moved = now and was.kind is Parameter.POSITIONAL_OR_KEYWORD and places.index(was.name) != at
        changed = now and not keeps_default(was, now)
        if not now or moved or changed or now.kind is not was.kind:
            yield was.name
    for name, now in new.parameters.items():
        variadic = now.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if name not in old.parameters and now.default is Parameter.empty and not variadic:
            yield name


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a, b=1, d=0, *, e=0, c=2, **more", []),
        ("a, d=0, b=1, *, c=2", ["b"]),
        ("a, *, b=1, c=2", ["b"]),
        ("a, b=1, *, c=3", ["c"]),
        ("a, b=1, *, c=2, d", ["d"]),
        ("x, b=1, *, c=2", ["a", "x"]),
    ],
)
def test_what_counts_as_a_broken_signature(new, broken):
    assert list(breaks(signature("a, b=1, *, c=2"), signature(new))) == broken


@pytest.mark.parametrize(("module", "released"), NAMES, ids=lambda text: text.partition("(")[0])
def test_a_name_keeps_its_signature(module, released):
    if module in NEEDS:
        pytest.importorskip(NEEDS[module])
    name, is_callable, parameters = released.removesuffix(")").partition("(")
    loaded = importlib.import_module(module)
    found = functools.reduce(getattr, name.split("."), loaded)
    if released in interface.EXPORTED.get(module, ()):
        assert name in loaded.__all__
    if is_callable:
        assert not list(breaks(signature(parameters), inspect.signature(found)))


@pytest.mark.parametrize("env_id", interface.IDS)
def test_an_id_keeps_its_entry_points(env_id):
    assert gym.spec(env_id).entry_point == "ev_gym.env:EVStationEnv"
    assert gym.spec(env_id).vector_entry_point == "ev_gym.vector:EVStationVectorEnv"


@pytest.mark.parametrize("module", interface.SCRIPTS)
def test_a_script_still_has_its_main(module):
    """Running one would fit or tune for minutes, and rewrite a shipped file."""
    loaded = importlib.import_module(module)
    last = ast.unparse(ast.parse(Path(loaded.__file__).read_bytes()).body[-1])
    assert callable(loaded.main)
    assert last.startswith("if __name__ == '__main__':") and "main(" in last


def test_tuning_takes_ids_and_policies(capsys):
    """This policy keeps its settings on this id, so nothing is tuned or written."""
    from ev_gym.experiments import tuning

    tuning.main(["EVStation-JPL-v0", "--policy", "robust-mpc"])
    assert "keeps" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("kind", "defaults"),
    [(Station, interface.STATION | interface.FROM_THE_DATA), (Task, interface.TASK)],
)
def test_options_keep_their_defaults(kind, defaults):
    assert not list(breaks(signature(f"*, {keywords(defaults)}"), inspect.signature(kind)))
    for made in (kind(), kind(**defaults)):
        assert {name: getattr(made, name) for name in defaults} == defaults


def test_constants():
    assert list(FEATURES) == interface.FEATURES.split()
    assert list(cars.INPUTS) == interface.CAR_INPUTS.split()
    assert set(AGENTS) >= set(interface.AGENTS)
    for name, periods in interface.SPLITS.items():
        assert [(str(first), str(last)) for first, last in splits.periods(name)] == periods


def test_errors_are_caught_as_before():
    for error in (errors.DataError, errors.OptionError):
        assert issubclass(error, errors.EVGymError) and issubclass(error, ValueError)
    assert issubclass(errors.DataWarning, UserWarning)


def test_the_repository_keeps_its_paths_extras_and_targets():
    assert [path for path in interface.PATHS.split() if not (ROOT / path).exists()] == []
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["scripts"]["ev-gym"] == "ev_gym.experiments.cli.main:main"
    assert project["optional-dependencies"].keys() >= set(interface.EXTRAS.split())
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    assert set(targets) >= {"run", "test", "lint", "docs"}
