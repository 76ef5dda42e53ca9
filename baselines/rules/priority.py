"""Rules as sort keys over one allocator."""

import numpy as np

from ev_gym._util.arrays import Floats, Floats32
from ev_gym.actions import allocate_within_limits, laxity_hours, most_kw, supply_kw, to_action
from ev_gym.baselines.contract import BLIND
from ev_gym.baselines.policy import State
from ev_gym.baselines.settings import Configured, RuleSettings
from ev_gym.control.amps import round_down_kw
from ev_gym.control.ceiling import room_under_kw
from ev_gym.observation import View

RULE = BLIND.modelling("whole_amps", "network", "car_limits", "load", "grid_limit")
"""The allocator keeps every limit."""


class Rule(Configured, takes="overbook"):
    """Each car in turn takes the least of its limit, its need and the power that is left."""

    contract = RULE
    _record = RuleSettings

    def key(self, view: View) -> Floats:
        """The order of the cars: the lowest is served first."""
        raise NotImplementedError

    def decide(self, view: View, state: State) -> Floats32:
        return serve(view, most_kw(view), self.key(view))


def serve(view: View, wanted_kw: Floats, key: Floats, limit_kw: Floats | None = None) -> Floats32:
    """The action that gives each car what it wants, lowest key first, within every limit.

    `limit_kw` is a rule's own limit on the draw from the grid, the building's included.
    """
    total = supply = supply_kw(view)
    if limit_kw is not None:
        total = np.clip(room_under_kw(view, limit_kw), 0, supply)
    kw = allocate_within_limits(view, wanted_kw, key, total)
    if view.station.whole_amps and limit_kw is not None:
        # Rounding up would pass the limit, which then follows the peak up, step after step.
        limited = (total < supply)[:, None] & (kw < most_kw(view))
        kw = np.where(limited, round_down_kw(kw, view.limit_kw, view.station.charger_amps), kw)
    return to_action(view, kw, key=key)


class FCFS(Rule):
    """First come, first served: the paper's baseline, and a score of 0.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, the share of the cap to offer. `RuleSettings` says more.
    """

    def key(self, view: View) -> Floats:
        return -view.hours_since_arrival


class EDF(Rule):
    """Earliest departure first.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, as for `FCFS`.
    """

    def key(self, view: View) -> Floats:
        return view.hours_to_departure


class LLF(Rule):
    """Least laxity first: the car that could wait for the shortest time goes first.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, as for `FCFS`.
    """

    def key(self, view: View) -> Floats:
        return laxity_hours(view)


class TunedLLF(LLF, takes="overbook"):
    """`LLF` with the `overbook` that was chosen on `train` and `val` as its default.

    Args:
        env: The environment, from which only the station's constants are read.
        settings: `overbook`, and `tuned_for`, an id whose tuned value to take.
    """

    contract = RULE.modelling("stated_plans")
    _tuned_as = "llf-tuned"
