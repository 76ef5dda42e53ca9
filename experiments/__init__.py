"""Scoring, the leaderboard, the paper's experiments, the speed benchmark and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ev_gym.experiments.offline.dataset import write_dataset
    from ev_gym.experiments.scoring.evaluation import evaluate, summarize
    from ev_gym.experiments.suite import evaluate_suite
    from ev_gym.experiments.trajectories import trace

__all__ = ["evaluate", "evaluate_suite", "summarize", "trace", "write_dataset"]
_HOMES = {"evaluate_suite": "suite", "trace": "trajectories", "write_dataset": "offline.dataset"}


def __getattr__(name: str) -> Any:
    """Load the scoring path at first use, so that `ev-gym --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(
        importlib.import_module(f"{__name__}.{_HOMES.get(name, 'scoring.evaluation')}"), name
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
