import json
import shutil
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest

from ev_gym.experiments.cli.main import main
from support import ROOT


@pytest.fixture
def stored(request, tmp_path, monkeypatch):
    """A copy of the test module's `FIXTURES`, as the current folder."""
    folder = shutil.copytree(request.module.FIXTURES, tmp_path / "stored")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `ev-gym` through its entry point, and holds it to an exit code."""

    def run(line, *more, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["ev-gym", *line.split(), *map(str, more)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        given = stop.value.code
        assert (1 if isinstance(given, str) else given) == code, (given, out, err)
        return SimpleNamespace(out=out, err=err, json=lambda: json.loads(out))

    return run


@pytest.fixture
def show_board(command, monkeypatch, tmp_path):
    """Gives the tables of a stored `board.json`. The command reads only the published one."""

    def show(file):
        shutil.copy(file, tmp_path / "board.json")
        monkeypatch.chdir(tmp_path)
        command("leaderboard --json")  # loads whichever modules know the published folder
        modules = [module for name, module in sys.modules.items() if name.startswith("ev_gym.")]
        for module in modules:
            for name, value in vars(module).items():
                if isinstance(value, Path) and value == ROOT / "experiments" / "results":
                    monkeypatch.setattr(module, name, tmp_path)
        return command("leaderboard --json --env * --split * --policy *").json()

    return show
