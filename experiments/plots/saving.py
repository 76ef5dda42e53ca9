"""Saving a figure. This module loads nothing heavy."""

from pathlib import Path
from typing import TYPE_CHECKING

from ev_gym._util.files import atomic_path
from ev_gym.errors import OptionError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def check_figure_path(path: Path | None) -> None:
    """Raise `OptionError` if `path` names no known format. Call it before any work is done."""
    if path is not None and path.suffix.lower() not in SUFFIXES:
        raise OptionError(f"Cannot draw into {path}: end its name with {', '.join(SUFFIXES)}.")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write `figure` atomically, in the format that the suffix of `path` names."""
    check_figure_path(path)
    with atomic_path(path) as partial:
        figure.savefig(partial)
