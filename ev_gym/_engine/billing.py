"""What a step's load costs, for the station and for each of its cars."""

from typing import Any

from ev_gym._engine import records as r
from ev_gym._engine.simd import WIDTH
from ev_gym._util.arrays import Floats
from ev_gym._util.jit import stage


@stage
def bill(c: Any, s: Any, grid: float) -> float:
    return float(grid * (s.price_eur if grid > 0 else c.export_eur))


@stage
def meet_load(c: Any, s: Any, load: float) -> tuple[float, float]:
    """Return the grid energy (negative for export) and the solar energy that meet a load.

    Solar goes first, unless a negative price makes it cheaper to curtail it. Under a demand
    charge it always goes first, since one such step could set the month's peak.
    """
    grid = min(max(load - s.solar_kwh, -c.export_kwh), s.cap_kwh)
    if s.price_eur < 0 and not c.demand_row:
        most = min(load, s.cap_kwh)
        if bill(c, s, most) <= bill(c, s, grid):
            grid = most
    return grid, min(max(load - grid, 0.0), s.solar_kwh)


@stage
def demand_charge(c: Any, s: Any, grid: float) -> float:
    """The bill's rate times the rise in its peak."""
    return float(s.demand_eur_per_kw * c.steps_per_hour * max(grid - s.peak_kwh, 0.0))


@stage
def _cost(c: Any, s: Any, load: float) -> float:
    grid = meet_load(c, s, max(load, -c.export_kwh))[0]
    return bill(c, s, grid) + demand_charge(c, s, grid)


@stage
def reward_cars(c: Any, s: Any, load: float, cars: Floats) -> None:
    """Charge each car what the cost would have fallen by without it, and its own shortfall."""
    whole = _cost(c, s, load)
    for j in range(s.blocks * WIDTH):
        kwh, cost = cars[r.CAR_ENERGY, j], cars[r.CAR_UNMET, j] * c.unmet_eur
        if kwh != 0:
            cost += whole - _cost(c, s, load - kwh) + max(-kwh, 0.0) * c.v2g_wear_eur
        cars[r.CAR_REWARD, j] = -cost
