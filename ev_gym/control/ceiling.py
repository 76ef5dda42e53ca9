"""The ceiling under a demand charge: the draw from the grid that a policy takes to be paid for."""

import numpy as np

from ev_gym._util.arrays import Floats, Numbers
from ev_gym._util.jit import formula
from ev_gym.observation import FORECAST_HOURS, View


@formula
def ceiling_kw(
    peak_kw: Numbers,
    required_kw: Numbers | float,
    expected_kw: Numbers | float,
    cap_kw: Numbers | float,
) -> Numbers:
    """min(max(peak so far, what deadlines require, the peak that is expected anyway), cap)."""
    highest = np.maximum(np.maximum(peak_kw, required_kw), expected_kw)
    ceiling: Numbers = np.minimum(highest, cap_kw)
    return ceiling


def room_under_kw(view: View, ceiling_kw: Floats) -> Floats:
    """What cars and battery may take under a ceiling: ceiling + sun − load. It may be negative."""
    return ceiling_kw + view.solar_kw - view.load_kw


def burst_hours(demand_eur_per_kw: Floats, unmet_eur_per_kwh: Floats | float) -> Floats:
    """For how long a higher peak must serve cars in order to pay: demand rate ÷ penalty, to 24."""
    hours: Floats = np.minimum(
        demand_eur_per_kw / np.maximum(unmet_eur_per_kwh, 1e-9), FORECAST_HOURS
    )
    return hours
