import json
import shutil
import sys
import warnings
from types import SimpleNamespace

import pytest
from released.recipes_da7a33d import FIXTURES

from ev_gym.experiments.cli.main import main


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the released files, as the current folder."""
    folder = shutil.copytree(FIXTURES, tmp_path / "stored")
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
