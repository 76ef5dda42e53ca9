"""Writes what a checkout says about its published results."""

import re
from collections.abc import Iterable
from pathlib import Path

from ev_gym._util.files import write_text
from ev_gym.errors import OptionError
from ev_gym.experiments.leaderboard import picture, results
from ev_gym.experiments.leaderboard.board import Board, write_summary
from ev_gym.experiments.leaderboard.core import board_of
from ev_gym.experiments.leaderboard.headline import headline
from ev_gym.experiments.leaderboard.jobs import Job
from ev_gym.experiments.leaderboard.report import results_page
from ev_gym.experiments.plots.saving import save_figure

HEADLINE = re.compile(r"(?<=<!-- leaderboard -->\n).*?(?=<!-- /leaderboard -->)", re.DOTALL)
"""The part of the README that holds the headline table."""


def checkout() -> Path:
    """The repository that this package runs from."""
    root = results.PUBLISHED.parents[1]
    if results.PUBLISHED.parent.name != "experiments" or not (root / "pyproject.toml").is_file():
        raise OptionError(
            "Publishing writes into ev-gym's repository, and this ev-gym is installed: use "
            "`ev-gym leaderboard run` or `add`, or install a clone with `pip install -e .`."
        )
    return root


def publish(jobs: Iterable[Job], folder: Path, root: Path) -> Board:
    """Drop the results that are not among `jobs`, and write the summary and the docs."""
    wanted = {folder / job.path for job in jobs}
    for path in (*results.files(folder), *folder.glob("*/.partial-*")):
        if path not in wanted:
            path.unlink()
    board = board_of(results.read_all(folder))
    write_summary(folder, board)
    write_text(root / "docs" / "results.md", results_page(board))
    if board.suite:
        readme = root / "README.md"
        if readme.is_file() and HEADLINE.search(text := readme.read_text(encoding="utf-8")):
            write_text(readme, HEADLINE.sub(lambda _: headline(board), text))
        save_figure(picture.draw(board), root / "docs" / "img" / "leaderboard.png")
    return board
