"""The built-in policies, and all that the commands and the leaderboard know about each."""

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ev_gym import baselines
from ev_gym.agents.catalog import AGENTS, Agent, load
from ev_gym.baselines import Policy
from ev_gym.baselines.forecasting import arrivals, correction
from ev_gym.baselines.mpc import sampling
from ev_gym.baselines.mpc.forecast import TunedForecastMPC
from ev_gym.baselines.mpc.robust import NominalMPC, TunedRobustMPC
from ev_gym.experiments.policies import grids
from ev_gym.sites import SITES
from ev_gym.station import Station


class Kind(enum.Enum):
    """How a policy decides."""

    RULE = "rule"
    MPC = "MPC"
    LEARNED = "learned"
    ORACLE = "oracle"


@dataclass(frozen=True)
class Tuning:
    """How `ev_gym.experiments.tuning` searches for a policy's settings.

    Attributes:
        grid: Each setting's candidates, in order.
        start: Gives a station's first settings. Only those that it names are tuned. If it names
            none, the id gets no entry, and takes the settings of the closest id that has one.
        reach: By how many candidates one move may change a setting.
        days: For a slow policy, on about how many of the 184 days to tune. They are spread evenly
            from the quietest episode to the busiest. By default all are used.
    """

    grid: Mapping[str, Sequence[float]]
    start: Callable[[Station], dict[str, float]]
    reach: int = 1
    days: int | None = None


def _no_files(station: Station) -> tuple[Path, ...]:
    return ()


def _correction_files(station: Station) -> tuple[Path, ...]:
    return (correction.parameters_file(station),)


def _forecast_files(station: Station) -> tuple[Path, ...]:
    return (correction.parameters_file(station), arrivals.FILE)


@dataclass(frozen=True)
class BuiltIn:
    """A policy that goes by a name.

    Attributes:
        factory: Makes it from an environment. Its other parameters are the policy's settings.
        kind: How it decides.
        tuned: The entries of `baselines/tuned.json` that its hash covers.
        files: Gives the fitted files that its hash covers on a station, apart from weights.
        tuning: How the entry of its own name in `tuned.json` is chosen, if it has one.
        agent: The record of a learned policy.
    """

    factory: Callable[..., Policy]
    kind: Kind
    tuned: tuple[str, ...] = ()
    files: Callable[[Station], tuple[Path, ...]] = _no_files
    tuning: Tuning | None = None
    agent: Agent | None = None

    @property
    def models(self) -> frozenset[str] | None:
        """The features of a station that it can act on, or None for all. See `Policy.models`."""
        return getattr(self.agent.find() if self.agent else self.factory, "models", None)


