"""The installed package works from another folder, however it was installed."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from support import ROOT

pytestmark = pytest.mark.slow

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
INSTALLED_AS = {
    "ev_gym": "",
    "baselines": "baselines/",
    "agents": "agents/",
    "experiments": "experiments/",
}


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture
def checkout(tmp_path):
    """The sources, with symlinks as the text files that some checkouts make of them."""
    folder = tmp_path / "checkout"
    for name in INSTALLED_AS:
        shutil.copytree(ROOT / name, folder / name, True, shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for link in (folder / "ev_gym").iterdir():
        if link.is_symlink():
            link.unlink()
            link.write_text(f"../{link.name}")
    return folder


def test_the_wheel_holds_every_file(checkout, tmp_path):
    expected = {
        f"ev_gym/{prefix}{file.relative_to(checkout / name).as_posix()}"
        for name, prefix in INSTALLED_AS.items()
        for file in (checkout / name).rglob("*.*")
    }
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected


def test_an_install_from_git_scores_from_another_folder(checkout, tmp_path):
    git = ("git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@localhost")
    for command in (("init", "-q"), ("add", "."), ("commit", "-qm", "Test", "--no-gpg-sign")):
        run(*git, *command)
    site = tmp_path / "site"
    run(*PIP, "install", "--no-deps", "--target", site, f"git+{checkout.as_uri()}")
    shutil.rmtree(checkout)
    script = f"""
import sys
sys.modules["torch"] = None
from ev_gym.experiments.cli import main
assert main.__file__.startswith({str(site)!r})
main.main()
"""
    arguments = ("evaluate", "--split", "val", "--json", "--policy", "fcfs", "--policy", "deepset")
    environment = {**os.environ, "PYTHONPATH": str(site)}
    fcfs, agent = json.loads(
        run(sys.executable, "-c", script, *arguments, cwd=tmp_path, env=environment)
    )
    assert fcfs["objective_eur"] == pytest.approx(381.45, abs=0.01)
    assert agent["score"] > 50
