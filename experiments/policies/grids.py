"""The candidates for the policies' settings, and where each search for them starts.

A start names only the settings that can matter on its station. A search that starts from another
policy's result comes after that policy in `TUNINGS`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ev_gym.baselines.tuned import tuned
from ev_gym.sites import SITES
from ev_gym.station import Station


@dataclass(frozen=True)
class Tuning:
    """How `ev_gym.experiments.tuning` searches for a policy's settings.

    Attributes:
        grid: Each setting's candidates, in order.
        start: Gives a station's first settings. Only those that it names are tuned. If it names
            none, the id gets no entry, and takes the settings of the closest id that has one.
        days: For a slow policy, on about how many of the 184 days to tune. They are spread evenly
            from the quietest episode to the busiest. By default all are used.
    """

    grid: Mapping[str, Sequence[float]]
    start: Callable[[Station], dict[str, float]]
    days: int | None = None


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


_MPC_GRID = {
    "expected_peak_kw": (0, 18, 20, 22, 24, 26, 28, 31, 35, 50, 70, 85, 91, 97, 103, 110, 118, 127),
    "peak_sharing": (0, 0.15, 0.3, 0.5, 0.75, 1, 1.5),
    "quantile": (0, 0.15, 0.3, 0.5, 0.7, 0.85, 1),
    "spread": (0, 0.25, 0.5, 0.75, 1, 1.5, 2),
    "discount": (0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.9),
    "overbook": (1, 1.2, 1.4, 1.6, 1.8, 2.1, 2.5),
    "arrivals": (0, 0.2, 0.4, 0.6, 0.8, 1, 1.3, 1.7, 2.2, 3),
    "delay_eur": (0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
    "budget": (0, 0.15, 0.5, 1, 2, 3, 4, 6, 8, 12, 24),
}
_DAYS = 70

# These searches start from the result of `forecast-mpc-tuned`, and keep its other settings.
_ROBUST_GRID = {name: _MPC_GRID[name] for name in ("discount", "budget")}
_SCENARIO_GRID = {name: _MPC_GRID[name] for name in ("quantile", "spread", "overbook", "delay_eur")}
_FEWER_DAYS = 42

_PEAK_KW = {"caltech": 26, "jpl": 97}  # near the oracle's peak in a usual week of May


def _robust_start(station: Station) -> dict[str, float]:
    """The paper's budget, or under a demand charge the peak."""
    if station.demand_eur_per_kw:
        return {"expected_peak_kw": _PEAK_KW[station.site], "peak_sharing": 0.5}
    return {"budget": 1}


def _forecast_start(station: Station) -> dict[str, float]:
    """The settings that `forecast-mpc` had in version 0.1.0, and the peak."""
    if station.demand_eur_per_kw:
        return _robust_start(station) | {"arrivals": 0.6}
    if station.stated_plans:
        return {"overbook": 1.6, "arrivals": 0.6, "delay_eur": 0.03}
    if station.grid_kw < Station().grid_kw:
        return {"arrivals": 1.3, "delay_eur": 0.003}
    return {"arrivals": 0.8, "delay_eur": 0.0003, "budget": 0.15}


def _tuned_forecast_start(station: Station) -> dict[str, float]:
    """Also the discount, where prices are the main worry."""
    start = {} if station.has_battery or station.has_v2g else _forecast_start(station)
    if station.has_carbon_price:
        start |= tuned("forecast-mpc", station)
    return start | {"discount": 0.1} if "budget" in start else start


def _tuned_robust_start(station: Station) -> dict[str, float]:
    """What served corrected forecasts, with a larger budget against the larger errors."""
    start = _tuned_forecast_start(station) and tuned("forecast-mpc-tuned", station)
    return start | {"budget": 1} if "budget" in start else start


def _scenario_start(station: Station) -> dict[str, float]:
    """What served one forecast, with the scenarios in place of its guards against errors."""
    start = _tuned_forecast_start(station) and tuned("forecast-mpc-tuned", station)
    if "budget" in start:
        return {"quantile": 0.5, "spread": 0.75, "arrivals": start["arrivals"]}
    return start and start | {"quantile": 0.3 if station.demand_eur_per_kw else 1}


def _for_rule(start: Callable[[Station], dict[str, float]]) -> Tuning:
    """A rule uses no battery and no vehicle-to-grid, so the plain id's settings serve there."""
    return Tuning(_RULE_GRID, lambda s: {} if s.has_battery or s.has_v2g else start(s))


TUNINGS = {
    "llf-tuned": _for_rule(_llf_start),
    "capped-llf": _for_rule(_capped_start),
    "valley-filling": _for_rule(_valley_start),
    "robust-mpc": Tuning(_MPC_GRID, _robust_start, _DAYS),
    "forecast-mpc": Tuning(_MPC_GRID, _forecast_start, _DAYS),
    "forecast-mpc-tuned": Tuning(_MPC_GRID, _tuned_forecast_start, _DAYS),
    "robust-mpc-tuned": Tuning(_ROBUST_GRID, _tuned_robust_start, _FEWER_DAYS),
    "scenario-mpc": Tuning(_SCENARIO_GRID, _scenario_start, _FEWER_DAYS),
}
"""How each entry of `tuned.json` is chosen."""

_OF_HISTORY = {
    "past_peak": (0, 0.4, 0.55, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5),
    "stated_share": (0.2, 0.35, 0.5, 0.65, 0.8, 1),
}
_HISTORY_RULE_GRID = _RULE_GRID | _OF_HISTORY | {"patience_hours": (0, 0.25, 0.5, 0.75, 1, 1.5, 2)}
_HISTORY_MPC_GRID = _MPC_GRID | _OF_HISTORY
_CEILING = {"past_peak": 0.9, "reserve": 1.1, "patience_hours": 0.75}
_SCHEDULE = {"delay_eur": 0.003, "arrivals": 0.75, "room": 0.8, "early_hours": 0.25}
_PEAK = {"past_peak": 1, "peak_sharing": 0.5, "delay_eur": 0.003}
_BELIEFS = {"overbook": 1.4, "stated_share": 0.65}


def _either(
    true: Mapping[str, float], stated: Mapping[str, float]
) -> Callable[[Station], dict[str, float]]:
    return lambda station: dict(stated if station.stated_plans else true)


HISTORY_TUNINGS = {
    "capped-llf": Tuning(_HISTORY_RULE_GRID, _either(_CEILING, _BELIEFS | {"reserve": 10})),
    "valley-filling": Tuning(
        _HISTORY_RULE_GRID,
        _either(
            _CEILING | _SCHEDULE | {"reserve": 1, "sun": 1},
            _BELIEFS | _SCHEDULE | {"delay_eur": 0.1},
        ),
    ),
    "robust-mpc": Tuning(_HISTORY_MPC_GRID, _either(_PEAK, {}), _DAYS),
    "forecast-mpc": Tuning(
        _HISTORY_MPC_GRID,
        _either(_PEAK | {"arrivals": 0.8}, _BELIEFS | {"arrivals": 0.6, "delay_eur": 0.03}),
        _DAYS,
    ),
    "scenario-mpc": Tuning(
        {name: _HISTORY_MPC_GRID[name] for name in ("quantile", "past_peak")},
        lambda station: (
            tuned("forecast-mpc", station) | {"quantile": 1 if station.stated_plans else 0.7}
        ),
        _FEWER_DAYS,
    ),
}
"""The same for all stations with history. The other MPCs take the settings of these."""
