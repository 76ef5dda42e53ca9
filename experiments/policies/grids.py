"""The candidates for the MPCs' settings, and where each search for them starts.

A start names only the settings that can matter on its station. A search that starts from another
policy's result comes after that policy in the catalog.
"""

from ev_gym.baselines.tuned import tuned
from ev_gym.station import Station

GRID = {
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
DAYS = 70

# These searches start from the result of `forecast-mpc-tuned`, and keep its other settings.
ROBUST_GRID = {name: GRID[name] for name in ("discount", "budget")}
SCENARIO_GRID = {name: GRID[name] for name in ("quantile", "spread", "overbook", "delay_eur")}
FEWER_DAYS = 42

_PEAK_KW = {"caltech": 26, "jpl": 97}  # near the oracle's peak in a usual week of May


def robust_start(station: Station) -> dict[str, float]:
    """The paper's budget, or under a demand charge the peak."""
    if station.demand_eur_per_kw:
        return {"expected_peak_kw": _PEAK_KW[station.site], "peak_sharing": 0.5}
    return {"budget": 1}


def forecast_start(station: Station) -> dict[str, float]:
    """The settings that `forecast-mpc` had in version 0.1.0, and the peak."""
    if station.demand_eur_per_kw:
        return robust_start(station) | {"arrivals": 0.6}
    if station.stated_plans:
        return {"overbook": 1.6, "arrivals": 0.6, "delay_eur": 0.03}
    if station.grid_kw < Station().grid_kw:
        return {"arrivals": 1.3, "delay_eur": 0.003}
    return {"arrivals": 0.8, "delay_eur": 0.0003, "budget": 0.15}


def tuned_forecast_start(station: Station) -> dict[str, float]:
    """Also the discount, where prices are the main worry."""
    start = {} if station.has_battery or station.has_v2g else forecast_start(station)
    if station.has_carbon_price:
        start |= tuned("forecast-mpc", station)
    return start | {"discount": 0.1} if "budget" in start else start


def tuned_robust_start(station: Station) -> dict[str, float]:
    """What served corrected forecasts, with a larger budget against the larger errors."""
    start = tuned_forecast_start(station) and tuned("forecast-mpc-tuned", station)
    return start | {"budget": 1} if "budget" in start else start


def scenario_start(station: Station) -> dict[str, float]:
    """What served one forecast, with the scenarios in place of its guards against errors."""
    start = tuned_forecast_start(station) and tuned("forecast-mpc-tuned", station)
    if "budget" in start:
        return {"quantile": 0.5, "spread": 0.75, "arrivals": start["arrivals"]}
    return start and start | {"quantile": 0.3 if station.demand_eur_per_kw else 1}
