"""Compiled code follows every edit to what it was compiled from."""

import os
import subprocess
import sys

import pytest

USER = """
from ev_gym._util.jit import compiled
from toy import middle
from toy.middle import OFFSET

@compiled()
def answer():
    return middle.scaled() + OFFSET
"""
MIDDLE = """
from ev_gym._util.jit import stage
from toy.constants import OFFSET

@stage
def scaled():
    return {}
"""


def python(code, folder, **variables):
    return subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=os.environ | variables,
        text=True,
        capture_output=True,
    )


@pytest.mark.slow
def test_an_edit_to_an_imported_function_or_constant_is_noticed(tmp_path):
    (toy := tmp_path / "toy").mkdir()
    (toy / "__init__.py").touch()
    (toy / "user.py").write_text(USER)

    def answer(scaled, offset):
        (toy / "middle.py").write_text(MIDDLE.format(scaled))
        (toy / "constants.py").write_text(f"OFFSET = {offset}")
        code = "from toy.user import answer; print(answer(), len(answer.stats.cache_hits))"
        return python(code, tmp_path).stdout.split()

    assert answer(10, 1) == ["11", "0"]
    assert answer(20, 1) == ["21", "0"]
    assert answer(20, 2) == ["22", "0"]
    assert answer(20, 2) == ["22", "1"]


@pytest.mark.slow
def test_without_the_compiler_there_is_one_line_that_says_so(tmp_path):
    code = "import sys; from ev_gym.experiments.cli.main import main; sys.argv[1:] = ['evaluate']"
    result = python(f"{code}; main()", tmp_path, NUMBA_DISABLE_JIT="1")
    assert result.returncode == 1
    assert result.stderr.startswith("error: NUMBA_DISABLE_JIT is set")
    assert len(result.stderr.splitlines()) == 1
