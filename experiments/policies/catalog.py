"""The built-in policies, and all that the commands and the leaderboard know about each."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ev_gym import baselines
from ev_gym.agents.catalog import AGENTS, Agent, load
from ev_gym.baselines import Policy
from ev_gym.baselines.forecasting import arrivals, correction
from ev_gym.baselines.mpc import sampling
from ev_gym.baselines.mpc.forecast import TunedForecastMPC
from ev_gym.baselines.mpc.robust import NominalMPC, TunedRobustMPC
from ev_gym.station import Station


class Kind(enum.Enum):
    """How a policy decides."""

    RULE = "rule"
    MPC = "MPC"
    LEARNED = "learned"
    ORACLE = "oracle"


@dataclass(frozen=True)
class BuiltIn:
    """A policy that goes by a name.

    Attributes:
        factory: Makes it from an environment. Its other parameters are the policy's settings.
        kind: How it decides.
        fitted: The fitted files that it reads, apart from weights.
        agent: The record of a learned policy.
    """

    factory: Callable[..., Policy]
    kind: Kind
    fitted: tuple[Path, ...] = ()
    agent: Agent | None = None

    @property
    def tuned(self) -> str | None:
        """Its entry in `baselines/tuned.json`."""
        return getattr(self.factory, "_tuned_as", None)

    def files(self, station: Station) -> list[Path]:
        """Those of the fitted files that count on a station, in the order of its hash."""
        if self.tuned == "robust-mpc" and not station.demand_eur_per_kw:
            return []  # its tuned settings expect cars only for a peak
        correcting = correction.parameters_file(station)
        used = (each for each in self.fitted if not (station.history and each == arrivals.FILE))
        return [correcting if each == correction.PARAMETERS else each for each in used]


def _learned(name: str) -> BuiltIn:
    return BuiltIn(
        lambda env, seed=None, trained_on=None: load(name, env, seed=seed, trained_on=trained_on),
        Kind.LEARNED,
        (correction.PARAMETERS,) * AGENTS[name].corrects_forecasts,
        AGENTS[name],
    )


_ARRIVALS, _FORECASTS = (arrivals.FILE,), (correction.PARAMETERS, arrivals.FILE)
BUILT_IN = {
    "random": BuiltIn(baselines.Random, Kind.RULE),
    "fcfs": BuiltIn(baselines.FCFS, Kind.RULE),
    "edf": BuiltIn(baselines.EDF, Kind.RULE),
    "llf": BuiltIn(baselines.LLF, Kind.RULE),
    "cheapest-hours": BuiltIn(baselines.CheapestHours, Kind.RULE),
    "llf-tuned": BuiltIn(baselines.TunedLLF, Kind.RULE),
    "capped-llf": BuiltIn(baselines.CappedLLF, Kind.RULE),
    "valley-filling": BuiltIn(baselines.ValleyFilling, Kind.RULE, _FORECASTS),
    "mpc": BuiltIn(NominalMPC, Kind.MPC, _ARRIVALS),
    "robust-mpc": BuiltIn(baselines.RobustMPC, Kind.MPC, _ARRIVALS),
    "forecast-mpc": BuiltIn(baselines.ForecastMPC, Kind.MPC, _FORECASTS),
    "milp-mpc": BuiltIn(baselines.MilpMPC, Kind.MPC, _FORECASTS),
    "forecast-mpc-tuned": BuiltIn(TunedForecastMPC, Kind.MPC, _FORECASTS),
    "robust-mpc-tuned": BuiltIn(TunedRobustMPC, Kind.MPC, _ARRIVALS),
    "scenario-mpc": BuiltIn(baselines.ScenarioMPC, Kind.MPC, (*_FORECASTS, sampling.FILE)),
    **{name: _learned(name) for name in AGENTS},
    "oracle": BuiltIn(baselines.Oracle, Kind.ORACLE),
}


def kind_of(policy: str) -> Kind | None:
    """The kind of the built-in policy that a policy's text names, or None for a user's own."""
    record = BUILT_IN.get(policy.partition(",")[0])
    return record.kind if record else None
