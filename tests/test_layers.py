"""Each layer imports only from those before it, and `import ev_gym` is light."""

import ast
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from support import ROOT

LAYERS = ("ev_gym", "baselines", "agents", "experiments")
ENTRY_POINTS = [ROOT / "ev_gym" / "__main__.py", *(ROOT / "ev_gym/_legacy/agents").glob("*.py")]
"""The command line and released module paths, which nothing in `ev_gym` imports."""
BY_NAME = {
    "ev_gym/scenario/generated/listing.py": ["ev_gym.experiments.scoring.evaluation:worth_scoring"]
}
"""The one exception: a list of stations that is not published needs the oracle as its judge."""
SOURCES = {
    file.relative_to(ROOT).as_posix(): file.read_text("utf-8")
    for layer in LAYERS
    for folder, _, names in os.walk(ROOT / layer)  # it follows no symlink
    for file in (Path(folder, name) for name in names if name.endswith(".py"))
    if file not in ENTRY_POINTS
}


def modules(source):
    """What a file imports anywhere, and the names that it could hand to `import_module`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "A relative import hides its layer."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"ev_gym\.[\w.:]+", str(node.value)):
            yield node.value


def later_than(layer, source):
    """The imports from later layers, under their installed names or those of their folders."""
    later = LAYERS[LAYERS.index(layer) + 1 :]
    return [n for n in modules(source) if re.split("[.:]", n.removeprefix("ev_gym."))[0] in later]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_from_those_before_it(layer):
    found = {f: later_than(layer, text) for f, text in SOURCES.items() if f.startswith(layer)}
    assert len(found) > 5
    allowed = BY_NAME if layer == "ev_gym" else {}
    assert {file: names for file, names in found.items() if names} == allowed


def importers(*packages, among=""):
    """The files whose path begins with `among`, and that import from one of the packages."""
    wanted = tuple(f"ev_gym.{name}." for name in packages)
    return {
        file
        for file, text in SOURCES.items()
        if file.startswith(among) and any(f"{name}.".startswith(wanted) for name in modules(text))
    }


def test_data_goes_one_way_and_only_the_simulator_enters_the_engine():
    assert importers("scenario", "simulator", among="ev_gym/data/") == set()
    assert importers("simulator", among="ev_gym/scenario/") == set()
    inside = importers("_engine", among="ev_gym/_engine/")
    assert importers("_engine") - inside == {"ev_gym/simulator.py"}
    touching = {f for f, text in SOURCES.items() if re.search(r"simulator\.(states|blocks)", text)}
    assert touching == set()


def test_the_control_library_sees_only_observations():
    later = ("scenario", "simulator", "actions", "cars", "wrappers")
    assert importers(*later, among="ev_gym/control/") == set()


def test_no_two_public_classes_have_one_name():
    found = (re.findall(r"^class ([A-Z]\w*)", text, re.MULTILINE) for text in SOURCES.values())
    counts = Counter(name for names in found for name in names)
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize(
    "source",
    [
        "import ev_gym.agents.catalog",
        "import agents",
        "from ev_gym import data, experiments",
        "def late():\n    from ev_gym.agents import load",
        "import_module(f'ev_gym.agents.{name}')",
    ],
)
def test_every_way_to_import_is_seen(source):
    assert len(later_than("baselines", source)) == 1
    assert later_than("experiments", source) == []


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, ev_gym; print(*{'numba', 'pandas', 'torch'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b""