_RULE_GRID = {
    "overbook": (1, 1.2, 1.4, 1.6, 1.8, 2.1, 2.5),
    "start_kw": (*range(0, 40, 2), *range(40, 200, 5)),
    "reserve": (0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 5, 10, 100),
    "patience_hours": (0, 1, 2, 3, 4, 6, 8),
    "delay_eur": (0, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
    "arrivals": (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3),
    "room": (0.3, 0.5, 0.65, 0.8, 0.9, 1),
    "early_hours": (0, 0.1, 0.25, 0.5, 1, 2),
    "caution": (-0.3, -0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2, 0.3),
    "sun": (0.5, 0.75, 1, 1.25, 1.5),
}


def _llf_start(station: Station) -> dict[str, float]:
    return {"overbook": 1.6 if station.stated_plans else 1}


def _capped_start(station: Station) -> dict[str, float]:
    if station.demand_eur_per_kw:
        return {"start_kw": SITES[station.site].congested_kw, "reserve": 1, "patience_hours": 2}
    if station.grid_kw <= SITES[station.site].congested_kw:
        return {"reserve": 10} | _llf_start(station)
    return {"reserve": 1.25, "patience_hours": 0}


def _valley_start(station: Station) -> dict[str, float]:
    start = {"delay_eur": 0, "arrivals": 0.75, "room": 0.8, "early_hours": 0}
    if station.demand_eur_per_kw:  # its prices are known
        return _capped_start(station) | start | {"room": 1}
    if station.stated_plans:
        return start | {"delay_eur": 0.03} | _llf_start(station)
    if station.grid_kw <= SITES[station.site].congested_kw:
        return start | {"delay_eur": 0.003, "arrivals": 1.5}
    return start | {"caution": 0, "sun": 1}


def _tuned_rule(
    name: str,
    factory: Callable[..., Policy],
    start: Callable[[Station], dict[str, float]],
    files: Callable[[Station], tuple[Path, ...]] = _no_files,
) -> dict[str, BuiltIn]:
    """A rule uses no battery and no vehicle-to-grid, so the plain id's settings serve there."""
    tuning = Tuning(_RULE_GRID, lambda s: {} if s.has_battery or s.has_v2g else start(s))
    return {name: BuiltIn(factory, Kind.RULE, (name,), files, tuning)}


def _learned(name: str) -> BuiltIn:
    return BuiltIn(
        lambda env, seed=None, trained_on=None: load(name, env, seed=seed, trained_on=trained_on),
        Kind.LEARNED,
        files=_correction_files if AGENTS[name].corrects_forecasts else _no_files,
        agent=AGENTS[name],
    )


def _mpc_tuning(start: Callable[[Station], dict[str, float]]) -> Tuning:
    return Tuning(grids.GRID, start, days=grids.DAYS)


def _peak_files(station: Station) -> tuple[Path, ...]:
    return (arrivals.FILE,) if station.demand_eur_per_kw else ()


def _scenario_files(station: Station) -> tuple[Path, ...]:
    return (*_forecast_files(station), sampling.FILE)


BUILT_IN = {
    "random": BuiltIn(baselines.Random, Kind.RULE),
    "fcfs": BuiltIn(baselines.FCFS, Kind.RULE),
    "edf": BuiltIn(baselines.EDF, Kind.RULE),
    "llf": BuiltIn(baselines.LLF, Kind.RULE),
    "cheapest-hours": BuiltIn(baselines.CheapestHours, Kind.RULE),
    **_tuned_rule("llf-tuned", baselines.TunedLLF, _llf_start),
    **_tuned_rule("capped-llf", baselines.CappedLLF, _capped_start),
    **_tuned_rule("valley-filling", baselines.ValleyFilling, _valley_start, _forecast_files),
    "mpc": BuiltIn(NominalMPC, Kind.MPC, ("robust-mpc",), _peak_files),
    "robust-mpc": BuiltIn(
        baselines.RobustMPC,
        Kind.MPC,
        ("robust-mpc",),
        _peak_files,
        _mpc_tuning(grids.robust_start),
    ),
    "forecast-mpc": BuiltIn(
        baselines.ForecastMPC,
        Kind.MPC,
        ("robust-mpc", "forecast-mpc"),  # it uses only the second, but stored hashes cover both
        _forecast_files,
        _mpc_tuning(grids.forecast_start),
    ),
    "milp-mpc": BuiltIn(baselines.MilpMPC, Kind.MPC, ("forecast-mpc",), _forecast_files),
    "forecast-mpc-tuned": BuiltIn(
        TunedForecastMPC,
        Kind.MPC,
        ("forecast-mpc-tuned",),
        _forecast_files,
        _mpc_tuning(grids.tuned_forecast_start),
    ),
    "robust-mpc-tuned": BuiltIn(
        TunedRobustMPC,
        Kind.MPC,
        ("robust-mpc-tuned",),
        lambda _: (arrivals.FILE,),
        Tuning(grids.ROBUST_GRID, grids.tuned_robust_start, days=grids.FEWER_DAYS),
    ),
    "scenario-mpc": BuiltIn(
        baselines.ScenarioMPC,
        Kind.MPC,
        ("scenario-mpc",),
        _scenario_files,
        Tuning(grids.SCENARIO_GRID, grids.scenario_start, days=grids.FEWER_DAYS),
    ),
    **{name: _learned(name) for name in AGENTS},
    "oracle": BuiltIn(baselines.Oracle, Kind.ORACLE),
}


def kind_of(policy: str) -> Kind | None:
    """The kind of the built-in policy that a policy's text names, or None for a user's own."""
    record = BUILT_IN.get(policy.partition(",")[0])
    return record.kind if record else None
