"""Learned policies. The shipped ones load by name and run without torch.

`AGENTS` maps each agent's name to its `ev_gym.agents.catalog.Agent`. The names are those that
`load`, `shipped` and `ev-gym train --agent` take. `ForecastMPC` and `MilpMPC` are those of
`ev_gym.baselines`.

>>> "deepset" in AGENTS
True
"""

import importlib
from typing import TYPE_CHECKING, Any

from ev_gym._legacy import agents as _legacy
from ev_gym.agents.catalog import AGENTS, load, shipped

if TYPE_CHECKING:
    from ev_gym.agents.replay.adapter import as_policy
    from ev_gym.agents.replay.zipped import load_sb3
    from ev_gym.baselines import ForecastMPC, MilpMPC

__all__ = ["AGENTS", "ForecastMPC", "MilpMPC", "as_policy", "load", "load_sb3", "shipped"]
__path__ += _legacy.__path__


def __getattr__(name: str) -> Any:
    """Load what needs the compiler at first use, so that `ev-gym --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = {"as_policy": "agents.replay.adapter", "load_sb3": "agents.replay.zipped"}.get(
        name, "baselines"
    )
    return getattr(importlib.import_module(f"ev_gym.{home}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
